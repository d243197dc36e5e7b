"""Match raw voltages to their schedule, and plan the pieces in which to channelise them."""

from pulsequorum.config import piped
from pulsequorum.config.check import check_observation
from pulsequorum.config.observation import Observation
from pulsequorum.run import stage
from pulsequorum.run.planning.voltages import SURVEY_SETTINGS
from pulsequorum.run.stages import survey


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *SURVEY_SETTINGS)
    parser.add_argument("--observation", required=True, help=piped.HELP)
    args, config = parser.configure(argv)
    observation = Observation.of(check_observation(piped.observation_keys(args.observation)))
    stage.warn(survey.run(observation, args.output, config))


if __name__ == "__main__":
    stage.run(main)

"""Correlate and localise candidates from their cut-outs, and write fringes.parquet.

With --observation, its schedule, positions and clock offsets replace those of the cut-outs.
"""

from pulsequorum import stage
from pulsequorum.config import piped
from pulsequorum.config.check import check_observation
from pulsequorum.stages import correlate


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "fringes")
    parser.path("--cutouts", "the folder that cut_out.py wrote")
    parser.path("--candidates", "candidates.parquet; by default those cut out", required=False)
    parser.path("--baselines", "where the table of baselines goes", required=False)
    parser.path("--plots", "the folder for a figure of each candidate", required=False)
    parser.add_argument("--observation", help=piped.HELP)
    args, config = parser.configure(argv)
    keys = check_observation(piped.observation_keys(args.observation)) if args.observation else None
    output = correlate.Outputs(args.output, args.baselines, args.plots)
    stage.warn(correlate.run(args.cutouts, output, config, args.candidates, keys))


if __name__ == "__main__":
    stage.run(main)

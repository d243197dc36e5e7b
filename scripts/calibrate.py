"""The fringe test: find each station's clock, and each band's delay and phase, on calibrators.

It tries every scan, or those that the calibrators of --observation name.
"""

from pulsequorum.config import piped
from pulsequorum.config.check import check_observation
from pulsequorum.run import stage
from pulsequorum.run.planning.voltages import CALIBRATION_SETTINGS
from pulsequorum.run.stages import calibrate


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *CALIBRATION_SETTINGS)
    parser.path("--survey", "survey.json, from survey.py")
    parser.path("--plots", "the folder for a figure of each calibrator scan", required=False)
    parser.add_argument("--observation", help=piped.HELP)
    parser.add_argument("--scan", help="test only this scan, and write a folder for --parts")
    parser.path("--parts", "gather these folders instead of testing", many=True, required=False)
    args, config = parser.configure(argv)
    keys = check_observation(piped.observation_keys(args.observation)) if args.observation else {}
    named = keys.get("calibrators")
    if args.scan:
        calibrate.run_scan(args.survey, args.scan, args.output, config, named)
    else:
        parts = args.parts or None
        stage.warn(calibrate.run(args.survey, args.output, config, named, args.plots, parts))


if __name__ == "__main__":
    stage.run(main)

"""Correlate and localise candidates from their cut-outs, and write fringes.parquet.

With --observation, its schedule, positions and clock offsets replace those of the cut-outs.
"""

from pulsequorum.config import piped
from pulsequorum.config.check import check_observation
from pulsequorum.run import stage
from pulsequorum.run.planning.voltages import CORRELATION_SETTINGS
from pulsequorum.run.stages import correlate


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *CORRELATION_SETTINGS)
    parser.path("--cutouts", "the folder that cut_out.py wrote")
    parser.path("--candidates", "candidates.parquet; by default those cut out", required=False)
    parser.path("--baselines", "where the table of baselines goes", required=False)
    parser.path("--plots", "the folder for a figure of each candidate", required=False)
    parser.add_argument("--observation", help=piped.HELP)
    parser.path("--calibration", "calibration.parquet, from calibrate.py", required=False)
    parser.add_argument("--group", type=int, help="only this group, into a folder for --parts")
    parser.path("--parts", "gather these groups' folders", many=True, required=False)
    args, config = parser.configure(argv)
    keys = check_observation(piped.observation_keys(args.observation)) if args.observation else None
    inputs = {"candidates": args.candidates, "geometry": keys, "calibration": args.calibration}
    if args.group is not None:
        correlate.run_group(args.cutouts, args.output, config, args.group, **inputs)
    else:
        output = correlate.Outputs(args.output, args.baselines, args.plots)
        stage.warn(correlate.run(args.cutouts, output, config, parts=args.parts, **inputs))


if __name__ == "__main__":
    stage.run(main)

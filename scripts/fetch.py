"""Write candidates as the HDF5 files that the classifier FETCH takes, with their list."""

from pulsequorum.run import stage
from pulsequorum.run.stages import fetch


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--candidates", "candidates.parquet")
    parser.path("--cutouts", "each scan's, from search.py, in the order of its events", many=True)
    args = parser.parse_args(argv)
    stage.warn(fetch.run(args.candidates, args.cutouts, args.output))


if __name__ == "__main__":
    stage.run(main)

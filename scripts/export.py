"""Write candidates as PRESTO .singlepulse and Heimdall .cand files, and their voltage windows."""

from pulsequorum.run import stage
from pulsequorum.run.stages import export


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__)
    parser.path("--candidates", "candidates.parquet")
    parser.path("--index", "index.json, if it is not beside the candidates", required=False)
    args = parser.parse_args(argv)
    stage.warn(export.run(args.candidates, args.output, args.index))


if __name__ == "__main__":
    stage.run(main)

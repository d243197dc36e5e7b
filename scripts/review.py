"""Write the page on which candidates are marked as sky, interference or unsure."""

from pulsequorum.run import stage
from pulsequorum.run.stages import review


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "plots.max_reviewed")
    parser.path("--candidates", "candidates.parquet")
    parser.path("--bursts", "bursts.parquet, from bursts.py")
    parser.path("--cutouts", "each scan's, from search.py, in the order of its events", many=True)
    parser.path("--verdicts", "a CSV that the page saved, to start from", required=False)
    parser.path("--fringes", "a folder with a figure ID.png for some candidates", required=False)
    parser.add_argument("--simulated", action="store_true", help="mark the data as simulated")
    args, config = parser.configure(argv)
    options = {key: vars(args)[key] for key in ("verdicts", "fringes", "simulated")}
    stage.warn(
        review.run(args.candidates, args.bursts, args.cutouts, args.output, config, **options)
    )


if __name__ == "__main__":
    stage.run(main)

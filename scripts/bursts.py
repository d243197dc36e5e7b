"""Measure each candidate's DM, time, width, band, scattering and fluence on its cut-out."""

from pulsequorum.run import stage
from pulsequorum.run.stages import measure


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "catalogue")
    parser.path("--candidates", "candidates.parquet")
    parser.path("--cutouts", "each scan's, from search.py, in the order of its events", many=True)
    parser.path("--index", "index.json")
    parser.path("--quality", "quality.parquet")
    parser.path("--fringes", "fringes.parquet, for the positions", required=False)
    parser.path("--components", "where to write the table of components", required=False)
    parser.add_argument("--name", default="", help="of the observation (default: the candidates')")
    parser.sefds()
    args, config = parser.configure(argv)
    paths = args.candidates, args.cutouts, args.index, args.quality, args.output
    options = {"name": args.name, "sefd_jy": args.sefd_jy, "fringes": args.fringes}
    known = config.catalogue.known_sources
    stage.warn(measure.run(*paths, **options, components=args.components, known_sources=known))


if __name__ == "__main__":
    stage.run(main)

"""Draw one set of figures, as PNG files in the output folder."""

from pulsequorum.present.plots import sets, style
from pulsequorum.products.files import atomic_folder
from pulsequorum.run import stage


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, "plots")
    parser.add_argument("kind", choices=["pulsar", "search", "quality", "study"])
    parser.path("--results", "the folder with the tables: results/NAME")
    parser.path("--series", "for pulsar: each scan from highpass.py", many=True, required=False)
    parser.path("--events", "for search: each scan from search.py", many=True, required=False)
    parser.path("--spectra", "for search: each scan from read.py", many=True, required=False)
    parser.path(
        "--cutouts",
        "for search, in place of --spectra: each scan's from search.py",
        many=True,
        required=False,
    )
    parser.add_argument("--simulated", action="store_true", help="mark the figures as simulated")
    args, config = parser.configure(argv)
    results, top = args.results, config.plots.top_candidates
    figures = {
        "pulsar": sets.pulsar_figures(results, args.series),
        "search": sets.search_figures(results, args.events, args.spectra, top, args.cutouts),
        "quality": sets.quality_figures(results),
        "study": sets.study_figures(results),
    }[args.kind]
    with atomic_folder(args.output) as folder:
        style.save(figures, folder, simulated=args.simulated or args.kind == "study")


if __name__ == "__main__":
    stage.run(main)

"""Draw one set of figures, as PNG files in the output folder."""

from pulsequorum import stage
from pulsequorum.plots import sets, style
from pulsequorum.products.files import atomic_folder


def main() -> None:
    parser = stage.StageParser(__doc__, "plots")
    parser.add_argument("kind", choices=["pulsar", "search", "quality", "study"])
    parser.path("--results", "the folder with the tables: results/NAME")
    parser.path("--series", "for pulsar: each scan from highpass.py", many=True, required=False)
    parser.path("--events", "for search: each scan from search.py", many=True, required=False)
    parser.path("--spectra", "for search: each scan from read.py", many=True, required=False)
    parser.add_argument("--simulated", action="store_true", help="mark the figures as simulated")
    arguments, settings = parser.parse()
    results, top = arguments.results, settings["top_candidates"]
    figures = {
        "pulsar": sets.pulsar_figures(results, arguments.series),
        "search": sets.search_figures(results, arguments.events, arguments.spectra, top),
        "quality": sets.quality_figures(results),
        "study": sets.study_figures(results),
    }[arguments.kind]
    with atomic_folder(arguments.output) as folder:
        style.save(figures, folder, simulated=arguments.simulated or arguments.kind == "study")


if __name__ == "__main__":
    stage.run(main)

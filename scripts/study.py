"""Run the paper's simulation study: Table 2, and the numbers behind Figures 2 to 9."""

from pathlib import Path

from pulsequorum import stage
from pulsequorum.errors import InputError
from pulsequorum.products.documents import write_document
from pulsequorum.products.tables import write_table
from pulsequorum.study import experiments

MAX_VALUES = 20_000_000


def main() -> None:
    parser = stage.StageParser(__doc__, "study", "random", threads=True)
    parser.add_argument("--curves", type=Path, help="where the numbers for the figures go")
    arguments, settings = parser.parse()
    if settings["events"] * max(settings["station_counts"]) > MAX_VALUES:
        cause = f"events times stations is over the limit of {MAX_VALUES}"
        raise InputError("study.events", cause, "simulate fewer events")
    table, curves = experiments.classification(settings, arguments.threads)
    if arguments.curves:
        figures = {
            "fpr": experiments.FPR,
            "classification": curves,
            "single_station": experiments.single_station(settings),
            "boundaries": experiments.boundaries(settings),
            "sensitivity": experiments.sensitivity(settings, arguments.threads),
            "sensitivity_fpr": experiments.SENSITIVITY_FPR,
        }
        write_document(arguments.curves, "study", settings, figures)
    write_table(arguments.output, table, "study_auc", settings)


if __name__ == "__main__":
    stage.run(main)

"""Score the labels of the test scans with every discriminant."""

from pathlib import Path

from pulsequorum import stage
from pulsequorum.products.documents import read_document
from pulsequorum.products.tables import read_table, write_table
from pulsequorum.pulsar.scoring import score_scans
from pulsequorum.pulsar.series import open_scans


def main() -> None:
    parser = stage.StageParser(__doc__, threads=True)
    parser.path("--series", "the folder of each scan, from highpass.py", many=True)
    parser.path("--labels", "labels.parquet")
    parser.path("--training", "training.json")
    parser.add_argument("--responses", type=Path, help="where each station's responses go")
    parser.sefds()
    arguments, _ = parser.parse()
    labels, record = read_table(arguments.labels, "labels")
    training = read_document(arguments.training, "training")
    scans = open_scans(arguments.series, record["dm"], needed=training["test_scans"])
    tested = [scans[name] for name in training["test_scans"]]
    scores, responses, notes = score_scans(
        tested, labels, training, arguments.sefd_jy, arguments.threads
    )
    stage.warn(notes)
    settings = {"sefd_jy": arguments.sefd_jy, "training": training}
    if arguments.responses:
        write_table(arguments.responses, responses, "responses", settings)
    write_table(arguments.output, scores, "scores", settings, notes=notes)


if __name__ == "__main__":
    stage.run(main)

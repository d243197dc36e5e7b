"""Turn scores into bootstrap ROC curves, their areas, and the S/N of 90% capture.

--output takes the areas. The other two tables go beside it unless their flags are given.
"""

from pathlib import Path

from pulsequorum import stage
from pulsequorum.evaluation.summary import evaluate
from pulsequorum.products.tables import read_table, write_table


def main() -> None:
    parser = stage.StageParser(__doc__, "evaluate", "random", threads=True)
    parser.path("--scores", "scores.parquet")
    parser.add_argument("--roc", type=Path, help="where the curves go")
    parser.add_argument("--sensitivity", type=Path, help="where the S/N of capture goes")
    arguments, settings = parser.parse()
    result = evaluate(read_table(arguments.scores, "scores")[0], settings, arguments.threads)
    stage.warn(result.notes)
    for name, table in {"roc": result.roc, "sensitivity": result.sensitivity}.items():
        path = vars(arguments)[name] or arguments.output.with_name(f"{name}.parquet")
        write_table(path, table, name, settings)
    write_table(arguments.output, result.auc, "auc", settings, notes=result.notes)


if __name__ == "__main__":
    stage.run(main)

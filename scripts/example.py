"""Write the tutorial's simulated observation: four stations' SIGPROC files, into a new folder."""

from pulsequorum.products.files import atomic_folder
from pulsequorum.run import stage
from pulsequorum.simulate import example


def main(argv: stage.Argv = None) -> None:
    args = stage.StageParser(__doc__).parse_args(argv)
    with atomic_folder(args.output) as folder:
        for station, content in example.files():
            (folder / f"{station}.fil").write_bytes(content)


if __name__ == "__main__":
    stage.run(main)

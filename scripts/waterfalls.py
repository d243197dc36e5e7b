"""Cut the spectra around a scan's best events out, for measuring and review."""

from pulsequorum.config.schema import SEARCH
from pulsequorum.run import stage
from pulsequorum.run.stages import waterfalls


def main(argv: stage.Argv = None) -> None:
    parser = stage.StageParser(__doc__, *SEARCH, threads=True)
    parser.path("--spectra", "a scan's folder from read.py")
    parser.path("--events", "its table from search.py")
    parser.path("--cuts", "the interference that search.py cut, from its own --cuts")
    args, config = parser.configure(argv)
    waterfalls.run(args.spectra, args.events, args.cuts, args.output, config, args.threads)


if __name__ == "__main__":
    stage.run(main)

"""Say what data files hold, and print a config block for them. Nothing is written.

Correlator output is read from end to end, to find its scans and any damage.
"""

import argparse

from pulsequorum.base.parallel import usable_threads
from pulsequorum.run import stage
from pulsequorum.run.stages import describe


def main(argv: stage.Argv = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE", help="data, DiFX job files, schedules")
    for paragraph in describe.paragraphs(parser.parse_args(argv).files, usable_threads(4)):
        print(paragraph, end="")


if __name__ == "__main__":
    stage.run(main)

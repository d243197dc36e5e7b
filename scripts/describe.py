"""Say what data files hold, and print a config block for them. Nothing is written.

Correlator output is read from end to end, to find its scans and any damage.
"""

import argparse
import textwrap

from pulsequorum import stage
from pulsequorum.formats import archive
from pulsequorum.formats.description import Describer
from pulsequorum.parallel import usable_threads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE", help="data, or a DiFX job file")
    describer = Describer(usable_threads(4))
    for path in archive.expand(parser.parse_args().files):
        lines = describer.describe(path)
        print(f"{path}\n{textwrap.indent(chr(10).join(lines), '  ')}\n")
    if config := describer.config():
        print(f"# For config.yaml:\n{config}", end="")


if __name__ == "__main__":
    stage.run(main)

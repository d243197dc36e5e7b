"""The one error that users are meant to see."""

import os


class InputError(Exception):
    """Bad input, told in one line: where it is, what is wrong and what to do."""

    def __init__(self, where: str | os.PathLike[str], cause: str, remedy: str) -> None:
        line = f"{os.fspath(where)}: {cause}; {remedy}"
        super().__init__("".join(c if c.isprintable() else " " for c in line))

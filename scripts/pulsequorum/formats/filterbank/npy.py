"""A user's own NumPy array, as `pulsequorum.read_arrays` saves it: by time and channel."""

from pathlib import Path

import numpy as np

from pulsequorum.errors import InputError
from pulsequorum.formats.model import Filterbank

NAME = "NumPy"


def recognise(path: Path) -> bool:
    """Whether `path` is a `.npy` file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def header(path: Path) -> Filterbank:
    """Refuse the file, since it has no header of its own."""
    cause = "a NumPy array says nothing of its frequencies and times"
    raise InputError(path, cause, "load it in Python, and give it to pulsequorum.read_arrays")


def read(file: Filterbank, first: int, count: int) -> np.ndarray:
    """Power by sample, polarisation and ascending channel."""
    power = np.load(file.path, mmap_mode="r")[first : first + count]
    return np.array(power[:, None, file.layout["columns"]], np.float32)

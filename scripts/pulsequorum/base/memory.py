"""Keep freed memory for the next block of data."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of two options of glibc's `mallopt`
_REUSED_BYTES = 2**30  # over the largest block of the search


def reuse_freed_memory() -> None:
    """By default glibc hands each large array back, and the system clears it anew for the next.

    That is a tenth of the time of a stage. It changes the whole process, so only scripts call it.
    """
    if platform.libc_ver()[0] == "glibc":
        for option in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, _REUSED_BYTES)

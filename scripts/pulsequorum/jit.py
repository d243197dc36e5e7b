"""Compilation of numerical kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` so that it runs without the GIL.

    Compiling takes longer than most jobs, so the result is cached where there is somewhere to
    write. Numba checks only the kernel's own file for changes: a kernel must not call kernels,
    or read constants, of another module.
    """
    return _compiled(function)


def summing_kernel(function: F) -> F:
    """A `kernel` that may regroup its sums, and so vectorise them. NaN keeps its meaning."""
    return _compiled(function, fastmath={"reassoc"})


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))

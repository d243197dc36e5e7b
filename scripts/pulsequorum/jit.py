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
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))

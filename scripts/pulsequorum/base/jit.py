"""Compilation of numerical kernels."""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` so that it runs without the GIL.

    Compiling takes longer than most jobs, so the result is cached where there is somewhere to
    write. The cache notices changes to the kernel's own file, and to the kernels and numbers that
    this imports by name, so it must use nothing else of another module. Arithmetic on whole arrays
    takes up to seconds to compile in a kernel, so it is left to the caller, or written as a loop.
    """
    return _compiled(function)


def summing_kernel(function: F) -> F:
    """A `kernel` that may regroup its sums, and so vectorise them. NaN keeps its meaning."""
    return _compiled(function, fastmath={"reassoc"})


def inner_kernel(function: F) -> F:
    """A `kernel` that neither makes nor returns an array, and calls only its like.

    Any other locks a counter for each array that it slices or passes on, which in short loops takes
    longer than the arithmetic.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        index = Path(compiled._cache._cache_file._index_path)
        compiled._cache._cache_file = _CacheFiles(index, _digest(function))
        compiled._cache.load_overload = partial(_load, compiled._cache._load_overload)
    # There is nowhere to write, Numba is switched off, or its cache is no longer built this way.
    except (RuntimeError, AttributeError, OSError):
        compiled = numba.njit(**options)(function)
    return cast(F, compiled)


def _load(from_cache: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """Numba would first load its whole compiler, which takes a third of a second in every job."""
    rtsys.initialize(context)
    return from_cache(signature, context)


def _digest(function: Callable[..., Any]) -> str:
    """Of a kernel's file, and of the kernels and numbers that stand before it there."""
    digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    for value in function.__globals__.values():
        if isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif isinstance(value, Dispatcher) and value.__module__ != function.__module__:
            digest.update(cast(Any, value)._cache._cache_file.digest.encode())
    return digest.hexdigest()[:20]


class _CacheFiles:
    """The cache of one kernel, with a file named after each CPU and set of argument types.

    Numba's own numbers its files and lists them in an index. Two processes that compile at once
    both take number 1, and the index of one may then point at the other's machine code. It also
    goes by the source's path and date. This goes by its text, so that in `NUMBA_CACHE_DIR` all
    checkouts and installations share their kernels.
    """

    def __init__(self, index: Path, digest: str) -> None:
        self.digest = digest
        if shared := numba.config.CACHE_DIR:
            index = Path(shared, f"pulsequorum-{digest}", index.name)
        self._stem, self._stamp = index.with_suffix(""), (numba.__version__, digest)

    def load(self, key: object) -> Any:
        try:
            with self._path(key).open("rb") as file:
                return pickle.load(file) if pickle.load(file) == self._stamp else None
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: object, data: object) -> None:
        draft = self._path(key).with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.parent.mkdir(exist_ok=True)
            draft.write_bytes(pickle.dumps(self._stamp) + serialize.dumps(data))
            draft.replace(self._path(key))
        except OSError:  # a full disk costs only the next job's time
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.nbc")

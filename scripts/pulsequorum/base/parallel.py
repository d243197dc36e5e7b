"""Threads and progress for long loops."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

PROGRESS_INTERVAL_S = 5.0


def usable_threads(requested: int) -> int:
    """Clamp `requested` to the CPUs that this process may use."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(requested, allowed or 1))


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Like `map`, on threads, with at most `threads` + 1 results in memory at once."""
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def progress(items: Sequence[T], task: str) -> Iterator[T]:
    """Yield `items`, and log how far the task has come every few seconds."""
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last >= PROGRESS_INTERVAL_S:
            last = time.monotonic()
            logging.getLogger(__name__).info("%s: %d%%", task, 100 * done // len(items))
        yield item


def spans(length: int, size: int) -> list[tuple[int, int]]:
    """Cut `length` samples into spans of `size`. A remainder under half joins the last span."""
    starts = [0, *range(size, length - size // 2, size)]
    return list(zip(starts, [*starts[1:], length], strict=True))


def part_of(length: int, part: int, n_parts: int) -> range:
    """Which of `length` tasks fall to one of `n_parts` jobs, counted from 0."""
    return range(length * part // n_parts, length * (part + 1) // n_parts)

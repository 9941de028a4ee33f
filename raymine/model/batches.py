"""Work on long arrays in batches that fit the processor's cache, on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_BATCH = 1 << 16  # values
_MOST_THREADS = 4  # beyond which they only wait for memory and the interpreter


def batches(count: int, width: int) -> list[slice]:
    """Runs of `count` rows that have `width` values each. None has more than 32,768 rows."""
    size = min(max(_BATCH // width, 64), 1 << 15)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def in_threads(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    if len(items) < 4:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)

"""How much memory there is, whether a problem's blocks fit in it, and keeping it for reuse."""

import ctypes
import math
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from raymine.errors import Place

MOST_AMOUNTS = 8_000_000_000  # blocks x realisations x attributes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> int:
    """In bytes: the machine's, or less if a container or `ulimit -v` allows less."""
    limits = [psutil.virtual_memory().total]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    with suppress(AttributeError):  # not every system has it
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_amounts(shape: tuple[int, int, int], place: Place) -> None:
    count, there_is = math.prod(shape), total_memory()
    if count > MOST_AMOUNTS or 8 * count > there_is:
        limit = f"the limit of {8 * MOST_AMOUNTS / 1e9:g}" if count > MOST_AMOUNTS else f"the {there_is / 1e9:.3g}"
        raise place.error(
            "come to {:,} blocks by {:,} realisations by {:,} attributes. ".format(*shape)
            + f"That takes {8 * count / 1e9:,.1f} GB of memory, more than {limit} GB here. Use fewer of one of them."
        )


def release_memory() -> None:
    """Have glibc give freed memory back. It would keep what a thread has freed for that thread, even after its end."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Have glibc keep freed arrays for the next ones. Fresh pages are slow to get, and cores queue for them.

    Afterwards its two thresholds are the highest that it would have chosen by itself.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    libc, trim_threshold, mmap_threshold = ctypes.CDLL(None), -1, -3
    libc.mallopt(mmap_threshold, 2**25)
    libc.mallopt(trim_threshold, 2**31 - 1)
    try:
        yield
    finally:
        libc.mallopt(trim_threshold, 2**26)
        release_memory()

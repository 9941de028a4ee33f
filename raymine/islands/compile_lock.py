"""Lets only one process of a host compile the search's kernels, with the help of subprocesses on the other cores.

numba's cache has no lock of its own, so the other processes wait and then load from it. The subprocesses write to
separate caches, which are merged in afterwards.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

from raymine.cluster.build_id import build_id
from raymine.cluster.pool import cores
from raymine.islands import toys
from raymine.jit import cache_folder, source_hash, toolchain
from raymine.methods import Search
from raymine.model.fingerprint import digest
from raymine.model.problem import Problem


@contextmanager
def compile_once(search: Search, problem: Problem) -> Iterator[Callable[[], None]]:
    """Hold the lock during the block, unless this search's kernels are in the cache already.

    Call `warm_up` inside the block, and pass it the function that this yields, which waits for any subprocesses.
    """
    parts = toys.list_parts(problem)
    own_loop = problem.flowsheet.has_rail_or_reclaim, problem.needs_room, problem.has_phases  # each a Metropolis loop
    key = digest((build_id(), toolchain(), search.name, search.start, parts, own_loop))
    marker = cache_folder() / "compiled" / key  # an empty file, which says that these kernels are in the cache
    if not marker.exists():
        marker.parent.mkdir(exist_ok=True)
        with FileLock(marker.with_name("lock")):
            if not marker.exists():
                with _compile_in_subprocesses([part for part in parts if not _is_cached(part)]) as wait:
                    yield wait
                marker.touch()
                return
    yield lambda: None


def _is_cached(part: str) -> bool:
    return any((cache_folder() / "kernels" / source_hash(toys.PARTS[part].module)).glob("*/*.nbi"))


@contextmanager
def _compile_in_subprocesses(parts: list[str]) -> Iterator[Callable[[], None]]:
    """Have subprocesses take up some of `toys.PARTS` in turn, and yield a function that ends the work.

    That compiles the parts which none has begun, waits for the others, and takes their kernels. If a subprocess fails,
    this process compiles its kernels when it needs them.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=cache_folder(), ignore_cleanup_errors=True)))
        command = [sys.executable, "-P", "-m", toys.__name__, str(folder), *parts]
        processes, quiet = {}, subprocess.DEVNULL
        for number in range(min(cores() - 1, len(parts))):
            cache = folder / str(number)
            environment = os.environ | {"RAYMINE_CACHE": str(cache), "PYTHONPATH": os.pathsep.join(sys.path)}
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
            processes[cache] = stack.enter_context(process)
            stack.callback(process.kill)

        def finish() -> None:
            toys.compile_free_parts(folder, parts[::-1])
            for cache, process in processes.items():
                if process.wait() == 0:
                    _move_kernels(cache / "kernels", cache_folder() / "kernels")

        yield finish


def _move_kernels(source: Path, kernels: Path) -> None:
    """Move the functions that the cache `kernels` lacks into it, from the cache `source`.

    Each has a file for each signature, and an index file, which is moved last.
    """
    for index in source.glob("*/*/*.nbi"):
        folder = kernels / index.parent.relative_to(source)
        if not (folder / index.name).exists():
            folder.mkdir(parents=True, exist_ok=True)
            for file in (*index.parent.glob(f"{index.stem}.*.nbc"), index):
                shutil.move(file, folder / file.name)

"""A file lock that lets only one process of a host compile the search's kernels.

numba's cache has no lock of its own, so the other processes wait and then load from it. The first time, a subprocess
compiles the annealing on a second core. It writes to a separate cache, which is merged in afterwards.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock

from raymine.cluster.build_id import build_id
from raymine.cluster.pool import cores
from raymine.islands import warm_up
from raymine.jit import cache_folder, source_hash, toolchain
from raymine.methods import Search
from raymine.model.fingerprint import digest
from raymine.model.problem import Problem
from raymine.search.annealing import metropolis


@contextmanager
def compile_once(search: Search, has_several_islands: bool, problem: Problem) -> Iterator[Callable[[], None]]:
    """Hold the lock during the block, unless this search's kernels are in the cache already.

    Call `warm_up` inside the block, and pass it the function that this yields, which waits for any subprocess.
    """
    # Each of these has a Metropolis loop of its own.
    own_loop = (
        problem.flowsheet.has_rail_or_reclaim,
        problem.needs_room,
        problem.has_phases,
        problem.has_designed_phases,
    )
    key = digest((build_id(), toolchain(), search.name, search.start, has_several_islands, own_loop))
    marker = cache_folder() / "compiled" / key  # an empty file, which says that these kernels are in the cache
    if not marker.exists():
        marker.parent.mkdir(exist_ok=True)
        with FileLock(marker.with_name("lock")):
            if not marker.exists():
                with_tabu = has_several_islands and bool(search.secondary_methods)
                with nullcontext(lambda: None) if any(own_loop) else _compile_in_subprocess(with_tabu) as wait:
                    yield wait
                marker.touch()
                return
    yield lambda: None


@contextmanager
def _compile_in_subprocess(with_tabu: bool) -> Iterator[Callable[[], None]]:
    """Have a subprocess compile the annealing, and yield a function that waits for it and takes its kernels.

    If it fails, this process compiles them itself when it needs them.
    """
    kernels = cache_folder() / "kernels"
    if cores() == 1 or any((kernels / source_hash(metropolis.__name__)).glob("*/*.nbi")):
        yield lambda: None
        return
    with tempfile.TemporaryDirectory(dir=cache_folder(), ignore_cleanup_errors=True) as own_cache:
        command = [sys.executable, "-P", "-m", warm_up.__name__, *["tabu"] * with_tabu]
        environment = os.environ | {"RAYMINE_CACHE": own_cache, "PYTHONPATH": os.pathsep.join(sys.path)}
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment) as process:

            def wait() -> None:
                if process.wait() == 0:
                    _move_kernels(Path(own_cache, "kernels"), kernels)

            try:
                yield wait
            finally:
                process.kill()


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

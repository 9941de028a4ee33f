"""Who compiles the search on a host: one process, with the help of a second core the first time.

numba's cache has no lock. So other processes wait and then load, and the helper writes to a folder of its own.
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
from raymine.search.annealing import metropolis


@contextmanager
def compile_once(search: Search, has_company: bool, has_rail: bool) -> Iterator[Callable[[], None]]:
    """Warm up inside it, and pass on the call that it gives."""
    mark = (
        cache_folder()
        / "compiled"
        / digest((build_id(), toolchain(), search.name, search.start, has_company, has_rail))
    )
    if not mark.exists():
        mark.parent.mkdir(exist_ok=True)
        with FileLock(mark.with_name("lock")):
            if not mark.exists():
                with (
                    nullcontext(lambda: None)
                    if has_rail
                    else _helper(has_company and bool(search.secondary_methods)) as wait
                ):
                    yield wait
                mark.touch()
                return
    yield lambda: None


@contextmanager
def _helper(with_tabu: bool) -> Iterator[Callable[[], None]]:
    """Has another process compile the annealing, and gives the call that waits for it. If it fails, nothing is lost."""
    kernels = cache_folder() / "kernels"
    if cores() == 1 or any((kernels / source_hash(metropolis.__name__)).glob("*/*.nbi")):
        yield lambda: None
        return
    with tempfile.TemporaryDirectory(dir=cache_folder()) as own:
        line = [sys.executable, "-P", "-m", warm_up.__name__, *["tabu"] * with_tabu]
        setting = os.environ | {"RAYMINE_CACHE": own, "PYTHONPATH": os.pathsep.join(sys.path)}
        quiet = subprocess.DEVNULL
        with subprocess.Popen(line, stdin=quiet, stdout=quiet, stderr=quiet, env=setting) as process:

            def wait() -> None:
                if process.wait() == 0:
                    _adopt(Path(own, "kernels"), kernels)

            try:
                yield wait
            finally:
                process.kill()


def _adopt(source: Path, kernels: Path) -> None:
    """Move in the functions that the cache lacks. Each has an index, which goes last, and a file per signature."""
    for index in source.glob("*/*/*.nbi"):
        folder = kernels / index.parent.relative_to(source)
        if not (folder / index.name).exists():
            folder.mkdir(parents=True, exist_ok=True)
            for file in (*index.parent.glob(f"{index.stem}.*.nbc"), index):
                shutil.move(file, folder / file.name)

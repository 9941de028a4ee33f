"""Decorators that compile kernels with numba and cache them in a private folder."""

import atexit
import hashlib
import os
import pkgutil
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt
from llvmlite.binding import get_host_cpu_name
from numba.core import event, types
from numba.core.registry import CPUDispatcher
from platformdirs import user_cache_path

from raymine.compiler.by_address import by_address as by_address
from raymine.compiler.linking import PIPELINE

Array = npt.NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels. A variable keeps one integer type; an unsigned index saves the test for a negative.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
unsigned32 = cast(Callable[[Any], int], np.uint32)

_PACKAGE = Path(__file__).parent
_NARROW = (types.int8, types.int16, types.int32, types.uint8, types.uint16, types.uint32)


@cache
def cache_folder() -> Path:
    """`$RAYMINE_CACHE` or the user's cache folder; a temporary one if that is not writable or not the user's own."""
    folder = Path(os.environ.get("RAYMINE_CACHE") or user_cache_path("raymine"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK) and (not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()):
            return folder
    except OSError:
        pass
    temporary = tempfile.mkdtemp(prefix="raymine-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


@cache
def source_hash(module: str) -> str:
    """A hash of a module and of the kernel modules that it imports; empty for a module without kernels.

    numba looks only at a kernel's own file, so a changed helper elsewhere would leave its cached callers stale.
    A package that is imported as a whole counts with all its modules.
    """
    place = _PACKAGE.joinpath(*module.split(".")[1:])
    if place.is_dir():
        folders = getattr(sys.modules.get(module), "__path__", [str(place)])
        source, imported = "", [f"{module}.{each.name}" for each in pkgutil.iter_modules(folders)]
    else:
        path = Path(getattr(sys.modules.get(module), "__file__", None) or place.with_suffix(".py"))
        source = path.read_text(encoding="utf-8") if path.is_file() else ""
        is_compiler = module == __name__ or module.startswith("raymine.compiler.")
        if not (is_compiler or re.search(r"^@(kernel|inline|lean|intrinsic|by_address)\b", source, re.MULTILINE)):
            return ""
        imported = list(_imported_modules(source))
    return hashlib.sha256("".join([source, *map(source_hash, imported)]).encode()).hexdigest()[:16]


def _imported_modules(source: str) -> Iterator[str]:
    for module, names in re.findall(r"^from (raymine[\w.]+) import (.*)", source, re.MULTILINE):
        if _PACKAGE.joinpath(*module.split(".")[1:]).is_dir():
            yield from (f"{module}.{name.split()[0]}" for name in names.split(","))
        else:
            yield module


def toolchain() -> str:
    """What else numba's cache depends on."""
    return f"{numba.__version__} {sys.version} {_PACKAGE} {get_host_cpu_name()}"


@contextmanager
def caching_in(name: str) -> Iterator[None]:
    """Send the cache of functions decorated inside to a subfolder, and leave the caller's own numba code alone."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / name)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


class _Counter(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[int], None]) -> None:
        self._tell, self._count = tell, 0

    def on_start(self, compiling: event.Event) -> None:
        pass

    def on_end(self, compiling: event.Event) -> None:
        if str(compiling.data["dispatcher"].py_func.__module__).startswith("raymine."):
            self._count += 1
            self._tell(self._count)


@contextmanager
def counting_compiles(tell: Callable[[int], None]) -> Iterator[None]:
    """Tell how many of raymine's functions have been compiled, after each. One from the cache does not count."""
    with event.install_listener("numba:compile", _Counter(tell)):
        yield


def _njit(function: Function, **options: Any) -> Function:
    """Other kernels pass it whole numbers as int64. numba would compile it again for each constant and each width."""

    def widened(kind: Any) -> Any:
        if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral):
            kind = kind.literal_type
        return types.int64 if kind in _NARROW else kind

    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, pipeline_class=PIPELINE, **options)(function)
    if template := getattr(compiled, "get_call_template", None):  # not under NUMBA_DISABLE_JIT
        compiled.get_call_template = lambda args, kws: template(tuple(map(widened, args)), kws)
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call its twin, which has no entry from Python and is compiled only as a part of them."""

    twin: Any

    @property
    def _numba_type_(self) -> Any:
        return self.twin._numba_type_


def _compile(function: Function, **options: Any) -> Function:
    with caching_in(f"kernels/{source_hash(function.__module__)}"):
        compiled = _njit(function, cache=True, nogil=True, **options)
    if isinstance(compiled, CPUDispatcher):  # not under NUMBA_DISABLE_JIT
        compiled.__class__ = _Kernel
        compiled.twin = _njit(function, no_cpython_wrapper=True, **options)
    return compiled


def kernel(function: Function) -> Function:
    """A compiled function that may allocate arrays."""
    return _compile(function)


def lean(function: Function) -> Function:
    """A kernel that allocates nothing. It counts no references, which would cost more than a move does."""
    return _compile(function, _nrt=False)


def inline(function: Function) -> Function:
    """A lean helper, copied into the kernels that call it. Python cannot call it."""
    return _njit(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def switch(functions: Sequence[Callable[[Any], int]]) -> Callable[[Any, int], int]:
    """An inline function of an argument and a number, which calls the inline function of that number.

    numba cannot cache a kernel that picks a function from a list, so the branches are written out.
    """
    scope: dict[str, Any] = {f"case_{number}": function for number, function in enumerate(functions)}
    branches = "".join(f"    if number == {at}:\n        return case_{at}(argument)\n" for at in range(len(functions)))
    scope["__name__"] = __name__
    exec(f"def call_case(argument, number):\n{branches}    return 0", scope)
    return inline(scope["call_case"])

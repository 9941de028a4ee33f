"""What differs between Windows and POSIX systems: helper processes, signals, paths and command lines."""

import math
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

_POLL_SECONDS = 0.2

# `OUT_OF_REACH` has the arguments of `Popen` for a helper that Ctrl-C, and closing the terminal, must not end.
if sys.platform == "win32":
    OUT_OF_REACH: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    _STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    OUT_OF_REACH: dict[str, Any] = {"start_new_session": True}
    _STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def end_with_descendants(child: "subprocess.Popen[Any]") -> None:
    """Kill a child process and all that it has started. Windows has no signal that does that."""
    descendants: list[psutil.Process] = []
    with suppress(psutil.Error):
        descendants = psutil.Process(child.pid).children(recursive=True) if child.poll() is None else []
    child.kill()
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()
    child.wait()


@contextmanager
def handling_stop_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Within the block, Ctrl-C, SIGTERM and Windows' Ctrl-Break call `stop`. Only the main thread can have that."""
    signals = _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda *_: stop()) for number in signals}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def wait_interruptibly(event: threading.Event, seconds: float | None = None) -> bool:
    """As `event.wait`, but in short steps, since on Windows Ctrl-C does not end a wait."""
    deadline = time.monotonic() + (math.inf if seconds is None else seconds)
    while not event.wait(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0))):
        if time.monotonic() >= deadline:
            return False
    return True


def spell_path(path: Path, folder: Path) -> str:
    """The way from the `folder` to the `path`, with forward slashes. To another drive that is the absolute path."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.absolute().as_posix()


def spell_command(words: Sequence[str]) -> str:
    """A command line for the user to type, quoted for this platform's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)

"""The line to the process that talks to MLflow. Sending never waits for the store, and never raises."""

import atexit
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from raymine.tracking.stores import NO_TELEMETRY, Store, without_passwords

_STARTING_SECONDS = 90.0  # for importing MLflow and making a new store, which a busy machine draws out
_IDLE_SECONDS = 20.0  # for which a process awaits the next run, to spare it that import
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}

News = dict[str, Any]

_idle: list["WriterPipe"] = []
_idle_lock = threading.Lock()


class WriterPipe:
    """`hear` is called, from another thread, with each piece of news."""

    def __init__(self, store: Store, hear: Callable[[News], None]) -> None:
        self.hear, self.setting = hear, _setting(store)
        self._ready, self._flushed, self._lock = threading.Event(), threading.Event(), threading.Lock()
        self._timer: threading.Timer | None = None
        self._has_failed = self._is_closed = False
        script = Path(__file__).with_name("writer.py")
        self._process = subprocess.Popen(
            [sys.executable, "-P", script, store.file or "", store.artifacts or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**_PATIENCE, **os.environ, **NO_TELEMETRY, "MLFLOW_TRACKING_URI": store.uri, "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # it must outlive Ctrl-C, to say how the run ended
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for news in (json.loads(line) for line in lines if line.startswith(b"{")):  # a site hook may print
                if "ready" in news:
                    self._ready.set()
                elif "flushed" in news:
                    self._flushed.set()
                elif "fault" in news:
                    self._has_failed = True
                    self.hear({"fault": without_passwords(news["fault"])})
                elif news:
                    self.hear(news)
        status, self._has_failed = self._process.wait(), True
        if not self._is_closed:
            self.hear({"fault": f"the process that writes to it ended with status {status}"})
        self._ready.set()
        self._flushed.set()

    def send(self, do: str, **details: object) -> None:
        assert self._process.stdin
        with self._lock, suppress(OSError, ValueError):  # if the process has gone, `_listen` says so
            self._process.stdin.write(json.dumps({"do": do, **details}).encode() + b"\n")
            self._process.stdin.flush()

    def hang_up(self, seconds: float | None) -> bool:
        """Wait that long for the store. Returns whether all orders were dealt with; if not, the process goes on."""
        self.send("flush")
        try:
            is_done = self._ready.wait(_STARTING_SECONDS) and self._flushed.wait(seconds)
        except BaseException:
            self.close(0)
            raise
        self.hear = lambda news: None
        if not is_done or self._has_failed:
            self.close(1 if is_done else 0)
            return is_done
        self._flushed.clear()
        self._timer = threading.Timer(_IDLE_SECONDS, self.retire)
        self._timer.daemon = True
        with _idle_lock:
            _idle.append(self)
            self._timer.start()
        return True

    def take(self) -> bool:
        """Claim an idle line, unless another thread was quicker."""
        with _idle_lock:
            if self not in _idle or self._timer is None:
                return False
            _idle.remove(self)
            self._timer.cancel()
        return True

    def retire(self) -> None:
        if self.take():
            self.close(1)

    def close(self, seconds: float) -> None:
        assert self._process.stdin
        self._is_closed = True
        with self._lock, suppress(OSError):
            self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    @property
    def is_sound(self) -> bool:
        return not self._has_failed


def call(store: Store, hear: Callable[[News], None]) -> WriterPipe:
    """An idle line to the store, or a new one. Raises `OSError` if no process can be started."""
    for line in list(_idle):
        if (
            line.setting == _setting(store)
            and line.is_sound
            and (not store.file or store.file.exists())
            and line.take()
        ):
            line.hear = hear
            return line
    _retire_all()
    return WriterPipe(store, hear)


def _setting(store: Store) -> tuple[object, ...]:
    return store, {name: value for name, value in os.environ.items() if name.startswith("MLFLOW_")}


@atexit.register
def _retire_all() -> None:
    for line in list(_idle):
        line.retire()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)

"""The pipe to the MLflow writer, the process of `writer.py`. Sending never waits for the store, and never raises."""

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

from raymine.platforms import OUT_OF_REACH, wait_interruptibly
from raymine.tracking.stores import NO_TELEMETRY, Store, without_passwords

_STARTING_SECONDS = 90.0  # for importing MLflow and making a new store, even on a busy machine
_IDLE_SECONDS = 20.0  # for which an idle writer is kept, so that the next run need not import MLflow again
_HTTP_LIMITS = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
# MLflow then closes a SQLite file after each use. Windows cannot rename one that is open, as a new store's draft is.
_NO_OPEN_FILES = {"MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool"}

Reply = dict[str, Any]

_idle: list["WriterPipe"] = []
_idle_lock = threading.Lock()


class WriterPipe:
    """Starts a writer for the `store`, and sends it commands. Another thread calls `on_reply` with each reply."""

    def __init__(self, store: Store, on_reply: Callable[[Reply], None]) -> None:
        self.on_reply, self.settings = on_reply, _read_settings(store)
        self._ready, self._flushed, self._lock = threading.Event(), threading.Event(), threading.Lock()
        self._timer: threading.Timer | None = None
        self._has_failed = self._is_closed = False
        script = Path(__file__).with_name("writer.py")
        self._process = subprocess.Popen(
            [sys.executable, "-P", script, store.file or "", store.artifacts or "", "own" * store.is_own],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={
                **_HTTP_LIMITS,
                **os.environ,
                **NO_TELEMETRY,
                **(_NO_OPEN_FILES if store.file else {}),
                "MLFLOW_TRACKING_URI": store.uri,
                "OMP_NUM_THREADS": "1",
            },
            **OUT_OF_REACH,  # it must outlive Ctrl-C, to say how the run ended
        )
        threading.Thread(target=self._read_replies, daemon=True).start()

    def _read_replies(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for reply in (json.loads(line) for line in lines if line.startswith(b"{")):  # Python's start-up may print
                if "ready" in reply:
                    self._ready.set()
                elif "flushed" in reply:
                    self._flushed.set()
                elif "fault" in reply:
                    self._has_failed = True
                    self.on_reply({"fault": without_passwords(reply["fault"])})
                elif reply:
                    self.on_reply(reply)
        status, self._has_failed = self._process.wait(), True
        if not self._is_closed:
            self.on_reply({"fault": f"the process that writes to it ended with status {status}"})
        self._ready.set()
        self._flushed.set()

    def send(self, do: str, **details: object) -> None:
        """Send a command. `do` names a method of the writer's `StoreSession`, and `details` are its arguments."""
        assert self._process.stdin
        with self._lock, suppress(OSError, ValueError):  # if the process has gone, `_read_replies` says so
            self._process.stdin.write(json.dumps({"do": do, **details}).encode() + b"\n")
            self._process.stdin.flush()

    def flush_and_release(self, seconds: float | None) -> bool:
        """Wait so many `seconds` for the store, or without limit, and then keep the writer for a later run.

        Returns whether all commands were dealt with. If not, the writer is not kept, but goes on in the background.
        """
        self.send("flush")
        try:
            is_ready = wait_interruptibly(self._ready, None if seconds is None else _STARTING_SECONDS)
            is_done = is_ready and wait_interruptibly(self._flushed, seconds)
        except BaseException:
            self.close(0)
            raise
        self.on_reply = lambda reply: None
        if not is_done or self._has_failed:
            self.close(1 if is_done else 0)
            return is_done
        self._flushed.clear()
        self._timer = threading.Timer(_IDLE_SECONDS, self.close_if_idle)
        self._timer.daemon = True
        with _idle_lock:
            _idle.append(self)
            self._timer.start()
        return True

    def claim_idle(self) -> bool:
        """Take this pipe from the idle ones. Returns False if another thread was quicker."""
        with _idle_lock:
            if self not in _idle or self._timer is None:
                return False
            _idle.remove(self)
            self._timer.cancel()
        return True

    def close_if_idle(self) -> None:
        if self.claim_idle():
            self.close(1)

    def close(self, seconds: float) -> None:
        """Close the writer's input, and wait at most so many `seconds` for it to end."""
        assert self._process.stdin
        self._is_closed = True
        with self._lock, suppress(OSError):
            self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    @property
    def is_sound(self) -> bool:
        return not self._has_failed


def open_pipe(store: Store, on_reply: Callable[[Reply], None]) -> WriterPipe:
    """An idle pipe to the store's writer, or a new one. Raises `OSError` or `ValueError` if none can be started."""
    store.check_uri()
    for pipe in list(_idle):
        fits = pipe.settings == _read_settings(store) and pipe.is_sound and (not store.file or store.file.exists())
        if fits and pipe.claim_idle():
            pipe.on_reply = on_reply
            return pipe
    _close_idle_pipes()
    return WriterPipe(store, on_reply)


def _read_settings(store: Store) -> tuple[object, ...]:
    """All that a writer was started with. An idle one is reused only if this is unchanged."""
    return store, {name: value for name, value in os.environ.items() if name.startswith("MLFLOW_")}


@atexit.register
def _close_idle_pipes() -> None:
    for pipe in list(_idle):
        pipe.close_if_idle()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)

"""This process's link to Ray: one that it starts on loopback, a cluster that it joins, or the caller's own."""

import atexit
import logging
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from raymine.errors import InputError
from raymine.jit import cache_folder

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it would print a stack on SIGTERM
    "GRPC_ENABLE_FORK_SUPPORT": "0",
}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # despite its name, on Linux too

_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
_LONGEST_FOLDER = 35  # bytes; Ray's socket paths start with it
_REACH_SECONDS, _JOIN_SECONDS = 4.0, 12.0
_in_use = threading.Lock()  # a process has one link to Ray


def callers_session() -> bool:
    """Whether this process has a Ray session that raymine did not make."""
    return "ray" in sys.modules and not _in_use.locked() and sys.modules["ray"].is_initialized()


def private_home(folder: Path) -> dict[str, str]:
    """The environment for a Ray process that must send no telemetry and ask no cloud's metadata service.

    No switch stops that request. Ray skips it where the home folder has this file.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    paths = os.pathsep.join(map(os.path.abspath, sys.path))  # the user's own packages hang on the home folder
    return {**inherited, **QUIET, "HOME": str(folder), "RAYMINE_CACHE": str(cache_folder()), "PYTHONPATH": paths}


class Embedded:
    """A Ray of so many cores on loopback. It starts in the background, and `address` waits for it."""

    def __init__(self, cores: int) -> None:
        is_short = len(os.fsencode(tempfile.gettempdir())) + 12 <= _LONGEST_FOLDER or os.name != "posix"
        self._folder = Path(tempfile.mkdtemp(prefix="rm-", dir=None if is_short else "/tmp"))
        self.settings = {**LOOPBACK, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        with (self._folder / "head.log").open("wb") as log:
            self._head = subprocess.Popen(
                [sys.executable, "-m", "raymine.cluster.head", str(self._folder), str(cores)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._folder,
                env={**private_home(self._folder), **self.settings},
                start_new_session=True,  # Ctrl-C is for the driver alone
                text=True,
            )

    def address(self) -> str:
        """Waits until Ray has started. Raises `OSError` if it does not."""
        assert self._head.stdout is not None
        with self._head.stdout as lines:
            for line in lines:
                kind, _, text = line.strip().partition(" ")
                if kind == "address":
                    return text
                if kind == "fault":
                    raise OSError(text)
        raise OSError("its process ended")

    def close(self) -> None:
        assert self._head.stdin is not None
        self._head.stdin.close()
        self._head.wait()


@contextmanager
def joined(address: str) -> Iterator[None]:
    """A link to the cluster whose head is there. Ray's own attempts would last minutes, so they get a time limit."""
    with linking(LOOPBACK if _reach(address) else {}) as is_free:
        if not is_free:
            raise InputError(f"The Ray cluster at {address} cannot be joined while another job here is using Ray.")
        outcome: Future[None] = Future()

        def attempt() -> None:
            try:
                connect(address)
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=attempt, daemon=True).start()
        try:
            outcome.result(_JOIN_SECONDS)
        except Exception as error:
            cause = "it did not let this host in within the time allowed" if not outcome.done() else error
            raise InputError(
                f"The Ray cluster at {address} cannot be joined: {' '.join(str(cause).split()).rstrip('.')}. "
                "Check that this is the head's port and that Ray, Python and RAY_AUTH_TOKEN are the same there. "
                f"This host must be one of the cluster's: `ray start --address {address} --num-cpus 0` adds it."
            ) from None
        finally:
            if not outcome.done():  # Ray's hook would wait for the attempt
                atexit.unregister(sys.modules["ray"].shutdown)
        yield


def _reach(address: str) -> bool:
    """Refuse an address at which nothing listens. Returns whether it is on loopback."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or parts.path:
        raise InputError(f"`address` is `{address}`. Give the Ray head's HOST:PORT, such as 127.0.0.1:6379.")
    try:
        with socket.create_connection((host, port), _REACH_SECONDS) as connection:
            return ip_address(connection.getpeername()[0]).is_loopback
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"The Ray cluster at {address} cannot be reached ({getattr(error, 'strerror', None) or error}). "
            "Check the address and that its head is running, or leave it out to use this machine."
        ) from None


def connect(address: str) -> None:
    """Call it within `linking`, and off the main thread, where Ray leaves the signal handlers alone."""
    import ray

    _reread_settings(ray)
    _show_notices(ray, False)
    ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)


@contextmanager
def linking(settings: Mapping[str, str]) -> Iterator[bool]:
    """Ray's settings are in force inside. Afterwards the link is closed and the process is as it was.

    It gives False, and does nothing, where another job of this process has the link.
    """
    if not _in_use.acquire(blocking=False):
        yield False
        return
    before, hook = {name: os.environ.get(name) for name in (*QUIET, *settings, *_SET_BY_RAY)}, sys.excepthook
    os.environ.update({**QUIET, **settings})
    try:
        yield True
    finally:
        ray = sys.modules.get("ray")
        if ray and ray.is_initialized():
            ray.shutdown()
        for name, value in before.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})
        if ray:
            _reread_settings(ray)
            _show_notices(ray, True)
        sys.excepthook = hook
        _in_use.release()


def _show_notices(ray: Any, is_shown: bool) -> None:
    """Whatever `log_to_driver` says, Ray prints on standard output when any host or worker of its cluster is lost."""
    ray._private.worker._worker_logs_enabled = is_shown


def _reread_settings(ray: Any) -> None:
    """Ray reads these from the environment once, and the caller may have imported it before or may use it after."""
    constants = ray._private.ray_constants
    constants.ENABLE_RAY_CLUSTER = constants.env_bool(next(iter(LOOPBACK)), sys.platform == "linux")
    constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = constants.env_bool("RAY_DISABLE_FAILURE_SIGNAL_HANDLER", False)
    ray._raylet.Config.initialize("")
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()

"""This process's link to Ray: to an embedded Ray on loopback, to a cluster that it joins, or the caller's own."""

import atexit
import logging
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from raymine.errors import InputError
from raymine.jit import cache_folder
from raymine.platforms import OUT_OF_REACH, end_with_descendants

# Environment variables for Ray: no telemetry, no hooks into this process, and loopback only.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it would print a stack on SIGTERM
    "GRPC_ENABLE_FORK_SUPPORT": "0",
}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # despite its name, on Linux too
START_SECONDS = 45.0  # after which the user is told that an embedded Ray is late

_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
_LONGEST_FOLDER = 35  # bytes; Ray's socket paths start with its folder, and their length is limited
_REACH_SECONDS, _JOIN_SECONDS, _END_SECONDS = 4.0, 12.0, 15.0
_in_use = threading.Lock()  # a process has one link to Ray


def has_callers_session() -> bool:
    """Whether this process has a Ray session that raymine did not make."""
    return "ray" in sys.modules and not _in_use.locked() and sys.modules["ray"].is_initialized()


def make_private_home(folder: Path) -> dict[str, str]:
    """The environment for a Ray process that must send no telemetry and ask no cloud's metadata service.

    No option stops that request, but Ray skips it if the home folder has a `ray_bootstrap_config.yaml`. So this writes
    one into `folder`, and makes that the home.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    paths = os.pathsep.join(map(os.path.abspath, sys.path))  # with another home, the user's packages would be missed
    home = dict.fromkeys(("HOME", "USERPROFILE"), str(folder))  # the second is Windows' name for it
    return {**inherited, **QUIET, **home, "RAYMINE_CACHE": str(cache_folder()), "PYTHONPATH": paths}


class EmbeddedRay:
    """A Ray with so many `cores`, on loopback. It starts in the background, under the process of `head.py`.

    `settings` are the environment variables that a process needs to connect to it.
    """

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
                env={**make_private_home(self._folder), **self.settings},
                text=True,
                errors="replace",
                **OUT_OF_REACH,  # Ctrl-C is for the driver alone
            )

    def await_address(self) -> str:
        """Wait until Ray has started, and return its HOST:PORT. Raises `OSError` if it does not start."""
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
        """End all of Ray's processes, and wait for that."""
        assert self._head.stdin is not None
        self._head.stdin.close()
        try:
            self._head.wait(_END_SECONDS)
        except subprocess.TimeoutExpired:  # it hangs
            end_with_descendants(self._head)
        for _ in range(50):  # on Windows, a process that has just ended may hold the log for a moment
            shutil.rmtree(self._folder, ignore_errors=True)  # whatever the head could not remove
            if not self._folder.exists():
                return
            time.sleep(0.1)


@contextmanager
def join_cluster(address: str) -> Iterator[None]:
    """Link this process, within the block, to the Ray cluster whose head is at HOST:PORT. Raises `InputError`.

    Ray's own attempts to connect would last minutes, so they get a time limit.
    """
    with reserve_link(LOOPBACK if _check_reachable(address) else {}) as is_free:
        if not is_free:
            raise InputError(f"The Ray cluster at {address} cannot be joined while another job here is using Ray.")
        outcome: Future[None] = Future()

        def try_connecting() -> None:
            try:
                connect_to_ray(address)
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=try_connecting, daemon=True).start()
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
            if not outcome.done():  # Ray's exit hook would wait for the attempt to end
                atexit.unregister(sys.modules["ray"].shutdown)
        yield


def _check_reachable(address: str) -> bool:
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


def connect_to_ray(address: str) -> None:
    """Connect to the Ray head at HOST:PORT.

    Call it within `reserve_link`, and not in the main thread, where Ray would replace the signal handlers.
    """
    import ray

    _reread_settings(ray)
    _show_notices(ray, False)
    ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)


@contextmanager
def reserve_link(settings: Mapping[str, str]) -> Iterator[bool]:
    """Reserve this process's one link to Ray, and put the `settings` into the environment within the block.

    Afterwards the link is closed and the process is as it was. Yields whether the link was free: if another job of this
    process has it, nothing is done.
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
    """Switch Ray's notices of lost hosts and workers, which it prints whatever `log_to_driver` says."""
    ray._private.worker._worker_logs_enabled = is_shown


def _reread_settings(ray: Any) -> None:
    """Make Ray read its environment variables again.

    It reads them only once by itself, but the caller may have imported it before, or may use it afterwards.
    """
    constants = ray._private.ray_constants
    constants.ENABLE_RAY_CLUSTER = constants.env_bool(next(iter(LOOPBACK)), sys.platform == "linux")
    constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER = constants.env_bool("RAY_DISABLE_FAILURE_SIGNAL_HANDLER", False)
    ray._raylet.Config.initialize("")
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()

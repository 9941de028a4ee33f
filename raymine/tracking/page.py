"""MLflow's page on a store, served on loopback by a process of its own."""

import http.client
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress

from raymine.errors import InputError
from raymine.platforms import end_with_descendants
from raymine.tracking.runs import check_store
from raymine.tracking.stores import NO_TELEMETRY, Store, without_passwords

_HOST, _USUAL_PORT = "127.0.0.1", 5000
_POLL_SECONDS, _STARTING_SECONDS = 0.2, 180.0
_LEAN = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}  # its job runners take 2 GB


def serve_page(store: Store, port: int | None, on_ready: Callable[[str], None]) -> None:
    """Serve the page until an interrupt, and call `on_ready` with its address. Raises `InputError` if it fails.

    By default the `port` is MLflow's usual one, or any other if that is taken.
    """
    if store.file and not store.file.exists():
        raise InputError(f"There is no MLflow store at {store}. Solve a problem, or name one with `--tracking-uri`.")
    port = _choose_port(port)
    check_store(store)
    # Neither the current folder nor the command line, which others can read, gets anything of the store.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "mlflow", "ui", "--workers", "1", "--host", _HOST, "--port", str(port)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=folder,
            env={**os.environ, **NO_TELEMETRY, **_LEAN, "MLFLOW_BACKEND_STORE_URI": store.uri},
        )
        try:
            _watch(server, port, on_ready)
        finally:
            end_with_descendants(server)
        log.seek(0)
        last = log.read().decode(errors="replace").strip().rpartition("\n")[2].rstrip(".") or "it gave no answer"
    raise InputError(f"MLflow's page on {store} has stopped: {without_passwords(last)}. Check the store.")


def _choose_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_HOST, port)) as trial:
                return trial.getsockname()[1]
        except (OSError, OverflowError):
            continue
    raise InputError(f"`--port` is {wanted}, which is taken or not allowed. Name another, or leave it out.")


def _watch(server: "subprocess.Popen[bytes]", port: int, on_ready: Callable[[str], None]) -> None:
    """Returns if the server ends, or does not answer in time."""
    deadline = time.monotonic() + _STARTING_SECONDS
    while not _answers(port):
        if server.poll() is not None or time.monotonic() > deadline:
            return
        time.sleep(_POLL_SECONDS)
    on_ready(f"http://{_HOST}:{port}")
    while server.poll() is None:
        time.sleep(_POLL_SECONDS)


def _answers(port: int) -> bool:
    with suppress(OSError, http.client.HTTPException), closing(http.client.HTTPConnection(_HOST, port, 2)) as link:
        link.request("GET", "/health")
        return link.getresponse().status == http.client.OK
    return False

"""The server's life: claim the state folder and the port, recover, serve until a signal, and leave."""

import asyncio
import os
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from raymine import __version__
from raymine.errors import InputError, Place
from raymine.service import security
from raymine.service.gate import Gate
from raymine.service.intake import Intake
from raymine.service.logs import log, start_logging
from raymine.service.metrics import serve_metrics
from raymine.service.processes import Pool
from raymine.service.runner import Runner
from raymine.service.servicer import Servicer
from raymine.service.settings import Settings
from raymine.service.store import Store
from raymine.service.uploads import Uploads
from raymine.service.v1.service_pb2_grpc import add_JobServiceServicer_to_server

SERVICE = "raymine.v1.JobService"

_LOCK_SECONDS = 2.0  # for the workers of a killed server to end
_SWEEP_SECONDS = 3600.0
_OPTIONS = {
    "grpc.so_reuseport": 0,  # or two servers would share a port in silence
    "grpc.keepalive_time_ms": 60_000,  # frees the streams of clients that have vanished
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.http2.max_ping_strikes": 0,  # a client may ping a quiet stream as often as it likes
}


def serve(settings: Settings) -> None:
    if os.name != "posix":
        raise InputError("The server needs Linux or macOS. Run it in a container or under WSL.")
    host, port = security.split_address(settings.listen, "--listen")
    tokens = security.read_tokens(settings.security.token_file)
    credentials = security.server_credentials(host, settings.security, bool(tokens))
    if settings.address:
        security.split_address(settings.address, "--address")
    settings = replace(settings, state=settings.state.resolve())
    with _claimed(settings.state) as lock, closing(Store(settings.state / "jobs.db")) as store:

        async def live() -> None:
            server = grpc.aio.server(interceptors=[Gate(tokens, settings.limits.streams)], options=[*_OPTIONS.items()])
            address = security.join_address(host, _bind(server, host, port, credentials))
            metrics_port = serve_metrics(settings.metrics) if settings.metrics else None
            start_logging()
            facts = {"address": address, "tls": bool(credentials), "tokens": len(tokens), "metrics_port": metrics_port}
            await _serve(server, settings, store, Pool(settings, lock), facts)

        asyncio.run(live())


@contextmanager
def _claimed(state: Path) -> Iterator[int]:
    import fcntl

    place, deadline = Place(str(state)), time.monotonic() + _LOCK_SECONDS
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (state / "jobs.db").exists() and any((state / name).exists() for name in ("inputs", "uploads")):
            raise place.error("it has `inputs` or `uploads` but no `jobs.db`. Restore that, or name another `--state`.")
        lock = (state / "lock").open("a")
    except OSError as error:
        raise place.error(f"it cannot be the state folder ({error.strerror}). Name another.") from None
    with lock:
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if time.monotonic() > deadline:
                raise place.error("another server is using this state folder. Stop it, or name another `--state`.")
            time.sleep(0.05)
        yield lock.fileno()


def _bind(server: grpc.aio.Server, host: str, port: int, credentials: grpc.ServerCredentials | None) -> int:
    address = security.join_address(host, port)
    try:  # gRPC gives no cause, and is content with one of a name's addresses
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        return server.add_secure_port(address, credentials) if credentials else server.add_insecure_port(address)
    except (OSError, RuntimeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else error
        raise InputError(f"`--listen` is {address}, which cannot be used ({cause}). Name another.") from None


async def _serve(server: grpc.aio.Server, settings: Settings, store: Store, pool: Pool, facts: dict[str, Any]) -> None:
    signalled = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, signalled.set)
    uploads = Uploads(settings.state / "uploads", settings.limits.upload_gb * 1e9)
    intake, runner = Intake(settings, store, uploads, pool), Runner(settings, store, pool)
    pulse = health.aio.HealthServicer()
    add_JobServiceServicer_to_server(Servicer(settings, store, uploads, intake, runner), server)
    health_pb2_grpc.add_HealthServicer_to_server(pulse, server)
    reflection.enable_server_reflection([SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
    await pulse.set(SERVICE, health_pb2.HealthCheckResponse.SERVING)
    await pool.keep_spare()
    runner.begin()
    await server.start()
    log("serving", version=__version__, state=settings.state, **facts)
    while not signalled.is_set():
        await asyncio.to_thread(uploads.sweep)
        with suppress(TimeoutError):
            await asyncio.wait_for(signalled.wait(), _SWEEP_SECONDS)
    log("stopping")
    intake.is_open = False
    await pulse.enter_graceful_shutdown()
    await runner.leave()
    await server.stop(0.5)
    log("stopped")

"""A client's channel to a server, and its patience with one that is away."""

import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc
from grpc import StatusCode

from raymine.service import security
from raymine.service.refusals import Refusal
from raymine.service.settings import ADDRESS, Security
from raymine.service.v1.service_pb2_grpc import JobServiceStub

_FIRST_SECONDS = 4.0  # of patience with a server that has never answered
_PASSING = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED)  # a server that stops cancels its calls
_OPTIONS = {
    "grpc.initial_reconnect_backoff_ms": 200,
    "grpc.max_reconnect_backoff_ms": 2000,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.keepalive_time_ms": 30_000,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.max_receive_message_length": 1 << 26,
}


class Connection:
    def __init__(self, server: str | None, files: Security, token: str | None, patience: float) -> None:
        server = server or os.environ.get("RAYMINE_SERVER") or ADDRESS
        host, _ = security.split_address(server, "--server")
        credentials = security.client_credentials(host, files)
        options = [*_OPTIONS.items(), ("grpc.enable_http_proxy", int(not security.is_loopback(host)))]
        self.channel = (
            grpc.secure_channel(server, credentials, options) if credentials else grpc.insecure_channel(server, options)
        )
        tokens = security.split_tokens(token, "token") if token else security.read_tokens(files.token_file)
        self._metadata = [("authorization", f"Bearer {token}") for token in tokens[:1]]
        self._stub, self._server, self._patience = JobServiceStub(self.channel), server, patience
        self._has_answered = False

    def call(self, method: str, request: Callable[[], Any]) -> Any:
        """Only for calls that are safe to repeat. The request is made afresh for each attempt."""
        pauses = self._pauses()
        while True:
            try:
                answer = getattr(self._stub, method)(request(), metadata=self._metadata)
            except grpc.RpcError as error:
                self._wait(error, pauses)
            else:
                self._has_answered = True
                return answer

    def stream(self, method: str, request: Callable[[], Any]) -> Iterator[Any]:
        """After a break, `request` must ask for what follows the last answer."""
        pauses = self._pauses()
        while True:
            answers = getattr(self._stub, method)(request(), metadata=self._metadata)
            opened = time.monotonic()
            try:
                for answer in answers:
                    self._has_answered, pauses = True, self._pauses()
                    yield answer
                return
            except grpc.RpcError as error:
                if time.monotonic() > opened + 30:  # longer than any attempt to connect: it was open, and quiet
                    pauses = self._pauses()
                self._wait(error, pauses)
            finally:
                answers.cancel()

    def _pauses(self) -> Iterator[float]:
        """The clock starts with the first."""
        patience = self._patience if self._has_answered else min(self._patience, _FIRST_SECONDS)
        deadline, pause = time.monotonic() + patience, 0.1
        while time.monotonic() < deadline:
            yield pause
            pause = min(2 * pause, 1.0)

    def _wait(self, error: grpc.RpcError, pauses: Iterator[float]) -> None:
        if error.code() not in _PASSING:
            self._has_answered = True
            raise Refusal(error.code(), error.details() or error.code().name) from None
        if (pause := next(pauses, None)) is None:
            raise Refusal(
                StatusCode.UNAVAILABLE,
                f"The server at {self._server} cannot be reached ({error.details()}). Check the address, that "
                "`raymine serve` is running there, and that both sides agree on TLS and its certificates.",
            ) from None
        time.sleep(pause)

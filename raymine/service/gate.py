"""What every call passes: the token, the limit on streams, the mapping of errors, the log and the metrics."""

import hmac
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

import grpc
from grpc import StatusCode

from raymine.service import metrics
from raymine.service.logs import log
from raymine.service.refusals import Refusal, as_status, refusal_for
from raymine.service.security import TOKEN_VARIABLE

_HEALTH_CHECK = "/grpc.health.v1.Health/Check"  # alone needs no token; its `Watch` would hold one of the streams


class Gate(grpc.aio.ServerInterceptor):
    def __init__(self, tokens: list[str], most_streams: int) -> None:
        self._tokens, self._most, self._streams = [token.encode() for token in tokens], most_streams, 0
        metrics.STREAMS.set_function(lambda: self._streams)

    async def intercept_service(self, continuation: Callable[[Any], Awaitable[Any]], details: Any) -> Any:
        handler = await continuation(details)
        if handler is None or details.method == _HEALTH_CHECK:
            return handler
        sides = handler.request_streaming, handler.response_streaming
        shape = "_".join("stream" if streams else "unary" for streams in sides)
        behave, is_stream = getattr(handler, shape), shape != "unary_unary"

        async def answer(request: Any, context: Any) -> Any:
            async with self._passing(details, request, context, is_stream):
                answers = behave(request, context)
                if not hasattr(answers, "__aiter__"):
                    return await answers
                async for each in answers:
                    await context.write(each)
            return None

        make = getattr(grpc, f"{shape}_rpc_method_handler")
        return make(answer, handler.request_deserializer, handler.response_serializer)

    @asynccontextmanager
    async def _passing(self, details: Any, request: Any, context: Any, is_stream: bool) -> AsyncIterator[None]:
        method, code, started = details.method.rpartition("/")[2], StatusCode.CANCELLED, time.perf_counter()
        self._streams += is_stream
        try:
            self._admit(details, is_stream)
            yield
            code = StatusCode.OK
        except grpc.aio.AbortError:
            raise
        except Exception as error:
            if context.done() or isinstance(error, grpc.aio.InternalError):  # the caller has gone
                return
            refusal = refusal_for(error)
            code, is_own = refusal.code, refusal.code == StatusCode.INTERNAL
            about = {"method": method, "code": code.name, "job_id": getattr(request, "job_id", "")[:80]}
            if (method, code) != ("GetFile", StatusCode.NOT_FOUND):
                level = logging.ERROR if is_own else logging.WARNING
                log("call refused", level, error if is_own else None, peer=context.peer(), **about)
            await context.abort_with_status(as_status(refusal))
        finally:
            self._streams -= is_stream
            metrics.CALLS.labels(method, code.name).inc()
            if not is_stream:
                metrics.CALL_SECONDS.labels(method).observe(time.perf_counter() - started)

    def _admit(self, details: Any, is_stream: bool) -> None:
        if self._tokens:
            scheme, _, given = dict(details.invocation_metadata or ()).get("authorization", "").partition(" ")
            matches = [hmac.compare_digest(given.strip().encode(errors="replace"), token) for token in self._tokens]
            if scheme.lower() != "bearer" or not any(matches):
                message = f"The token is missing or wrong. Give the server's in `--token-file` or ${TOKEN_VARIABLE}."
                raise Refusal(StatusCode.UNAUTHENTICATED, message)
        if is_stream and self._streams > self._most:
            message = (
                f"The server is at its limit of {self._most:,} open streams. Close some, or raise `--max-streams`."
            )
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, message)

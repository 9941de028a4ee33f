"""The server's side of its worker processes. One that did its job cleanly takes the next, with its kernels loaded."""

import asyncio
import json
import logging
import math
import os
import signal
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from raymine.service.logs import log
from raymine.service.security import TOKEN_VARIABLE
from raymine.service.settings import Settings
from raymine.service.v1.job_pb2 import Failure, JobSpec

CHECKS = 2  # side by side
_LOOK_SECONDS = 0.5  # between looks at a job's time and memory
_BLOATED_BYTES = 10**9  # an idle worker that holds more is replaced
_PLAN_SECONDS, _STOP_SECONDS = 600.0, 15.0  # that a solve has to write its best plan, and any other job to stop
_OVERHEAD_SECONDS = 1800.0  # beyond the limit on time, for a job with a time budget to read, compile and write

News = dict[str, Any]


@dataclass
class Ending:
    failure: Failure | None = None
    field: str = ""  # of the request, if the failure is bad input
    was_killed: bool = False  # by something other than the server


class Worker:
    def __init__(self, process: Process, settings: Settings) -> None:
        self.process, self._settings = process, settings
        self.is_fit = True  # for another job
        self._job_id: str | None = None
        self._hear: Callable[[News], None] = lambda news: None
        self._ended: asyncio.Future[News] | None = None
        self._kill_at = math.inf
        self.gone = asyncio.gather(self._read_news(), self._read_output())

    async def _read_news(self) -> None:
        assert self.process.stdout
        async for line in self.process.stdout:
            news = json.loads(line) if line.startswith(b"{") and line.endswith(b"\n") else {}  # a site hook may print
            if "warm" in news:
                log("worker warm", pid=self.process.pid)
                continue
            self._hear(news)
            if "ended" in news and self._ended:
                self._ended.set_result(news)
        await self.process.wait()
        self.is_fit = False

    async def _read_output(self) -> None:
        assert self.process.stderr
        while text := await self.process.stderr.read(1 << 16):
            log("worker output", logging.WARNING, job_id=self._job_id, text=text.decode(errors="replace").rstrip())

    def _send(self, **order: object) -> None:
        assert self.process.stdin
        if not self.process.stdin.is_closing():
            self.process.stdin.write(json.dumps(order).encode() + b"\n")

    def stop(self, has_plan: bool) -> None:
        """Ask it to end its job, and kill it if it takes too long."""
        if self._kill_at == math.inf:
            self._send(do="stop")
        self.is_fit = False
        self._kill_at = min(self._kill_at, time.monotonic() + (_PLAN_SECONDS if has_plan else _STOP_SECONDS))

    def kill(self) -> None:
        self.is_fit = False
        with suppress(ProcessLookupError):
            self.process.kill()

    def memory(self, with_children: bool) -> int:
        total = 0
        with suppress(psutil.Error):
            own = psutil.Process(self.process.pid)
            for process in [own, *(own.children(recursive=True) if with_children else ())]:
                with suppress(psutil.Error):
                    total += process.memory_info().rss
        return total

    async def perform(self, do: str, job_id: str, spec: JobSpec, hear: Callable[[News], None]) -> Ending:
        """Have it `check` or `run` a job, or `save` its checkpoint's best plan, within the limits."""
        settings, limits, started = self._settings, self._settings.limits, time.monotonic()
        self._job_id, self._hear, self._ended = job_id, hear, asyncio.Future()
        options = {name: getattr(settings, name) for name in ("address", "tracking", "tracking_uri")}
        options["most_seconds"] = limits.job_seconds
        deadline = started + limits.job_seconds + _OVERHEAD_SECONDS * _has_time_budget(spec)
        folders = {"inputs": str(settings.inputs(job_id)), "out": str(settings.outputs(job_id))}
        self._send(do=do, spec=spec.SerializeToString().hex(), options=options, **folders)
        failure = None
        awaited: list[asyncio.Future[Any]] = [self._ended, asyncio.ensure_future(self.process.wait())]
        try:
            while not (await asyncio.wait(awaited, timeout=_LOOK_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]:
                if time.monotonic() > self._kill_at:
                    self.kill()
                elif limits.job_gb < math.inf and await asyncio.to_thread(self.memory, True) > limits.job_gb * 1e9:
                    message = f"The job took more than this server's limit of {limits.job_gb:g} GB of memory."
                    failure = Failure(reason=Failure.OUT_OF_MEMORY, message=f"{message} Raise `--max-job-gb`.")
                    self.kill()
                elif do == "run" and self.is_fit and time.monotonic() > deadline:
                    message = f"The job was stopped at this server's limit of {limits.job_seconds:g} s."
                    failure = Failure(reason=Failure.OUT_OF_TIME, message=f"{message} Raise `--max-job-seconds`.")
                    self.stop(spec.HasField("solve"))
        finally:
            awaited[1].cancel()
        was_stopped = self._kill_at < math.inf
        if not self._ended.done():
            self.is_fit = False
            return Ending(failure) if failure or was_stopped else self._describe_death()
        news, self._ended, self._job_id = self._ended.result(), None, None
        failure = failure or (Failure(**news["failure"]) if news["failure"] else None)
        self.is_fit &= not news["stopped"] and (not failure or (do == "check" and failure.reason == Failure.BAD_INPUT))
        if news["stopped"] and not (was_stopped or failure):
            message = "The job's process was told to stop by a signal. Find out what sent it."
            return Ending(Failure(reason=Failure.CRASHED, message=message), was_killed=True)
        return Ending(failure, news["field"])

    def _describe_death(self) -> Ending:
        status = self.process.returncode or 0
        how = f"was ended by signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exited with {status}"
        hint = "The system does that when memory runs out." if status == -signal.SIGKILL else "See the server's log."
        return Ending(Failure(reason=Failure.CRASHED, message=f"The job's process {how}. {hint}"), was_killed=True)


def _has_time_budget(spec: JobSpec) -> bool:
    """If so, the budget was set against the limit on time when the job was submitted."""
    task = spec.WhichOneof("task")
    return task in ("solve", "study") and not (spec.solve if task == "solve" else spec.study).search.HasField("rounds")


class Pool:
    """Workers hold the state folder's `lock` too, so a new server cannot start while an old job lives."""

    def __init__(self, settings: Settings, lock: int) -> None:
        self._settings, self._lock = settings, lock
        self._idle: list[Worker] = []
        self._all: set[Worker] = set()
        self._is_closed = False

    async def keep_spare(self) -> None:
        self._idle = [worker for worker in self._idle if worker.is_fit]
        if not self._idle and not self._is_closed:
            self._idle.insert(0, await self._start())

    async def _start(self) -> Worker:
        state = self._settings.state
        environment = {
            "MLFLOW_TRACKING_URI": f"sqlite:///{state / 'mlflow' / 'mlflow.db'}",
            **{name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE},
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "raymine.service.worker", str(self._settings.limits.running)),
            stdin=PIPE,
            stdout=PIPE,
            stderr=PIPE,
            limit=1 << 24,
            env=environment,
            pass_fds=[self._lock],
            start_new_session=True,  # Ctrl-C is for the server alone
        )
        self._all.add(worker := Worker(process, self._settings))
        worker.gone.add_done_callback(lambda _: self._all.discard(worker))
        return worker

    @asynccontextmanager
    async def lent(self) -> AsyncIterator[Worker]:
        while self._idle and not self._idle[-1].is_fit:
            self._idle.pop()
        worker = self._idle.pop() if self._idle else await self._start()
        try:
            yield worker
        except BaseException:
            worker.kill()
            raise
        finally:
            has_room = len(self._idle) < self._settings.limits.running + CHECKS
            if worker.is_fit and has_room and worker.memory(False) < _BLOATED_BYTES:
                self._idle.append(worker)
            else:
                worker.kill()
                with suppress(OSError):
                    await self.keep_spare()

    async def close(self) -> None:
        self._is_closed, workers = True, list(self._all)
        for worker in workers:
            worker.kill()
        await asyncio.gather(*(worker.process.wait() for worker in workers))

"""Taking jobs from the queue to their end, across restarts of the server."""

import asyncio
import logging
import shutil
import sqlite3
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from weakref import WeakValueDictionary

from grpc import StatusCode

from raymine.formats.checkpoint_folder import CHECKPOINT, has_checkpoint
from raymine.service import metrics
from raymine.service.logs import log
from raymine.service.processes import Ending, News, Pool, Worker
from raymine.service.refusals import Refusal, stopping
from raymine.service.results import list_outputs, read_result
from raymine.service.settings import Settings
from raymine.service.store import ENDED, Store
from raymine.service.v1.job_pb2 import Failure, Job, JobEvent, Progress

_MOST_CRASHES = 5  # of the server while one job runs, which may be their cause
_LEAVING_SECONDS = 20.0  # that jobs have to stop with the server; their checkpoints are there in any case


class Runner:
    """All of it runs on the event loop, and no job is awaited between being read and being saved."""

    def __init__(self, settings: Settings, store: Store, pool: Pool) -> None:
        self._settings, self._store, self._pool = settings, store, pool
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._workers: dict[str, Worker] = {}
        self._changes: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self.is_leaving = self._has_left = False

    def begin(self) -> None:
        """First come the jobs that were running when the server last died, and those that are to be cancelled."""
        for job_id in self._store.ids(Job.RUNNING):
            self._start(job_id)
        for job_id in self._store.ids(Job.QUEUED):
            if self._store.get(job_id).cancel_requested:
                self._start(job_id)
        self.advance()

    def advance(self) -> None:
        """Start as many of the oldest queued jobs as there is room for."""
        most = self._settings.limits.running
        for job_id in self._store.ids(Job.QUEUED, most + len(self._tasks)):
            if len(self._tasks) < most:
                self._start(job_id)
        self._count()

    def _count(self) -> None:
        for state in (Job.QUEUED, Job.RUNNING):
            metrics.JOBS.labels(Job.State.Name(state).lower()).set(self._store.count(state))

    def cancel(self, job_id: str) -> Job:
        job = self._store.get(job_id)
        if job.state in ENDED:
            return job
        job.cancel_requested = True
        if job_id not in self._tasks and not job.attempts:
            job.state = Job.CANCELLED
            job.end_time.GetCurrentTime()
        self.save(job)
        if worker := self._workers.get(job_id):
            worker.stop(job.kind == Job.SOLVE)
        elif job.state == Job.QUEUED:
            self._start(job_id)  # out of turn, only to write the best plan of its checkpoint
        self.advance()
        return job

    async def leave(self) -> None:
        self.is_leaving = True
        for job_id, worker in self._workers.items():
            worker.stop(self._store.get(job_id).kind == Job.SOLVE)
        if self._tasks:
            await asyncio.wait(self._tasks.values(), timeout=_LEAVING_SECONDS)
        await self._pool.close()
        if self._tasks:
            await asyncio.wait(self._tasks.values(), timeout=2)
        self._has_left = True
        for job_id in list(self._changes):
            self._wake(job_id)

    async def watch(self, job_id: str, after: int) -> AsyncIterator[JobEvent]:
        self._store.get(job_id)
        if not 0 <= after <= (last := self._store.last_event(job_id)).sequence:
            message = f"`after_sequence` is {after}, but the job has {last.sequence} events. Give 0 to start afresh."
            raise Refusal(StatusCode.OUT_OF_RANGE, message, "after_sequence")
        while not (last.state in ENDED and last.sequence == after):
            change = self._changes.setdefault(job_id, asyncio.Event())
            if not (events := self._store.events(job_id, after)):
                if not self._store.last_event(job_id).sequence:
                    self._store.get(job_id)  # which says that it has been deleted
                if self._has_left:
                    raise stopping()
                await change.wait()
            for last in events:
                if last.state in ENDED:
                    last.job.CopyFrom(self._store.get(job_id))
                after = last.sequence
                yield last

    def save(self, job: Job, crashed: bool = False) -> None:
        before = self._store.last_event(job.job_id).state
        self._store.save(job, crashed)
        self._wake(job.job_id)
        self._count()
        state = Job.State.Name(job.state).lower()
        if job.state != before:
            log(f"job {state}", job_id=job.job_id, attempt=job.attempts, reason=job.failure.message)
        if job.state in ENDED:
            metrics.ENDED_JOBS.labels(Job.Kind.Name(job.kind).lower(), state).inc()
            metrics.JOB_SECONDS.observe((job.end_time.ToNanoseconds() - job.create_time.ToNanoseconds()) / 1e9)

    def _wake(self, job_id: str) -> None:
        if change := self._changes.pop(job_id, None):
            change.set()

    def _start(self, job_id: str) -> None:
        if job_id not in self._tasks and not self.is_leaving:
            self._tasks[job_id] = asyncio.create_task(self._see_through(job_id))

    async def _see_through(self, job_id: str) -> None:
        try:
            if self._store.get(job_id).state == Job.RUNNING:
                await self._recover(job_id)
            else:
                await self._end(job_id, await self._run(job_id))
        except Exception as error:
            log("job fault", logging.ERROR, error, job_id=job_id)
            failure = Failure(reason=Failure.CRASHED, message=f"The server could not run the job ({error!r}).")
            ended = Job(state=Job.FAILED, failure=failure)
            with suppress(OSError):
                ended.outputs.extend(await asyncio.to_thread(list_outputs, self._settings.outputs(job_id)))
            await self._change(job_id, lambda job: _close(job, ended))
        finally:
            del self._tasks[job_id]
        self.advance()

    async def _recover(self, job_id: str) -> None:
        if self._is_done(job_id):
            await self._end(job_id, Ending())
        elif self._store.crashes(job_id) + 1 >= _MOST_CRASHES:
            message = f"The server died {_MOST_CRASHES} times while this job ran, so it is not tried again."
            await self._end(job_id, Ending(Failure(reason=Failure.CRASHED, message=message)))
        else:
            await self._change(job_id, _requeue, crashed=True)

    async def _run(self, job_id: str) -> Ending:
        if self._store.get(job_id).cancel_requested and not has_checkpoint(self._settings.outputs(job_id)):
            return Ending(stopped=True)
        await self._change(job_id, _begin)
        async with self._pool.lent() as worker:
            await self._pool.keep_spare()
            job, self._workers[job_id] = self._store.get(job_id), worker
            log("job process", job_id=job_id, pid=worker.process.pid)
            if job.cancel_requested or self.is_leaving:
                worker.stop(job.kind == Job.SOLVE)
            try:
                return await worker.perform("run", job_id, job.spec, lambda news: self._hear(job, news))
            finally:
                del self._workers[job_id]

    def _hear(self, job: Job, news: News) -> None:
        with suppress(sqlite3.Error):  # a full disk costs the news, and not the job
            if "progress" in news:
                self._store.report(job.job_id, Progress(**news["progress"]))
                self._wake(job.job_id)
            if (run_id := news.get("mlflow_run")) and run_id != job.mlflow_run_id:
                stored = self._store.get(job.job_id)
                stored.mlflow_run_id = run_id
                self.save(stored)
                job.mlflow_run_id = run_id

    def _is_done(self, job_id: str) -> bool:
        result = read_result(self._settings.outputs(job_id))
        return result is not None and not result.plan.interrupted

    async def _end(self, job_id: str, ending: Ending) -> None:
        folder, failure = self._settings.outputs(job_id), ending.failure
        if self._is_done(job_id):
            state, failure = Job.SUCCEEDED, None
        elif self._store.get(job_id).cancel_requested and not (self.is_leaving and not read_result(folder)):
            state, failure = Job.CANCELLED, None
        elif self.is_leaving and (not failure or failure.reason == Failure.CRASHED):
            await self._change(job_id, _requeue)
            return
        else:
            state = Job.FAILED
            failure = failure or Failure(reason=Failure.CRASHED, message="The job's process was told to stop.")
        outputs = await asyncio.to_thread(list_outputs, folder)
        ended = Job(state=state, failure=failure, result=read_result(folder), outputs=outputs)
        await self._change(job_id, lambda job: _close(job, ended))
        await asyncio.to_thread(shutil.rmtree, folder / CHECKPOINT, ignore_errors=True)

    async def _change(self, job_id: str, change: Callable[[Job], None], crashed: bool = False) -> None:
        """On a full disk it waits for room."""
        while True:
            change(job := self._store.get(job_id))
            try:
                return self.save(job, crashed)
            except sqlite3.OperationalError as error:
                log("job store fault", logging.ERROR, job_id=job_id, reason=str(error))
                await asyncio.sleep(2)


def _begin(job: Job) -> None:
    job.state, job.attempts = Job.RUNNING, job.attempts + 1
    if not job.HasField("start_time"):
        job.start_time.GetCurrentTime()


def _requeue(job: Job) -> None:
    job.state = Job.QUEUED


def _close(job: Job, ended: Job) -> None:
    job.MergeFrom(ended)
    job.end_time.GetCurrentTime()

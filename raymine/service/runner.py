"""Taking jobs from the queue to their end, across faults and restarts of the server."""

import asyncio
import logging
import shutil
import sqlite3
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from weakref import WeakValueDictionary

from grpc import StatusCode

from raymine.formats.runs.checkpoint_folder import CHECKPOINT, has_checkpoint
from raymine.service import metrics
from raymine.service.leftovers import has_unwritten_plan, remove_drafts
from raymine.service.logs import log
from raymine.service.processes import Ending, News, Pool, Worker
from raymine.service.refusals import Refusal, stopping
from raymine.service.reserve import Reserve
from raymine.service.results import list_outputs, read_result
from raymine.service.settings import FREE_BYTES, Settings
from raymine.service.store import ENDED, Store
from raymine.service.v1.job_pb2 import Failure, Job, JobEvent, Progress

_MOST_CRASHES = 5  # of one job: its process's deaths, full disks, and the server's deaths, which it may have caused
_AMPLE_BYTES = 10**9  # so much free space is worth an attempt, even if the disk seemed as free after the last
_LOOK_SECONDS = 0.5  # between looks at a full disk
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
            ended, folder = Job(state=Job.FAILED, failure=failure), self._settings.outputs(job_id)
            Reserve(folder).release_space()
            with suppress(OSError):
                ended.outputs.extend(await asyncio.to_thread(list_outputs, folder, with_checkpoint=True))
            await self._change(job_id, lambda job: _close(job, ended))
        finally:
            del self._tasks[job_id]
        self.advance()

    async def _recover(self, job_id: str) -> None:
        """Take up a job that was running when the server died."""
        if self._is_done(job_id):
            await self._end(job_id, None)
        elif self._store.crashes(job_id) + 1 < _MOST_CRASHES:
            await self._change(job_id, _requeue, crashed=True)
        else:
            await self._change(job_id, lambda job: None, crashed=True)
            failure = Failure(reason=Failure.CRASHED, message="The server died while this job ran. See its log.")
            # Even writing its plan must not bring the server down for ever.
            await self._end(job_id, _give_up(failure), may_save=self._store.crashes(job_id) <= _MOST_CRASHES + 1)

    async def _run(self, job_id: str) -> Failure | None:
        """Make attempts until one ends in a way that another would not mend."""
        needed = FREE_BYTES
        while not self._must_stop(job_id):
            await self._change(job_id, _begin)
            await asyncio.to_thread(remove_drafts, self._settings.outputs(job_id))
            await self._wait_for_room(job_id, needed)
            if self._must_stop(job_id):
                break
            ending = await self._perform("run", job_id)
            failure = ending.failure
            is_full = failure is not None and failure.reason == Failure.DISK_FULL
            if not (failure and (is_full or ending.was_killed)) or self._must_stop(job_id) or self._is_done(job_id):
                return failure
            await self._change(job_id, lambda job: None, crashed=True)
            log("job cut short", logging.WARNING, job_id=job_id, reason=failure.message)
            if self._store.crashes(job_id) >= _MOST_CRASHES:
                return _give_up(failure)
            self._note(job_id, f"Trying again. {failure.message}")
            needed = min(self._measure_room() + FREE_BYTES, _AMPLE_BYTES) if is_full else FREE_BYTES
        return None

    def _must_stop(self, job_id: str) -> bool:
        return self.is_leaving or self._store.get(job_id).cancel_requested

    def _measure_room(self) -> int:
        return shutil.disk_usage(self._settings.state).free

    async def _wait_for_room(self, job_id: str, needed: int) -> None:
        """Until so many bytes are free. All of a job's waits together last no longer than it may run."""
        if self._measure_room() >= needed:
            return
        log("job waits for room", logging.WARNING, job_id=job_id, needed_bytes=needed)
        self._note(job_id, f"Waiting: the server's disk is full. The job goes on when {needed / 1e6:,.0f} MB are free.")
        deadline = time.monotonic() + self._settings.limits.job_seconds / _MOST_CRASHES
        while self._measure_room() < needed and time.monotonic() < deadline and not self._must_stop(job_id):
            await asyncio.sleep(_LOOK_SECONDS)

    async def _perform(self, order: str, job_id: str) -> Ending:
        async with self._pool.lent() as worker:
            await self._pool.keep_spare()
            job, self._workers[job_id] = self._store.get(job_id), worker
            log("job process" if order == "run" else "job saves its plan", job_id=job_id, pid=worker.process.pid)
            if order == "save" or self._must_stop(job_id):
                worker.stop(job.kind == Job.SOLVE)
            try:
                return await worker.perform(order, job_id, job.spec, lambda news: self._hear(job, news))
            finally:
                del self._workers[job_id]

    def _note(self, job_id: str, note: str) -> None:
        progress = self._store.get(job_id).progress
        progress.phase, progress.note = "waiting", note
        with suppress(sqlite3.Error):
            self._store.report(job_id, progress, is_vital=True)
            self._wake(job_id)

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

    async def _end(self, job_id: str, failure: Failure | None, may_save: bool = True) -> None:
        folder, is_done = self._settings.outputs(job_id), self._is_done(job_id)
        if not is_done:
            await asyncio.to_thread(remove_drafts, folder)
            if may_save and not self.is_leaving and has_unwritten_plan(folder):
                await self._save_plan(job_id)
        is_cancelled, lacks_plan = self._store.get(job_id).cancel_requested, has_unwritten_plan(folder)
        is_settled = is_cancelled or (failure and failure.reason not in (Failure.CRASHED, Failure.DISK_FULL))
        if is_done:
            state, failure = Job.SUCCEEDED, None
        elif self.is_leaving and (lacks_plan or not is_settled):
            await self._change(job_id, _requeue)
            return
        elif is_cancelled:
            state, failure = Job.CANCELLED, None
        else:
            state = Job.FAILED
            failure = failure or Failure(reason=Failure.CRASHED, message="The job's process wrote no result.")
        Reserve(folder).release_space()
        keeps_checkpoint = has_checkpoint(folder) and (state == Job.FAILED or (state == Job.CANCELLED and lacks_plan))
        outputs = await asyncio.to_thread(list_outputs, folder, keeps_checkpoint)
        ended = Job(state=state, failure=failure, result=read_result(folder), outputs=outputs)
        await self._change(job_id, lambda job: _close(job, ended))
        if not keeps_checkpoint:
            await asyncio.to_thread(shutil.rmtree, folder / CHECKPOINT, ignore_errors=True)

    async def _save_plan(self, job_id: str) -> None:
        """Have the best plan of the job's checkpoint written. If that fails too, the checkpoint is what is left."""
        await self._change(job_id, _mark_running)
        if failure := (await self._perform("save", job_id)).failure:
            log("job plan not saved", logging.WARNING, job_id=job_id, reason=failure.message)
            await asyncio.to_thread(remove_drafts, self._settings.outputs(job_id))

    async def _change(self, job_id: str, change: Callable[[Job], None], crashed: bool = False) -> None:
        """If the disk is full and the store's reserve is spent, it waits for room."""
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


def _mark_running(job: Job) -> None:
    job.state = Job.RUNNING


def _give_up(last: Failure) -> Failure:
    message = f"{last.message} The job has been cut short {_MOST_CRASHES} times, so it is not tried again."
    return Failure(reason=last.reason, message=message)


def _requeue(job: Job) -> None:
    job.state = Job.QUEUED


def _close(job: Job, ended: Job) -> None:
    job.MergeFrom(ended)
    job.end_time.GetCurrentTime()

"""Accepting jobs, and removing them."""

import asyncio
import secrets
import shutil

from grpc import StatusCode

from raymine.service.logs import log
from raymine.service.processes import CHECKS, Pool
from raymine.service.refusals import Refusal, disk_full, invalid, not_ended, stopping
from raymine.service.requests import check_request
from raymine.service.settings import Settings
from raymine.service.store import ENDED, Store
from raymine.service.uploads import Uploads
from raymine.service.v1.job_pb2 import Failure, Job, JobSpec

_CHECK_SECONDS = 1800.0


class Intake:
    def __init__(self, settings: Settings, store: Store, uploads: Uploads, pool: Pool) -> None:
        self._settings, self._store, self._uploads, self._pool = settings, store, uploads, pool
        self._checks, self._pending = asyncio.Semaphore(CHECKS), 0
        self.is_open = True
        known = set(store.ids())
        for folder in settings.inputs("").glob("*"):  # of submissions that a crash cut short
            if folder.name not in known:
                shutil.rmtree(folder, ignore_errors=True)

    async def submit(self, spec: JobSpec, request_id: str) -> Job:
        if earlier := self._earlier(spec, request_id):
            return earlier
        check_request(spec, request_id, self._settings.limits)
        self._check_open()
        if self._store.count(Job.QUEUED) + self._pending >= (most := self._settings.limits.queued):
            message = f"The queue is at its limit of {most:,} jobs. Try again later, or raise `--max-queued`."
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, message)
        self._uploads.check_room()
        kind = str(spec.WhichOneof("task"))
        job = Job(job_id=secrets.token_hex(8), request_id=request_id, spec=spec, kind=kind.upper(), state=Job.QUEUED)
        self._pending, is_kept = self._pending + 1, False
        try:
            await self._check(job)
            if earlier := self._earlier(spec, request_id):  # a twin was quicker
                return earlier
            job.create_time.GetCurrentTime()
            self._store.add(job)
            is_kept = True
        finally:
            self._pending -= 1
            if not is_kept:
                shutil.rmtree(self._settings.inputs(job.job_id), ignore_errors=True)
        log("job queued", job_id=job.job_id, kind=kind, request_id=request_id)
        return job

    def _earlier(self, spec: JobSpec, request_id: str) -> Job | None:
        job = self._store.requested(request_id)
        if job and job.spec != spec:
            message = f"The request id {request_id!r} belongs to job {job.job_id}, which has other content."
            raise Refusal(StatusCode.ALREADY_EXISTS, f"{message} Use a new id.", "request_id")
        return job

    def _check_open(self) -> None:
        if not self.is_open:
            raise stopping()

    async def _check(self, job: Job) -> None:
        await asyncio.to_thread(self._uploads.lay_out, job.spec.files, self._settings.inputs(job.job_id))
        async with self._checks:
            self._check_open()
            try:
                async with self._pool.lent() as worker, asyncio.timeout(_CHECK_SECONDS):
                    ending = await worker.perform("check", job.job_id, job.spec, lambda news: None)
            except TimeoutError:
                message = f"Reading the problem took more than the limit of {_CHECK_SECONDS:g} s. Use a smaller one."
                raise Refusal(StatusCode.RESOURCE_EXHAUSTED, message) from None
        self._check_open()
        if not (failure := ending.failure):
            return
        if failure.reason == Failure.BAD_INPUT:
            raise invalid(ending.field, failure.message)
        if failure.reason == Failure.DISK_FULL:
            raise disk_full()
        code = StatusCode.RESOURCE_EXHAUSTED if failure.reason == Failure.OUT_OF_MEMORY else StatusCode.INTERNAL
        raise Refusal(code, f"The problem could not be read. {failure.message}")

    async def delete(self, job_id: str) -> None:
        """The files go first, so that this works on a full disk."""
        if self._store.get(job_id).state not in ENDED:
            raise not_ended(job_id)
        for folder in (self._settings.inputs(job_id), self._settings.outputs(job_id)):
            await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
        self._store.delete(job_id)
        log("job deleted", job_id=job_id)

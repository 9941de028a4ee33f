"""The calls of the API. `gate.py` stands before each."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass

from google.protobuf.empty_pb2 import Empty
from grpc import StatusCode

from raymine.errors import suggest
from raymine.service.intake import Intake
from raymine.service.refusals import Refusal, not_ended
from raymine.service.runner import Runner
from raymine.service.settings import CHUNK_BYTES, Settings
from raymine.service.store import ENDED, Store
from raymine.service.uploads import Uploads
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Job, JobEvent


@dataclass(frozen=True)
class Servicer:
    settings: Settings
    store: Store
    uploads: Uploads
    intake: Intake
    runner: Runner

    async def UploadFile(self, pieces: AsyncIterator[api.UploadFileRequest], context: object) -> api.File:
        return await self.uploads.receive(aiter(pieces))

    async def GetFile(self, request: api.GetFileRequest, context: object) -> api.File:
        return self.uploads.get(request.sha256)

    async def DeleteFile(self, request: api.DeleteFileRequest, context: object) -> Empty:
        await asyncio.to_thread(self.uploads.delete, request.sha256)
        return Empty()

    async def SubmitJob(self, request: api.SubmitJobRequest, context: object) -> Job:
        job = await self.intake.submit(request.spec, request.request_id)
        self.runner.advance()
        return job

    async def GetJob(self, request: api.GetJobRequest, context: object) -> Job:
        return self.store.get(request.job_id)

    async def ListJobs(self, request: api.ListJobsRequest, context: object) -> api.ListJobsResponse:
        return self.store.page(request)

    def WatchJob(self, request: api.WatchJobRequest, context: object) -> AsyncIterator[JobEvent]:
        return self.runner.watch(request.job_id, request.after_sequence)

    async def CancelJob(self, request: api.CancelJobRequest, context: object) -> Job:
        return self.runner.cancel(request.job_id)

    async def DeleteJob(self, request: api.DeleteJobRequest, context: object) -> Empty:
        await self.intake.delete(request.job_id)
        return Empty()

    async def DownloadFile(
        self, request: api.DownloadFileRequest, context: object
    ) -> AsyncIterator[api.DownloadFileResponse]:
        job, path = self.store.get(request.job_id), request.path
        if job.state not in ENDED:
            raise not_ended(job.job_id)
        if path not in (sizes := {output.path: output.size_bytes for output in job.outputs}):
            remedy = suggest(path[:200], sizes) if sizes else "It wrote none."
            raise Refusal(StatusCode.NOT_FOUND, f"Job {job.job_id} has no file {path[:200]!r}. {remedy}", "path")
        if not 0 <= request.offset <= sizes[path]:
            message = f"`offset` is {request.offset}. Give one from 0 to the file's {sizes[path]:,} bytes."
            raise Refusal(StatusCode.OUT_OF_RANGE, message, "offset")
        with (self.settings.outputs(job.job_id) / path).open("rb") as file:
            file.seek(request.offset)
            while data := await asyncio.to_thread(file.read, CHUNK_BYTES):
                yield api.DownloadFileResponse(data=data)

"""Files to a server and back, in pieces and checked by their hashes."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from grpc import StatusCode

from raymine.errors import InputError, Place
from raymine.formats.runs.checkpoint_folder import CHECKPOINT, MANIFEST
from raymine.service.connection import Connection
from raymine.service.refusals import Refusal, not_ended
from raymine.service.requests import is_plain_path
from raymine.service.results import SUMMARIES
from raymine.service.settings import CHUNK_BYTES
from raymine.service.store import ENDED
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Job, Output


def upload(connection: Connection, path: Path) -> str:
    try:
        with path.open("rb") as file:
            sha256, size = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
    except OSError as error:
        raise Place(str(path)).error(f"it cannot be read ({error.strerror}). Name a file that you may read.") from None

    def pieces() -> Iterator[api.UploadFileRequest]:
        yield api.UploadFileRequest(sha256=sha256, size_bytes=size)
        with path.open("rb") as file:
            while data := file.read(CHUNK_BYTES):
                yield api.UploadFileRequest(data=data)

    try:
        return connection.call("GetFile", lambda: api.GetFileRequest(sha256=sha256)).sha256
    except Refusal as refusal:
        if refusal.code != StatusCode.NOT_FOUND:
            raise
    try:
        return connection.call("UploadFile", pieces).sha256
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{path}: {refusal}") from None


def download(connection: Connection, job: Job, out: Path) -> None:
    """Each folder appears whole, and replaces only an earlier one of its kind."""
    from raymine.formats.runs.drafts import whole
    from raymine.formats.runs.run_folder import FILES, check_out

    if job.state not in ENDED:
        raise not_ended(job.job_id)
    if not job.outputs:
        raise InputError(f"Job {job.job_id} ended before it wrote any file. {job.failure.message}".strip())
    folders: dict[Path, dict[str, Output]] = defaultdict(dict)
    for output in job.outputs:
        if not is_plain_path(output.path):
            raise InputError(f"The server names the file {output.path!r}, which is outside {out}. Check `--server`.")
        path = PurePosixPath(output.path)
        folders[out / path.parent][path.name] = output
    names = {
        folder: FILES if FILES[0] in own else sorted(own, key=lambda name: name not in SUMMARIES)
        for folder, own in folders.items()
    }
    if (checkpoint := out / CHECKPOINT) in folders:  # no island of an earlier checkpoint may stay
        names[checkpoint] = [MANIFEST, *folders[checkpoint], *(path.name for path in checkpoint.glob("island-*.zip"))]
    for folder in folders:
        check_out(folder, names[folder])
    for folder in sorted(folders, reverse=True):
        with whole(folder, list(dict.fromkeys([*names[folder], *folders[folder]]))) as draft:
            for name, output in folders[folder].items():
                _download_one(connection, job.job_id, output, draft / name)


def _download_one(connection: Connection, job_id: str, output: Output, target: Path) -> None:
    digest = hashlib.sha256()
    with target.open("wb") as file:

        def rest() -> api.DownloadFileRequest:
            return api.DownloadFileRequest(job_id=job_id, path=output.path, offset=file.tell())

        for piece in connection.stream("DownloadFile", rest):
            file.write(piece.data)
            digest.update(piece.data)
    if digest.hexdigest() != output.sha256:
        cause = f"`{output.path}` of job {job_id} is not what the job wrote"
        raise Refusal(StatusCode.DATA_LOSS, f"{cause}. Check the server's disk.")

"""Uploaded files, each stored once under the hash of its content."""

import asyncio
import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from pathlib import Path

from grpc import StatusCode

from raymine.service.refusals import Refusal, disk_full, invalid
from raymine.service.settings import FREE_BYTES
from raymine.service.v1.service_pb2 import File, UploadFileRequest

_STALLED_SECONDS = 120.0
_KEPT_SECONDS = 7 * 86_400


def sync(*paths: Path) -> None:
    """Make files, or the names in folders, outlast a power cut."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Uploads:
    def __init__(self, folder: Path, most_bytes: float) -> None:
        self._folder, self._most = folder, most_bytes
        folder.mkdir(exist_ok=True)
        for draft in folder.glob(".draft-*"):
            draft.unlink()

    async def receive(self, pieces: AsyncIterator[UploadFileRequest]) -> File:
        digest, size, piece = hashlib.sha256(), 0, await _next(pieces)
        stated = UploadFileRequest() if piece is None else piece
        self.check_room(stated.size_bytes, stated.size_bytes)
        descriptor, name = tempfile.mkstemp(prefix=".draft-", dir=self._folder)
        try:
            with os.fdopen(descriptor, "wb") as file:

                def keep(data: bytes) -> None:
                    self.check_room(size, len(data))
                    digest.update(data)
                    file.write(data)

                while piece is not None:
                    size += len(data := piece.data)
                    await asyncio.to_thread(keep, data)
                    piece = await _next(pieces)
            sha256 = digest.hexdigest()
            has_other_size = stated.HasField("size_bytes") and stated.size_bytes != size
            if has_other_size or stated.sha256.lower() not in ("", sha256):
                cause = f"What arrived ({size:,} bytes, SHA-256 {sha256}) is not what was stated"
                raise Refusal(StatusCode.DATA_LOSS, f"{cause}. Send the file again, and do not change it meanwhile.")
            await asyncio.to_thread(self._adopt, Path(name), sha256)
        finally:
            Path(name).unlink(missing_ok=True)
        return File(sha256=sha256, size_bytes=size)

    def _adopt(self, draft: Path, sha256: str) -> None:
        try:
            os.utime(self._folder / sha256)
        except FileNotFoundError:
            sync(draft)
            draft.replace(self._folder / sha256)
            sync(self._folder)

    def check_room(self, whole: int = 0, further: int = 0) -> None:
        if whole > self._most:
            cause = f"The file is above this server's limit of {self._most / 1e9:g} GB"
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"{cause}. Gzip it, or raise `--max-upload-gb`.")
        if shutil.disk_usage(self._folder).free < further + FREE_BYTES:
            raise disk_full()

    def get(self, sha256: str) -> File:
        """Asking for a file counts as a use of it."""
        path = self._path(sha256, "sha256")
        os.utime(path)
        return File(sha256=path.name, size_bytes=path.stat().st_size)

    def delete(self, sha256: str) -> None:
        self._path(sha256, "sha256").unlink()

    def lay_out(self, files: Mapping[str, str], folder: Path) -> None:
        """A job's own folder. Its files are hard links, which take no room and outlast the upload's removal."""
        for name, sha256 in files.items():
            source, target = self._path(sha256, "spec.files", f" for `{name}`"), folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            os.utime(source)
            try:
                target.hardlink_to(source)
            except OSError:
                self.check_room(further=source.stat().st_size)
                sync(shutil.copyfile(source, target))
        sync(folder.parent, *(Path(each) for each, _, _ in os.walk(folder)))

    def sweep(self) -> None:
        """Remove what no job holds and nobody has asked for in a week."""
        for path in self._folder.iterdir():
            with suppress(OSError):
                if (status := path.stat()).st_nlink == 1 and status.st_mtime < time.time() - _KEPT_SECONDS:
                    path.unlink()

    def _path(self, sha256: str, field: str, purpose: str = "") -> Path:
        if not re.fullmatch(r"[0-9a-fA-F]{64}", sha256):
            raise invalid(field, f"{sha256[:80]!r} is no SHA-256{purpose}. Give its 64 hexadecimal digits.")
        if not (path := self._folder / sha256.lower()).exists():
            raise Refusal(StatusCode.NOT_FOUND, f"The server has no file {sha256}{purpose}. Upload it first.", field)
        return path


async def _next(pieces: AsyncIterator[UploadFileRequest]) -> UploadFileRequest | None:
    try:
        async with asyncio.timeout(_STALLED_SECONDS):
            return await anext(pieces, None)
    except TimeoutError:
        message = f"The upload sent nothing for {_STALLED_SECONDS:g} s. Send it again."
        raise Refusal(StatusCode.DEADLINE_EXCEEDED, message) from None

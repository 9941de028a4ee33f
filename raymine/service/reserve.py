"""Disk space that is set aside in a file, for writes that must succeed even after the disk has filled up."""

import errno
import os
import shutil
import sqlite3
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

RESERVE = ".reserve"  # the file's name
_PIECE_BYTES = 1 << 20


def is_full_disk(error: BaseException | None) -> bool:
    """Whether the error, or one that led to it, says that the disk, a quota or a file has reached its size."""
    while error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return True
        if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL:
            return True
        error = error.__context__
    return False


@dataclass(frozen=True)
class Reserve:
    folder: Path

    @property
    def size(self) -> int:
        try:
            return (self.folder / RESERVE).stat().st_size
        except OSError:
            return 0

    def claim_space(self, size: int, spare: int) -> None:
        """Grow to `size` bytes, provided that the disk then has `spare` bytes free."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            if not 0 < (lacking := size - self.size) <= shutil.disk_usage(self.folder).free - spare:
                return
            piece = os.urandom(_PIECE_BYTES)  # zeros would take no room on a disk that compresses
            with (self.folder / RESERVE).open("ab") as file:
                for written in range(0, lacking, _PIECE_BYTES):
                    file.write(piece[: lacking - written])

    def release_space(self, size: int | None = None) -> bool:
        """Give so many bytes back to the disk, or all. Returns whether there were any."""
        held = self.size
        try:
            if size is None or size >= held:
                (self.folder / RESERVE).unlink()
            else:
                os.truncate(self.folder / RESERVE, held - size)
        except OSError:
            return False
        return held > 0

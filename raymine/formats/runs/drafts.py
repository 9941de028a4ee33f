"""Writing results whole or not at all: they are drafted first, and then take the place of the old ones.

On Windows a file that another program has open cannot be replaced. The draft is then kept, beside the old results.
"""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from raymine.errors import InputError, Place, listed

_PAUSES = (0.05, 0.15, 0.3, 0.5)  # seconds between tries; a virus scanner holds a file for a moment


class WrittenBeside(InputError):
    """Old results are in use and could not be replaced. The new ones are complete, at `path`."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.path = path


@contextmanager
def whole(folder: Path, files: Sequence[str]) -> Iterator[Path]:
    """A draft folder whose `files` then replace those of any earlier run. Other files in the folder stay.

    The first of the `files` is the summary. Raises `WrittenBeside` if some are in use, and otherwise `InputError`.
    """
    with _reporting_faults(folder):
        with _drafting(folder) as draft:
            yield draft
        if in_use := _exchange(draft, folder, files):
            kept = draft.rename(next(own for n in count(1) if not (own := folder / f"new-{n}").exists()))
            raise WrittenBeside(_explain(folder, listed(in_use), kept), kept)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """As `whole`, for one file."""
    with _reporting_faults(path):
        with _drafting(path.parent) as draft:
            yield (file := draft / path.name)
        try:
            if path.is_dir():  # which Windows would report as in use
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            if not _move(file, path):
                kept = next(own for n in count(1) if not (own := path.with_stem(f"{path.stem}-new-{n}")).exists())
                raise WrittenBeside(_explain(path, "this file", kept), file.rename(kept))
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _explain(place: Path, in_use: str, kept: Path) -> str:
    return Place(str(place)).say(
        f"{in_use} cannot be replaced while open in another program, such as Excel. The old results are left as they "
        f"are, and the new ones are in {kept}. Close {in_use} before you write here again."
    )


@contextmanager
def _reporting_faults(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Place(str(place)).error(f"it cannot be written ({error.strerror}). Make room or name another.") from None


@contextmanager
def _drafting(folder: Path) -> Iterator[Path]:
    """A new folder within this one. Afterwards its files are on the disk, or after a fault it is gone."""
    draft = folder / f".draft-{secrets.token_hex(4)}"
    draft.mkdir(parents=True)  # on Windows, `mkdtemp` would make its files unreadable to colleagues
    try:
        yield draft
        for file in draft.iterdir():
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise


def _exchange(draft: Path, folder: Path, files: Sequence[str]) -> list[str]:
    """Move the draft's files into the folder, and remove the draft. If some are in use, only return their names.

    The old run leaves, summary first, before the new one comes, summary last: no moment shows a mix of the two.
    """
    old = draft / "old"
    leaving = [(folder / name, old / name) for name in files if (folder / name).exists()]
    coming = [(draft / name, folder / name) for name in reversed(files) if (draft / name).exists()]
    done: list[tuple[Path, Path]] = []
    in_use: list[str] = []
    try:
        old.mkdir()
        for moves in (leaving, coming):
            for source, target in () if in_use else moves:
                done.append((source, target)) if _move(source, target) else in_use.append(source.name)
    finally:
        for source, target in reversed(done) if len(done) < len(leaving + coming) else ():
            if not _move(target, source):  # the draft stays, since it may hold old files
                raise PermissionError(errno.EACCES, f"{target} is in use")
        shutil.rmtree(old if in_use else draft, ignore_errors=True)
    return in_use


def _move(source: Path, target: Path) -> bool:
    """Returns False if either file is in use."""
    for pause in (*_PAUSES, 0):
        try:
            source.replace(target)
            return True
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY):  # as Windows says it, and Linux of a Windows share
                raise
            time.sleep(pause)
    return False

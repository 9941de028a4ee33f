"""Users' files as bytes: unpacked if gzipped, and within the limits on size."""

import gzip
import stat
import zlib
from pathlib import Path
from typing import BinaryIO

from raymine.errors import InputError, Place, suggest

MOST_BYTES = 16 * 10**9  # of one file, unpacked
MOST_RATIO = 200  # of the unpacked to the packed size; tables of grades come to about 3
_ANY_RATIO = 100 * 10**6  # up to this size
GZIP = b"\x1f\x8b"


def read_bytes(path: Path, named_at: Place | None = None, most: int = MOST_BYTES, head: int = -1) -> bytes:
    """A file's content, or its first `head` bytes as they are stored. `named_at` is where the user named it."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise Place(str(path)).error(f"this is {kind}. Name a file.")
        check_size(path, status.st_size, status.st_size, most)
        with path.open("rb") as file:
            packed = file.read(2) == GZIP
            file.seek(0)
            return _unpacked(file, path, status.st_size, most) if packed and head < 0 else file.read(head)
    except FileNotFoundError:
        raise _absent(path, named_at) from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise Place(str(path)).error(f"the gzip data is damaged ({error}). Copy or pack the file again.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise Place(str(path)).error(f"it cannot be read ({reason}). Name a file that you may read.") from None


def check_size(path: Path, packed: int, unpacked: int, most: int = MOST_BYTES) -> None:
    if unpacked > most:
        raise Place(str(path)).error(
            f"it holds more than the limit of {most / 1e6:,.0f} MB. Check that it is the right file, and remove from "
            "it what is not needed."
        )
    if unpacked > max(_ANY_RATIO, MOST_RATIO * packed):
        raise Place(str(path)).error(
            f"it unpacks to more than the limit of {MOST_RATIO} times its size. "
            "If you trust it, unpack it yourself or export it as plain CSV."
        )


def _unpacked(file: BinaryIO, path: Path, size: int, most: int) -> bytes:
    """A gzip file does not state its size reliably, so the part that is done stands for the whole."""
    pieces, done = [], 0
    with gzip.GzipFile(fileobj=file) as stream:
        while piece := stream.read(1 << 22):
            pieces.append(piece)
            done += len(piece)
            check_size(path, file.tell(), done, most)
            if done > _ANY_RATIO:
                check_size(path, size, done * size // file.tell(), most)
    return b"".join(pieces)


def _absent(path: Path, named_at: Place | None) -> InputError:
    try:
        beside = sorted(other.name for other in path.parent.iterdir() if other.is_file())
    except OSError:
        beside = []
    remedy = suggest(path.name, beside) if beside else "Check the path."
    if "\\" in path.name:
        remedy = "Write `/` between folders."
    if named_at:
        return named_at.error(f"names {path}, which does not exist. {remedy}")
    return Place(str(path)).error(f"there is no such file. {remedy}")

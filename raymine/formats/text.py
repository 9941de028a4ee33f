"""Users' text files as UTF-8 with plain line ends, however they were saved."""

import codecs
import gzip
import unicodedata
import zlib
from pathlib import Path

from raymine.errors import Place, suggest

_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_bytes(path: Path, named_at: Place | None = None) -> bytes:
    """A file's content, unpacked if gzipped. `named_at` is where the user named it."""
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except FileNotFoundError:
        beside = [other.name for other in path.parent.iterdir() if other.is_file()] if path.parent.is_dir() else []
        remedy = suggest(path.name, sorted(beside)) if beside else "Check the path."
        if named_at:
            raise named_at.error(f"names {path}, which does not exist. {remedy}") from None
        raise Place(str(path)).error(f"there is no such file. {remedy}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise Place(str(path)).error(f"the gzip data is damaged ({error}). Copy or pack the file again.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise Place(str(path)).error(f"it cannot be read ({reason}). Name a file that you may read.") from None


def as_utf8(content: bytes, path: Path) -> bytes:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding != "utf-8" or not content.isascii():
        try:
            content = content.decode(encoding).removeprefix("\ufeff").encode()
        except UnicodeDecodeError as error:
            place = Place(str(path), content.count(b"\n", 0, error.start) + 1)
            raise place.error(f"this is not {encoding.upper()} text. Save the file as text in UTF-8.") from None
    if b"\0" in content[:4096]:
        raise Place(str(path)).error("this is not UTF-8 text. Save the file as text in UTF-8.")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def folded(name: str) -> str:
    """A name as it is matched: whatever its letter case, and however its accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def read_text(path: Path, named_at: Place | None = None) -> str:
    return as_utf8(read_bytes(path, named_at), path).decode()

"""Users' text as UTF-8 with plain line ends, however it was saved."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from raymine.errors import Place
from raymine.formats.compression import read_bytes
from raymine.formats.vendors import refuse_closed_format

_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp850", "mac_roman", "gbk", "big5", "cp932", "cp949")
LEGACY = "a legacy code page"


class Decoded(NamedTuple):
    content: bytes  # in UTF-8
    encoding: str  # what it was in


def decode(content: bytes, path: Path) -> Decoded:
    """No file says which code page it is in, so bytes that are not UTF-8 are shown as Windows-1252. See `spellings`."""
    encoding = wide_encoding(content) or "UTF-8"
    if encoding == "UTF-8":
        refuse_closed_format(path, content)
    if encoding != "UTF-8" or not content.isascii():
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "UTF-8":
                raise Place(str(path)).error(f"its {encoding} text is damaged. Save it again, in UTF-8.") from None
            text, encoding = _as_western(content), LEGACY
        content = text.lstrip("\ufeff").encode()
    start = content[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 2 or b"\0" in start.partition(b"\n")[0]:
        raise Place(str(path)).error("this is not text. Export it from its program as text, such as CSV.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Decoded(content.removesuffix(b"\x1a"), encoding)  # DOS ends a file with that byte


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero in every other byte."""
    if marked := next((name for mark, name in _MARKS.items() if content.startswith(mark)), None):
        return marked
    even, odd = content[0:200:2], content[1:200:2]
    for name, letters, zeros in (("UTF-16LE", even, odd), ("UTF-16BE", odd, even)):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return name
    return None


def _as_western(content: bytes) -> str:
    text = content.decode(errors="surrogateescape")
    for byte in set(content.translate(None, bytes(range(128)))):
        text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", "ignore") or chr(byte))
    return text


def spellings(word: str, encoding: str) -> list[str]:
    """What `decode` makes of a word in a file of that encoding: in a legacy one, it depends on the code page."""
    found = [word]
    for page in _CODE_PAGES if encoding == LEGACY and not word.isascii() else ():
        if (saved := word.encode(page, "replace")).decode(page, "replace") == word:
            found.append(unicodedata.normalize("NFC", _as_western(saved).strip()))
    return list(dict.fromkeys(found))


def folded(name: str) -> str:
    """A name as it is matched: whatever its letter case and spacing, and however its accents are stored."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def read_text(path: Path, named_at: Place | None = None) -> str:
    return decode(read_bytes(path, named_at), path).content.decode()

"""Writing CSV in which users' text cannot become a spreadsheet formula, and getting that text back."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

# Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after each of them.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"""(?=[\s'"]*[-+=@\uff0b\uff0d\uff1d\uff20])"""
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")


@lru_cache(maxsize=1 << 16)
def guarded(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet might start a formula. A number stays as it is."""
    return text if _NUMBER.fullmatch(text) else re.sub(_CELL_START + _FORMULA, r"\1'", text)


def unguarded(text: str) -> str:
    """The text that `guarded` was given."""
    return re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", text)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write UTF-8 with plain line ends. All text, the header's too, is guarded; None is a blank."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(guarded, header))
        writer.writerows([guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)

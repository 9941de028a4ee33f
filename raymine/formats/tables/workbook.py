"""An Excel workbook's one table as tab-separated text, with a line for each row of its sheet."""

import csv
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from raymine.errors import InputError, Place, listed
from raymine.formats.tables.compression import check_size

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_SHEET_CELLS = 100_000_000
_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)([0-9]{1,18})""")


def sheet_as_text(path: Path, content: bytes) -> tuple[str, bytes]:
    """The sheet's name and its text. Hidden sheets, and sheets of notes without numbers, are passed over."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if content.startswith(ZIP):
        _check_archive(path, content)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        wanted = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        names = [sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == wanted]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no `Exception`
        raise _damaged(path, error) from None
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if _has_numbers(sheets[name])] or filled
    if len(tables) > 1:
        raise Place(str(path)).error(
            f"the sheets {listed(tables)} all hold tables. Hide the others, or save the right one as CSV."
        )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_spelt, row) for name in tables for row in sheets[name])
    return "".join(tables), text.getvalue().encode(errors="replace")


def _has_numbers(rows: list[list[Any]]) -> bool:
    """Whether a sheet has two rows in a run that hold several numbers, or only numbers."""
    before = False
    for row in rows:
        full = sum(type(cell) in (int, float) for cell in row) >= min(2, len(row))
        if before and full:
            return True
        before = full
    return False


def _spelt(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return re.sub(r"[\r\n]+", " ", str(cell))


def _damaged(path: Path, error: BaseException) -> InputError:
    return Place(str(path)).error(
        f"the workbook is damaged or locked ({str(error)[:100]}). Save it again without a password, or as CSV."
    )


def _check_archive(path: Path, content: bytes) -> None:
    """The library sets up every cell of a sheet's rectangle, so one far cell would take all memory."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise Place(str(path)).error("this zip archive is no `.xlsx` workbook. Unpack it, or save it as CSV.")
            check_size(path, len(content), sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                if b"sheetData" in (xml := archive.read(member)):
                    _check_span(path, xml)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise _damaged(path, error) from None


def _check_span(path: Path, xml: bytes) -> None:
    letters, height, count = {b""}, 0, 0
    for start in range(0, len(xml), 1 << 22):
        cells = [cell for cell in _CELL.findall(xml, start, start + (1 << 22) + 64) if cell[0]]
        letters.update(column for column, _ in cells)
        height, count = max([height, *map(int, {row for _, row in cells})]), count + len(cells)
    last = max(letters, key=lambda column: (len(column), column.upper())).upper()[:12]
    width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
    if width * height > min(MOST_SHEET_CELLS, max(5_000_000, 100 * count)):
        raise Place(str(path)).error(
            f"a sheet reaches to column {last.decode()} and row {height:,}, which is above the limit for its "
            f"{count:,} cells. Delete stray cells, or save the table as CSV."
        )

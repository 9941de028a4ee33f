"""An Excel workbook's one table as tab-separated text, with a line for each row of its sheet."""

import csv
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from raymine.errors import InputError, Place, listed, suggest
from raymine.formats.compression import check_size
from raymine.formats.tables.table_data import UNSAVED
from raymine.formats.tables.text import folded

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_SHEET_CELLS = 100_000_000
_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)([0-9]{1,18})""")
_FAULTY = re.compile(  # a cell that holds an error, or a formula and no value
    rb"<c( [^>]*)>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
    rb'|<c( [^>]*\bt="e"[^>]*)>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)'
)


def sheet_as_text(path: Path, content: bytes, wanted: str | None) -> tuple[str, bytes]:
    """The sheet's name and its text. Unless one is `wanted`, hidden sheets and sheets of notes are passed over."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if content.startswith(ZIP):
        _check_archive(path, content)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        every = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in every if sheet.visible == SheetVisibleEnum.Visible]
        names = names if wanted is None else [sheet.name for sheet in every if folded(sheet.name) == folded(wanted)]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
        if content.startswith(ZIP):
            _mark_faulty_formulas(content, sheets)
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no `Exception`
        raise _damaged(path, error) from None
    if wanted is not None and not names:
        raise Place(str(path)).error(f"it has no sheet `{wanted}`. {suggest(wanted, (own.name for own in every))}")
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if _has_numbers(sheets[name])] or filled
    if len(tables) > 1:
        raise Place(str(path)).error(
            f"the sheets {listed(tables)} all hold tables. Name one as `{{file: {path.name}, name: {tables[0]}}}`, "
            "or hide the others."
        )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_spelt, row) for name in tables for row in sheets[name])
    return "".join(tables), text.getvalue().encode(errors="replace")


def _mark_faulty_formulas(content: bytes, sheets: dict[str, list[list[Any]]]) -> None:
    """The library gives such cells as blanks, which would pass for values that were never measured."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            if (rows := sheets.get(sheet.get("name", ""))) is None:
                continue
            link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
            xml = archive.read(f"xl/{targets[link]}")
            for unsaved, failed, error in _FAULTY.findall(xml) if b"<f" in xml or b'"e"' in xml else ():
                if b't="str"' not in unsaved and (cell := _CELL.search(unsaved or failed)):
                    row, column = int(cell[2]) - 1, _count_columns(cell[1]) - 1
                    rows += [[] for _ in range(row + 1 - len(rows))]
                    rows[row] += [""] * (column + 1 - len(rows[row]))
                    rows[row][column] = error.decode() or UNSAVED
            width = max(map(len, rows), default=0)
            for own in rows:
                own += [""] * (width - len(own))


def _count_columns(letters: bytes) -> int:
    """Up to that one, as 28 for `AB`."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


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
    width = _count_columns(last)
    if width * height > min(MOST_SHEET_CELLS, max(5_000_000, 100 * count)):
        raise Place(str(path)).error(
            f"a sheet reaches to column {last.decode()} and row {height:,}, which is above the limit for its "
            f"{count:,} cells. Delete stray cells, or save the table as CSV."
        )

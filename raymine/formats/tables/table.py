"""The one reader of users' tables: separated text, GSLIB, Excel, Parquet and OMF, gzipped or not, known by content."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.errors import Place
from raymine.formats.compression import GZIP, MOST_BYTES, check_size, read_bytes
from raymine.formats.omf import version_1
from raymine.formats.omf.reader import is_omf
from raymine.formats.tables import delimited, gslib, workbook
from raymine.formats.tables.numerals import is_number
from raymine.formats.tables.omf_table import read_omf_table
from raymine.formats.tables.sniffing import DELIMITERS, Shape, sniff
from raymine.formats.tables.table_data import Table
from raymine.formats.tables.text import Decoded, decode, folded, wide_encoding

__all__ = ["Table", "is_packed_table", "read_table"]

MOST_COLUMNS = 50_000
_HEAD = 1 << 20  # bytes in which the table must have begun
_PARQUET = b"PAR1"
_SEPARATED = "text separated by "


def read_table(
    path: Path,
    named_at: Place | None = None,
    *,
    columns: list[str] | None = None,
    header: bool | None = True,
    text: tuple[str, ...] = (),
    blank_rows: bool = False,
    part: str | None = None,
) -> Table:
    """Read a table. `columns` gives its names, and `text` those of columns to keep as they are written.

    With `header=None` a header may be absent, and the columns are then named by their position. Rows of bare
    separators are dropped unless `blank_rows` is set. `part` names a sheet or an element.
    """
    reader = _Reader(path, columns, header, text, part)
    try:
        table = reader.streamed(read_bytes(path, named_at, head=_HEAD))
        table = reader.whole() if table is None else table
    except MemoryError:
        raise Place(str(path)).error("it does not fit in memory. Remove the columns that are not needed.") from None
    if table.delimiter and (stray := delimited.swallowed(table.data, table.delimiter)):
        name = table.names[stray[1]]
        raise table.place(stray[0]).error(f"the quote in `{name}` runs past the end of the line. Close it there.")
    return table if blank_rows else table.without_blank_rows()


def is_packed_table(content: bytes) -> bool:
    return content.startswith((_PARQUET, workbook.ZIP, workbook.OLD_EXCEL, version_1.MAGIC))


@dataclass(frozen=True)
class _Reader:
    path: Path
    columns: list[str] | None
    header: bool | None
    text: tuple[str, ...]
    part: str | None

    def streamed(self, head: bytes) -> Table | None:
        """A long file of plain text goes from the disk to the parser, which spares time and memory."""
        is_plain = not (self.part or head.startswith(GZIP) or is_packed_table(head) or wide_encoding(head))
        if len(head) < _HEAD or not is_plain or b"\n" not in head:
            return None
        start, encoding = decode(head[: head.rindex(b"\n") + 1], self.path)
        shape, _, kind = self.shape(_first_lines(start))
        if shape.delimiter == " " or encoding != "UTF-8" or not kind.startswith(_SEPARATED):
            return None
        names, offset = self.names(shape), sum(map(len, head.splitlines(keepends=True)[: shape.skipped]))

        def rows() -> pa.NativeFile:
            file = pa.OSFile(str(self.path))
            file.seek(offset)
            return file

        try:
            sample = delimited.in_memory(delimited.body_of(start[: start.find(b"\n", 1 << 16)], shape))
            data, decimal = delimited.parse_like(sample, rows, shape, self.kept(names))
        except (pa.ArrowInvalid, OSError, UnicodeError):
            return None
        if any(map(pa.types.is_binary, data.schema.types)):  # further down, it is not UTF-8
            return None
        return self.table(data, shape, kind, decimal, lambda: decode(read_bytes(self.path), self.path).content)

    def whole(self) -> Table:
        content = read_bytes(self.path)
        if is_omf(content):
            return read_omf_table(self.path, content, self.part)
        if self.part is not None and not content.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
            cause = f"it has no sheets, elements or layers, of which `{self.part}` could be one."
            raise Place(str(self.path)).error(f"{cause} Give only the file's name.")
        if content.startswith(_PARQUET):
            return self.parquet(content)
        (content, encoding), shape, grid, kind = self.prepared(content)
        names, rows = self.names(shape), delimited.in_memory(delimited.body_of(content, shape))
        try:
            data, decimal = delimited.parse(rows, shape, self.kept(names), quoted=b'"' in content)
        except pa.ArrowInvalid as error:
            raise delimited.unreadable(str(self.path), content, shape, error) from None
        table = self.table(data, shape, kind, decimal, lambda: self.prepared(read_bytes(self.path))[0].content)
        return replace(table, encoding=encoding, grid=grid)

    def prepared(self, content: bytes) -> tuple[Decoded, Shape, gslib.StatedGrid | None, str]:
        """The file as text with a row on each line, its shape, any grid that it states, and its kind in words."""
        if content.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
            sheet, content = workbook.sheet_as_text(self.path, content, self.part)
            return (
                Decoded(content, "UTF-8"),
                self.sniffed(_first_lines(content), "\t"),
                None,
                f"Excel, sheet `{sheet}`",
            )
        content, encoding = decode(content, self.path)
        lines = _first_lines(content)
        shape, grid, kind = self.shape(lines)
        if kind == "GSLIB" and (count := gslib.lines_per_row(lines, shape)) > 1:
            content = gslib.unwrapped(content, shape.skipped, count)
        return Decoded(content, encoding), shape, grid, kind

    def shape(self, lines: list[str]) -> tuple[Shape, gslib.StatedGrid | None, str]:
        if found := gslib.gslib_shape(lines):
            return *found, "GSLIB"
        shape = self.sniffed(lines, "".join(DELIMITERS))
        return shape, None, _SEPARATED + DELIMITERS[shape.delimiter] if shape.width > 1 else "text"

    def sniffed(self, lines: list[str], delimiters: str) -> Shape:
        if any(len(line) > MOST_COLUMNS and max(map(line.count, ",;|\t")) >= MOST_COLUMNS for line in lines):
            raise Place(str(self.path)).error(f"it has more than the limit of {MOST_COLUMNS:,} columns. Remove some.")
        shape = sniff(lines, len(self.columns) if self.columns else None, delimiters)
        if shape is None:
            raise Place(str(self.path)).error("the file is empty, or begins with no table. Export the table again.")
        return shape

    def names(self, shape: Shape) -> list[str]:
        place = Place(str(self.path), shape.header + 1)
        if shape.width > MOST_COLUMNS or max(map(len, shape.names or [""])) > 1000:
            raise place.error("this is not the start of a table, as it is too long. Save the table as CSV.")
        if self.columns is not None:
            if len(self.columns) != shape.width:
                count = len(self.columns)
                raise place.error(f"this line has {shape.width} values, but `columns` has {count}. Name each one.")
            return self.columns
        if shape.names is None and self.header:
            raise place.error("the first line holds numbers and no names. Add a header, or name them in `columns`.")
        return shape.names or [str(number + 1) for number in range(shape.width)]

    def kept(self, names: list[str]) -> list[int]:
        return [index for index, name in enumerate(names) if folded(name) in map(folded, self.text)]

    def table(self, data: pa.Table, shape: Shape, kind: str, decimal: str, again: Callable[[], bytes]) -> Table:
        lines = cache(lambda: delimited.row_lines(again(), shape))
        header = Place(str(self.path), shape.header + 1)
        table = Table(self.path, data, self.names(shape), header, lines, kind, shape.delimiter, decimal)
        for column, word in enumerate(shape.defaults):
            with suppress(ValueError):
                if is_number(word) and (default := float(word.replace(",", "."))) < 0:  # any other may be a real value
                    table.defaults[column] = (default,)
        return table

    def parquet(self, content: bytes) -> Table:
        from pyarrow import parquet

        place = Place(str(self.path))
        try:
            file = parquet.ParquetFile(pa.BufferReader(content))
            groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
            check_size(self.path, len(content), sum(group.total_byte_size for group in groups))
            size = 8 * sum(group.num_rows * group.num_columns for group in groups)
            check_size(self.path, 10 * len(content), size, MOST_BYTES)  # a column of one value takes next to no room
            data = file.read()
            for index, kind in enumerate(data.schema.types):
                if pa.types.is_dictionary(kind) or pa.types.is_temporal(kind) or kind in _OTHER_TEXT:
                    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):  # such as a geometry, which stays
                        text = pc.cast(data.column(index), pa.string())
                        data = data.set_column(index, data.column_names[index], text)
            data.validate(full=True)
            names = [name.strip() for name in data.column_names]
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = " ".join(str(error).split())[:200]
            raise place.error(f"the Parquet data is damaged ({cause}). Export the table again.") from None
        if self.columns is not None and len(self.columns) != len(names):
            raise place.error(f"it has {len(names)} columns, but `columns` has {len(self.columns)}. Name each one.")
        count = len(data)
        return Table(self.path, data, self.columns or names, place, lambda: np.arange(1, count + 1), "Parquet")


_OTHER_TEXT = (pa.large_string(), pa.string_view(), pa.binary())


def _first_lines(content: bytes) -> list[str]:
    """The whole lines of the head, or its start if the first is longer."""
    end = len(content) if len(content) <= _HEAD else content.rfind(b"\n", 0, _HEAD) + 1 or _HEAD
    return content[:end].decode(errors="ignore").split("\n")

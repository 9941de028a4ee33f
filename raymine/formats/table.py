"""The one reader of users' tables: CSV or whitespace-separated text, gzipped or not, and Parquet."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from raymine.errors import Place, more_rows, suggest
from raymine.formats.text import as_utf8, folded, read_bytes
from raymine.jit import Array

_BLANKS = ("", "nan", "NaN", "NAN")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@dataclass(frozen=True)
class Table:
    path: Path
    data: pa.Table
    names: list[str]
    skipped: int | None  # lines before the first row; None if the file has no lines

    def __len__(self) -> int:
        return self.data.num_rows

    def find(self, name: str) -> int | None:
        """The column of that name, whatever its letter case."""
        found = [index for index, own in enumerate(self.names) if folded(own) == folded(name)]
        if len(found) > 1:
            raise self.header.error(f"{len(found)} columns are named `{name}`. Rename or remove all but one.")
        return found[0] if found else None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise self.header.error(f"there is no column `{name}`. {suggest(name, self.names)}")
        return column

    @property
    def header(self) -> Place:
        return Place(str(self.path), self.skipped)

    def place(self, row: int) -> Place:
        """The line of a row. It reads the file again, so it is for messages only."""
        if self.skipped is None:
            return Place(str(self.path), int(row) + 1)
        lines = enumerate(io.BytesIO(as_utf8(read_bytes(self.path), self.path)), 1)
        filled = (number for number, line in islice(lines, self.skipped, None) if line.strip())
        return Place(str(self.path), next(islice(filled, int(row), None), None))

    def is_text(self, column: int) -> bool:
        return pa.types.is_string(self.data.column(column).type) and len(self._not_numbers(column)) > 0

    def numbers(self, column: int) -> Array:
        """A column as floats, with NaN for blanks."""
        values = self.data.column(column)
        if pa.types.is_string(values.type):
            if len(rows := self._not_numbers(column)):
                raise self.place(rows[0]).error(
                    f"`{self.names[column]}` is not a number {more_rows(len(rows))}: it is "
                    f"`{values[rows[0]].as_py()[:40]}`. Write numbers with a decimal point and no other marks."
                )
            values = self._trimmed(column)
        try:
            return pc.cast(values, pa.float64(), safe=False).to_numpy()
        except pa.ArrowException:
            raise self.header.error(f"`{self.names[column]}` holds {values.type}. Export it as numbers.") from None

    def labels(self, column: int) -> tuple[Array, list[str]]:
        """A column as text: a code for each row and the text of each code. A blank is the empty text."""
        coded = self._trimmed(column).fill_null("").combine_chunks().dictionary_encode()
        own = [unicodedata.normalize("NFC", label) for label in coded.dictionary.to_pylist()]
        codes = {label: code for code, label in enumerate(dict.fromkeys(own))}
        return np.array([codes[label] for label in own], np.int32)[coded.indices.to_numpy()], list(codes)

    def _trimmed(self, column: int) -> pa.ChunkedArray:
        text = pc.utf8_trim_whitespace(pc.cast(self.data.column(column), pa.string()))
        return pc.if_else(pc.is_in(text, pa.array(_BLANKS)), None, text)

    def _not_numbers(self, column: int) -> Array:
        return np.flatnonzero(~pc.match_substring_regex(self._trimmed(column), _NUMBER).fill_null(True).to_numpy())


def read_table(
    path: Path,
    named_at: Place | None = None,
    *,
    columns: list[str] | None = None,
    header: bool | None = True,
    text: tuple[str, ...] = (),
    blank_end: bool = False,
) -> Table:
    """Read a table. `columns` names those of a file with no header, and `text` those to keep as they are written.

    With `header=None`, a first line of numbers is data and the columns are named by their position. Rows of bare
    separators at the end, which spreadsheets leave, are dropped unless `blank_end` is set.
    """
    content = read_bytes(path, named_at)
    if content.startswith(b"PAR1"):
        return _read_parquet(path, content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Place(str(path)).error("this is a workbook or a zip archive, which is not read. Save the table as CSV.")
    content = as_utf8(content, path)
    if _is_gslib(content):
        raise Place(str(path)).error("this is a GSLIB (GeoEAS) file, which is not read. Save the table as CSV.")
    if not blank_end:
        content = _without_blank_end(content)
    skipped, start, first = next(_content_lines(content), (0, 0, ""))
    if not first:
        raise Place(str(path)).error("the file is empty. Export the table again.")
    delimiter = max(",;\t", key=first.count)
    if delimiter not in first or (delimiter == "\t" and columns and len(first.split("\t")) != len(columns)):
        delimiter, first = " ", " ".join(first.split())
    place = Place(str(path), skipped + 1)
    try:
        fields = [name.strip() for name in next(csv.reader([first], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise place.error(f"this is not the start of a table ({error}). Save the table as CSV.") from None
    all_numbers = all(re.match(_NUMBER, name) for name in fields)
    if columns is not None:
        if len(columns) != len(fields):
            raise place.error(f"this line has {len(fields)} values, but `columns` has {len(columns)}. Name each one.")
        names = columns
    elif header is None and all_numbers:
        names = [str(number + 1) for number in range(len(fields))]
    elif all_numbers:
        raise place.error("the first line holds numbers and no names. Add a header, or give the mine `columns`.")
    else:
        names, skipped, start = fields, skipped + 1, content.find(b"\n", start) + 1 or len(content)
    body = _single_spaced(content[start:]) if delimiter == " " else memoryview(content)[start:]
    kept = [index for index, name in enumerate(names) if name.casefold() in text]
    try:
        table = Table(path, _parse(body, delimiter, len(names), kept), names, skipped)
    except pa.ArrowInvalid as error:
        rows = csv.reader(io.StringIO(bytes(body).decode()), delimiter=delimiter)
        try:
            count = next(len(row) for row in rows if len(row) != len(names) and "".join(row).strip())
        except (StopIteration, csv.Error):
            raise place.error(f"the table cannot be read ({str(error)[:200]}). Check its quotes.") from None
        raise Place(str(path), skipped + rows.line_num).error(
            f"this line has {count} values where the table has {len(names)} columns. "
            "Complete it, or remove what is not part of the table, such as a title above the header."
        ) from None
    if b'"' in content:
        _check_quotes(table)
    return table


def _is_gslib(content: bytes) -> bool:
    """Whether a title is followed by a count, that many names, and a row of that many numbers."""
    lines = (line.decode().split() for line in islice(io.BytesIO(content), 1, None))
    second = next(lines, [])
    if not second or not re.fullmatch("[1-9][0-9]{0,4}", second[0]):
        return False
    for _ in range(int(second[0])):
        if (word := (next(lines, []) or [""])[0]) in _BLANKS or re.match(_NUMBER, word):
            return False
    row = next(lines, [])
    return len(row) == int(second[0]) and all(re.match(_NUMBER, word) for word in row)


def _without_blank_end(content: bytes) -> bytes:
    tail = content[-(1 << 22) :]
    end = content.find(b"\n", len(content) - len(tail) + len(tail.rstrip(b",;\t \n")))
    return content[:end] if end >= 0 and content[end:].strip(b" \n") else content


def _check_quotes(table: Table) -> None:
    """Refuse quotes that would change a value or swallow rows without a word."""
    for name, values in zip(table.names, table.data.columns, strict=True):
        if not pa.types.is_string(values.type):
            continue
        if (row := pc.index(pc.match_substring(values, "\n"), True).as_py()) >= 0:
            raise table.place(row).error(f"the quote in `{name}` runs past the end of the line. Close it there.")
        if (row := pc.index(pc.match_substring_regex(values, '^ +"'), True).as_py()) >= 0:
            raise table.place(row).error(f"`{name}` has a space before its quote. Remove the spaces or the quotes.")


def _content_lines(content: bytes) -> Iterator[tuple[int, int, str]]:
    """For each line that is not blank, a `#` comment or Excel's `sep=;`: lines and bytes before it, its text."""
    start = 0
    for number, line in enumerate(io.BytesIO(content)):
        if line.strip() and not line.startswith(b"#") and not re.fullmatch(rb"sep=.\n", line):
            yield number, start, line.decode().rstrip("\n")
        start += len(line)


def _single_spaced(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _parse(body: Any, delimiter: str, count: int, text: list[int]) -> pa.Table:
    names = [str(index) for index in range(count)]
    if not re.search(rb"\S", body):
        return pa.table({name: pa.array([], pa.string()) for name in names})

    def read(as_text: list[int]) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, invalid_row_handler=lambda row: "error" if row.text.strip() else "skip"
            ),
            pyarrow.csv.ConvertOptions(
                column_types={names[index]: pa.string() for index in as_text},
                null_values=_BLANKS,
                true_values=[],
                false_values=[],
            ),
        )

    table = read(text)
    dated = [index for index, kind in enumerate(table.schema.types) if pa.types.is_temporal(kind)]
    return read(text + dated) if dated else table


def _read_parquet(path: Path, content: bytes) -> Table:
    from pyarrow import parquet

    try:
        data = parquet.read_table(pa.BufferReader(content))
    except (pa.ArrowException, OSError) as error:
        raise Place(str(path)).error(f"the Parquet data is damaged ({error}). Export the table again.") from None
    for index, kind in enumerate(data.schema.types):
        if pa.types.is_dictionary(kind) or kind in (pa.large_string(), pa.string_view()) or pa.types.is_temporal(kind):
            data = data.set_column(index, data.column_names[index], pc.cast(data.column(index), pa.string()))
    return Table(path, data, [name.strip() for name in data.column_names], None)

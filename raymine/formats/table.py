"""The one reader of users' tables: CSV or whitespace-separated text, gzipped or not, and Parquet."""

import csv
import io
import re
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
from raymine.formats.text import as_utf8, read_bytes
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
        found = [index for index, own in enumerate(self.names) if own.casefold() == name.casefold()]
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
        return pc.cast(values, pa.float64(), safe=False).to_numpy()

    def labels(self, column: int) -> tuple[Array, list[str]]:
        """A column as text: a code for each row and the text of each code. A blank is the empty text."""
        coded = self._trimmed(column).fill_null("").combine_chunks().dictionary_encode()
        return coded.indices.to_numpy(), coded.dictionary.to_pylist()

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
) -> Table:
    """Read a table. `columns` names those of a file with no header, and `text` those to keep as they are written.

    With `header=None`, a first line of numbers is data and the columns are named by their position.
    """
    content = read_bytes(path, named_at)
    if content.startswith(b"PAR1"):
        return _read_parquet(path, content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Place(str(path)).error("this is a workbook or a zip archive, which is not read. Save the table as CSV.")
    content = as_utf8(content, path)
    skipped, start, first = next(_content_lines(content), (0, 0, ""))
    if not first:
        raise Place(str(path)).error("the file is empty. Export the table again.")
    delimiter = max(",;\t", key=first.count)
    if delimiter not in first or (delimiter == "\t" and columns and len(first.split("\t")) != len(columns)):
        delimiter, first = " ", " ".join(first.split())
    fields = [name.strip() for name in next(csv.reader([first[:100_000_000]], delimiter=delimiter))]
    all_numbers = all(re.match(_NUMBER, name) for name in fields)
    place = Place(str(path), skipped + 1)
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
        return Table(path, _parse(body, delimiter, len(names), kept), names, skipped)
    except pa.ArrowInvalid as error:
        rows = csv.reader(io.StringIO(bytes(body).decode()), delimiter=delimiter)
        try:
            count = next(len(row) for row in rows if len(row) != len(names) and "".join(row).strip())
        except (StopIteration, csv.Error):
            raise place.error(f"the table cannot be read ({str(error)[:200]}). Check its quotes.") from None
        raise Place(str(path), skipped + rows.line_num).error(
            f"this line has {count} values where the table has {len(names)} columns. "
            "Complete it, or remove what is not part of the table."
        ) from None


def _content_lines(content: bytes) -> Iterator[tuple[int, int, str]]:
    """For each line that is neither blank nor a `#` comment: the lines and bytes before it, and its text."""
    start = 0
    for number, line in enumerate(io.BytesIO(content)):
        if line.strip() and not line.startswith(b"#"):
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
    import pyarrow.parquet

    try:
        data = pyarrow.parquet.read_table(pa.BufferReader(content))
    except (pa.ArrowException, OSError) as error:
        raise Place(str(path)).error(f"the Parquet data is damaged ({error}). Export the table again.") from None
    for index, kind in enumerate(data.schema.types):
        if pa.types.is_dictionary(kind) or pa.types.is_large_string(kind) or pa.types.is_temporal(kind):
            data = data.set_column(index, data.column_names[index], pc.cast(data.column(index), pa.string()))
    return Table(path, data, [name.strip() for name in data.column_names], None)

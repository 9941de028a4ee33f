"""The rows of a text table as Arrow columns, and the line that each row came from."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from raymine.errors import InputError, Place
from raymine.formats.tables.numerals import BLANKS, OTHER, contains, needing
from raymine.formats.tables.sniffing import Shape
from raymine.jit import Array

Opener = Callable[[], Any]  # gives the rows as an Arrow stream, anew each time


def body_of(content: bytes, shape: Shape) -> bytes | memoryview:
    start = sum(map(len, islice(io.BytesIO(content), shape.skipped)))
    if shape.delimiter != " ":
        return memoryview(content)[start:]
    body = content[start:].replace(b"\t", b" ").replace("\u00a0".encode(), b" ")
    while b"  " in body:
        body = body.replace(b"    ", b" ").replace(b"  ", b" ")
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def in_memory(body: bytes | memoryview) -> Opener:
    return lambda: pa.BufferReader(pa.py_buffer(body if re.search(rb"\S", body) else b"\n"))


def parse(rows: Opener, shape: Shape, text: list[int], quoted: bool = False) -> tuple[pa.Table, str]:
    """The columns, and the decimal mark: a comma if some column needs that and none needs a point."""
    types = dict.fromkeys(text, pa.string())
    data = _parse(rows, shape, types, ".", quoted)
    if needing(_without(data, text), ","):
        other = _parse(rows, shape, types, ",", quoted)
        return (data, ".") if needing(_without(other, text), ".") else (other, ",")
    return data, "."


def parse_like(sample: Opener, rows: Opener, shape: Shape, text: list[int]) -> tuple[pa.Table, str]:
    """The same, but first with the types of a sample: Arrow holds on to all the text while a type is in doubt."""
    first, decimal = parse(sample, shape, text)
    types = {at: kind if kind == pa.string() else pa.float64() for at, kind in enumerate(first.schema.types)}
    with suppress(pa.ArrowInvalid):
        data = _parse(rows, shape, types, decimal, False)
        if not needing(_without(data, text), OTHER[decimal]):
            return data, decimal
    return parse(rows, shape, text)


def _without(data: pa.Table, columns: list[int]) -> pa.Table:
    return data.drop_columns([str(column) for column in columns])


def _parse(rows: Opener, shape: Shape, types: dict[int, pa.DataType], decimal: str, quoted: bool) -> pa.Table:
    data = pyarrow.csv.read_csv(
        rows(),
        pyarrow.csv.ReadOptions(column_names=[str(index) for index in range(shape.width)], block_size=1 << 21),
        pyarrow.csv.ParseOptions(
            delimiter=shape.delimiter,
            newlines_in_values=quoted,
            invalid_row_handler=lambda row: "skip" if _is_no_row(row.text, shape.delimiter) else "error",
        ),
        pyarrow.csv.ConvertOptions(
            column_types={str(index): kind for index, kind in types.items()},
            null_values=BLANKS,
            true_values=[],
            false_values=[],
            decimal_point=decimal,
        ),
    )
    dated = {index: pa.string() for index, kind in enumerate(data.schema.types) if pa.types.is_temporal(kind)}
    return _parse(rows, shape, types | dated, decimal, quoted) if dated else data


def _is_no_row(line: str, delimiter: str) -> bool:
    """Whether a line that lacks the table's width is empty or a comment."""
    return not line.strip(f'{delimiter} \t\u00a0"\x1a') or line.lstrip().startswith("#")


def _records(content: bytes, shape: Shape) -> Iterator[tuple[int, int]]:
    """For each line that starts a row, its number and how many values it has."""
    text = bytes(body_of(content, shape)).decode()
    lines, delimiter, done = text.split("\n"), shape.delimiter, 0
    while done < len(lines):
        line, number = lines[done], shape.skipped + done + 1
        count, taken = line.count(delimiter) + 1, 1
        if '"' in line:
            reader = csv.reader((lines[at] for at in range(done, len(lines))), delimiter=delimiter)
            try:
                count, taken = len(next(reader)), reader.line_num
            except csv.Error:  # a quote that is never closed
                count, taken = 0, len(lines)
        done += taken
        if line and (count == shape.width or not _is_no_row(line, delimiter)):
            yield number, count


def row_lines(content: bytes, shape: Shape) -> Array:
    return np.fromiter((number for number, _ in _records(content, shape)), np.int64)


def unreadable(file: str, content: bytes, shape: Shape, error: Exception) -> InputError:
    """Why the parser gave up."""
    odd = [(number, count) for number, count in _records(content, shape) if count != shape.width]
    if not odd:
        return Place(file, shape.header + 1).error(
            f"the table cannot be read ({str(error)[:200]!r}). Check its quotes."
        )
    (line, count), more = odd[0], f", and {len(odd) - 1:,} more lines differ too" if len(odd) > 1 else ""
    remedy = "Complete it, close its quotes, or remove what is not part of the table."
    if count > shape.width:
        remedy = "Name every column, and put quotes around a value that holds the separator."
        remedy += " With decimal commas, separate the values by semicolons." * (shape.delimiter == ",")
    return Place(file, line).error(
        f"this line has {count} values where the table has {shape.width} columns{more}. {remedy}"
    )


def swallowed(data: pa.Table, delimiter: str) -> tuple[int, int] | None:
    """The row and column of a value that took in later rows through a stray quote, unlike a note of several lines."""
    for column, values in enumerate(data.columns):
        if pa.types.is_string(values.type) and (contains(values, "\n") or contains(values, "\r")):
            breaks = pc.match_substring_regex(values, r"[\r\n]\s*\S")
            wide = pc.greater_equal(pc.count_substring(values, delimiter), data.num_columns - 1)
            if (row := pc.index(pc.and_(breaks, wide), True).as_py()) >= 0:
                return row, column
    return None

"""A user's table once it is read: its columns by name, as numbers or text, and the place of each row for messages."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.errors import InputError, Place, more_rows, suggest
from raymine.formats.tables import numerals
from raymine.formats.tables.arrow import to_numpy
from raymine.formats.tables.gslib import StatedGrid
from raymine.formats.tables.text import LEGACY, folded, spellings
from raymine.jit import Array

_MARKS = {".": "point", ",": "comma"}
UNSAVED = "#FORMULA"  # stands for a formula whose value a workbook does not hold
_REMEDIES = {
    UNSAVED: "That is a formula with no saved value. Open the workbook in Excel, and save it again.",
    "#": "That is an error of a spreadsheet's formula. Correct the formula.",
    "<": "Write a plain number. In a simulation, `below_detection: 0.5` reads it as half the limit.",
}


class Frame(NamedTuple):
    """The grid that a file states for its blocks' centres."""

    size: list[float]  # of the parents
    rotation: float


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    data: pa.Table
    names: list[str]
    header: Place
    lines: Callable[[], Array]  # gives each row's line; it reads the file again, so it is for messages only
    kind: str  # in words
    delimiter: str = ""
    decimal: str = "."
    encoding: str = "UTF-8"
    grid: StatedGrid | None = None
    frame: Frame | None = None
    defaults: dict[int, tuple[float]] = field(default_factory=dict)  # by column, a no-data code that the header states
    _marks: dict[int, str] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.data.num_rows

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            columns.setdefault(folded(name), []).append(column)
        return columns

    def find(self, name: str) -> int | None:
        """The column of that name, whatever its letter case."""
        keys = map(folded, spellings(name, self.encoding))
        found = next((self._by_name[key] for key in keys if key in self._by_name), [])
        if len(found) > 1:
            raise self.header.error(f"{len(found)} columns are named `{name}`. Rename or remove all but one.")
        return found[0] if found else None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise self.header.error(f"there is no column `{name}`. {self.suggest(name, self.names)}")
        return column

    def suggest(self, name: str, known: list[str]) -> str:
        if self.encoding == LEGACY and not name.isascii():
            return f"{self.path.name} is in {LEGACY}, which may hide it: save the file in UTF-8."
        return suggest(name, filter(None, known))

    def place(self, row: int) -> Place:
        return Place(str(self.path), next(iter(self.lines()[int(row) :][:1].tolist()), None))

    def fault(self, rows: Array, cause: str, remedy: str) -> InputError:
        """An error at the first of some rows, which gives the lines of the next few."""
        rows = np.sort(rows)
        lines = ", ".join(str(self.place(row).line) for row in rows[1:9]) + " ..." * (len(rows) > 9)
        others = f" (line{'s' * (len(rows) > 2)} {lines})" if lines else ""
        return self.place(rows[0]).error(f"{cause} {more_rows(len(rows))}{others}{remedy}")

    def part(self, rows: slice | Array) -> "Table":
        """Some of the rows, which keep their places."""
        data, lines = self.data[rows] if isinstance(rows, slice) else self.data.take(rows), self.lines
        return replace(self, data=data, lines=lambda: lines()[rows])

    def with_column(self, column: int, values: pa.Array | pa.ChunkedArray) -> "Table":
        return replace(self, data=self.data.set_column(column, self.data.column_names[column], values))

    def without_data(self) -> "Table":
        """What messages need of the table, once its memory is wanted back."""
        return replace(self, data=self.data.select([]).slice(0, 0))

    def without_blank_rows(self) -> "Table":
        """Spreadsheets leave rows of bare separators."""
        blank = np.ones(len(self), bool)
        for values in sorted(self.data.columns, key=lambda values: pa.types.is_string(values.type)):
            blank &= to_numpy(pc.is_null(numerals.trimmed(values) if pa.types.is_string(values.type) else values))
            if not blank.any():
                return self
        kept = np.flatnonzero(~blank)
        return self.part(kept if blank[: len(kept)].any() else slice(len(kept)))

    def _decimal_marks(self, column: int) -> str:
        if column not in self._marks:
            self._marks[column] = numerals.decimal_marks(self.data.column(column))
        return self._marks[column]

    def is_text(self, column: int) -> bool:
        return pa.types.is_string(self.data.column(column).type) and not self._decimal_marks(column)

    def numbers(self, column: int) -> Array:
        """A column as floats, with NaN for blanks."""
        values = self.data.column(column)
        if pa.types.is_string(values.type):
            values = numerals.to_numbers(values, self._decimal_mark(column))
        try:
            if values.type == pa.float32():  # by its shortest decimals, or 0.7 would become 0.699999988
                values = pc.cast(values, pa.string())
            return to_numpy(pc.cast(values, pa.float64(), safe=False))
        except pa.ArrowException:
            raise self.header.error(f"`{self.names[column]}` holds {values.type}. Export it as numbers.") from None

    def _decimal_mark(self, column: int) -> str:
        values, name, marks = self.data.column(column), self.names[column], self._decimal_marks(column)
        other = numerals.OTHER[self.decimal]
        if not marks:
            rows, mark = min(((numerals.misfits(values, mark), mark) for mark in (self.decimal, other)), key=_count)
            word = " ".join(values[rows[0]].as_py()[:40].split())
            remedy = f"Its other rows have a decimal {_MARKS[mark]}: write it so." if numerals.is_number(word) else ""
            remedy = remedy or next((own for start, own in _REMEDIES.items() if word.startswith(start)), "")
            raise self.place(rows[0]).error(
                f"`{name}` is not a number {more_rows(len(rows))}: it is `{word}`. "
                + (remedy or "Write a plain number, or leave it blank.")
            )
        if len(marks) == 1:
            return marks
        if numerals.contains(values, other) and not self._groups_thousands:
            row = pc.index(pc.match_substring(values, other), True).as_py()
            raise self.place(row).error(
                f"`{name}` is `{values[row].as_py().strip()}`, and nothing shows whether its {_MARKS[other]} marks "
                "decimals or thousands. Export the table with decimal points and no marks between thousands."
            )
        return self.decimal

    @cached_property
    def _groups_thousands(self) -> bool:
        return numerals.groups_thousands(self.data, self.decimal, self.delimiter)

    def labels(self, column: int) -> tuple[Array, list[str]]:
        """A column as text: a code for each row and the text of each code. A blank is the empty text."""
        try:
            coded = numerals.trimmed(self.data.column(column)).combine_chunks().dictionary_encode("encode")
        except pa.ArrowException:
            kind = self.data.column(column).type
            raise self.header.error(f"`{self.names[column]}` holds {kind}. Export it as text.") from None
        own = [unicodedata.normalize("NFC", label or "") for label in coded.dictionary.to_pylist()]
        codes = {label: code for code, label in enumerate(dict.fromkeys(own))}
        return np.array([codes[label] for label in own], np.int32)[to_numpy(coded.indices)], list(codes)


def _count(misfits: tuple[Array, str]) -> int:
    return len(misfits[0])

"""The variables of a block model by name: plain or simulated, numbers or text, with missing values settled."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from raymine.errors import suggest
from raymine.formats.document import Spot
from raymine.formats.missing import StandIn, settled_labels, settled_numbers
from raymine.formats.table import Table
from raymine.jit import Array
from raymine.model import schema

_NUMBERED = re.compile(r"(.+?)(?:[_ ]?\{(\d+)\}|_(\d+))")

Source = tuple[Table, int, Array]  # a table, one of its columns, and the row of each block


@dataclass(frozen=True)
class Text:
    """Text by block and realisation."""

    codes: Array
    labels: list[str]
    source: Source | None = None  # a column that shows why this is text

    def array(self) -> Array:
        return np.array(self.labels)[self.codes]


class Columns:
    """`main` is the block file. `each` has a table per realisation, if they come in separate files.

    `positions` are the block file's columns of coordinates or indices, in which -99 is no code.
    """

    def __init__(
        self,
        main: tuple[Table, Array],
        each: list[tuple[Table, Array]],
        spec: schema.Mine,
        spot: Spot,
        positions: tuple[int, ...] = (),
    ) -> None:
        self._main, self._each, self._spec, self._spot = main, each, spec, spot
        self._positions = {main[0].names[column].casefold() for column in positions}
        self.realisations: int = len(each) or spec.realisations
        self.adapt: Callable[[str, Array | Text], Array | Text] | None = None
        self.notes: list[str] = []
        self._missing = {name.casefold(): value for name, value in spec.missing.items()}
        for name in spec.missing:
            if not self.has(name):
                raise (spot / "missing" / name).error(f"is not a column. {suggest(name, self.names)}")

    @property
    def names(self) -> list[str]:
        own = [name for table, _ in [self._main, *self._each[:1]] for name in table.names]
        return list(dict.fromkeys(match[1] if (match := _NUMBERED.fullmatch(name)) else name for name in own))

    def has(self, name: str) -> bool:
        return bool(self._numbered(name)) or any(table.find(name) is not None for table, _ in [self._main, *self._each])

    def read(self, name: str) -> Array | Text:
        """[block, 1] for a plain column, [block, realisation] for a simulated one."""
        values = self._read(name)
        return self.adapt(name, values) if self.adapt else values

    def _read(self, name: str) -> Array | Text:
        sources = self._sources(name)
        if text := next((source for source in sources if source[0].is_text(source[1])), None):
            return self._text(name, sources, text)
        values = np.empty((len(sources), len(self._main[1])))
        for index, (table, column, rows) in enumerate(sources):
            np.take(self._numbers(name, table, column), rows, out=values[index])
        return values.T

    def _numbered(self, name: str) -> dict[int, int]:
        """The block file's columns `name_1`, `name_2` ... by their number."""
        pattern = re.compile(rf"{re.escape(name)}(?:[_ ]?\{{(\d+)\}}|_(\d+))", re.IGNORECASE)
        table, columns = self._main[0], dict[int, int]()
        for column, own in enumerate(table.names):
            if (match := pattern.fullmatch(own)) and columns.setdefault(int(match[1] or match[2]), column) != column:
                raise table.header.error(f"two columns hold the same realisation as `{own}`. Remove one.")
        return columns if self._spec.realisations != 1 or 1 in columns else {}

    def _sources(self, name: str) -> list[Source]:
        table, rows = self._main
        plain = table.find(name)
        if any(other.find(name) is not None for other, _ in self._each):
            simulated = [(other, other.require(name), order) for other, order in self._each]
            plain, example = None if table is self._each[0][0] else plain, f"the one in {self._each[0][0].path.name}"
        else:
            numbered = self._numbered(name)
            if plain is not None and (1 not in numbered or self._spec.prefer == "plain"):
                return [(table, plain, rows)]
            if absent := [number for number in range(1, self.realisations + 1) if number not in numbered]:
                raise table.header.error(
                    f"there is no column `{name}_{absent[0]}`, though the mine has {self.realisations} realisations. "
                    "Correct `realisations`, or add the column; they count from 1."
                )
            if len(numbered) > self.realisations:
                count = f"{len(numbered)} realisations of `{name}`, of which `realisations` takes {self.realisations}"
                self.notes.append(table.header.say(f"there are {count}."))
            simulated = [(table, numbered[number + 1], rows) for number in range(self.realisations)]
            example = f"`{table.names[numbered[1]]}`"
        if plain is None or self._spec.prefer == "realisations":
            return simulated
        if self._spec.prefer == "plain":
            return [(table, plain, rows)]
        raise table.header.error(
            f"`{name}` could mean the column of that name or {example}. "
            "Add `prefer: realisations` or `prefer: plain` to the mine."
        )

    def _stand_in(self, name: str, table: Table, column: int) -> StandIn:
        return self._missing.get(table.names[column].casefold(), self._missing.get(name.casefold()))

    def _numbers(self, name: str, table: Table, column: int) -> Array:
        if name.casefold() in self._positions:
            return table.numbers(column)
        return settled_numbers(table, column, name, self._stand_in(name, table, column))

    def _text(self, name: str, sources: list[Source], shown: Source) -> Text:
        labels: dict[str, int] = {}
        codes = np.empty((len(self._main[1]), len(sources)), np.int32)
        for index, (table, column, rows) in enumerate(sources):
            own_codes, own = settled_labels(table, column, name, self._stand_in(name, table, column))
            codes[:, index] = np.array([labels.setdefault(label, len(labels)) for label in own])[own_codes[rows]]
        return Text(codes, list(labels), shown)

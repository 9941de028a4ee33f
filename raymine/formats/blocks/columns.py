"""The variables of a block model by name: plain or simulated, numbers or text, with missing values settled."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from raymine.errors import InputError, listed
from raymine.formats.tables.missing import StandIn, settled_labels, settled_numbers
from raymine.formats.tables.table import Table
from raymine.formats.tables.text import folded, spellings
from raymine.jit import Array
from raymine.model import schema
from raymine.model.batches import in_threads

_SUFFIX = r"[_ ]?(?:\{(\d{1,9})\}|\[(\d{1,9})\])|[_ ](\d{1,9})"
_NUMBERED = re.compile(rf"(.+?)(?:{_SUFFIX})")
_SGEMS = re.compile(r"(.+)__real(\d{1,9})", re.IGNORECASE)  # which counts from 0
_RUN_ON = re.compile(r"(.*\D)(\d{1,9})")  # as in `CU1`
PLAIN = -1  # in place of a realisation's number

Source = tuple[Table, int, Array]  # a table, one of its columns, and the row of each part


@dataclass(frozen=True)
class Text:
    """Text by block and realisation."""

    codes: Array
    labels: list[str]
    source: str | None = None  # the variable that it was read as

    def array(self) -> Array:
        return np.array(self.labels)[self.codes]


def families(names: list[str]) -> dict[str, dict[int, int]]:
    """Each variable's columns by realisation, or by PLAIN. A number counts as one where 1 and 2 both occur."""
    names = _count_from_one(names)
    matches = [_NUMBERED.fullmatch(name) or _RUN_ON.fullmatch(name) for name in names]
    numbers = {(folded(match[1]), _number(match)) for match in matches if match}
    found: dict[str, tuple[str, dict[int, int]]] = {}
    for column, (name, match) in enumerate(zip(names, matches, strict=True)):
        number = PLAIN
        if match and {(folded(match[1]), 1), (folded(match[1]), 2)} <= numbers:
            name, number = match[1], _number(match)
        if name:
            found.setdefault(folded(name), (name, {}))[1][number] = column
    return dict(found.values())


def _count_from_one(names: list[str]) -> list[str]:
    """The names with SGeMS's `cu__real0` as `cu_1`, and so on."""
    matches = list(map(_SGEMS.fullmatch, names))
    stems = {match[1] for match in matches if match and not int(match[2])}
    pairs = zip(names, matches, strict=True)
    return [f"{match[1]}_{int(match[2]) + 1}" if match and match[1] in stems else name for name, match in pairs]


def _number(match: re.Match[str]) -> int:
    return int(match[match.lastindex or 0])


class Columns:
    """`main` is the block file. `each` has a table per realisation, if they are not its columns.

    `positions` are the block file's columns of coordinates or indices, in which -99 is no code. `factors` are the
    names by which attributes multiply.
    """

    def __init__(
        self,
        main: tuple[Table, Array],
        each: list[tuple[Table, Array]],
        spec: schema.Mine,
        positions: tuple[int, ...] = (),
        factors: Iterable[str] = (),
    ) -> None:
        self._main, self._each, self._spec = main, each, spec
        self._positions = {folded(main[0].names[column]) for column in positions}
        self._missing = {folded(name): value for name, value in spec.missing.items()}
        self._folded, self._factors = [folded(name) for name in _count_from_one(main[0].names)], set(factors)
        self.realisations: int = len(each) or (spec.realisations if isinstance(spec.realisations, int) else 1)
        self.notes: list[str] = []
        self.described: dict[str, str] = {}  # each variable that was read, in words

    @property
    def names(self) -> list[str]:
        return list(families([name for table, _ in [self._main, *self._each[:1]] for name in table.names]))

    def has(self, name: str) -> bool:
        return bool(self._numbered(name)) or any(table.find(name) is not None for table, _ in [self._main, *self._each])

    def read(self, name: str) -> Array | Text:
        """[part, 1] for a plain column, [part, realisation] for a simulated one."""
        sources = self._sources(name)
        if folded(name) not in self._positions and any(table.is_text(column) for table, column, _ in sources):
            text = self._text(name, sources)
            self._describe(name, sources, listed(text.labels, 8))
            return text
        values = np.empty((len(sources), len(self._main[1])))

        def take(index: int) -> tuple[float, float]:
            table, column, rows = sources[index]
            own = self._numbers(name, table, column)
            np.take(own, rows, out=values[index], mode="clip")  # the default mode would copy twice
            return own.min(), own.max()

        lows, highs = zip(*in_threads(take, range(len(sources))), strict=True)
        self._describe(name, sources, f"{min(lows):,.7g} to {max(highs):,.7g}")
        if len(sources) > 1 and not self._each and are_equal(values):
            self.notes.append(self._main[0].header.say(f"all realisations of `{name}` are equal. Check the export."))
        return values.T

    def _describe(self, name: str, sources: list[Source], values: str) -> None:
        ends = dict.fromkeys(f"`{table.names[column]}`" for table, column, _ in (sources[0], sources[-1]))
        count = f" ({len(sources)} realisations)" if len(sources) > 1 else ""
        self.described[name] = f"{' to '.join(ends)}{count}: {values}"

    def why_text(self, name: str) -> InputError | None:
        """The fault of a variable that was wanted as numbers."""
        try:
            for table, column, _ in self._sources(name):
                table.numbers(column)
        except InputError as error:
            return error
        return None

    def _numbered(self, name: str) -> dict[int, int]:
        """The block file's columns `name_1`, `name_2` ... by their number."""
        table = self._main[0]
        stem = "|".join(re.escape(folded(each)) for each in spellings(name, table.encoding))
        columns = self._matching(rf"(?:{stem})(?:{_SUFFIX})")
        if not columns and name.lower().endswith("__real") and table.find(f"{name}0") is not None:
            return self._numbered(name[: -len("__real")])
        if 1 not in columns and not (name[-1].isdigit() and table.find(name) is not None):
            run_on = self._matching(rf"(?:{stem})(\d{{1,9}})")
            columns = run_on if 1 in run_on else columns
        return columns if self._spec.realisations != 1 or 1 in columns else {}

    def _matching(self, pattern: str) -> dict[int, int]:
        table, columns, compiled = self._main[0], dict[int, int](), re.compile(pattern)
        for column, own in enumerate(self._folded):
            if (match := compiled.fullmatch(own)) and columns.setdefault(_number(match), column) != column:
                name = table.names[column]
                raise table.header.error(f"two columns hold the same realisation as `{name}`. Remove one.")
        return columns

    def _sources(self, name: str) -> list[Source]:
        table, rows = self._main
        plain = table.find(name)
        if any(other.find(name) is not None for other, _ in self._each):
            simulated = [(other, other.require(name), order) for other, order in self._each]
            plain, example = None if table is self._each[0][0] else plain, f"the one in {self._each[0][0].path.name}"
            if folded(name) in self._positions:
                return [(table, table.require(name), rows)]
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
        return self._missing.get(folded(table.names[column]), self._missing.get(folded(name)))

    def _numbers(self, name: str, table: Table, column: int) -> Array:
        if folded(name) in self._positions:
            return table.numbers(column)
        stand_in, is_factor = self._stand_in(name, table, column), name in self._factors
        return settled_numbers(table, column, name, stand_in, self._spec.no_data, is_factor, self.notes)

    def _text(self, name: str, sources: list[Source]) -> Text:
        labels: dict[str, int] = {}
        codes = np.empty((len(self._main[1]), len(sources)), np.int32)
        for index, (table, column, rows) in enumerate(sources):
            own_codes, own = settled_labels(table, column, name, self._stand_in(name, table, column))
            codes[:, index] = np.array([labels.setdefault(label, len(labels)) for label in own])[own_codes[rows]]
        return Text(codes, list(labels), name)


def are_equal(values: Array) -> bool:
    """Whether all rows are the same."""
    return all(np.array_equal(values[0], other) for other in values[1:])

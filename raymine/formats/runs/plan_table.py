"""One of a plan's tables, whose columns are checked as they are read."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from raymine.errors import more_rows
from raymine.formats.runs.timeline import Timeline
from raymine.formats.tables.arrow import to_arrow
from raymine.formats.tables.safe_csv import unguarded
from raymine.formats.tables.table import Table, read_table
from raymine.formats.tables.text import spellings
from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.schema import MOST_PERIODS

UNSET = -1  # in place of a number, where a cell is blank or names nothing
_TEXT = (
    *("mine", "material", "cluster", "by", "destination", "node", "output", "to"),
    *("product", "train", "path", "name", "value", "parameter"),
)


class PlanTable:
    def __init__(self, path: Path) -> None:
        self.table: Table = read_table(path, text=_TEXT)

    def take_rules(self, timeline: Timeline) -> "PlanTable":
        """Make the rows of a table by period those for a later problem's periods. Returns itself."""
        if len(self) and self.has("period"):
            period = self.whole("period", 1, MOST_PERIODS)
            rows = [np.flatnonzero(period == source) for source in timeline.list_sources(int(period.max()))]
            self.table = self.table.part(np.concatenate(rows))
            self.set_numbers("period", np.repeat(np.arange(1, len(rows) + 1), list(map(len, rows))))
        return self

    def set_numbers(self, name: str, values: Array) -> None:
        self.table = self.table.with_column(self.table.require(name), to_arrow(values))

    def __len__(self) -> int:
        return len(self.table)

    def has(self, name: str) -> bool:
        return self.table.find(name) is not None

    def refuse(self, faulty: Array, cause: str, remedy: str) -> None:
        if faulty.any():
            raise self.table.place(int(faulty.argmax())).error(f"{cause} {more_rows(int(faulty.sum()))}. {remedy}")

    def _labels(self, name: str, known: Iterable[str]) -> tuple[Array, list[str]]:
        """The known names are recognised in whatever code page the file was saved."""
        codes, labels = self.table.labels(self.table.require(name))
        spelt = {each: own for own in known for each in spellings(own, self.table.encoding)}
        return codes, [spelt.get(label, label) for label in map(unguarded, labels)]

    def texts(self, name: str, known: Iterable[str] = ()) -> list[str]:
        codes, labels = self._labels(name, known)
        return [labels[code] for code in codes]

    def numbers(self, name: str, blank: float = np.nan) -> Array:
        values = self.table.numbers(self.table.require(name))
        values = np.where(np.isnan(values), blank, values)
        self.refuse(np.isnan(values), f"`{name}` is blank", "Give a number.")
        self.refuse(np.isinf(values), f"`{name}` is infinite", "Give a finite number.")
        return values

    def whole(self, name: str, least: int, most: int, blank: float = np.nan) -> Array:
        values = self.numbers(name, blank)
        given = ~np.isnan(self.table.numbers(self.table.require(name)))
        faulty = ((values < least) | (values > most) | (values % 1 != 0)) & given
        first = values[faulty][:1].tolist()
        self.refuse(faulty, f"`{name}` is {first[0] if first else 0:g}", f"Use a whole number from {least} to {most}.")
        return values.astype(np.int64)

    def choice(self, name: str, known: Sequence[str]) -> Array:
        """Each row's place among the known names, or UNSET for a blank."""
        codes, labels = self._labels(name, known)
        for code, label in enumerate(labels):
            if label and label not in known:
                self.refuse(codes == code, f"`{name}` is the unknown `{label}`", self.table.suggest(label, list(known)))
        return np.array([known.index(label) if label else UNSET for label in labels], np.int64)[codes]

    def mines(self, problem: Problem) -> Array:
        names = [mine.name for mine in problem.mines]
        if len(names) == 1 and not self.has("mine"):
            return np.zeros(len(self), np.int64)
        mines = self.choice("mine", names)
        self.refuse((mines == UNSET) & (len(names) > 1), "`mine` is blank", "Name the mine.")
        return mines.clip(min=0)

    def refuse_repeats(self, keys: Array, what: str) -> None:
        repeated = np.ones(len(keys), bool)
        repeated[np.unique(keys, axis=0, return_index=True)[1]] = False
        self.refuse(repeated, f"a duplicate: an earlier row has the same {what}", "Keep one.")

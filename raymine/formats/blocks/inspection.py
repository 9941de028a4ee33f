"""Inspects a block file that has no problem file yet: finds its grid and realisations, and guesses mass and grades."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine.errors import Faults, InputError
from raymine.formats.blocks.columns import PLAIN, families
from raymine.formats.blocks.datamine import FIELDS
from raymine.formats.blocks.geometry import Layout, read_layout
from raymine.formats.blocks.plausibility import DENSITY, TONNES, find_metal
from raymine.formats.blocks.positions import index_columns, size_columns
from raymine.formats.blocks.realisations import period_of
from raymine.formats.document import YamlLocation
from raymine.formats.inputs import Inputs
from raymine.formats.tables.missing import find_gaps
from raymine.formats.tables.table import read_table
from raymine.formats.tables.text import folded
from raymine.formats.tables.usual_names import usual_columns
from raymine.model import schema

_GRADE = re.compile(r"grade|teor|\bley\b|^cut$")
_MASS = re.compile(
    r"((block|blk|rock|total|tot|dry|in_?situ)[ _]?)?"
    r"(tonnes?|tons?|tonnage|toneladas?|tonelaje|tns|mass[ae]?|weight|wt|t)"
    r"([ _]?(t|total|dry|rock)| ?[(\[].*)?|dmt"
)
_NO_GRADE = re.compile(
    r"mass|metal|rec|var|code|class|dist|cost|price|value|dom|eq|_t$|_g$|_oz$|^(id|ijk|block|index)$"
)


class InspectionParameters(NamedTuple):
    """How much of a block file is taken into a starting problem file."""

    most_grades: int = 4


PARAMETERS = InspectionParameters()


class Variable(NamedTuple):
    """A summary of a numeric column, or of all its realisations' columns."""

    name: str
    low: float
    high: float
    missing: int  # how many values
    realisations: int
    is_also_plain: bool  # whether it has a column with no realisation's number too


class Inspection:
    """What the block file at `path` shows. Faults that need not stop the inspection are kept in `faults`.

    `mass` is its variable of tonnes, or else of density. `grades` are the likely grades, and `others` names the rest.
    """

    def __init__(self, path: Path, part: str | None = None) -> None:
        self.part = part
        self.table = table = read_table(path, header=None, part=part)
        if not len(table):
            raise table.header.error("the table has no rows. Export the blocks again.")
        self.faults = Faults()
        self.has_names = table.names != [str(number + 1) for number in range(len(table.names))]
        usual, self.indices = usual_columns(table), index_columns(table)
        self.coordinates = [min(own, key=self._counts_cells) for own in usual] if all(usual) else None
        self.other_positions = [column for own in usual for column in own if column not in (self.coordinates or own)]
        self.stacked = self._count_stacked()  # how many realisations follow one another in the rows
        self.layout = self._read_layout()
        if self.coordinates and all(map(self._counts_cells, self.coordinates)) and not size_columns(table):
            self.coordinates, self.indices = None, self.coordinates
        placing = {*(column for own in usual for column in own), *(size_columns(table) or ()), *(self.indices or ())}
        if table.find("xmorig") is not None:
            placing |= {column for column, name in enumerate(table.names) if FIELDS.fullmatch(name)}
        self._columns = {name: own for name, own in families(table.names).items() if not placing & set(own.values())}
        numeric = [name for name, own in self._columns.items() if self._is_numeric(own) and "`" not in name]
        named = [
            next((name for kind in kinds for name in numeric if kind.fullmatch(folded(name))), None)
            for kinds in ((TONNES, _MASS), (DENSITY,))
        ]
        tonnes, self.density = (self._summarise_variable(name) if name else None for name in named)
        self.mass = tonnes or self.density  # tonnes allow for blocks that the surface cuts
        grades = self._choose_grades([name for name in numeric if name not in named])
        self.grades = [self._summarise_variable(name) for name in grades]
        used = [*grades, self.mass and self.mass.name]
        self.others = [name for name in self._columns if name not in used and self.has_names]

    def _counts_cells(self, column: int) -> bool:
        """Whether a column holds whole numbers that run on by 1, as indices do."""
        with suppress(InputError):
            levels = np.unique(self.table.numbers(column))
            return bool(
                (levels % 1 == 0).all() and 0 <= levels[0] < 1000 and np.diff(levels).min(initial=1e9) in (1, 1e9)
            )
        return False

    def _is_numeric(self, columns: dict[int, int]) -> bool:
        with self.faults.noted():
            return self.has_names and not any(map(self.table.is_text, columns.values()))
        return False

    def _count_stacked(self) -> int:
        table = self.table
        if table.kind == "GSLIB" and self.coordinates:
            with self.faults.noted():
                return len(table) // period_of(table, self.coordinates)
        return max(len(table) // math.prod(table.grid.cells), 1) if table.grid else 1

    def _read_layout(self) -> Layout | None:
        if self.coordinates:
            names = [self.table.names[column] for column in self.coordinates]
            spec = schema.Mine(coordinates=names, attributes={"one": "1"})
            location = YamlLocation(Inputs(self.table.path), {})
            with self.faults.noted():
                return read_layout(self.table.part(slice(len(self.table) // self.stacked)), spec, location)
        return None

    def _choose_grades(self, names: list[str]) -> list[str]:
        """A column for each metal, or else any that is named as a grade, is simulated, or is the only one."""
        likely = [name for name in names if not _NO_GRADE.search(folded(name))]
        likely = [name for name in likely if len(self._columns[name]) > 1] or likely
        by_metal = {
            find_metal(name): name for name in sorted(likely, key=lambda name: (len(self._columns[name]), -len(name)))
        }
        choices = (
            [name for name in likely if find_metal(name) and name in by_metal.values()],
            [name for name in likely if _GRADE.search(folded(name))][:1],
            [name for name in likely if len(self._columns[name]) > 1][:1],
            [name for name in names if name in likely or folded(name) == "value"] if len(names) == 1 else [],
        )
        return next((found for found in choices if found), [])[: PARAMETERS.most_grades]

    def _summarise_variable(self, name: str) -> Variable:
        own = self._columns[name]
        count = next(number for number in range(len(own) + 1) if number + 1 not in own)
        low, high, missing = math.inf, -math.inf, 0
        for column in [own[number + 1] for number in range(count)] or [own[PLAIN]]:
            with self.faults.noted():
                values = self.table.numbers(column)
                given = values[~np.any(find_gaps(self.table, column, values, (), False, is_factor=True), axis=0)]
                low, high = min(low, given.min(initial=np.inf)), max(high, given.max(initial=-np.inf))
                missing += len(values) - len(given)
        return Variable(name, low, high, missing, max(count, 1), bool(count) and PLAIN in own)

"""A mine's block file to arrays: amounts, materials and precedence."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine.formats.block_scope import BlockScope
from raymine.formats.columns import Columns, Text
from raymine.formats.document import Spot
from raymine.formats.geometry import Layout, read_layout
from raymine.formats.minelib import read_precedence
from raymine.formats.table import Table, read_table
from raymine.jit import Array
from raymine.model import schema
from raymine.model.expressions import Expression, parse
from raymine.model.flowsheet import Flowsheet
from raymine.pit.arcs import Arcs, among
from raymine.pit.slopes import Slope, slope_arcs

Adapt = Callable[[str, str, Array | Text], Array | Text]  # replaces a column, given its mine and its name


class Blocks(NamedTuple):
    layout: Layout
    realisations: int
    attributes: dict[str, Array]  # [block, 1 or realisation]
    material: Array  # [block, realisation], in the flowsheet's materials
    features: dict[int, Array]
    earliest: Array
    arcs: Arcs
    notes: list[str]


def read_blocks(
    name: str, spec: schema.Mine, spot: Spot, sheet: Flowsheet, curves: dict[str, Array], adapt: Adapt | None
) -> Blocks:
    reader = _Reader(spec, spot, sheet, curves)
    reader.columns.adapt = partial(adapt, name) if adapt else None
    return reader.read(name)


class _Reader:
    def __init__(self, spec: schema.Mine, spot: Spot, sheet: Flowsheet, curves: dict[str, Array]) -> None:
        self.spec, self.spot, self.sheet, self.curves = spec, spot, sheet, curves
        if spec.slope and spec.precedence:
            raise (spot / "precedence").error("replaces `slope`, but the mine has both. Keep one.")
        if not (spec.slope or spec.precedence):
            raise spot.error("lacks the key `slope`. Add it, as in `slope: 45`, or give a `precedence` file.")
        each = [self.table(path, "realisations") for path in self.realisation_files()]
        if not (spec.blocks or each):
            raise spot.error("lacks the key `blocks`. Add it, with the path of the block file.")
        table = self.table(spot.file(spec.blocks), "blocks") if spec.blocks else each[0]
        self.layout = read_layout(table, spec, spot)
        aligned = [(other, self.rows_in(other, table)) for other in each]
        self.columns = Columns((table, self.layout.row), aligned, spec, spot, self.layout.columns)
        self.scope = BlockScope(table, self.layout, self.columns, sheet.parameters)

    def table(self, path: Path, key: str) -> Table:
        in_order = bool(self.spec.grid) or key == "realisations"  # then a blank row may be a block with no values
        table = read_table(path, (self.spot / key).place, columns=self.spec.columns, blank_rows=in_order)
        if not len(table):
            raise table.header.error("the table has no rows. Export the blocks again.")
        return table

    def realisation_files(self) -> list[Path]:
        pattern = self.spec.realisations
        if not isinstance(pattern, str):
            return []
        if not (paths := self.spot.inputs.matching(pattern)):
            raise (self.spot / "realisations").error(f"is `{pattern}`, which matches no file. Correct the pattern.")
        return paths

    def rows_in(self, other: Table, main: Table) -> Array:
        """The row of each block in a realisation's file: by position if it has positions, or else in the same order."""
        if len(other) != len(main):
            raise other.header.error(
                f"there are {len(other):,} rows, but {len(main):,} in {main.path.name}. Give each file the same blocks."
            )
        names = [main.names[column] for column in self.layout.columns]
        if other is main or not names or any(other.find(name) is None for name in names):
            return self.layout.row
        layout = read_layout(other, self.spec, self.spot)
        assert layout.centre is not None and self.layout.cells is not None
        moved = (np.abs(layout.centre - self.layout.centre) > np.array(self.layout.cells.size) / 4).any(axis=1)
        if moved.any():
            raise other.place(layout.row[moved.argmax()]).error(
                f"from this block on, the positions are not those of {main.path.name}. Give each file the same blocks."
            )
        return layout.row

    def parse(self, text: str, spot: Spot) -> Expression:
        return parse(text, spot.place, self.curves)

    def read(self, name: str) -> Blocks:
        spec, spot = self.spec, self.spot
        if spec.holdout >= self.columns.realisations:
            raise (spot / "holdout").error(
                f"is {spec.holdout}, which leaves none of the {self.columns.realisations} realisations. Lower it."
            )
        self.scope.define({key: self.parse(text, spot / "attributes" / key) for key, text in spec.attributes.items()})
        material, features = self.materials(name)
        earliest = np.zeros(len(self.layout.row), np.int16)
        if spec.earliest is not None:
            first = self.scope.fixed(self.parse(spec.earliest, spot / "earliest"), "One schedule serves them all")
            earliest[:] = np.clip(np.ceil(first - 1e-9) - 1, 0, self.sheet.periods)
        arcs = self.arcs()
        count = self.columns.realisations
        return Blocks(self.layout, count, self.scope.attributes, material, features, earliest, arcs, self.columns.notes)

    def materials(self, mine: str) -> tuple[Array, dict[int, Array]]:
        shape = (len(self.layout.row), self.columns.realisations)
        material = np.full(shape, -1, np.int16)
        features = {}
        for number, kind in enumerate(self.sheet.materials):
            if kind.mine != mine:
                continue
            spot, members = self.spot / "materials" / kind.name, material < 0
            if kind.to and (where := self.spec.materials[kind.name].where) is not None:
                members &= self.scope.evaluate(self.parse(where, spot / "where")) != 0
            material[members] = number
            if kind.by_block:
                remedy = "`decide: block` needs a `where` on plain columns, in it and in the materials before it."
                self.scope.refuse(spot.place, members != members[:, :1], "varies by realisation", remedy)
            if kind.clusters:
                values = [self.scope.evaluate(self.parse(text, spot / "by")) for text in kind.by]
                features[number] = np.column_stack([np.broadcast_to(value, shape)[members] for value in values])
        remedy = "Add a last material with no `where`, such as `waste: {to: [dump]}`."
        self.scope.refuse((self.spot / "materials").place, material < 0, "has no match for the block", remedy)
        return material, features

    def arcs(self) -> Arcs:
        spot, row, cells = self.spot / "slope", self.layout.row, self.layout.cells
        if self.spec.precedence:
            place = (self.spot / "precedence").place
            return among(read_precedence(self.spot.file(self.spec.precedence), len(row), place), row, 0)
        assert self.spec.slope is not None and cells is not None
        zone = np.full(len(row), -1, np.int16)
        for number, given in enumerate(self.spec.slope):
            members = zone < 0
            if given.where is not None:
                members &= self.scope.fixed(self.parse(given.where, spot / number / "where"), "One pit serves all") != 0
            zone[members] = number
        remedy = "Add a last zone with no `where`."
        self.scope.refuse(spot.place, zone[:, None] < 0, "has no zone for the block", remedy)
        slopes = [Slope(given.angle, given.benches) for given in self.spec.slope]
        return slope_arcs(cells.shape, cells.size, slopes, cells.index, zone)

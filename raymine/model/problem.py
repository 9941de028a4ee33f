"""A problem: the blocks of all mines as arrays, the flowsheet, and the scenarios."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.pit.arcs import Arcs


@dataclass(frozen=True)
class Cells:
    """Where a mine's blocks lie on its grid."""

    shape: tuple[int, int, int]  # cells along z, y and x
    size: tuple[float, float, float]  # of a block along x, y and z
    index: Array  # [block]: the flat index of its cell, ascending


class ShapeRule(NamedTuple):
    """`smoothing` or `sink_rate`."""

    distance: Array  # [period]: the radius, or the height that a column may be lowered by
    penalty: Array  # [period]


@dataclass(frozen=True, kw_only=True)
class Mine:
    name: str
    blocks: slice  # its part of the problem's arrays
    row: Array  # [block]: the 0-based data row in the block file
    position: Array | None = None  # [block, (x, y, z)], as the block file gives it
    cells: Cells | None = None
    realisations: int = 1
    held_out: int = 0
    smoothing: ShapeRule | None = None
    sink_rate: ShapeRule | None = None

    @property
    def searched(self) -> int:
        """How many realisations, from the first, the search may see."""
        return self.realisations - self.held_out


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem:
    """Mines, a flowsheet and scenarios, as `load` reads them. Only `name` and `periods` are public.

    Blocks are numbered mine by mine, in the order of their cells, so nothing depends on the order of a file's rows.
    A scenario is a column of numbers: a realisation for each mine, then a path for each uncertain parameter.
    """

    name: str
    sheet: Flowsheet
    mines: tuple[Mine, ...]
    arcs: Arcs
    amounts: Array  # [block, realisation, attribute]
    material: Array  # [block, realisation] int16, in `sheet.materials`; -1 beyond the mine's realisations
    features: dict[int, Array]  # by clustered material: [member, by], in the order of `np.nonzero(material == it)`
    earliest: Array  # [block] int16: its first allowed period, from 0
    scenarios: Array  # [source, scenario] int32
    held_out: Array | None = None  # the same for the scenarios that only judge a plan
    paired: bool = False
    files: tuple[Path, ...] = ()  # all that it was read from, as absolute paths, the problem file first
    notes: tuple[str, ...] = ()  # what the reader wants the user to know

    @property
    def periods(self) -> int:
        return self.sheet.periods

    @property
    def block_count(self) -> int:
        return len(self.amounts)

    @property
    def has_shape_rules(self) -> bool:
        return any(mine.smoothing or mine.sink_rate for mine in self.mines)

    @cached_property
    def mine_of(self) -> Array:
        """[block] int16."""
        return np.repeat(np.arange(len(self.mines), dtype=np.int16), [len(mine.row) for mine in self.mines])

    @cached_property
    def by_block(self) -> Array:
        """[block] bool: whether the plan gives the block a destination of its own."""
        return np.array([material.by_block for material in self.sheet.materials])[self.material[:, 0]]

    def mine(self, name: str) -> Mine:
        return next(mine for mine in self.mines if mine.name == name)

    def describe_block(self, block: int) -> str:
        mine = self.mines[self.mine_of[block]]
        local = block - mine.blocks.start
        where = "" if mine.position is None else " at ({:.10g}, {:.10g}, {:.10g})".format(*mine.position[local])
        return f"block {mine.row[local]} of {mine.name}{where}"

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.block_count:,} blocks, {self.periods} periods>"


def make_sums_exact(amounts: Array, searched: list[tuple[slice, int]]) -> None:
    """Round each attribute, in place, to a multiple of a power of two so fine that every sum of blocks is exact.

    Totals then do not depend on the order of adding, so the ledger never drifts and an emptied period holds exactly 0.
    `searched` gives each mine's blocks and the realisations that the search sees; only those are rounded. An attribute
    whose values span too many magnitudes is left alone.
    """
    for blocks, realisations in searched:
        for attribute in range(amounts.shape[2]):
            values = amounts[blocks, :realisations, attribute]
            sizes = np.abs(values)
            whole = sizes.sum(axis=0).max()
            if not 1e-200 < whole < 1e200:
                continue
            quantum = 2.0 ** (np.ceil(np.log2(whole)) - 52)
            if np.count_nonzero(sizes > 1e7 * quantum) * 2 >= np.count_nonzero(sizes):
                np.divide(values, quantum, out=sizes)
                np.multiply(np.rint(sizes, out=sizes), quantum, out=values)

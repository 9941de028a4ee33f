"""A problem: the blocks of all mines as arrays, the flowsheet, and the scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.batches import batches, in_threads
from raymine.model.flowsheet import Flowsheet
from raymine.model.strategy import apply_strategy
from raymine.pit.arcs import Arcs

_HUGE, _APART = 1e9, 1e3  # the least size of a value that forbids, and its least ratio to all ordinary ones


@dataclass(frozen=True)
class Cells:
    """Where a mine's blocks lie on its grid."""

    shape: tuple[int, int, int]  # cells along z, y and x
    size: tuple[float, float, float]  # of a block along x, y and z
    index: Array  # [block]: the flat index of its cell, ascending
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the centre of the first cell, in the user's coordinates
    rotation: float = 0.0  # the bearing of the grid's y axis, in degrees clockwise from north
    indexed: bool = False  # whether the block file gives cell numbers for positions

    def at(self, steps: Array) -> Array:
        """[point, axis]: the user's coordinates of points so many cells along x, y and z from the origin."""
        return np.round(turned(steps * self.size, self.rotation) + self.origin, 8)

    def centres(self) -> Array:
        return self.at(np.column_stack(np.unravel_index(self.index, self.shape)[::-1]))


def turned(points: Array, degrees: float) -> Array:
    """Points, [point, axis], turned clockwise about the z axis."""
    if not degrees:
        return points
    plan = (points[:, 0] + 1j * points[:, 1]) * np.exp(-1j * np.radians(degrees))
    return np.array([plan.real, plan.imag, points[:, 2]]).T


class Parts(NamedTuple):
    """The rows of a block file whose sub-blocks were gathered into their parents."""

    block: Array  # [row]: its parent among the mine's blocks
    position: Array  # [row, (x, y, z)]
    smallest: Array  # the least size along each axis


class ShapeRule(NamedTuple):
    """`smoothing`, or a `sink_rate` with a penalty."""

    distance: Array  # [period]: the radius, or the height that a column may be lowered by
    penalty: Array  # [period]


class Phases(NamedTuple):
    """A mine's `phases`."""

    most: int  # how many may be designed, or the highest number of a given design
    design: Array | None  # [block of the mine] int16: its given phase, or 0; None if the phases are designed
    benches_per_period: Array | None  # [period] int64
    lead: tuple[int, int] | None  # the least and the most benches


class Edges(NamedTuple):
    """Where cones leave a mine's grid below the ground. Benches count from 0 at the bottom, and -1 is none."""

    ground: Array  # [y, x]: the highest bench that has mass
    leaving: Array  # [side, y, x]: the highest bench whose cone leaves by a side, for +y, +x, -y and -x

    def leaves(self, cells: Cells) -> Array:
        """[block] bool: whether its cone leaves by any side."""
        bench, column = np.divmod(cells.index, self.ground.size)
        return bench <= self.leaving.max(axis=0).reshape(-1)[column]


class Ban(NamedTuple):
    """Blocks that a key of their mine keeps from ever being mined. Their `earliest` is past the last period."""

    key: str  # as a message quotes it
    cause: str  # said of one block, as in "it lies outside the boundary"
    blocks: Array  # [block of the mine] bool


class Topography(NamedTuple):
    """What a mine's `topography` does to it."""

    heights: Array  # [y, x]: NaN where it has none
    removed: float  # the mass above it, on average over the realisations
    above: int  # rows of the block file that are wholly above it
    cut: int  # and those that it passes through


@dataclass(frozen=True, kw_only=True)
class Mine:
    name: str
    blocks: slice  # its part of the problem's arrays
    row: Array  # [block]: the 0-based data row in the block file; for a parent, that of its first sub-block
    position: Array | None = None  # [block, (x, y, z)], as the block file gives it; for a parent, its centre
    cells: Cells | None = None
    parts: Parts | None = None
    realisations: int = 1
    held_out: int = 0
    smoothing: ShapeRule | None = None
    sink_rate: ShapeRule | None = None  # if it has a penalty
    hard_sink_rate: Array | None = None  # [period]: its `max`, if it has none
    mining_width: float | None = None  # None too if it spans no more than one block
    phases: Phases | None = None
    edges: Edges | None = None  # if it has slopes
    bans: tuple[Ban, ...] = ()
    topography: Topography | None = None
    understood: tuple[tuple[str, str], ...] = ()  # how the file and each of its variables were read, in words

    def rows(self) -> tuple[Array, Array | None]:
        """For each row of the block file, its block among the mine's and its own position."""
        if self.parts:
            return self.parts.block, self.parts.position
        block = np.argsort(self.row)
        return block, None if self.position is None else self.position[block]

    def find_levels(self, blocks: Array) -> Array:
        """The `z` of some of its own blocks, as the user knows it."""
        assert self.cells is not None
        if self.position is not None:
            return self.position[blocks, 2]
        return (
            self.cells.origin[2] + np.unravel_index(self.cells.index[blocks], self.cells.shape)[0] * self.cells.size[2]
        )

    @property
    def has_hard_shape(self) -> bool:
        return self.mining_width is not None or self.hard_sink_rate is not None

    @property
    def has_designed_phases(self) -> bool:
        return self.phases is not None and self.phases.design is None

    @property
    def searched(self) -> int:
        """How many realisations, from the first, the search may see."""
        return self.realisations - self.held_out


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem:
    """A mining complex: its mines, flowsheet and scenarios. `load` makes one, for `solve` and `evaluate`.

    Attributes:
        name: The problem's name, which is also that of its MLflow experiment.
        periods: How many periods are planned.

    Its constructor and its other attributes are internal. Blocks are numbered mine by mine, in the order of their
    cells, so nothing depends on the order of a file's rows. A scenario is a column of numbers: a realisation for each
    mine, then a path for each uncertain parameter.
    """

    name: str
    flowsheet: Flowsheet
    mines: tuple[Mine, ...]
    arcs: Arcs
    amounts: Array  # [block, realisation, attribute]
    material: Array  # [block, realisation] int16, in `flowsheet.materials`; -1 beyond the mine's realisations
    features: dict[int, Array]  # by clustered material: [member, by], in the order of `np.nonzero(material == it)`
    earliest: Array  # [block] int16: its first allowed period, from 0; `periods` if it is never mined
    scenarios: Array  # [source, scenario] int32
    held_out: Array | None = None  # the same for the scenarios that only judge a plan
    paired: bool = False
    files: tuple[Path, ...] = ()  # all that it was read from, as absolute paths, the problem file first
    notes: tuple[str, ...] = ()  # what the reader wants the user to know

    @property
    def periods(self) -> int:
        return self.flowsheet.periods

    @property
    def block_count(self) -> int:
        return len(self.amounts)

    @property
    def has_shape_rules(self) -> bool:
        return any(mine.smoothing or mine.sink_rate for mine in self.mines)

    @property
    def has_hard_shapes(self) -> bool:
        """Whether any mine has a `mining_width` or a hard `sink_rate`."""
        return any(mine.has_hard_shape for mine in self.mines)

    @property
    def has_phases(self) -> bool:
        return any(mine.phases for mine in self.mines)

    @property
    def has_designed_phases(self) -> bool:
        return any(mine.has_designed_phases for mine in self.mines)

    @property
    def has_mining_rules(self) -> bool:
        """Whether any mine has hard shapes or phases."""
        return self.has_hard_shapes or self.has_phases

    @property
    def needs_room(self) -> bool:
        """Whether a search must follow hard shapes block by block. A phase keeps them by its sequence."""
        return any(mine.has_hard_shape and not mine.phases for mine in self.mines)

    @cached_property
    def is_phased(self) -> Array:
        """[block] bool: whether its mine has phases."""
        return np.array([bool(mine.phases) for mine in self.mines])[self.mine_of]

    @property
    def hard_shape_key(self) -> str:
        """The key to name in a message about the mining rules."""
        if self.has_phases:
            return "`phases`"
        return "`mining_width`" if any(mine.mining_width for mine in self.mines) else "a hard `sink_rate`"

    @cached_property
    def mine_of(self) -> Array:
        """[block] int16."""
        return np.repeat(np.arange(len(self.mines), dtype=np.int16), [len(mine.row) for mine in self.mines])

    @cached_property
    def by_block(self) -> Array:
        """[block] bool: whether the plan gives the block a destination of its own."""
        return np.array([material.by_block for material in self.flowsheet.materials])[self.material[:, 0]]

    def under(self, strategy: Array) -> "Problem":
        """The problem under a plan's strategy; itself if that is the flowsheet's already."""
        flowsheet = apply_strategy(self.flowsheet, strategy)
        return self if flowsheet is self.flowsheet else replace(self, flowsheet=flowsheet)

    def find_searched_paths(self, parameter: str) -> Array:
        """[period, path]: those of an uncertain parameter that the scenarios use, so none that is held out."""
        numbers = self.scenarios[len(self.mines) + self.flowsheet.uncertain.index(parameter)]
        return self.flowsheet.parameters[parameter][:, np.unique(numbers)]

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
    whose values span too many magnitudes is left alone, and so are huge values that only forbid something.
    """
    for blocks, realisations in searched:
        _round_for_sums(amounts[blocks, :realisations])


def _round_for_sums(amounts: Array) -> None:
    count, depth, attributes = amounts.shape
    runs = [amounts[rows].reshape(-1, depth * attributes, copy=False) for rows in batches(count, depth * attributes)]
    sums = in_threads(lambda run: np.abs(run).sum(axis=0), runs)
    whole = np.sum(sums, axis=0).reshape(depth, attributes).max(axis=0)
    for attribute in np.flatnonzero(whole >= _HUGE):
        if (is_huge := _huge_values(amounts[:, :, attribute])) is not None:
            ordinary = np.where(is_huge, 0.0, amounts[:, :, attribute])[:, :, None]
            _round_for_sums(ordinary)
            np.copyto(amounts[:, :, attribute], ordinary[:, :, 0], where=~is_huge)
            whole[attribute] = 0.0
    usable = (whole > 1e-200) & (whole < 1e200)
    quantum = np.tile(2.0 ** (np.ceil(np.log2(np.where(usable, whole, 1.0))) - 52), depth)
    sizes = np.abs(amounts[:: amounts.size // 2_000_000 + 1])  # a sample shows how the magnitudes spread
    precise = 2 * (sizes > 1e7 * quantum[:attributes]).sum(axis=(0, 1)) >= np.count_nonzero(sizes, axis=(0, 1))
    wanted = np.tile(usable & precise, depth)

    def round_off(run: Array) -> None:
        steps = run * (1 / quantum)
        np.multiply(np.rint(steps, out=steps), quantum, out=run, where=True if wanted.all() else wanted)

    in_threads(round_off, runs)


def _huge_values(values: Array) -> Array | None:
    """A mask of those that are huge and stand far apart from the rest, as MineLib's -5.36e19 does; None if none do."""
    sizes = np.abs(values)
    if sizes.max() < _HUGE:
        return None
    levels = np.unique(sizes[sizes > 0])
    apart = levels[1:][(levels[1:] >= _HUGE) & (levels[1:] > _APART * levels[:-1])]
    return sizes >= apart[0] if len(apart) else None

"""Measures how far a schedule could be dug, whatever rules it was made under: room, patches, benches and depth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from raymine.jit import Array
from raymine.model.problem import Cells, Mine, Problem
from raymine.model.template import WIDEST, count_cells_across
from raymine.valuation.floors import find_massive_blocks, make_floors
from raymine.valuation.room import find_breaches

USUAL_WIDTHS = (2, 3, 4, 6)  # in the longer side of a block
TELLING_WIDTH = 3  # a plan is mostly slivers if most of it has no room at this one


class Mineability(NamedTuple):
    """One mine's figures. The arrays are [period], and leave out blocks with no mass."""

    mine: Mine
    mined: Array  # the mean mass, or the number of blocks if the problem has no mass
    cramped: dict[float, Array]  # by width, ascending: how much of that has no room
    telling_width: float  # one of those
    patches: Array  # sets of blocks that are joined face to face
    benches: Array  # that are worked
    sunk: Array  # the most that a column is lowered by

    def find_cramped_share(self, width: float) -> float:
        """Of all that is mined."""
        return float(self.cramped[width].sum() / self.mined.sum())


def measure_mineability(problem: Problem, period: Array, by_mass: bool) -> Iterator[Mineability]:
    """The figures of a schedule of [block] periods, for each mine that has a grid and in which anything is mined."""
    for mine in problem.mines:
        blocks = np.flatnonzero((period[mine.blocks] < problem.periods) & find_massive_blocks(problem, mine))
        if mine.cells and len(blocks):
            yield _measure_mine(problem, mine, mine.cells, period, blocks, by_mass)


def _measure_mine(
    problem: Problem, mine: Mine, cells: Cells, period: Array, blocks: Array, by_mass: bool
) -> Mineability:
    """`blocks` are those of the mine that count, numbered within it."""
    periods, own, side = problem.periods, period[mine.blocks], max(cells.size[:2])
    mass = np.ones(len(own))
    if by_mass:
        mass = np.abs(problem.amounts[mine.blocks, : mine.searched, problem.flowsheet.mass]).mean(axis=1)
    widths = {count * side for count in USUAL_WIDTHS if max(count_cells_across(count * side, cells.size)) <= WIDEST}
    cramped = {}
    for width in sorted(widths | {mine.mining_width} if mine.mining_width else widths):
        floors = make_floors(problem, [width if each is mine else None for each in problem.mines])
        found = find_breaches(floors, period) - mine.blocks.start
        cramped[width] = np.bincount(own[found], mass[found], periods)

    index, when = cells.index[blocks].astype(np.int64), own[blocks].astype(np.int64)
    bench, column = np.divmod(index, cells.shape[1] * cells.shape[2])
    worked = np.unique(when * cells.shape[0] + bench) // cells.shape[0]
    return Mineability(
        mine=mine,
        mined=np.bincount(when, mass[blocks], periods),
        cramped=cramped,
        telling_width=TELLING_WIDTH * side,
        patches=np.bincount(
            when[np.unique(label_patches(cells, index, when), return_index=True)[1]], minlength=periods
        ),
        benches=np.bincount(worked, minlength=periods),
        sunk=_count_benches_sunk(bench, column, when, periods) * cells.size[2],
    )


def label_patches(cells: Cells, index: Array, when: Array) -> Array:
    """For cells of ascending flat `index`, the number of the set of one period in `when` that each is joined to."""
    ends = list_faces(cells, index)
    ends = ends[:, when[ends[0]] == when[ends[1]]]
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(len(index), len(index)))
    return np.asarray(connected_components(graph, directed=False)[1])


def list_faces(cells: Cells, index: Array) -> Array:
    """[2, face]: the places in `index`, which has ascending flat cells, of those that share a face."""
    pairs = []
    for step, size in zip((1, cells.shape[2], cells.shape[1] * cells.shape[2]), cells.shape[::-1], strict=True):
        other = np.searchsorted(index, index + step).clip(max=len(index) - 1)
        is_joined = (index[other] == index + step) & (index // step % size < size - 1)
        pairs.append(np.stack([np.flatnonzero(is_joined), other[is_joined]]))
    return np.concatenate(pairs, axis=1)


def _count_benches_sunk(bench: Array, column: Array, when: Array, periods: int) -> Array:
    """[period]: the most benches from the highest to the lowest block that one column loses. Benches must ascend."""
    key = column * periods + when
    kept, lowest = np.unique(key, return_index=True)
    highest = len(key) - 1 - np.unique(key[::-1], return_index=True)[1]
    most = np.zeros(periods, np.int64)
    np.maximum.at(most, kept % periods, bench[highest] - bench[lowest] + 1)
    return most

"""What a `mining_width` and a hard `sink_rate` imply for every plan: blocks that are out of reach, or not yet in it."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array, kernel
from raymine.model.problem import Problem
from raymine.pit.arcs import Arcs, latest_above, top_down
from raymine.search.local.bench_order import imply_bench_order
from raymine.valuation.floors import (
    BENCH,
    BENCHES,
    COLUMNS,
    EAST,
    FIRST_CELL,
    HEIGHT,
    MINE,
    NORTH,
    ROWS,
    WIDTH,
    Floors,
    make_floors,
)
from raymine.valuation.room import find_breaches


def limit_to_reach(problem: Problem) -> Problem:
    """The problem with each block's `earliest` raised as far as the mining rules demand.

    It has the same feasible plans. Its relaxation gives a lower bound, and a first plan that is nearer to those.
    """
    problem = imply_bench_order(problem) if problem.has_phases else problem
    if not problem.has_hard_shapes:
        return problem
    floors, never = make_floors(problem), problem.periods
    order = top_down(problem.arcs, np.arange(problem.block_count))
    earliest = _raise_by_sink_rate(floors, problem.arcs, order, problem.earliest)
    # A final pit keeps the width as if it were dug in one period, so it lies within the greatest pit that does.
    while len(breaches := _find_narrow_blocks(floors, earliest < never)):
        earliest[breaches] = never
        earliest = latest_above(problem.arcs, order, earliest)
    return replace(problem, earliest=earliest)


def widen_pit(problem: Problem, floors: Floors, pit: Array) -> Array:
    """The [block] mask `pit`, with the blocks that a floor in its narrow parts could need, and their cones."""
    wider = pit.copy()
    _mark_surroundings(floors, _find_narrow_blocks(floors, pit), wider)
    wider[top_down(problem.arcs, np.flatnonzero(wider & (problem.earliest < problem.periods)))] = True
    return pit | wider & (problem.earliest < problem.periods)


def _find_narrow_blocks(floors: Floors, pit: Array) -> Array:
    """The blocks of a [block] mask that have no room even if all of it is mined at once."""
    return find_breaches(floors._replace(sink=0 * floors.sink), np.where(pit, floors.periods - 1, floors.periods))


@kernel
def _raise_by_sink_rate(floors: Floors, arcs: Arcs, order: Array, earliest: Array) -> Array:
    """A block comes after all that it needs, and not in the same period as one of those that is too far above it."""
    raised, grids = earliest.copy(), floors.grids
    for block in order:
        first, cell = raised[block], floors.cell[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            first = max(first, raised[block + arcs.step[arc]])
        if cell[BENCH] >= 0 and first < floors.periods and floors.sink[cell[MINE], first]:
            grid = grids[cell[MINE]]
            column, plane = grid[FIRST_CELL] + cell[NORTH] * grid[COLUMNS] + cell[EAST], grid[ROWS] * grid[COLUMNS]
            far = cell[BENCH] + floors.sink[cell[MINE], first]
            above = floors.block_at[column + far * plane] if far < grid[BENCHES] else -1
            if above >= 0 and raised[above] == first:
                first += 1
        raised[block] = first
    return raised


@kernel
def _mark_surroundings(floors: Floors, blocks: Array, mask: Array) -> None:
    """Mark the blocks of the same bench within half a template of each of the `blocks`."""
    for block in blocks:
        cell = floors.cell[block]
        grid = floors.grids[cell[MINE]]
        down, across = grid[HEIGHT] // 2, grid[WIDTH] // 2
        for north in range(max(cell[NORTH] - down, 0), min(cell[NORTH] + down + 1, grid[ROWS])):
            for east in range(max(cell[EAST] - across, 0), min(cell[EAST] + across + 1, grid[COLUMNS])):
                other = floors.block_at[grid[FIRST_CELL] + (cell[BENCH] * grid[ROWS] + north) * grid[COLUMNS] + east]
                if other >= 0:
                    mask[other] = True

"""Penalties for schedules that are hard to mine: `smoothing` within a bench, and `sink_rate` down a column.

`smoothing` charges a mined block for each neighbour that is not mined in its period. `sink_rate` charges it if the
first block more than `max` above it is mined in its period too.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, kernel, signed, unsigned32
from raymine.model.problem import Cells, Problem
from raymine.pit.arcs import Arcs, close_list, joined, with_room

SMOOTHING, SINK_RATE = range(2)
RULES = ("smoothing", "sink_rate")
# Entries of a block's `column`. A far block is at least as many benches away as the least of its mine's `benches`.
_BENCH, _ABOVE, _BELOW, _FAR_ABOVE, _FAR_BELOW = range(5)


@by_address
class Shapes(NamedTuple):
    """The shape rules as tables for kernels. The arrays by block are empty if no mine has either rule."""

    cost: Array  # [mine, rule, period or unmined]: the discounted cost of breaking the rule once
    near: Arcs  # to the blocks of the same bench within the radius
    column: Array  # [block, 5] int32: its bench, and the nearest blocks straight above and below (-1 if none)
    benches: Array  # [mine, period or unmined] int64: the fewest benches that make more than `max`


def make_shapes(problem: Problem) -> Shapes:
    periods = problem.periods
    cost = np.zeros((len(problem.mines), 2, periods + 1))
    benches = np.full((len(problem.mines), periods + 1), 2**30)
    count = problem.block_count if problem.has_shape_rules else 0
    column = np.full((count, 5), -1, np.int32)
    graphs = []
    for number, mine in enumerate(problem.mines):
        nothing = np.zeros(len(mine.row) if count else 0, np.int32)
        graphs.append(Arcs(nothing, nothing, nothing[:0]))
        if mine.smoothing and mine.cells:
            cost[number, SMOOTHING, :periods] = mine.smoothing.penalty * problem.flowsheet.risk_discount
            graphs[-1] = _find_neighbours(mine.cells, mine.smoothing.distance[0])
        if mine.sink_rate and mine.cells:
            cost[number, SINK_RATE, :periods] = mine.sink_rate.penalty * problem.flowsheet.risk_discount
            benches[number, :periods] = np.minimum(mine.sink_rate.distance / mine.cells.size[2] + 1e-9, 2**29) + 1
            column[mine.blocks] = _link_columns(mine.cells, mine.blocks.start, benches[number].min())
    return Shapes(cost, joined(graphs), column, benches)


def _link_columns(cells: Cells, start: int, far: int) -> Array:
    """A mine's part of `column`. Its first block has the number `start`."""
    bench, plan_cell = np.divmod(cells.index.astype(np.int64), cells.shape[1] * cells.shape[2])
    upward = np.argsort(plan_cell, kind="stable")
    place, table = (plan_cell << 32)[upward] + bench[upward], np.empty((len(bench), 5), np.int32)
    table[:, _BENCH] = bench
    for entry, rise in ((_ABOVE, 1), (_BELOW, -1), (_FAR_ABOVE, far), (_FAR_BELOW, -far)):
        at = np.searchsorted(place, place + rise + (rise < 0)) - (rise < 0)
        other = upward[at.clip(0, len(upward) - 1)]
        is_there = (at >= 0) & (at < len(upward)) & (plan_cell[other] == plan_cell[upward])
        table[upward, entry] = np.where(is_there, other + start, -1)
    return table


def _find_neighbours(cells: Cells, radius: float) -> Arcs:
    rows, columns = (min(int(radius / cells.size[axis]) + 1, cells.shape[2 - axis] - 1) for axis in (1, 0))
    north, east = np.ogrid[-rows : rows + 1, -columns : columns + 1]
    distance = np.hypot(north * cells.size[1], east * cells.size[0])
    offsets = np.argwhere((distance > 0) & (distance <= radius * (1 + 1e-9))) - [rows, columns]
    number = np.full(cells.shape, -1, np.int32)
    number.ravel()[cells.index] = np.arange(len(cells.index))
    return _list_bench_arcs(number, len(cells.index), np.ascontiguousarray(offsets))


@kernel
def _list_bench_arcs(number: Array, count: int, offsets: Array) -> Arcs:
    first, last = np.empty(count, np.int32), np.empty(count, np.int32)
    step, size = np.empty(1024, np.int32), 0
    for (z, y, x), block in np.ndenumerate(number):
        if block < 0:
            continue
        step, end = with_room(step, size + len(offsets)), size
        for index in range(len(offsets)):
            row, column = y + offsets[index, 0], x + offsets[index, 1]
            if 0 <= row < number.shape[1] and 0 <= column < number.shape[2] and number[z, row, column] >= 0:
                step[end] = number[z, row, column] - block
                end += 1
        size = close_list(first, last, step, signed(block), size, end)
    return Arcs(first, last, step[:size])


@inline
def _count_same_period(shapes: Shapes, periods: Array, block: int, period: int) -> int:
    count = 0
    for arc in range(shapes.near.first[block], shapes.near.last[block]):
        count += periods[unsigned32(block + shapes.near.step[unsigned32(arc)])] == period
    return count


@inline
def _find_block_far_above(shapes: Shapes, block: int, benches: int) -> int:
    """The nearest block straight above that is at least so many benches higher, or -1."""
    above = shapes.column[block, _FAR_ABOVE]
    while above >= 0 and shapes.column[above, _BENCH] - shapes.column[block, _BENCH] < benches:
        above = shapes.column[above, _ABOVE]
    return above


@inline
def shape_cost_in(shapes: Shapes, periods: Array, mine: int, block: int, period: int) -> float:
    """How much more the shape rules cost with a block in `period` than with it unmined, given [block] `periods`."""
    cost = 0.0
    if shapes.cost[mine, SMOOTHING, period]:
        around = shapes.near.last[block] - shapes.near.first[block]
        cost += shapes.cost[mine, SMOOTHING, period] * (around - 2 * _count_same_period(shapes, periods, block, period))
    if shapes.cost[mine, SINK_RATE, period]:
        column, benches = shapes.column, shapes.benches[mine, period]
        above = _find_block_far_above(shapes, block, benches)
        count = int(above >= 0 and periods[above] == period)
        next_below, below = column[block, _BELOW], column[block, _FAR_BELOW]
        while below >= 0 and column[next_below, _BENCH] - column[below, _BENCH] < benches:
            count += column[block, _BENCH] - column[below, _BENCH] >= benches and periods[below] == period
            below = column[below, _BELOW]
        cost += shapes.cost[mine, SINK_RATE, period] * count
    return cost


@kernel
def shape_counts(shapes: Shapes, periods: Array, mine_of: Array) -> Array:
    """[mine, rule, period or unmined]: how often a schedule of [block] `periods` breaks each rule."""
    counts = np.zeros(shapes.cost.shape)
    for block in range(len(shapes.column)):
        mine, period = mine_of[block], periods[block]
        if period < shapes.cost.shape[2] - 1:
            around = shapes.near.last[block] - shapes.near.first[block]
            counts[mine, SMOOTHING, period] += around - _count_same_period(shapes, periods, block, period)
            above = _find_block_far_above(shapes, block, shapes.benches[mine, period])
            counts[mine, SINK_RATE, period] += above >= 0 and periods[above] == period
    return counts

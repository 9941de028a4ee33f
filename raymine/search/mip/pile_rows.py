"""The first-in-first-out order of a pile with `reclaim: block`, as columns and rows of an integer programme.

They are equations 14 and 15 of LaRoche-Boisvert (2020).
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.linear.highs import Model
from raymine.valuation.block_piles import on_pile
from raymine.valuation.fifo import block_hashes


class Sendings(NamedTuple):
    """Binary columns that each send a block to a node in a period. All four arrays have an entry for each."""

    column: Array
    block: Array
    period: Array
    node: Array

    def where(self, mask: Array) -> "Sendings":
        """Those that a mask or an array of indices selects."""
        return Sendings(*(part[mask] for part in self))


def add_pile_queue(model: Model, problem: Problem, plan: Plan, name: str, dug: Sendings, periods: range) -> Sendings:
    """Add columns that take blocks off the pile `name` in some periods, and rows that keep their order.

    The queue has a position for each block that the plan has on the pile when those periods begin, and for each column
    of `dug` that sends a block there from a mine. Returns the new columns.
    """
    flowsheet = problem.flowsheet
    node, number = flowsheet.nodes[name], flowsheet.node_number[name]
    assert node.pile is not None
    is_held = on_pile(problem, plan, name) & (plan.period < periods.start) & (plan.reclaim >= periods.start)
    held = np.flatnonzero(is_held)
    stock = Sendings(model.add_columns(np.ones(len(held)), False, 1.0), held, plan.period[held], 0 * held + number)
    queue = Sendings(*map(np.concatenate, zip(stock, dug.where(dug.node == number), strict=True)))
    queue = queue.where(np.lexsort((block_hashes(problem)[queue.block], queue.period)))
    parts = [
        np.broadcast_arrays(np.flatnonzero(queue.period + node.pile.lag <= period), period, flowsheet.node_number[to])
        for to in node.streams[0].to
        for period in periods
        if flowsheet.open_for(node.streams[0], to)[period]
    ]
    position, when, onward = np.hstack([np.zeros((3, 0), int), *parts])
    block = queue.block[position]
    is_planned = (
        (model.start[queue.column[position]] > 0) & (plan.reclaim[block] == when) & (plan.onward[block] == onward)
    )
    leaving = Sendings(model.add_columns(is_planned, True), block, when, onward)
    rows = model.add_rows(len(queue.block), -np.inf, 0.0)
    model.put(rows[position], leaving.column, 1.0)
    model.put(rows, queue.column, -1.0)
    # `passed` says that the front of the queue has passed a position by the period's end. It has then passed all
    # earlier ones too. A block can have left only if its position is passed, and must have left if it is.
    for period in periods:
        count, gone = int(np.sum(queue.period + node.pile.lag <= period)), when <= period
        passed = model.add_columns(np.zeros(count), False)
        rows = model.add_rows(max(count - 1, 0), 0.0, np.inf)
        model.put(rows, passed[:-1], 1.0)
        model.put(rows, passed[1:], -1.0)
        rows = model.add_rows(count, -np.inf, 0.0)
        model.put(rows[position[gone]], leaving.column[gone], 1.0)
        model.put(rows, passed, -1.0)
        rows = model.add_rows(count, -np.inf, 1.0)
        model.put(rows, queue.column[:count], 1.0)
        model.put(rows[position[gone]], leaving.column[gone], -1.0)
        model.put(rows, passed, 1.0)
    return leaving

"""The queue of a pile with `reclaim: block` in an integer programme: equations 14 and 15 of LaRoche-Boisvert (2020)."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.linear.highs import Model
from raymine.valuation.block_piles import on_pile
from raymine.valuation.fifo import block_hashes


class Sendings(NamedTuple):
    """Columns that each send a block to a node in a period."""

    column: Array
    block: Array
    period: Array
    node: Array

    def where(self, mask: Array) -> "Sendings":
        return Sendings(*(part[mask] for part in self))


def add_pile_queue(model: Model, problem: Problem, plan: Plan, name: str, dug: Sendings, periods: range) -> Sendings:
    """Add the columns that take blocks off a pile in some periods, with rows that keep their order. Returns those.

    The queue has a place for each block that the plan has there at first, and for each column of `dug` that sends one.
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
    place, when, onward = np.hstack([np.zeros((3, 0), int), *parts])
    block = queue.block[place]
    is_planned = (model.start[queue.column[place]] > 0) & (plan.reclaim[block] == when) & (plan.onward[block] == onward)
    leaving = Sendings(model.add_columns(is_planned, True), block, when, onward)
    rows = model.add_rows(len(queue.block), -np.inf, 0.0)
    model.put(rows[place], leaving.column, 1.0)
    model.put(rows, queue.column, -1.0)
    for period in periods:  # the front has passed a place: so its block has left, and all before it have
        count, gone = int(np.sum(queue.period + node.pile.lag <= period)), when <= period
        passed = model.add_columns(np.zeros(count), False)
        rows = model.add_rows(max(count - 1, 0), 0.0, np.inf)
        model.put(rows, passed[:-1], 1.0)
        model.put(rows, passed[1:], -1.0)
        rows = model.add_rows(count, -np.inf, 0.0)
        model.put(rows[place[gone]], leaving.column[gone], 1.0)
        model.put(rows, passed, -1.0)
        rows = model.add_rows(count, -np.inf, 1.0)
        model.put(rows, queue.column[:count], 1.0)
        model.put(rows[place[gone]], leaving.column[gone], -1.0)
        model.put(rows, passed, 1.0)
    return leaving

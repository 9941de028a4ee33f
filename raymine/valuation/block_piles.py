"""Stockpiles that are reclaimed block by block: what leaves them, and whether a plan keeps their order."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.valuation.fifo import block_hashes
from raymine.valuation.moment import Lot
from raymine.valuation.routing import Routing, sum_deliveries

Reclaimed = dict[tuple[str, str], Array]  # by pile and destination: [entry of a lot, period, scenario]


def on_pile(problem: Problem, plan: Plan, pile: str) -> Array:
    """[block] bool: whether the plan ever sends it there."""
    is_sent = plan.destination == problem.flowsheet.node_number[pile]
    return is_sent & problem.by_block & (plan.period < problem.periods)


def list_queue(problem: Problem, plan: Plan, pile: str) -> Array:
    """A pile's blocks in the order in which they must leave."""
    blocks = np.flatnonzero(on_pile(problem, plan, pile))
    return blocks[np.lexsort((block_hashes(problem)[blocks], plan.period[blocks]))]


def sum_reclaims(
    problem: Problem, plan: Plan, routing: Routing, material_of: Array, scenarios: Array, tracers: bool
) -> Reclaimed:
    """The totals that the plan takes off each pile for each destination.

    `material_of` is [group], and `tracers` is as in `figures.make_mine_flows`.
    """
    flowsheet, lots = problem.flowsheet, {}
    mine_of = [list(flowsheet.mines).index(material.mine) for material in flowsheet.materials]
    for pile in flowsheet.block_piles:
        period = np.where(on_pile(problem, plan, pile), plan.reclaim, flowsheet.periods).astype(np.int16)
        leaving = routing._replace(period=period, destination=plan.onward.astype(np.int16))
        totals = sum_deliveries(leaving, material_of, len(flowsheet.materials), len(flowsheet.nodes))
        for to in flowsheet.destinations(pile):
            sent = totals[:, :, flowsheet.node_number[to]]
            parts = np.array([sent[:, material][..., scenarios[mine]] for material, mine in enumerate(mine_of)])
            lot: Lot = list(parts.sum(axis=0).swapaxes(0, 1))
            for attribute in range(len(lot) * tracers):
                lot += [*parts[:, :, attribute], 0 * lot[0]]
            lots[pile, to] = np.array(lot)
    return lots


def find_pile_faults(problem: Problem, plan: Plan) -> Iterator[str]:
    """A sentence for each rule of a pile that the plan breaks: its lag, its order, or a closed destination."""
    flowsheet = problem.flowsheet
    for name in flowsheet.block_piles:
        node, blocks = flowsheet.nodes[name], list_queue(problem, plan, name)
        assert node.pile is not None
        period, onward = plan.reclaim[blocks], plan.onward[blocks]

        def when(block: int) -> str:
            left = plan.reclaim[block]
            return f"{problem.describe_block(block)} " + (
                "stays" if left == flowsheet.periods else f"leaves in period {left + 1}"
            )

        early = (period < flowsheet.periods) & (period < plan.period[blocks] + node.pile.lag)
        for block in blocks[early][:1]:
            yield f"The `lag` of {name} is broken: {when(block)}, but arrives in period {plan.period[block] + 1}."
        for at in np.flatnonzero(np.diff(period) < 0)[:1]:
            yield f"The order of {name} is broken: {when(blocks[at + 1])}, but {when(blocks[at])} and is ahead of it."
        is_open = np.ones((flowsheet.periods + 1, len(flowsheet.nodes) + 1), bool)
        for to in node.streams[0].to:
            is_open[:-1, flowsheet.node_number[to]] = flowsheet.open_for(node.streams[0], to)
        for block in blocks[~is_open[period, onward]][:1]:
            yield f"{name} or its destination is closed when {when(block)}."

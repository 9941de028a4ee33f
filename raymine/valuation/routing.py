"""The routing of blocks under a plan: each block's period and destination, and the totals that reach each node."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, kernel, signed
from raymine.model.clusters import assign_groups
from raymine.model.plan import Plan
from raymine.model.price_classes import find_markets, map_groups
from raymine.model.problem import Problem


@by_address
class Routing(NamedTuple):
    """The blocks as arrays for kernels, with a copy of a plan's decisions about them that moves may change."""

    amounts: Array  # [block, realisation, attribute]
    group: Array  # [block, realisation] int32: its column of `policy`, which is a cluster or a whole material
    mine_of: Array  # [block] int16
    realisations: Array  # [mine] int64: how many of its first realisations the scenarios use
    period: Array  # [block] int16; the number of periods if it is not mined
    destination: Array  # [block] int16: its node, wherever `policy` is negative
    policy: Array  # [period, group] int16: the node, or -1 if each block has its own
    market: Array  # [period, scenario] int32, as in `price_classes`; empty without `reacts_to`
    in_market: Array  # [market, group] int32: the column of `policy` that counts in place of the group's own


def make_routing(problem: Problem, plan: Plan, scenarios: Array, group: Array | None = None) -> Routing:
    """The plan's routing for some columns of the problem's scenarios. `group` saves assigning the groups again."""
    # Kernels index by these without a check.
    assert 0 <= plan.period.min() <= plan.period.max() <= problem.periods
    assert max(plan.destination.max(), plan.policy.max()) <= len(problem.flowsheet.nodes)
    return Routing(
        problem.amounts,
        assign_groups(problem, plan.clusters) if group is None else group,
        problem.mine_of,
        scenarios[: len(problem.mines)].max(axis=1).astype(np.int64) + 1,
        plan.period.astype(np.int16),
        plan.destination.astype(np.int16),
        np.array(plan.policy, np.int16, order="C"),
        find_markets(problem.flowsheet, plan.class_limits, scenarios),
        map_groups(problem, plan.clusters),
    )


def find_variants(routing: Routing, scenarios: Array, periods: int | slice) -> Array:
    """[mine, scenario], or [mine, period, scenario] for several periods with `reacts_to`: where its totals are.

    A variant is a realisation in a market, as on the last axis of `sum_deliveries`.
    """
    realisations = scenarios[: len(routing.realisations)]
    if not len(routing.market):
        return realisations
    return np.array([own + routing.amounts.shape[1] * routing.market[periods] for own in realisations])


@inline
def market_of(routing: Routing, period: int, scenario: int) -> int:
    return signed(routing.market[period, scenario]) if len(routing.market) else 0


@inline
def node_of(routing: Routing, block: int, realisation: int, market: int) -> int:
    """The node that a mined block goes to in a realisation and a market."""
    group = routing.group[block, realisation]
    node = routing.policy[routing.period[block], routing.in_market[market, group] if market else group]
    return node if node >= 0 else routing.destination[block]


@kernel
def sum_deliveries(routing: Routing, material_of: Array, materials: int, nodes: int) -> Array:
    """[period, material, node or none, attribute, variant]: the totals that the mines send. See `find_variants`.

    `material_of` is [group], and `materials` and `nodes` are how many the flowsheet has.
    """
    periods = len(routing.policy)
    _, depth, attributes = routing.amounts.shape
    totals = np.zeros((periods, materials, nodes + 1, attributes, depth * len(routing.in_market)))
    for block in range(len(routing.period)):
        period = routing.period[block]
        for market in range(len(routing.in_market) if period < periods else 0):
            for realisation in range(routing.realisations[routing.mine_of[block]]):
                material = material_of[routing.group[block, realisation]]
                node = node_of(routing, block, realisation, market)
                for attribute in range(attributes):
                    amount = routing.amounts[block, realisation, attribute]
                    totals[period, material, node, attribute, market * depth + realisation] += amount
    return totals

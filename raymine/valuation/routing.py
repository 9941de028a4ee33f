"""The routing of blocks under a plan: each block's period and destination, and the totals that reach each node."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, kernel
from raymine.model.clusters import assign_groups
from raymine.model.plan import Plan
from raymine.model.problem import Problem


class Routing(NamedTuple):
    """The blocks as arrays for kernels, with a copy of a plan's decisions about them that moves may change."""

    amounts: Array  # [block, realisation, attribute]
    group: Array  # [block, realisation] int32: its column of `policy`, which is a cluster or a whole material
    mine_of: Array  # [block] int16
    realisations: Array  # [mine] int64: how many of its first realisations the scenarios use
    period: Array  # [block] int16; the number of periods if it is not mined
    destination: Array  # [block] int16: its node, wherever `policy` is negative
    policy: Array  # [period, group] int16: the node, or -1 if each block has its own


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
    )


@inline
def node_of(routing: Routing, block: int, realisation: int) -> int:
    """The node that a mined block goes to in a realisation."""
    node = routing.policy[routing.period[block], routing.group[block, realisation]]
    return node if node >= 0 else routing.destination[block]


@kernel
def sum_deliveries(routing: Routing, material_of: Array, materials: int, nodes: int) -> Array:
    """[period, material, node or none, attribute, realisation]: the totals that the mines send.

    `material_of` is [group], and `materials` and `nodes` are how many the flowsheet has.
    """
    periods = len(routing.policy)
    _, depth, attributes = routing.amounts.shape
    totals = np.zeros((periods, materials, nodes + 1, attributes, depth))
    for block in range(len(routing.period)):
        period = routing.period[block]
        if period < periods:
            for realisation in range(routing.realisations[routing.mine_of[block]]):
                material, node = material_of[routing.group[block, realisation]], node_of(routing, block, realisation)
                for attribute in range(attributes):
                    amount = routing.amounts[block, realisation, attribute]
                    totals[period, material, node, attribute, realisation] += amount
    return totals

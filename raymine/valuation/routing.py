"""Where a plan sends each block, and what that adds up to."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, kernel
from raymine.model.clusters import assign_groups
from raymine.model.plan import Plan
from raymine.model.problem import Problem


class Routing(NamedTuple):
    """The blocks, and its own copy of a plan's decisions about them."""

    amounts: Array  # [block, realisation, attribute]
    group: Array  # [block, realisation] int32
    mine_of: Array  # [block] int16
    realisations: Array  # [mine] int64: how many count
    period: Array  # [block] int16
    destination: Array  # [block] int16
    policy: Array  # [period, group] int16


def make_routing(problem: Problem, plan: Plan, scenarios: Array, group: Array | None = None) -> Routing:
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
    """Where a mined block goes."""
    node = routing.policy[routing.period[block], routing.group[block, realisation]]
    return node if node >= 0 else routing.destination[block]


@kernel
def sum_deliveries(routing: Routing, material_of: Array, materials: int, nodes: int) -> Array:
    """[period, material, node or none, attribute, realisation]: the totals that the mines send."""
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

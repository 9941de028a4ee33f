"""Refits a plan to another strategy: each mine keeps its order of mining, and changes its pace.

This is what ends or delays a mine, empties a period and shifts all later ones.
"""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import group_materials
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.model.problem import Problem
from raymine.pit.arcs import latest_above
from raymine.search.local.context import SearchContext
from raymine.search.local.fronts.fitting import mark_reserves
from raymine.search.strategy.sequence import Sequence, make_sequence

_IDLE = 1e-3  # blocks: a mine that gets on by fewer in a period stands still


def follow_plan(context: SearchContext, plan: Plan) -> Sequence:
    """The plan's own sequence, and then the blocks that it could mine but leaves."""
    problem, space, rank = context.problem, context.space, context.guidance.rank
    is_mined, is_fixed = plan.period < problem.periods, space.schedule_is_fixed
    rank = np.zeros(problem.block_count) if rank is None else rank.clip(max=rank[np.isfinite(rank)].max(initial=0) + 1)
    left = np.where(space.movable & (not is_fixed), problem.periods + np.floor(rank), np.inf)
    return make_sequence(
        problem, np.where(is_mined, plan.period, left), rank * (not problem.has_mining_rules), is_fixed
    )


def retime_plan(context: SearchContext, plan: Plan, sequence: Sequence, old: Array, new: Array) -> Plan:
    """The plan sped up or slowed down as the programme's pace changes from `old` to `new`: see `Estimate.reached`.

    The programme's own errors cancel in that difference. Each period takes the rules of the one whose rock it gets.
    """
    problem, never, period = context.problem, context.problem.periods, plan.period.copy()
    for mine in np.unique(sequence.mine):
        blocks = sequence.blocks[problem.mine_of[sequence.blocks] == mine]
        reached = np.bincount(plan.period[blocks], minlength=never + 1)[:-1].cumsum() + new[mine] - old[mine]
        reached = np.maximum.accumulate(np.where(np.diff(new[mine], prepend=0.0) > _IDLE, reached, 0.0))
        period[blocks] = np.searchsorted(np.rint(reached), np.arange(len(blocks)), side="right")
    earliest = np.where(context.space.movable, context.space.first_allowed, 0).astype(np.int16)
    period = latest_above(problem.arcs, sequence.blocks, np.maximum(period, earliest))

    source, last = np.arange(never), plan.period[plan.period < never].max(initial=0)
    for now in np.unique(period[period < never]):
        source[now] = min(np.median(plan.period[period == now]), last)
    rules = {"policy": plan.policy[source], "shares": plan.shares[:, source]}
    plan = replace(plan, period=period, policy=rules["policy"], shares=np.ascontiguousarray(rules["shares"]))
    return mark_reserves(problem, replace_closed_destinations(problem, plan))


def avoid_node(problem: Problem, plan: Plan, node: str, periods: Array) -> Plan:
    """The plan with what it sends to a node in some periods, given as a mask, sent to the last other choice."""
    flowsheet, policy, destination = problem.flowsheet, plan.policy.copy(), plan.destination.copy()
    material_of, number = group_materials(problem, plan.clusters), flowsheet.node_number[node]
    is_due = np.append(periods, False)[plan.period] & (destination == number)
    for at, material in enumerate(flowsheet.materials):
        if others := [flowsheet.node_number[to] for to in material.to if to != node]:
            policy[periods[:, None] & (material_of == at) & (policy == number)] = others[-1]
            destination[is_due & (problem.material[:, 0] == at)] = others[-1]
    return replace(plan, policy=policy, destination=destination)

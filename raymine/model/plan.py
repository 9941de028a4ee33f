"""A plan: every decision, in a few small arrays.

Each decision is declared once, as a field of `Plan` with its axes. Splicing two plans and storing one follow from that.
"""

import zlib
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from raymine.errors import InputError
from raymine.jit import Array
from raymine.model.clusters import Clusters, group_materials, group_starts
from raymine.model.flowsheet import Flowsheet, Material
from raymine.model.price_classes import fit_class_limits, list_policy_groups
from raymine.model.problem import Problem

BY_BLOCK = -1  # in a policy: the block's own destination counts
BLOCK, PERIOD = "block", "period"  # the axes along which plans are spliced; every decision has one of them


def _axes(*axes: str, default_from: str | None = None) -> dict[str, Any]:
    """Declares a decision: an array with these axes, which is empty where a problem has no such decision.

    With `default_from`, it holds such arrays by scenario, and that other field stands in for a scenario that has none.
    """
    return {"axes": axes, "default_from": default_from}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan:
    """When each block is mined, where it goes, how streams are shared, how trains run, and the strategy.

    Take one from `Result.plan`, and pass it to `solve` or `evaluate` for the same blocks, periods and routes. Its
    decisions can be read from the run folder.

    Its constructor and its fields are internal. In them, periods count from 0, and the number of periods means never. A
    destination is a node's number, and the number of nodes means that the material stays at the mine.
    """

    layout: tuple[object, ...]  # what its numbers refer to
    clusters: dict[int, Clusters]  # by material; all plans of a run have the same
    period: Array = field(metadata=_axes(BLOCK))  # int16
    destination: Array = field(metadata=_axes(BLOCK))  # int16; it counts only where decided by block
    policy: Array = field(metadata=_axes(PERIOD, "group"))  # int16: the destination
    class_limits: Array = field(metadata=_axes(PERIOD, "limit"))  # the prices above which a higher class begins
    shares: Array = field(metadata=_axes("share", PERIOD))  # for a per-scenario stream, the first guess
    scenario_shares: dict[int, Array] = field(metadata=_axes("share", PERIOD, default_from="shares"))
    reclaim: Array = field(metadata=_axes(BLOCK))  # int16: when it leaves a pile with `reclaim: block`
    onward: Array = field(metadata=_axes(BLOCK))  # int16: the node that it then goes to
    trips: Array = field(metadata=_axes(PERIOD, "train", "path"))  # int64
    # int16: its phase from 1, or 0. A search keeps an unmined block in reserve for a designed phase as minus that.
    phase: Array = field(metadata=_axes(BLOCK))
    # int64: purchases, modes and open periods, as in `business`. A start has no columns if it leaves them open.
    strategy: Array = field(metadata=_axes(PERIOD, "decision"))

    def __repr__(self) -> str:
        return f"<Plan: {np.count_nonzero(self.period < len(self.policy)):,} of {len(self.period):,} blocks mined>"


DECISIONS = {each.name: each.metadata for each in fields(Plan) if each.metadata}


def splice_plans(plan: Plan, other: Plan, *, blocks: Array | None = None, periods: Array | None = None) -> Plan:
    """The plan with every decision that `other` makes for some blocks and in some periods, both given as masks.

    Slopes, the order of piles, the room in trains and the rules of a strategy are the caller's concern.
    """
    changes: dict[str, Any] = {}
    for name, declared in DECISIONS.items():
        own, theirs, axes = getattr(plan, name), getattr(other, name), declared["axes"]
        axis, mask = (BLOCK, blocks) if BLOCK in axes else (PERIOD, periods)
        if mask is None:
            continue
        mask = mask.reshape([-1 if each == axis else 1 for each in axes])
        if default := declared["default_from"]:
            changes[name] = {
                key: np.where(mask, theirs.get(key, getattr(other, default)), own.get(key, getattr(plan, default)))
                for key in {**own, **theirs}
            }
        elif own.size:
            changes[name] = np.where(mask, theirs, own)
    return replace(plan, **changes)


def open_destinations(flowsheet: Flowsheet, material: Material) -> list[list[int]]:
    """By period, the node numbers that a material may go to: the open ones, or the first if none is."""
    if not material.to:
        return [[len(flowsheet.nodes)]] * flowsheet.periods
    receiving = {to: flowsheet.receiving(to) for to in material.to}
    return [
        [flowsheet.node_number[to] for to in material.to if receiving[to][period]]
        or [flowsheet.node_number[material.to[0]]]
        for period in range(flowsheet.periods)
    ]


def replace_closed_destinations(problem: Problem, plan: Plan) -> Plan:
    """The plan with the first open destination in place of each that is closed in its period."""
    problem, material_of = problem.under(plan.strategy), group_materials(problem, plan.clusters)
    policy, destination = plan.policy.copy(), plan.destination.copy()
    for number, material in enumerate(problem.flowsheet.materials):
        members = np.flatnonzero((problem.material[:, 0] if material.by_block else material_of) == number)
        allowed = np.zeros((problem.periods + 1, len(problem.flowsheet.nodes) + 1), bool)
        options = open_destinations(problem.flowsheet, material)
        for period, nodes in enumerate(options):
            allowed[period, nodes] = True
        allowed[-1], first = True, np.array([nodes[0] for nodes in options])
        if material.by_block:
            closed = members[~allowed[plan.period[members], destination[members]]]
            destination[closed] = first[plan.period[closed]]
        else:
            is_open = np.take_along_axis(allowed[:-1], policy[:, members], axis=1)
            policy[:, members] = np.where(is_open, policy[:, members], first[:, None])
    return replace(plan, policy=policy, destination=destination)


def empty_plan(problem: Problem, clusters: dict[int, Clusters]) -> Plan:
    """Nothing is mined or reclaimed by choice, and every other decision has some allowed value."""
    flowsheet = problem.flowsheet
    first = np.array(
        [[nodes[0] for nodes in open_destinations(flowsheet, each)] for each in flowsheet.materials], np.int16
    )
    destination = first[problem.material[:, 0], 0]
    first[[material.by_block for material in flowsheet.materials]] = BY_BLOCK
    shares = np.zeros((flowsheet.share_count, flowsheet.periods))
    for stream, rows in flowsheet.decided:
        if stream.rule == "split":
            shares[rows] = 1 / len(stream.to)
    never = np.full(problem.block_count, flowsheet.periods, np.int16)
    reclaim = never.copy() if flowsheet.has_rail_or_reclaim else np.zeros(0, np.int16)
    trips = np.zeros(flowsheet.transport.shape if flowsheet.transport else (flowsheet.periods, 0, 0), np.int64)
    return Plan(
        layout=_layout(problem),
        period=never,
        destination=destination,
        clusters=clusters,
        policy=np.ascontiguousarray(first[group_materials(problem, clusters)].T),
        class_limits=fit_class_limits(problem),
        shares=shares,
        scenario_shares={},
        reclaim=reclaim,
        onward=np.zeros_like(reclaim),
        trips=trips,
        phase=list_given_phases(problem),
        strategy=np.zeros((flowsheet.periods, 0), np.int64) if flowsheet.strategy is None else flowsheet.strategy,
    )


def list_given_phases(problem: Problem) -> Array:
    """A plan's `phase` before any is designed."""
    phase = np.zeros(problem.block_count * problem.has_phases, np.int16)
    for mine in problem.mines:
        if mine.phases and mine.phases.design is not None:
            phase[mine.blocks] = mine.phases.design
    return phase


def adopt_phases(problem: Problem, plan: Plan) -> Plan:
    """A plan that may have been made under other `phases` or none. It keeps its own only where they are designed."""
    phase = list_given_phases(problem)
    for mine in problem.mines if len(plan.phase) else ():
        if mine.has_designed_phases:
            phase[mine.blocks] = plan.phase[mine.blocks]
    return plan if np.array_equal(phase, plan.phase) else replace(plan, phase=phase)


def carry_over_policy(plan: Plan, problem: Problem, empty: Plan) -> Plan:
    """The plan with the clusters of another, each of which is sent as the plan's nearest one was."""
    source = group_starts(problem, plan.clusters)[group_materials(problem, empty.clusters)]
    for number, (centres, scale) in empty.clusters.items():
        distance = np.linalg.norm((centres[:, None] - plan.clusters[number].centres) / scale, axis=2)
        old, new = (list_policy_groups(problem, each.clusters, number) for each in (plan, empty))
        source[new] = old[:, distance.argmin(axis=1)]
    return replace(plan, layout=empty.layout, clusters=empty.clusters, policy=plan.policy.take(source, axis=1))


def check_fits(problem: Problem, plan: Plan) -> None:
    """Refuse a plan that was made for other blocks, periods, materials or streams."""
    if plan.layout != _layout(problem):
        raise InputError(
            f"This plan was made for other blocks, periods, routes or decisions than those of {problem.name}. "
            "Give its run folder instead, whose files name their blocks and destinations."
        )


def _layout(problem: Problem) -> tuple[object, ...]:
    flowsheet = problem.flowsheet
    streams = [(stream.node, stream.output, stream.to) for stream, _ in flowsheet.decided]
    cells = [mine.cells and (mine.cells.shape, zlib.crc32(mine.cells.index.tobytes())) for mine in problem.mines]
    streams += [(pile, "block", flowsheet.nodes[pile].streams[0].to) for pile in flowsheet.block_piles]
    railway = (flowsheet.transport.trains, tuple(flowsheet.transport.paths)) if flowsheet.transport else ()
    blocks = [mine.blocks for mine in problem.mines]
    business = flowsheet.business
    choices = [*business.decisions, *(mode.options for mode in business.modes.values())]
    return flowsheet.periods, blocks, cells, list(flowsheet.nodes), flowsheet.materials, streams, *railway, *choices

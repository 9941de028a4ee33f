"""A plan: every decision, in a few small arrays."""

import zlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from raymine.errors import InputError
from raymine.jit import Array
from raymine.model.clusters import Clusters, group_materials, group_starts
from raymine.model.flowsheet import Flowsheet, Material
from raymine.model.problem import Problem

BY_BLOCK = -1  # in a policy: the block's own destination counts


class Haul(NamedTuple):
    """What is decided for piles that are reclaimed by block, and for trains."""

    reclaim: Array  # [block] int16: the period in which it leaves such a pile; the number of periods if it stays
    onward: Array  # [block] int16: the node that it then goes to. Both count only for blocks that are sent to one.
    trips: Array  # [period, train, path] int64


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan:
    """When each block is mined, where it goes and how streams are shared. Its fields are internal.

    Periods count from 0, and the number of periods means unmined. A destination is a node's number, and the
    number of nodes means that the material stays at the mine.
    """

    layout: tuple[object, ...]  # what its numbers refer to
    period: Array  # [block] int16
    destination: Array  # [block] int16; it counts only where decided by block
    clusters: dict[int, Clusters]  # by material
    policy: Array  # [period, group] int16
    shares: Array  # [share, period]; for a per-scenario stream, the first guess for a scenario that has none
    scenario_shares: dict[int, Array] = field(default_factory=dict)  # the same by scenario number
    haul: Haul | None = None

    def with_periods_of(self, other: "Plan", periods: Array) -> "Plan":
        """With another plan's policy and shares in some periods, given as a mask. A haul only goes as a whole."""
        return replace(
            self,
            haul=other.haul if periods.all() else self.haul,
            policy=np.where(periods[:, None], other.policy, self.policy),
            shares=np.where(periods, other.shares, self.shares),
            scenario_shares={
                number: np.where(
                    periods,
                    other.scenario_shares.get(number, other.shares),
                    self.scenario_shares.get(number, self.shares),
                )
                for number in {**self.scenario_shares, **other.scenario_shares}
            },
        )

    def __repr__(self) -> str:
        return f"<Plan: {np.count_nonzero(self.period < len(self.policy)):,} of {len(self.period):,} blocks mined>"


def open_destinations(flowsheet: Flowsheet, material: Material) -> list[list[int]]:
    """By period, the node numbers that a material may go to: the open ones, or the first if none is."""
    if not material.to:
        return [[len(flowsheet.nodes)]] * flowsheet.periods
    return [
        [flowsheet.node_number[to] for to in material.to if flowsheet.nodes[to].receives[period]]
        or [flowsheet.node_number[material.to[0]]]
        for period in range(flowsheet.periods)
    ]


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
    trips = np.zeros(flowsheet.transport.shape if flowsheet.transport else (flowsheet.periods, 0, 0), np.int64)
    return Plan(
        layout=_layout(problem),
        period=never,
        destination=destination,
        clusters=clusters,
        policy=np.ascontiguousarray(first[group_materials(problem, clusters)].T),
        shares=shares,
        haul=Haul(never.copy(), np.zeros_like(never), trips) if flowsheet.has_rail_or_reclaim else None,
    )


def carried(plan: Plan, problem: Problem, empty: Plan) -> Plan:
    """The plan with the clusters of another, each of which is sent as the plan's nearest one was."""
    old, new = group_starts(problem, plan.clusters), group_starts(problem, empty.clusters)
    source = old[group_materials(problem, empty.clusters)]
    for number, (centres, scale) in empty.clusters.items():
        distance = np.linalg.norm((centres[:, None] - plan.clusters[number].centres) / scale, axis=2)
        source[new[number] : new[number + 1]] += distance.argmin(axis=1)
    return replace(plan, layout=empty.layout, clusters=empty.clusters, policy=plan.policy.take(source, axis=1))


def check_fits(problem: Problem, plan: Plan) -> None:
    """Refuse a plan that was made for other blocks, periods, materials or streams."""
    if plan.layout != _layout(problem):
        raise InputError(
            f"This plan was made for other blocks, periods or routes than those of {problem.name}. "
            "Give its run folder instead, whose files name their blocks and destinations."
        )


def _layout(problem: Problem) -> tuple[object, ...]:
    flowsheet = problem.flowsheet
    streams = [(stream.node, stream.output, stream.to) for stream, _ in flowsheet.decided]
    cells = [mine.cells and (mine.cells.shape, zlib.crc32(mine.cells.index.tobytes())) for mine in problem.mines]
    streams += [(pile, "block", flowsheet.nodes[pile].streams[0].to) for pile in flowsheet.block_piles]
    railway = (flowsheet.transport.trains, tuple(flowsheet.transport.paths)) if flowsheet.transport else ()
    blocks = [mine.blocks for mine in problem.mines]
    return flowsheet.periods, blocks, cells, list(flowsheet.nodes), flowsheet.materials, streams, *railway

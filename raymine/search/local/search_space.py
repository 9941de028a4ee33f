"""The search space: which blocks may be mined and from when, where they may go, and which shares may change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raymine.errors import InputError
from raymine.jit import Array, by_address, inline
from raymine.model.flowsheet import Flowsheet
from raymine.model.plan import Plan, open_destinations
from raymine.model.problem import Problem
from raymine.pit.arcs import Arcs, reverse
from raymine.search.local.frontier import Frontier, make_frontier
from raymine.search.local.fronts.sequence import Ground
from raymine.search.local.regions import Territory
from raymine.search.relaxation.problem import find_earliest_periods
from raymine.valuation.alone import block_values
from raymine.valuation.floors import make_floors


class SpaceParameters(NamedTuple):
    """What counts as a large search space."""

    many_blocks: int = 100  # per period: from so many on, one block is a small part of its period
    cached_bytes: float = 100e6  # of block data; up to this, drawing neighbours in runs was measured to gain nothing
    share_weight: int = 10  # a share is continuous, so it takes as many moves as this many other decisions
    front_weight: int = 3  # likewise for how far a phase gets in a period


PARAMETERS = SpaceParameters()


@by_address
class Choices(NamedTuple):
    """What a plan may decide besides its blocks' periods, as tables for kernels."""

    nodes: Array  # [period, material, option] int16: the open destinations
    node_count: Array  # [period, material] int64: how many those are
    material_of: Array  # [group] int64
    mine_of: Array  # [group] int64
    clusters: Array  # int64: the groups whose policy is a decision
    own: Array  # int64: the blocks whose destination is a decision
    # [stream and period, 4] int64: the streams whose shares are the same in every scenario, in order of period. A row
    # has the stream's first share, its number of shares, whether they must sum to 1, and the period.
    planned: Array
    recourse: Array  # the same for per-scenario streams
    is_free: Array  # [period or unmined] bool: whether blocks may move into it and out of it
    is_own: Array  # [block] bool: whether it may move; empty if all may
    periods: Array  # int64: the free periods, whose other decisions may change


@inline
def is_open(choices: Choices, period: int, material: int, node: int) -> bool:
    """Whether a material may go to a node in a period."""
    found = False
    for option in range(choices.node_count[period, material]):
        found |= choices.nodes[period, material, option] == node
    return found


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The decisions that a search may change, with the tables that moves are drawn from."""

    problem: Problem
    material_of: Array  # [group]
    movable: Array  # [block] bool: the blocks that may be mined, which include all that their slopes need
    first_allowed: Array  # [block]: the earliest period of each of those
    schedule_is_fixed: bool = False  # if so, all blocks keep their periods
    holds_routes: bool = False  # if so, clusters and blocks keep their destinations

    @cached_property
    def earliest(self) -> Array:
        """[block] int16: the first period that it may move to; the number of periods if it does not move alone."""
        moves = self.movable & (not self.schedule_is_fixed) & ~self.problem.is_phased
        return np.where(moves, self.first_allowed, self.problem.periods).astype(np.int16)

    @cached_property
    def below(self) -> Arcs:
        """The precedence arcs reversed: from each block to the blocks under it that may change their period."""
        return reverse(self.problem.arcs, self.earliest < self.problem.periods)

    @cached_property
    def choices(self) -> Choices:
        """The choices in all periods."""
        problem, flowsheet, material_of = self.problem, self.problem.flowsheet, self.material_of
        nodes = np.zeros((flowsheet.periods, len(flowsheet.materials), len(flowsheet.nodes) + 1), np.int16)
        count = np.zeros(nodes.shape[:2], np.int64)
        for number, material in enumerate(flowsheet.materials):
            for period, options in enumerate(open_destinations(flowsheet, material)):
                nodes[period, number, : len(options)], count[period, number] = options, len(options)
        has_choice = np.array([len(material.to) > 1 and not self.holds_routes for material in flowsheet.materials])
        is_clustered = np.array([material.clusters > 0 for material in flowsheet.materials])
        mine_of = np.array([list(flowsheet.mines).index(material.mine) for material in flowsheet.materials])
        return Choices(
            nodes=nodes,
            node_count=count,
            material_of=material_of,
            mine_of=mine_of[material_of],
            clusters=np.flatnonzero((has_choice & is_clustered)[material_of]),
            own=np.flatnonzero(self.movable & problem.by_block & has_choice[problem.material[:, 0]]),
            planned=list_share_streams(flowsheet, per_scenario=False),
            recourse=list_share_streams(flowsheet, per_scenario=True),
            is_free=np.ones(flowsheet.periods + 1, bool),
            is_own=np.zeros(0, bool),
            periods=np.arange(flowsheet.periods),
        )

    @cached_property
    def downstream_decisions(self) -> int:
        """How many decisions there are besides the schedule. A share counts as several."""
        problem, choices = self.problem, self.choices
        shares = choices.planned[:, 1].sum() + choices.recourse[:, 1].sum()
        count = int(len(choices.clusters) * problem.periods + len(choices.own) + PARAMETERS.share_weight * shares)
        if problem.flowsheet.block_piles and not count:  # when a block leaves its pile is still to be decided
            return int(np.count_nonzero(self.movable & problem.by_block))
        return count

    @cached_property
    def decisions(self) -> int:
        """How many decisions there are in all. The search measures its effort in moves per decision."""
        return self.downstream_decisions + self.front_decisions + self._free_blocks

    @cached_property
    def front_decisions(self) -> int:
        """What the paces of the phases count as."""
        rules = [mine.phases for mine in self.problem.mines if mine.phases and not self.schedule_is_fixed]
        phases = sum(each.most if each.design is None else len(np.unique(each.design)) for each in rules)
        return PARAMETERS.front_weight * phases * self.problem.periods

    @cached_property
    def _free_blocks(self) -> int:
        return int(np.count_nonzero(self.earliest < self.problem.periods))

    @cached_property
    def ground(self) -> Ground:
        """What it takes to put phases in sequence."""
        problem = self.problem
        widths = [
            mine.mining_width or min(mine.cells.size) if mine.phases and mine.cells else None for mine in problem.mines
        ]
        try:
            worth = block_values(problem)[0]
        except InputError:  # a block taken alone need not have a value, and these are only a guide
            worth = np.zeros(problem.block_count)
        return Ground(problem, make_floors(problem, widths, 1), worth, find_earliest_periods(problem))

    @property
    def has_many_blocks(self) -> bool:
        """Whether so many blocks may move that each is a small part of its period."""
        return self._free_blocks >= PARAMETERS.many_blocks * self.problem.periods

    def for_problem(self, problem: Problem) -> "SearchSpace":
        """The space of the same problem under another strategy. It shares the tables that are slow to make."""
        other = replace(self, problem=problem)
        vars(other).update(
            {name: getattr(self, name) for name in ("earliest", "below", *["ground"] * problem.has_phases)}
        )
        return other

    def admit_blocks(self, blocks: Array) -> "SearchSpace":
        """The space in which the blocks of these numbers may be mined too. All that they need must be included."""
        movable, earliest = self.movable.copy(), self.first_allowed.copy()
        movable[blocks], earliest[blocks] = True, find_earliest_periods(self.problem)[blocks]
        return replace(self, movable=movable, first_allowed=earliest)

    def restrict_choices(self, plan: Plan, window: Array, territory: Territory | None = None) -> Choices:
        """The choices that a plan has within some periods, given as a mask [period or unmined], and a territory."""
        whole = self.choices
        if territory:
            whole = whole._replace(
                clusters=whole.clusters[territory.mines[whole.mine_of[whole.clusters]]],
                own=whole.own[territory.blocks[whole.own]],
                planned=whole.planned[:0],
                recourse=whole.recourse[:0],
                is_own=territory.blocks,
            )
        return whole._replace(
            own=whole.own[window[plan.period[whole.own]]],
            planned=whole.planned[window[whole.planned[:, 3]]],
            recourse=whole.recourse[window[whole.recourse[:, 3]]],
            is_free=window,
            periods=np.flatnonzero(window[:-1]),
        )

    def make_frontier(self, period: Array, is_own: Array | None = None) -> Frontier:
        """The frontier of a schedule, given as each block's period. It lists only the blocks of a mask `is_own`."""
        problem = self.problem
        is_large = self.decisions * problem.amounts[0].nbytes > PARAMETERS.cached_bytes
        in_runs = self.has_many_blocks and (is_large or problem.needs_room)  # whose tables fill the caches sooner
        frontier = make_frontier(problem.arcs, self.below, self.earliest, period, problem.periods, in_runs, is_own)
        is_closed = np.array([np.append(~problem.flowsheet.is_open(name), False) for name in problem.flowsheet.mines])
        return frontier._replace(mine_of=problem.mine_of, is_closed=is_closed) if is_closed.any() else frontier


def list_share_streams(flowsheet: Flowsheet, per_scenario: bool) -> Array:
    """The rows of `Choices.planned` or `Choices.recourse`: streams and periods in which there is a choice."""
    rows = [
        (shares.start, len(stream.to), stream.rule == "split", period)
        for stream, shares in flowsheet.decided
        if stream.per_scenario == per_scenario
        for period in np.flatnonzero(flowsheet.has_choice(stream))
    ]
    return np.array(sorted(rows, key=lambda row: row[3]), np.int64).reshape(-1, 4)

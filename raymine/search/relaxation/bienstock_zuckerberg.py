"""The linear programming relaxation of the schedule, solved by the algorithm of Bienstock and Zuckerberg (2010).

Blocks may be mined in fractions, and targets need hold only on average over the scenarios, which can only cost less
than holding in each. So where the flowsheet is linear, the Lagrangian at any dual prices of the targets gives an upper
bound on every plan's objective.

A node (period, block) means that the block is mined by the period's end. The nodes are partitioned into parts, and all
nodes of a part are mined to the same share. Each step of the algorithm does four things:

- It finds the best routes through the flowsheet at the present prices, which gives each block a value in each period.
- It finds the maximum closure of the nodes at those values.
- It splits the parts by that closure.
- It solves the master programme, a small linear programme over the parts, whose duals are the next prices. That
  programme shares the material of each cell (see `partition.py`) between the routes of recent steps.

Where there are many periods, the closure and the master programme work on stages of several periods (see `stages.py`).
Prices and routes stay by period.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.pit.shells import nested_shells
from raymine.search.budget import Budget
from raymine.search.relaxation.foresight import Outlook, make_closure_weights, value_best_mining, value_closure
from raymine.search.relaxation.lots import (
    Lots,
    find_best_routes,
    sum_cell_amounts,
    sum_cell_usage,
    sum_group_usage,
    sum_option_flows,
)
from raymine.search.relaxation.master import Further, Solution, make_cell_supply, price_constant_terms, solve_master
from raymine.search.relaxation.partition import NEVER, Cells, find_cells, find_part_precedences, split_parts
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.schedule_closure import ScheduleClosure
from raymine.search.relaxation.stages import divide_periods, pool_rows, smooth_prices

_NUDGE = 1e-6  # a price so low that it shows what a block uses, and changes no route


class RelaxationParameters(NamedTuple):
    """The algorithm's tuning. A routing is the best route of every group at one set of prices."""

    # The first step
    shells: int = 16  # nested pit shells that make the first partition
    first_shell_price: float = 1.3  # the shells' prices for capacity fall evenly from this to 0,
    shell_price_power: float = 1.5  # are raised to this power, and are multiplied by the mean value per unit used
    routing_steps: int = 3  # solves of the master programme before the first closure, if routes can differ
    grace: float = 1.0  # seconds that those may always take, since the first plan needs them
    # Later steps
    few_nodes: int = 50_000  # with fewer, every closure covers all nodes, and not only those near the solution
    parts_per_stage: int = 12  # beyond this, parts of equal value are merged once the objective has risen
    most_parts: int = 4000  # beyond this, they are merged even if it has not
    routing_life: int = 3  # steps that a routing stays in the master programme for a stage without being used
    price_factors: tuple[float, ...] = (0, 0.5, 0.8, 1.25, 2)  # on the prices, to find a variety of routings
    keeping_gap: float = 1e-4  # the relative gap to which `keeping` solves
    # Flowsheets that are not linear
    tangent_steps: int = 14  # that callers allow a relaxation on tangents, whose optimum is not worth more
    least_tangent_move: float = 0.25  # the least share of the way to the solution's flows that a step moves the tangent


PARAMETERS = RelaxationParameters()


@dataclass
class _Routing:
    """The best route of every group at one set of prices."""

    choice: Array  # [group, period, station]: the option that it takes
    idle: Array  # [stage]: steps since the master programme last used it


class Relaxation:
    """The algorithm's state, with its latest solution.

    - `mined` [period, block] is the schedule, for the blocks of `relaxed.blocks`.
    - `choice` [group, period, station] holds the newest routes that the master programme has seen.
    - `prices` [period, term] are the targets' dual prices, in discounted money per unit of excess.
    - `breach` [period, term] is by how much the solution breaks each hard limit.
    - `objective` is the master programme's optimum, and `steps` counts how often that has been solved.
    - `bound` is the least upper bound that has been proven, or None.
    """

    def __init__(self, relaxed: RelaxedProblem, seconds: float = np.inf) -> None:
        """`seconds` is the time that there is for solving it, which decides how many stages it has."""
        self.relaxed = relaxed
        self.periods = relaxed.problem.periods
        self.stages = divide_periods(relaxed.model, relaxed.routes.network.is_open, seconds)
        self._stage_count = len(self.stages.length)
        self.prices = np.zeros_like(relaxed.model.penalty)
        self.bound: float | None = None
        self.proving_prices = self.prices  # those at which the bound was proven
        self.objective = -np.inf
        self.gap = np.inf  # relative, between the objective and the Lagrangian at its prices
        self.steps = 0
        self.breach = np.zeros_like(self.prices)
        self._routings: list[_Routing] = []
        # For `draw_choice`: each routing's choices, the [routing, cell] shares, and each [stage, block]'s cell.
        self._routing_shares: tuple[list[Array], Array, Array] | None = None
        self._closure: ScheduleClosure | None = None
        self._merged_at = -np.inf  # the objective when parts were last merged
        self._allowed = self.stages.first[1:, None] > relaxed.earliest[relaxed.blocks]  # [stage, block]
        self._mined = np.zeros(self._allowed.shape, np.float32)  # [stage, block]: by the stage's end
        self._by_period: tuple[Array, Array] | None = None  # a cache: `_mined`, and the same by period
        self.direct = np.zeros_like(self.prices)  # [period, term]: what the period's own mining uses under `choice`
        self._part = np.where(self._allowed, 0, NEVER).astype(np.int32)  # [stage, block]
        self._forced: Array | None = None  # [stage, block]: mined by then, whatever it costs
        # The partition of the latest solution, and the share that is mined of each [part or NEVER].
        self._solved_part, self._levels = self._part, np.zeros(2)
        self._update_routes()

    @property
    def mined(self) -> Array:
        """[period, block]: the share that is mined by the period's end."""
        if self.stages.are_periods:
            return self._mined
        if self._by_period is None or self._by_period[0] is not self._mined:
            mined = self.stages.interpolate(self._mined)
            mined *= np.arange(self.periods)[:, None] >= self.relaxed.earliest[self.relaxed.blocks]
            self._by_period = self._mined, mined
        return self._by_period[1]

    @property
    def is_feasible(self) -> bool:
        """Whether the latest solution keeps all hard limits, on average over the scenarios."""
        return not self.breach.any()

    def draw_choice(self, rng: np.random.Generator) -> Array:
        """[group, period, station]: the routes that a rounding should follow.

        They are `choice`, except with trains or piles of whole blocks. There each block that is decided on its own
        draws a routing, with the probability of that routing's share of its cell. At the dual prices all products are
        worth about the same, so any single routing would send nearly everything to one of them.
        """
        if self._routing_shares is None:
            return self.choice
        (choices, shares, cell), lots, drawn = self._routing_shares, self.relaxed.lots, self.choice.copy()
        group, edges = lots.group[lots.first[:-1]], np.cumsum(shares, axis=0)
        for period, own in enumerate(cell[stage] for stage in self.stages.of):
            routing = (edges[:, own] <= rng.uniform(size=len(own)) * edges[-1, own]).sum(axis=0)
            for number, choice in enumerate(choices):
                groups = group[(routing == number) & (group >= lots.shared)]
                drawn[groups, period] = choice[groups, period]
        return drawn

    def solve(self, budget: Budget, tolerance: float) -> None:
        """Take steps until the relative gap is within the tolerance, or the budget ends.

        The budget's work is steps. The very first step may solve the master programme several times. If it cannot do so
        even once in its time, the solution is only the order of some nested shells.
        """
        if not len(self.relaxed.blocks):
            self.prove_bound(budget)
            return
        first = self.steps
        if not self.steps:
            shell, now = self._find_shells(), budget.monitor.seconds
            self._split_partition(np.broadcast_to(shell, self._part.shape), PARAMETERS.shells + 1)
            opening = replace(budget, start=now, end=max(budget.end, now + PARAMETERS.grace))
            # The routes at prices of 0 are poor, and finding better ones takes less time than a closure does.
            for _ in range(PARAMETERS.routing_steps if self.relaxed.has_choices else 1):
                if not self._solve_master(opening):
                    break
            if not self.steps:
                self._mined = (self._allowed * (1 - shell / PARAMETERS.shells)).astype(np.float32)
                return
            first = self.steps - 1
        over_all_nodes = self._part.size < PARAMETERS.few_nodes
        while not budget.is_over(self.steps - first):
            if not self._price_schedule(budget, over_all_nodes):
                return
            if self.gap <= tolerance and over_all_nodes:
                return
            over_all_nodes = over_all_nodes or self.gap <= tolerance
            if not self._solve_master(budget):
                return

    def keeping(self, period: Array, through: int, budget: Budget) -> "Relaxation":
        """A copy, solved again, with the schedule fixed to the [block] `period` up to and including period `through`.

        The copy proves no bound. If its master programme cannot be solved in time, the result is this relaxation
        itself.
        """
        rest = copy(self)
        rest._routings, rest._merged_at = [replace(routing) for routing in self._routings], -np.inf
        rest._fix_schedule(period, through)
        if rest._solve_master(budget):
            rest.solve(budget, PARAMETERS.keeping_gap)
            return rest
        return self

    def route(self, period: Array, budget: Budget) -> None:
        """Fix the whole schedule to the [block] `period`, and find only the routes and their prices.

        The budget's work is steps.
        """
        self._fix_schedule(period, self.periods - 1)
        while not budget.is_over(self.steps) and self._solve_master(budget):
            pass

    def regroup(self, group: Array) -> None:
        """Go on with other clusters, which take their best routes at the present prices.

        `group` [block, realisation] is each block's new group.
        """
        relaxed = self.relaxed
        relaxed.regroup(group)
        self._routings = [_Routing(choice, np.zeros(self._stage_count, int)) for choice in self._find_nearby_choices()]
        self._update_routes()
        self._part, self._parts, self.choice = self._solved_part, len(self._levels) - 1, self._routings[-1].choice
        cells, every = self._find_cells(), np.ones(self._stage_count, bool)
        self.direct = self._sum_direct_usage(
            cells, self._sum_usage(self.choice, cells, self._sum_amounts(relaxed.lots, cells), every)
        )

    def _find_nearby_choices(self) -> list[Array]:
        """The best routes at lower and at higher prices than the present ones."""
        routes, lots = self.relaxed.routes, self.relaxed.lots
        return [
            find_best_routes(routes.network, routes.priced(by * self.prices), lots)[0]
            for by in PARAMETERS.price_factors
        ]

    def _fix_schedule(self, period: Array, through: int) -> None:
        """Fix which blocks are mined by the end of each stage, up to period `through`."""
        ends, own = self.stages.first[1:, None] - 1, period[self.relaxed.blocks]
        self._forced = (ends >= own) & (own <= through) & self._allowed
        self._allowed = self._forced | (self._allowed & (ends > through))
        self._part = np.where(self._allowed, self._part, NEVER)
        self._split_partition(self._forced, 2)

    def _update_routes(self) -> None:
        """Find the best routes and the blocks' values at the present prices, and drop idle routings."""
        relaxed = self.relaxed
        self._priced = relaxed.routes.priced(self.prices)
        self._pooled, self._weight = pool_rows(relaxed.model, self.stages, relaxed.problem.flowsheet.discount)
        choice, worth = find_best_routes(relaxed.routes.network, self._priced, relaxed.lots)
        self._worth = self.stages.mean(worth)
        self._routings = [
            routing
            for routing in self._routings
            if routing.idle.min() < PARAMETERS.routing_life and relaxed.has_choices
        ]
        self._routings.append(_Routing(choice, np.zeros(self._stage_count, int)))
        if not self.steps:
            self.choice = choice

    def _sum_usage(self, choice: Array, cells: Cells, totals: Array, wanted: Array) -> Array:
        """[cell, stage, row]: what each cell earns and uses under some routes. Only cells of `wanted` stages count."""
        routes, lots = self.relaxed.routes, self.relaxed.lots
        usage = routes.usage * self._weight[:, None, :]
        return sum_cell_usage(routes.network, usage, lots, choice, self.stages, cells.of, cells.period, totals, wanted)

    def _find_shells(self) -> Array:
        """[block]: its shell among nested pits at falling prices for the scarcest capacity."""
        relaxed, count, shells = self.relaxed, len(self.relaxed.blocks), PARAMETERS.shells
        value = (self._worth / self.stages.mean(relaxed.problem.flowsheet.discount[:, None])).max(axis=0)
        load = np.ones(count)
        scarcest = 0.0
        for row, term in enumerate(relaxed.model.terms):
            rooms = -relaxed.model.constant[:, 1 + row]
            if term.is_ceiling and rooms.sum() > 0:
                nudged = self._priced - _NUDGE * relaxed.routes.usage[..., 1 + row]
                worth = self.stages.mean(find_best_routes(relaxed.routes.network, nudged, relaxed.lots)[1])
                used = (self._worth[0] - worth[0]).clip(min=0)
                room = rooms[_NUDGE * rooms < used.sum()].sum()  # a larger room could never be filled
                if room > 0 and used.sum() / room > scarcest:
                    load, scarcest = used, used.sum() / room
        paying = (value > 0) & (load > 0)
        ratio = (value[paying].sum() / load[paying].sum()) if paying.any() else 0.0
        prices = ratio * np.linspace(PARAMETERS.first_shell_price, 0, shells) ** PARAMETERS.shell_price_power
        return nested_shells(relaxed.arcs, lambda shell, blocks: value[blocks] - prices[shell] * load[blocks], shells)

    def _split_partition(self, key: Array, keys: int) -> None:
        self._part, self._parts = split_parts(self._part, np.ascontiguousarray(key, np.uint8), keys)

    def _find_cells(self) -> Cells:
        """The partition's cells, and a last one for the piles' opening stocks, which is mined in the first stage."""
        cells = find_cells(self._part, self._parts)
        return Cells(cells.of, np.vstack([cells.parts, [NEVER, NEVER]]), np.append(cells.period, 0))

    def _sum_amounts(self, lots: Lots, cells: Cells) -> Array:
        """[cell, shared group, attribute]: the cells' amounts, with the opening stocks in the last."""
        totals = sum_cell_amounts(lots, cells.of, len(cells.period))
        totals[-1, self.relaxed.openings] = lots.typical[self.relaxed.openings]
        return totals

    def _solve_master(self, budget: Budget) -> bool:
        """Solve the master programme, and take its solution and prices. Returns whether that succeeded in time."""
        if budget.is_over():
            return False
        relaxed, count, cells = self.relaxed, self._parts, self._find_cells()
        totals = self._sum_amounts(relaxed.lots, cells)
        members = [np.flatnonzero(routing.idle[cells.period] < PARAMETERS.routing_life) for routing in self._routings]
        tasks = [partial(find_part_precedences, self._part, count, relaxed.arcs)]
        for routing in self._routings:
            tasks += [partial(self._sum_usage, routing.choice, cells, totals, routing.idle < PARAMETERS.routing_life)]
        order, *usages = budget.map(call, tasks)
        usages = [usage[member] for usage, member in zip(usages, members, strict=True)]
        supply, cell_of, usage = make_cell_supply(cells.parts, count), np.concatenate(members), np.concatenate(usages)
        least, further = self._find_least_mined(), self._list_further_columns()
        solution = solve_master(self._pooled, order, least, supply, cell_of, usage, budget, further)
        if solution is None:
            return False
        weights = np.split(solution.weight, np.cumsum([len(member) for member in members[:-1]]))
        for routing, member, weight in zip(self._routings, members, weights, strict=True):
            used = np.bincount(cells.period[member], weight, self._stage_count) > 1e-7
            routing.idle = np.where(used, 0, routing.idle + 1)
        self._adopt_solution(solution)
        self.choice, self.direct = self._routings[-1].choice, self._sum_direct_usage(cells, usages[-1])
        if relaxed.problem.flowsheet.has_rail_or_reclaim:
            shares = np.zeros((len(self._routings), len(cells.period) + 1))
            for own, member, weight in zip(shares, members, weights, strict=True):
                own[member] = weight.clip(min=0)
            self._routing_shares = [routing.choice for routing in self._routings], shares, cells.of
        if relaxed.is_curved:
            flows = sum(
                self._sum_flows(*each, cells, totals) for each in zip(self._routings, members, weights, strict=True)
            )
            relaxed.move_tangent(np.asarray(flows), max(1 / self.steps, PARAMETERS.least_tangent_move))
        self._update_routes()
        return True

    def _list_further_columns(self) -> Further | None:
        """A subclass may give the master programme decisions beside the mining."""
        return None

    def _find_least_mined(self) -> Array:
        """[part]: 1 for those that must be mined, and else 0."""
        least = np.zeros(self._parts)
        if self._forced is not None:
            least[self._part[self._forced]] = 1.0
        return least

    def _adopt_solution(self, solution: Solution) -> None:
        self.steps += 1
        self.objective, self.prices = solution.objective, self._spread_prices(solution.prices)
        self.breach = self._spread_evenly(solution.breach)
        self._solved_part, self._levels = self._part, np.append(solution.mined.round(7), 0.0)
        self._mined = self._levels.astype(np.float32)[self._part]

    def _spread_prices(self, prices: Array) -> Array:
        """[period, term] from [stage, term]."""
        return prices if self.stages.are_periods else prices[self.stages.of] * self._weight[:, 1:]

    def _spread_evenly(self, amounts: Array) -> Array:
        """[period, term] from [stage, term]."""
        return (amounts / self.stages.length[:, None])[self.stages.of]

    def _sum_direct_usage(self, cells: Cells, usage: Array) -> Array:
        """[period, term]: what the blocks that the solution mines in a period use in that same period."""
        share = self._levels[cells.parts[:, 1]] - self._levels[cells.parts[:, 0]]
        direct = np.zeros_like(self._pooled.penalty)
        np.add.at(direct, cells.period, share[:, None] * usage[np.arange(len(share)), cells.period, 1:])
        return self._spread_evenly(direct)

    def _sum_flows(self, routing: _Routing, member: Array, weight: Array, cells: Cells, totals: Array) -> Array:
        """[flow variable, period, attribute]: what the master programme sends along one routing's routes."""
        routes, lots, stages, shares = self.relaxed.routes, self.relaxed.lots, self.stages, np.zeros(len(totals))
        shares[member] = weight
        flows = sum_option_flows(routes.network, lots, routing.choice, stages, cells.of, cells.period, totals, shares)
        even = self._spread_evenly(stages.total(flows.swapaxes(0, 1).reshape(self.periods, -1)))
        return np.einsum("omba,toa->mtb", routes.passes, even.reshape(self.periods, len(flows), -1))

    def _price_schedule(self, budget: Budget, over_all_nodes: bool) -> bool:
        """Find the maximum closure at the present prices, and split the partition by it. Returns False if time ran out.

        Unless `over_all_nodes`, the closure keeps within one stage of the solution, which is quicker but proves
        nothing.
        """
        self._closure = self._closure or ScheduleClosure(self.relaxed.problem, self.relaxed.blocks, self._stage_count)
        weights = make_closure_weights(self._worth)
        free, settled = self._allowed.copy(), np.zeros_like(self._allowed)
        if not over_all_nodes:
            settled[1:] = self._mined[:-1] == 1
            free[:-1] &= self._mined[1:] > 0
        if self._forced is not None:
            settled |= self._forced
        free &= ~settled
        chosen = self._closure.solve(weights, free, budget)
        if chosen is None:
            return False
        chosen |= settled
        lagrangian = self._evaluate_lagrangian(value_closure(self._worth, chosen))
        self.gap = abs(lagrangian - self.objective) / max(abs(lagrangian), abs(self.objective), 1e-300)
        if over_all_nodes and self.relaxed.is_exact and self._forced is None and self.stages.are_periods:
            self._keep_bound(lagrangian)
        if self._parts > PARAMETERS.parts_per_stage * self._stage_count and (
            self.objective > self._merged_at or self.relaxed.is_curved or self._parts > PARAMETERS.most_parts
        ):
            self._merged_at = self.objective + 1e-9 * abs(self.objective)
            level = np.unique(self._levels, return_inverse=True)[1].astype(np.int32)
            level[-1] = NEVER
            self._part = level[self._solved_part]
        self._split_partition(chosen if self._forced is None else chosen + self._forced.view(np.uint8), 3)
        return True

    def _evaluate_lagrangian(self, mined_value: float) -> float:
        """The Lagrangian at the present prices: the value of some mining, plus the opening stocks and the constants."""
        opening = self._value_opening_stocks(self._routings[-1].choice, self.prices)
        return float(mined_value + opening + price_constant_terms(self.relaxed.model, self.prices))

    def _value_opening_stocks(self, choice: Array, prices: Array) -> float:
        """What the piles' opening stocks are worth at some prices, on some routes."""
        relaxed = self.relaxed
        totals = np.zeros((1, relaxed.lots.shared, relaxed.lots.typical.shape[1]))
        totals[0, relaxed.openings] = relaxed.lots.typical[relaxed.openings]
        rows = sum_group_usage(relaxed.routes, relaxed.lots, choice, np.zeros(1, np.int64), totals)[0]
        return float(rows[:, 0].sum() - (rows[:, 1:] * prices).sum())

    def _keep_bound(self, bound: float) -> None:
        if self.bound is None or bound < self.bound:
            self.bound, self.proving_prices = bound, self.prices

    def prove_bound(self, budget: Budget) -> None:
        """Lower `bound` to the Lagrangian at the present prices, if the problem has a bound and the time allows.

        This Lagrangian covers all blocks and single periods, and lets each realisation of a block take its own best
        route. So it holds whatever the candidates, stages and clusters are.
        """
        relaxed, problem = self.relaxed, self.relaxed.problem
        if relaxed.unproven or budget.is_over():
            return
        self._closure = None
        self._prove_at_prices(budget)
        if not self.stages.are_periods and not budget.is_over():
            smooth = copy(self)
            smooth.prices = smooth_prices(self.prices, self.stages, problem.flowsheet.discount, relaxed.model.penalty)
            is_summed = [term.is_cumulative for term in relaxed.model.terms]
            smooth.prices = np.where(is_summed, self.prices, smooth.prices)
            smooth._update_routes()
            smooth._prove_at_prices(budget)
            self.bound, self.proving_prices = smooth.bound, smooth.proving_prices

    def _prove_at_prices(self, budget: Budget) -> None:
        value = value_best_mining(self.relaxed.problem, self._list_outlooks(), self.relaxed.earliest, budget)
        if value is not None:
            self._keep_bound(self._evaluate_lagrangian(value))

    def _list_outlooks(self) -> list[Outlook]:
        problem = self.relaxed.problem
        searched = np.array([[mine.searched] for mine in problem.mines])
        weights = (np.arange(problem.amounts.shape[1]) < searched) / searched
        return [Outlook(self.relaxed.routes.network, self._priced, weights)]

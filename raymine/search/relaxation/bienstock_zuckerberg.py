"""The schedule with blocks mined in fractions, by the method of Bienstock and Zuckerberg (2010), and its bound.

Each step prices the targets, finds the best closure over (period, block) at those prices, splits the partition by it,
and solves a small programme over the parts for new prices. A cell's material is shared between the best routes at
recent prices. Targets hold on average over scenarios, which can only cost less than holding in each.

Where there are many periods, the closure and the programme work on stages of several. Prices and routes stay by period.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.pit.arcs import Arcs, among, by_period
from raymine.pit.closure import Closure, maximum_closure
from raymine.pit.shells import nested_shells
from raymine.search.budget import Budget
from raymine.search.relaxation.lots import (
    Lots,
    find_best_routes,
    sum_cell_amounts,
    sum_cell_usage,
    sum_option_flows,
    value_with_foresight,
)
from raymine.search.relaxation.master import Solution, make_cell_supply, price_constant_terms, solve_master
from raymine.search.relaxation.partition import NEVER, Cells, find_cells, find_part_precedences, split
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.stages import divide_periods, make_stages, pool_rows, smooth_prices

_SHELLS = 16
_NUDGE = 1e-6  # a price so low that it shows what a block uses, and changes no route
_ROUTING_STEPS = 3
_GRACE = 1.0  # seconds that the first programme may always take, since a plan needs it
_BATCH = 200_000  # blocks times periods that are priced between looks at the clock
_PARTS_PER_STAGE = 12  # beyond this, parts of equal value are merged again
_RULE_LIFE = 3  # steps that a routing stays in the programme for a stage without being used


@dataclass
class _Rule:
    choice: Array  # [group, period, station]
    idle: Array  # [stage]: steps since it was last used


class Relaxation:
    """`mined`, `choice` and `prices` hold the latest solution, and `bound` the least bound proven."""

    def __init__(self, relaxed: RelaxedProblem, seconds: float = np.inf) -> None:
        """The seconds that there are to solve it in decide how many stages it has."""
        self.relaxed = relaxed
        self.periods = relaxed.problem.periods
        self.stages = divide_periods(relaxed.model, relaxed.routes.network.is_open, seconds)
        self._stage_count = len(self.stages.length)
        self.prices = np.zeros_like(relaxed.model.penalty)
        self.bound: float | None = None
        self.proving_prices = self.prices  # those of the bound
        self.objective = -np.inf
        self.gap = np.inf  # between the objective and the Lagrangian at its prices
        self.steps = 0
        self.breach = np.zeros_like(self.prices)
        self._rules: list[_Rule] = []
        self._blend: tuple[list[Array], Array, Array] | None = None  # rules' choices, their shares by cell, the cells
        self._closure: Closure | None = None
        self._merged_at = -np.inf
        self._allowed = self.stages.first[1:, None] > relaxed.earliest[relaxed.blocks]
        self._mined = np.zeros(self._allowed.shape, np.float32)  # [stage, block]: by the stage's end
        self._by_period: tuple[Array, Array] | None = None  # some `_mined`, and the same by period
        self.direct = np.zeros_like(self.prices)  # what each period's own mining uses under `choice`
        self._part = np.where(self._allowed, 0, NEVER).astype(np.int32)
        self._forced: Array | None = None  # [stage, block]: mined by then, whatever it costs
        self._solved_part, self._levels = self._part, np.zeros(2)  # [part or NEVER] of the latest solution's partition
        self._reprice()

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
        return not self.breach.any()

    def drawn_choice(self, rng: np.random.Generator) -> Array:
        """Like `choice`. With a haul, each block draws a rule by its share of the block's cell.

        Products are worth about the same at their prices, so any one rule would send nearly all to one of them.
        """
        if self._blend is None:
            return self.choice
        (choices, shares, cell), lots, drawn = self._blend, self.relaxed.lots, self.choice.copy()
        group, edges = lots.group[lots.first[:-1]], np.cumsum(shares, axis=0)
        for period, own in enumerate(cell[stage] for stage in self.stages.of):
            rule = (edges[:, own] <= rng.uniform(size=len(own)) * edges[-1, own]).sum(axis=0)
            for number, choice in enumerate(choices):
                groups = group[(rule == number) & (group >= lots.shared)]
                drawn[groups, period] = choice[groups, period]
        return drawn

    def solve(self, budget: Budget, tolerance: float) -> None:
        """Take steps until the gap is within the tolerance or the budget ends.

        The budget's work is steps; the first may solve the programme several times. If even that fails in its time,
        the solution is only the order of some nested shells.
        """
        if not len(self.relaxed.blocks):
            self.prove_bound(budget)
            return
        first = 0
        if not self.steps:
            shell, now = self._shells(), budget.monitor.seconds
            self._split(np.broadcast_to(shell, self._part.shape), _SHELLS + 1)
            opening = replace(budget, start=now, end=max(budget.end, now + _GRACE))
            # Routes chosen at no prices are far off, and better ones cost less to find than a closure does.
            for _ in range(_ROUTING_STEPS if self.relaxed.has_choices else 1):
                if not self._solve_master(opening):
                    break
            if not self.steps:
                self._mined = (self._allowed * (1 - shell / _SHELLS)).astype(np.float32)
                return
            first = self.steps - 1
        whole = self._part.size < 50_000
        while not budget.is_over(self.steps - first):
            if not self._price_schedule(budget, whole):
                return
            if self.gap <= tolerance and whole:
                return
            whole = whole or self.gap <= tolerance
            if not self._solve_master(budget):
                return

    def keeping(self, period: Array, through: int, budget: Budget) -> "Relaxation":
        """The relaxation, solved again, of the plans that have some [block] periods up to one. It proves nothing."""
        rest = copy(self)
        rest._rules, rest._merged_at = [replace(rule) for rule in self._rules], -np.inf
        rest._force(period, through)
        if rest._solve_master(budget):
            rest.solve(budget, 1e-4)
            return rest
        return self

    def route(self, period: Array, budget: Budget) -> None:
        """Find only the routes and their prices, for the given [block] periods. The budget's work is steps."""
        self._force(period, self.periods - 1)
        while not budget.is_over(self.steps) and self._solve_master(budget):
            pass

    def regroup(self, group: Array) -> None:
        """Go on with other clusters, which take their best routes at the prices as they stand."""
        relaxed = self.relaxed
        relaxed.regroup(group)
        self._rules = [_Rule(choice, np.zeros(self._stage_count, int)) for choice in self._choices_around()]
        self._reprice()
        self._part, self._parts, self.choice = self._solved_part, len(self._levels) - 1, self._rules[-1].choice
        cells, every = self._cells(), np.ones(self._stage_count, bool)
        self.direct = self._direct(cells, self._usage(self.choice, cells, self._totals(relaxed.lots, cells), every))

    def _choices_around(self) -> list[Array]:
        """The best routes at lower and higher prices."""
        routes, lots = self.relaxed.routes, self.relaxed.lots
        return [
            find_best_routes(routes.network, routes.priced(by * self.prices), lots)[0] for by in (0, 0.5, 0.8, 1.25, 2)
        ]

    def _force(self, period: Array, through: int) -> None:
        ends, own = self.stages.first[1:, None] - 1, period[self.relaxed.blocks]
        self._forced = (ends >= own) & (own <= through) & self._allowed
        self._allowed = self._forced | (self._allowed & (ends > through))
        self._part = np.where(self._allowed, self._part, NEVER)
        self._split(self._forced, 2)

    def _reprice(self) -> None:
        relaxed = self.relaxed
        self._priced = relaxed.routes.priced(self.prices)
        self._pooled, self._weight = pool_rows(relaxed.model, self.stages, relaxed.problem.flowsheet.discount)
        choice, worth = find_best_routes(relaxed.routes.network, self._priced, relaxed.lots)
        self._worth = self.stages.mean(worth)
        self._rules = [rule for rule in self._rules if rule.idle.min() < _RULE_LIFE and relaxed.has_choices]
        self._rules.append(_Rule(choice, np.zeros(self._stage_count, int)))
        if not self.steps:
            self.choice = choice

    def _usage(self, choice: Array, cells: Cells, totals: Array, wanted: Array) -> Array:
        routes, lots = self.relaxed.routes, self.relaxed.lots
        usage = routes.usage * self._weight[:, None, :]
        return sum_cell_usage(routes.network, usage, lots, choice, self.stages, cells.of, cells.period, totals, wanted)

    def _shells(self) -> Array:
        """Nested pits at falling prices for the scarcest capacity, as a first partition."""
        relaxed, count = self.relaxed, len(self.relaxed.blocks)
        value = (self._worth / self.stages.mean(relaxed.problem.flowsheet.discount[:, None])).max(axis=0)
        load = np.ones(count)
        scarcest = 0.0
        for row, term in enumerate(relaxed.model.terms):
            rooms = -relaxed.model.constant[:, 1 + row]
            if term.is_ceiling and rooms.sum() > 0:
                nudged = self._priced - _NUDGE * relaxed.routes.usage[..., 1 + row]
                worth = self.stages.mean(find_best_routes(relaxed.routes.network, nudged, relaxed.lots)[1])
                used = (self._worth[0] - worth[0]).clip(min=0)
                room = rooms[_NUDGE * rooms < used.sum()].sum()  # a larger one is no limit
                if room > 0 and used.sum() / room > scarcest:
                    load, scarcest = used, used.sum() / room
        paying = (value > 0) & (load > 0)
        ratio = (value[paying].sum() / load[paying].sum()) if paying.any() else 0.0
        prices = ratio * np.linspace(1.3, 0, _SHELLS) ** 1.5
        return nested_shells(relaxed.arcs, lambda shell, blocks: value[blocks] - prices[shell] * load[blocks], _SHELLS)

    def _split(self, key: Array, keys: int) -> None:
        self._part, self._parts = split(self._part, np.ascontiguousarray(key, np.uint8), keys)

    def _cells(self) -> Cells:
        """The last is always mined in the first period, and holds the opening stocks."""
        cells = find_cells(self._part, self._parts)
        return Cells(cells.of, np.vstack([cells.parts, [NEVER, NEVER]]), np.append(cells.period, 0))

    def _totals(self, lots: Lots, cells: Cells) -> Array:
        totals = sum_cell_amounts(lots, cells.of, len(cells.period))
        totals[-1, self.relaxed.openings] = lots.typical[self.relaxed.openings]
        return totals

    def _solve_master(self, budget: Budget) -> bool:
        """The budget's work does not count."""
        if budget.is_over():
            return False
        relaxed, count, cells = self.relaxed, self._parts, self._cells()
        totals = self._totals(relaxed.lots, cells)
        members = [np.flatnonzero(rule.idle[cells.period] < _RULE_LIFE) for rule in self._rules]
        usages = [
            self._usage(rule.choice, cells, totals, rule.idle < _RULE_LIFE)[member]
            for rule, member in zip(self._rules, members, strict=True)
        ]
        order, supply = find_part_precedences(self._part, count, relaxed.arcs), make_cell_supply(cells.parts, count)
        lots, usage = np.concatenate(members), np.concatenate(usages)
        solution = solve_master(self._pooled, order, self._least_mined(), supply, lots, usage, budget)
        if solution is None:
            return False
        weights = np.split(solution.weight, np.cumsum([len(member) for member in members[:-1]]))
        for rule, member, weight in zip(self._rules, members, weights, strict=True):
            used = np.bincount(cells.period[member], weight, self._stage_count) > 1e-7
            rule.idle = np.where(used, 0, rule.idle + 1)
        self._take(solution)
        self.choice, self.direct = self._rules[-1].choice, self._direct(cells, usages[-1])
        if relaxed.problem.flowsheet.has_rail_or_reclaim:
            shares = np.zeros((len(self._rules), len(cells.period) + 1))
            for own, member, weight in zip(shares, members, weights, strict=True):
                own[member] = weight.clip(min=0)
            self._blend = [rule.choice for rule in self._rules], shares, cells.of
        if relaxed.is_curved:
            flows = sum(self._flows(*each, cells, totals) for each in zip(self._rules, members, weights, strict=True))
            relaxed.move_tangent(np.asarray(flows), max(1 / self.steps, 0.25))
        self._reprice()
        return True

    def _least_mined(self) -> Array:
        least = np.zeros(self._parts)
        if self._forced is not None:
            least[self._part[self._forced]] = 1.0
        return least

    def _take(self, solution: Solution) -> None:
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

    def _direct(self, cells: Cells, usage: Array) -> Array:
        share = self._levels[cells.parts[:, 1]] - self._levels[cells.parts[:, 0]]
        direct = np.zeros_like(self._pooled.penalty)
        np.add.at(direct, cells.period, share[:, None] * usage[np.arange(len(share)), cells.period, 1:])
        return self._spread_evenly(direct)

    def _flows(self, rule: _Rule, member: Array, weight: Array, cells: Cells, totals: Array) -> Array:
        """[meter, period, attribute]: what the programme sends along one rule's routes."""
        routes, lots, stages, shares = self.relaxed.routes, self.relaxed.lots, self.stages, np.zeros(len(totals))
        shares[member] = weight
        flows = sum_option_flows(routes.network, lots, rule.choice, stages, cells.of, cells.period, totals, shares)
        even = self._spread_evenly(stages.total(flows.swapaxes(0, 1).reshape(self.periods, -1)))
        return np.einsum("omba,toa->mtb", routes.passes, even.reshape(self.periods, len(flows), -1))

    def _price_schedule(self, budget: Budget, whole: bool) -> bool:
        """Split the partition by the best closure, which unless `whole` keeps within a stage of the solution."""
        self._closure = self._closure or Closure(by_period(self.relaxed.arcs, self._stage_count))
        weights = _by_end_of_period(self._worth)
        free, settled = self._allowed.copy(), np.zeros_like(self._allowed)
        if not whole:
            settled[1:] = self._mined[:-1] == 1
            free[:-1] &= self._mined[1:] > 0
        if self._forced is not None:
            settled |= self._forced
        free &= ~settled
        chosen = self._closure.solve(weights.ravel(), free.ravel(), budget.is_over)
        if chosen is None:
            return False
        chosen = chosen.reshape(weights.shape) | settled
        lagrangian = self._lagrangian(_value_of(self._worth, chosen))
        self.gap = abs(lagrangian - self.objective) / max(abs(lagrangian), abs(self.objective), 1e-300)
        if whole and self.relaxed.is_exact and self._forced is None and self.stages.are_periods:
            self._prove(lagrangian)
        if self._parts > _PARTS_PER_STAGE * self._stage_count and (
            self.objective > self._merged_at or self.relaxed.is_curved or self._parts > 4000
        ):
            self._merged_at = self.objective + 1e-9 * abs(self.objective)
            level = np.unique(self._levels, return_inverse=True)[1].astype(np.int32)
            level[-1] = NEVER
            self._part = level[self._solved_part]
        self._split(chosen if self._forced is None else chosen + self._forced.view(np.uint8), 3)
        return True

    def _lagrangian(self, mined_value: float) -> float:
        """The value of some mining at the current prices, with that of the opening stocks and the bounds."""
        opening = self._opening_value(self._rules[-1].choice, self.prices)
        return float(mined_value + opening + price_constant_terms(self.relaxed.model, self.prices))

    def _opening_value(self, choice: Array, prices: Array) -> float:
        relaxed = self.relaxed
        totals = np.zeros((1, relaxed.lots.shared, relaxed.lots.typical.shape[1]))
        totals[0, relaxed.openings] = relaxed.lots.typical[relaxed.openings]
        nowhere = np.zeros((self.periods, 0), np.int32), np.zeros(1, np.int64)
        routes, every = relaxed.routes, np.ones(self.periods, bool)
        periods = make_stages(np.arange(self.periods), self.periods)
        rows = sum_cell_usage(routes.network, routes.usage, relaxed.lots, choice, periods, *nowhere, totals, every)[0]
        return float(rows[:, 0].sum() - (rows[:, 1:] * prices).sum())

    def _prove(self, bound: float) -> None:
        if self.bound is None or bound < self.bound:
            self.bound, self.proving_prices = bound, self.prices

    def prove_bound(self, budget: Budget) -> None:
        """The Lagrangian at the current prices, over all blocks and with every realisation of each routed freely."""
        relaxed, problem = self.relaxed, self.relaxed.problem
        if relaxed.unproven or budget.is_over():
            return
        self._closure = None
        self._prove_at_prices(budget)
        if not self.stages.are_periods and not budget.is_over():
            smooth = copy(self)
            smooth.prices = smooth_prices(self.prices, self.stages, problem.flowsheet.discount, relaxed.model.penalty)
            smooth._reprice()
            smooth._prove_at_prices(budget)
            self.bound, self.proving_prices = smooth.bound, smooth.proving_prices

    def _prove_at_prices(self, budget: Budget) -> None:
        relaxed, problem = self.relaxed, self.relaxed.problem
        worth, size = np.empty((self.periods, problem.block_count)), _BATCH // self.periods
        for mine in problem.mines:
            for start in range(mine.blocks.start, mine.blocks.stop, size):
                if budget.is_over():
                    return
                batch = slice(start, min(start + size, mine.blocks.stop))
                worth[:, batch] = self._foresight(batch)
        blocks = np.flatnonzero(maximum_closure(problem.arcs, relaxed.best_values(worth)))
        value = _best_schedule(among(problem.arcs, blocks, 0), worth[:, blocks], relaxed.earliest[blocks], budget)
        if value is not None:
            self._prove(self._lagrangian(value))

    def _foresight(self, blocks: slice) -> Array:
        """[period, block], for blocks of one mine."""
        relaxed, problem = self.relaxed, self.relaxed.problem
        arguments = (problem.amounts, problem.material, relaxed.realisations, problem.by_block)
        return value_with_foresight(relaxed.routes.network, self._priced, *(each[blocks] for each in arguments))


def _by_end_of_period(worth: Array) -> Array:
    """From the [period, block] value of mining in a period, the weights of having mined by its end."""
    weights = np.array(worth, order="C")
    weights[:-1] -= worth[1:]
    return weights


def _value_of(worth: Array, chosen: Array) -> float:
    blocks = np.flatnonzero(chosen[-1])
    return float(worth[len(chosen) - chosen.sum(axis=0)[blocks], blocks].sum())


def _best_schedule(arcs: Arcs, worth: Array, earliest: Array, budget: Budget) -> float | None:
    free = np.arange(len(worth))[:, None] >= earliest
    chosen = Closure(by_period(arcs, len(worth))).solve(_by_end_of_period(worth).ravel(), free.ravel(), budget.is_over)
    return None if chosen is None else _value_of(worth, chosen.reshape(worth.shape))

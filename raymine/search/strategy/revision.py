"""The outer search over strategies: each proposal gets a refitted schedule and a short anneal, and the best stays.

A purchase or a closure loses as a single move, since the schedule must change with it. The strategy programme proposes
its own best strategy for the current plan's sequence, and then ranks that plan's neighbours.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.mip.trips import refit_rail_quickly
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.tangent import measure_flows
from raymine.search.starts.first_plans import make_first_plans, update_earlier_plan
from raymine.search.starts.start import list_hard_prices
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable
from raymine.search.strategy.neighbours import list_neighbours
from raymine.search.strategy.programme import Estimate, StrategyProgramme
from raymine.search.strategy.retiming import avoid_node, follow_plan, retime_plan
from raymine.search.strategy.superstructure import Superstructure, TooManyChoicesError
from raymine.search.strategy.switches import Switched, has_strategic_choices
from raymine.valuation.finance import find_sunk_cost
from raymine.valuation.ledger import OBJECTIVE


class RevisionParameters(NamedTuple):
    """The effort. A problem is coarse if a period has few blocks, so that the programme says little about it."""

    share: float = 0.35  # of the search's time, at most
    coarse_share: float = 0.6
    after_design: float = 0.25  # of the time: designed phases take shape before the strategy is revised
    trials_in_a_round: int = 8  # under a count of rounds; five times as many if the problem is coarse
    patience: int = 8  # proposals in a row that gain nothing, after which a problem that is not coarse goes on
    promise: float = 0.005  # of the gross objective: a neighbour that the programme puts lower by more is not tried
    coarse_promise: float = 0.03
    tiny: int = 40  # blocks: with no more, every neighbour is tried, and some of theirs
    most_ranked: int = 150  # neighbours
    # Shares of the revision's time
    programme_share: float = 0.15
    ranking_share: float = 0.1
    trial_share: float = 0.12
    restart_share: float = 0.2
    # The relaxation for a new start
    restart_steps: int = 15
    restart_gap: float = 1e-3
    # The anneal of a trial
    moves: int = 80  # for each decision
    least_moves: int = 8000
    heat: float = 0.4
    coarse_heat: float = 0.6


PARAMETERS = RevisionParameters()


@storable
@dataclass(frozen=True)
class StrategyMemory:
    seconds: float = 0.0  # spent so far; counted only under a time limit
    tried: tuple[int, ...] = ()  # checksums of strategies
    rested: int = -1  # the count of annealing cycles when the proposals last ran out
    shadow_prices: dict[tuple[str, str], Array] = field(default_factory=dict)  # under the last one that was taken


def _allow_seconds(context: SearchContext, budget: Budget) -> float:
    return (budget.end - budget.start) * (
        PARAMETERS.share if context.space.has_many_blocks else PARAMETERS.coarse_share
    )


def is_time_to_revise(context: SearchContext, state: State, budget: Budget, cycles: int) -> bool:
    """Whether the strategy should have a turn, after so many cycles of annealing."""
    memory, is_timed = state.recall(StrategyMemory), budget.work == np.inf
    if is_timed and (memory.rested == cycles or memory.seconds >= 0.98 * _allow_seconds(context, budget)):
        return False
    if context.problem.has_designed_phases and (
        budget.spent() < PARAMETERS.after_design if is_timed else state.step < 3
    ):
        return False
    return has_strategic_choices(context.problem.flowsheet)


def revise_strategy(
    context: SearchContext, state: State, budget: Budget, rng: np.random.Generator, cycles: int
) -> State:
    """The state after one turn, which ends with the proposals or with its share of the budget."""
    memory, is_timed, is_coarse = state.recall(StrategyMemory), budget.work == np.inf, not context.space.has_many_blocks
    allowed, started = _allow_seconds(context, budget), budget.monitor.seconds
    part = replace(
        budget.lasting(allowed - memory.seconds),
        work=np.inf if is_timed else PARAMETERS.trials_in_a_round * (1 + 4 * is_coarse),
    )
    tried, trials, has_gained = set(memory.tried), 0, True
    while (
        has_gained
        and not part.is_over(trials)
        and not (is_timed and part.monitor.seconds - started > budget.time_slice)
    ):
        reviser, has_gained = _Reviser(context.at(state), state, replace(part, work=np.inf), allowed, rng), False
        for failures, strategy in enumerate(reviser.propose(tried), 1):
            tried.add(_checksum(strategy))
            plan, prices = reviser.refit(strategy, may_restart=failures == 1)
            before, state, trials = state.current, offer_plan(context, state, plan, budget, rng), trials + 1
            if has_gained := state.current is not before:
                tried.discard(_checksum(reviser.strategy))  # it may only have had less annealing
                memory = replace(memory, shadow_prices=prices)
                state = replace(state, prices=list_hard_prices(context, prices)) if prices else state
            if has_gained or part.is_over(trials) or (failures >= PARAMETERS.patience and not is_coarse):
                break
    if is_coarse and not has_gained and not part.is_over(trials):
        tried.clear()  # another anneal may have more luck
    seconds = memory.seconds + is_timed * (budget.monitor.seconds - started)
    return state.remember(
        replace(memory, seconds=seconds, tried=tuple(sorted(tried)), rested=-1 if has_gained else cycles)
    )


def _checksum(strategy: Array) -> int:
    return zlib.crc32(strategy.tobytes())


def _fill_idle_periods(flows: Array) -> Array:
    """A tangent at no flow would mislead: under a tax written with `max`, all that is earned there looks untaxed."""
    is_busy = np.abs(flows).sum(axis=(0, 2)) > 0
    return np.where(is_busy[:, None], flows, flows.sum(axis=1, keepdims=True) / max(is_busy.sum(), 1))


class _Reviser:
    """Proposals for the state's current plan. Its strategies have a column for each switch too."""

    def __init__(
        self, context: SearchContext, state: State, budget: Budget, seconds: float, rng: np.random.Generator
    ) -> None:
        self._context, self._state, self._budget, self._seconds, self._rng = context, state, budget, seconds, rng
        problem, plan = context.problem, state.current.plan
        self._plan, self._switched = plan, Switched(problem.flowsheet)
        flows = measure_flows(context.evaluator.ledgers, plan, context.evaluator.sample.counted)
        self.strategy, self._estimates = self._switched.add_switches(plan.strategy, flows), dict[int, Estimate | None]()
        self._programme: StrategyProgramme | None = None
        self._typical = _fill_idle_periods(flows)
        try:
            nothing = np.zeros(problem.block_count, bool)
            structure = Superstructure(
                replace(problem, flowsheet=self._switched.flowsheet), plan.clusters, only=nothing
            )
            if structure.is_curved:
                structure.move_tangent(self._typical, 1.0)
        except TooManyChoicesError:
            return
        schedule = plan.period if context.space.schedule_is_fixed else None
        self._programme = StrategyProgramme(structure, follow_plan(context, plan), schedule)

    def _estimate(self, strategy: Array) -> Estimate | None:
        if self._programme and _checksum(strategy) not in self._estimates:
            self._estimates[_checksum(strategy)] = self._programme.estimate(strategy, self._budget)
        return self._estimates.get(_checksum(strategy))

    def propose(self, tried: set[int]) -> Iterator[Array]:
        """Other strategies, the most promising first, without those whose checksums are in `tried` by then."""
        seen = {_checksum(self.strategy)}
        for strategy in self._list_proposals(tried):
            if _checksum(strategy) not in seen and _checksum(strategy) not in tried:
                seen.add(_checksum(strategy))
                yield strategy

    def _list_proposals(self, tried: set[int]) -> Iterator[Array]:
        business, space = self._switched.flowsheet.business, self._context.space
        is_tiny = np.count_nonzero(space.movable) <= PARAMETERS.tiny
        if self._programme:
            yield self._programme.choose_strategy(
                self.strategy, self._budget.lasting(PARAMETERS.programme_share * self._seconds)
            )
        near = list_neighbours(business, self.strategy)
        near = [near[at] for at in self._rng.permutation(len(near))]
        fresh, own = [each for each in near if _checksum(each) not in tried], self._estimate(self.strategy)
        if own:
            ranking, ranked = (
                self._budget.lasting(PARAMETERS.ranking_share * self._seconds),
                list[tuple[float, Array]](),
            )
            for strategy in fresh[: PARAMETERS.most_ranked]:
                if not ranking.is_over() and (estimate := self._estimate(strategy)):
                    ranked.append((estimate.value, strategy))
            gross = abs(self._state.current.figures.objective + find_sunk_cost(self._context.problem.flowsheet))
            promise = PARAMETERS.promise if space.has_many_blocks else PARAMETERS.coarse_promise
            least = -np.inf if is_tiny else own.value - promise * gross
            yield from (strategy for value, strategy in sorted(ranked, key=lambda each: -each[0]) if value >= least)
        if is_tiny or not own:
            yield from fresh
        for strategy in near if is_tiny else ():
            farther = list_neighbours(business, strategy)
            yield from (farther[at] for at in self._rng.permutation(len(farther))[:3])

    def refit(self, strategy: Array, may_restart: bool) -> tuple[Plan, dict[tuple[str, str], Array]]:
        """An annealed plan with that strategy, and the programme's dual prices under it, if there are any."""
        plan = replace(self._plan, strategy=self._switched.drop_switches(strategy))
        context, budget = self._context.under(plan.strategy), self._budget
        problem, space, old, new = (
            context.problem,
            context.space,
            self._estimate(self.strategy),
            self._estimate(strategy),
        )
        if space.schedule_is_fixed:
            plan = replace_closed_destinations(problem, plan)
        elif self._programme and old and new:
            plan = retime_plan(context, plan, self._programme.sequence, old.reached, new.reached)
        else:
            plan = update_earlier_plan(context, plan, np.where(space.movable, space.first_allowed, 0), budget)
        plans, prices = [plan], new.prices if new else {}
        is_far = (strategy != self.strategy).any(axis=1).sum() > 1
        if may_restart and is_far and not (space.schedule_is_fixed or problem.has_mining_rules):
            plans += self._start_anew(context, strategy, plan)
        plans = [self._anneal(context, strategy, each, prices) for each in plans]
        return max(plans, key=lambda each: context.evaluator.open(each).totals[OBJECTIVE]), prices

    def _start_anew(self, context: SearchContext, strategy: Array, plan: Plan) -> list[Plan]:
        """A rounding of the relaxation under that strategy, if time allows. A new pace may want a new order."""
        problem, budget = context.problem, self._budget.lasting(PARAMETERS.restart_share * self._seconds)
        restated = replace(problem, flowsheet=self._switched.flowsheet).under(strategy)
        relaxed = RelaxedProblem(restated, plan.clusters, only=context.space.movable)
        if not len(relaxed.blocks):
            return []
        if relaxed.is_curved:
            relaxed.move_tangent(self._typical, 1.0)
        relaxation = Relaxation(relaxed, budget.seconds_left)
        relaxation.solve(budget.part(0.8, PARAMETERS.restart_steps), PARAMETERS.restart_gap)
        if budget.is_over():
            return []
        empty = replace(plan, period=np.full_like(plan.period, problem.periods))
        return make_first_plans("rounding", context, relaxation, empty, budget, self._rng)[:1]

    def _anneal(
        self, context: SearchContext, strategy: Array, plan: Plan, prices: dict[tuple[str, str], Array]
    ) -> Plan:
        problem, space, budget = context.problem, context.space, self._budget
        for node, periods in self._switched.list_idle_nodes(strategy):
            plan = avoid_node(problem, plan, node, periods)
        plan = refit_rail_quickly(context.evaluator, plan, self._rng)
        moves = max(PARAMETERS.moves * space.decisions, PARAMETERS.least_moves)
        part = replace(budget.lasting(PARAMETERS.trial_share * self._seconds), work=moves)
        cooling = Cooling(PARAMETERS.heat if space.has_many_blocks or problem.has_phases else PARAMETERS.coarse_heat)
        return anneal(context, plan, list_hard_prices(context, prices), cooling, part, self._rng)

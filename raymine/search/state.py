"""Where a search stands. A method takes a state and gives a new one, so a round can be stored or run again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.model.result import relative_gap
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.local.scenario_sample import ScenarioSample
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.resumable import ResumableRun
from raymine.search.storable import storable

Memory = TypeVar("Memory")

SOLVER_TOLERANCE = 1e-7  # of HiGHS's objective, relative


@storable
@dataclass(frozen=True, kw_only=True)
class State:
    best: Candidate
    current: Candidate  # the plan to search from; worth less than the best only until it has caught up
    prices: Array  # [period, hard limit]: guesses at their shadow prices
    bound: float | None
    sample: ScenarioSample  # with any scenarios that it has had to watch
    admitted: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # blocks besides the start's candidates
    seed: int
    step: int = 0  # with the seed, it gives the next random numbers
    memories: Mapping[str, Any] = field(default_factory=dict)  # see `recall`
    paused: ResumableRun | None = None  # which its method's next round finishes
    is_settled: bool = False  # whether the last method can do no more

    @property
    def gap(self) -> float:
        value = self.best.value
        return np.inf if value is None or self.bound is None else relative_gap(value, self.bound)

    @property
    def strategy(self) -> Array:
        return self.current.plan.strategy

    def settled(self) -> "State":
        return replace(self, is_settled=True)

    def with_bound(self, bound: float | None) -> "State":
        """The state with the lower of its own bound and that one."""
        return replace(self, bound=min((own for own in (self.bound, bound) if own is not None), default=None))

    def with_solver_bound(self, bound: float) -> "State":
        """The state with a bound that HiGHS has proven for the whole problem, unless that is plainly wrong."""
        value = self.best.value
        if value is None or not np.isfinite(bound):
            return self
        bound = value if abs(bound - value) <= SOLVER_TOLERANCE * max(abs(value), 1) else bound
        return self.with_bound(bound) if bound >= value else self

    def admit_blocks(self, blocks: Array) -> "State":
        """The state in which these blocks may be mined too."""
        return replace(self, admitted=np.union1d(self.admitted, blocks), is_settled=False) if len(blocks) else self

    def recall(self, kind: type[Memory]) -> Memory:
        """What a method has learnt so far. It declares that as a storable dataclass with a default for each field."""
        return self.memories.get(kind.__name__) or kind()

    def remember(self, memory: object) -> "State":
        """The state with this in place of the last memory of its class."""
        return replace(self, memories={**self.memories, type(memory).__name__: memory})


def offer_plan(context: SearchContext, state: State, plan: Plan, budget: Budget, rng: np.random.Generator) -> State:
    """The state with a plan in it, if that is better on all scenarios than what it has.

    If the plan breaks a hard limit in a scenario outside the sample, that is watched from now on and the plan repaired.
    The plan has been fitted to the sample, so that is drawn anew.
    """
    found, current = context.at(state).evaluator.evaluate(plan), state.current
    while (sample := state.sample.watch_worst(found.overshoot, found.culprits)) is not state.sample:
        state = replace(state, sample=sample)
        if budget.is_over():
            break
        context = context.at(state)
        brief = budget.part(0.1, min(budget.work / 4, 20 * context.problem.block_count + 20_000))
        found = context.evaluator.evaluate(anneal(context, found.plan, state.prices, Cooling(0.05), brief, rng))
    best = found if found.beats(state.best) else state.best
    if best.value is not None:
        budget.monitor.report_plan(best.value)
    current = found if found.beats(current) else current
    return redraw_sample(context, replace(state, best=best, current=current), rng)


def redraw_sample(context: SearchContext, state: State, rng: np.random.Generator) -> State:
    """The state with another sample of scenarios, unless it has them all."""
    return replace(state, sample=state.sample.redraw(context.problem, state.current.figures.outcomes[:, 1], rng))


def choose_first_plan(context: SearchContext, state: State, cooling: Cooling, budget: Budget) -> Plan:
    """The current plan; but for a run that melts, with the schedule of the first plan, whose walls are not set yet."""
    current = state.current.plan
    if not (cooling.melts and context.guidance.starts):
        return current
    first = context.guidance.starts[0]
    if not np.array_equal(first.strategy, current.strategy):  # its pace would not suit
        return current
    plan = replace(
        current, period=first.period, destination=first.destination, reclaim=first.reclaim, onward=first.onward
    )
    plan = replace_closed_destinations(context.problem, plan)
    return complete_rail_plan(context.at(state).evaluator, plan, budget.part(0.02))


def anneal_state(
    context: SearchContext, state: State, cooling: Cooling, part: Budget, budget: Budget, rng: np.random.Generator
) -> State:
    """The state after one annealing run from the plan of `choose_first_plan`, on a `part` of the budget."""
    first = choose_first_plan(context, state, cooling, part)
    plan = anneal(context.at(state), first, state.prices, cooling, part, rng)
    return offer_plan(context, state, plan, budget, rng)


def repair_plan(context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """The state with a current plan that keeps the hard limits, if a few short annealing runs find one."""
    decisions = context.space.decisions
    for hot in (0.3, 0.6, 0.9):
        if state.current.figures.feasible or budget.is_over() or not decisions:
            break
        state = replace(state, sample=state.sample.watch_worst(state.current.overshoot, state.current.culprits))
        cooling = Cooling(hot, melts=context.guidance.melts)
        state = anneal_state(context, state, cooling, budget.part(0.1, 100 * decisions + 10_000), budget, rng)
    return state

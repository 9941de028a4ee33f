"""Where a search stands. A method takes a state and gives a new one, so a round can be stored or run again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.result import relative_gap
from raymine.search.annealing.run import Cooling, anneal
from raymine.search.budget import Budget
from raymine.search.local.workspace import Candidate, Workspace


@dataclass(frozen=True, kw_only=True)
class State:
    best: Candidate
    current: Candidate  # the plan to search from; worth less than the best only until it has caught up
    prices: Array  # [period, hard limit]: guesses at their shadow prices
    bound: float | None
    seed: int
    step: int = 0  # with the seed, it gives the next random numbers
    memory: Mapping[str, Any] = field(default_factory=dict)  # numbers and arrays that methods have learnt
    is_settled: bool = False  # whether the last method can do no more
    admitted: Array | None = None  # the blocks that it may mine besides the start's candidates

    @property
    def gap(self) -> float:
        value = self.best.value
        return np.inf if value is None or self.bound is None else relative_gap(value, self.bound)

    def settled(self) -> "State":
        return replace(self, is_settled=True)

    def admitting(self, blocks: Array | None) -> "State":
        if blocks is None or not len(blocks):
            return self
        admitted = blocks if self.admitted is None else np.union1d(self.admitted, blocks)
        return replace(self, admitted=admitted, is_settled=False)

    def remembering(self, **memory: Any) -> "State":
        """None forgets."""
        return replace(self, memory={key: each for key, each in {**self.memory, **memory}.items() if each is not None})


def offer(space: Workspace, state: State, plan: Plan, budget: Budget, rng: np.random.Generator) -> State:
    """The state with a plan in it, if that is better on all scenarios than what it has."""
    found, current = space.evaluate(plan), state.current
    while space.watch(found) and not budget.is_over():  # it broke a hard limit outside the lanes
        brief = budget.part(0.1, min(budget.work / 4, 20 * space.problem.block_count + 20_000))
        found = space.evaluate(anneal(space, found.plan, state.prices, Cooling(0.05), brief, rng))
    best = found if found.beats(state.best) else state.best
    monitor = budget.monitor
    if best.value is not None:
        monitor.report(objective=best.value)
    return replace(state, best=best, current=found if found.beats(current) else current)


def repair_plan(space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """The state with a current plan that keeps the hard limits, if a few short cycles of annealing find one."""
    for hot in (0.3, 0.6, 0.9):
        if state.current.figures.feasible or budget.is_over() or not space.decisions:
            break
        space.watch(state.current)
        part = budget.part(0.1, 100 * space.decisions + 10_000)
        state = offer(
            space, state, anneal(space, state.current.plan, state.prices, Cooling(hot), part, rng), budget, rng
        )
    return state

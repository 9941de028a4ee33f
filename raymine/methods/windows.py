"""Large neighbourhood search with integer programmes.

Each step frees a *window*, some blocks near the boundaries of a few periods, and solves for them with the rest of the
plan fixed. The window grows while its programmes are solved to the end, and shrinks when they are not.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.jit import Array, kernel
from raymine.methods.method import ScheduleMethod
from raymine.model.plan import Plan
from raymine.search.budget import Budget
from raymine.search.linear.highs import QUICK
from raymine.search.local.context import SearchContext
from raymine.search.local.frontier import Frontier, make_frontier
from raymine.search.mip.schedule import ScheduleProgramme
from raymine.search.mip.window import Window, make_window
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable


class WindowParameters(NamedTuple):
    """How many windows a round has, and how their size adapts."""

    per_round: int = 20  # the most windows
    work_per_block: int = 2000  # moves that take as long as one block of a window does
    growth: float = 1.1  # of the size, after a window that was solved to the end
    shrinkage: float = 1.2  # what the size is divided by after any other
    least_blocks: int = 10  # that a window shrinks to


PARAMETERS = WindowParameters()


@storable
@dataclass(frozen=True)
class WindowsMemory:
    """What the method keeps between rounds."""

    size: float | None = None  # of the next window, in blocks


class Windows(ScheduleMethod):
    """Solves one random window after another, and keeps each plan that gains."""

    name = "windows"

    blocks: int = Field(default=200, ge=2, le=100_000)  # in the first window
    branches: int = Field(default=100, ge=1, le=10**9)  # branch-and-bound nodes for each window

    def misfit(self, context: SearchContext) -> str | None:
        return super().misfit(context) or context.linearity.why_not_direct

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        plan = state.current.plan
        size, value, work = (
            state.recall(WindowsMemory).size or float(self.blocks),
            context.evaluator.value_of(plan),
            0.0,
        )
        for _ in range(PARAMETERS.per_round):
            if budget.is_over(work):
                break
            window = _draw_window(context, plan, int(size), rng)
            if window is None:
                return state.settled()
            programme = ScheduleProgramme(context, plan, window)
            answer = programme.model.solve(budget, self.branches, **QUICK)
            found = plan if answer.levels is None else programme.plan_of(answer.levels)
            worth = context.evaluator.value_of(found)
            plan, value = (found, worth) if worth > value else (plan, value)
            work += PARAMETERS.work_per_block * size
            if answer.is_final:
                size = min(size * PARAMETERS.growth, context.space.decisions + 2)
            else:
                size = max(size / PARAMETERS.shrinkage, PARAMETERS.least_blocks)
            context.evaluator.report_value(budget.monitor, value, 0)
        return offer_plan(context, state, plan, budget, rng).remember(WindowsMemory(size))


def _draw_window(context: SearchContext, plan: Plan, size: int, rng: np.random.Generator) -> Window | None:
    """A random window of up to `size` blocks, or None if no block can move."""
    periods = context.problem.periods
    frontier = make_frontier(context.problem.arcs, context.space.below, context.space.earliest, plan.period, periods)
    weight = frontier.sizes[1:-1].reshape(-1, 2).any(axis=1) * context.problem.flowsheet.discount
    if not weight.any():
        return None
    boundary, span = int(rng.choice(periods, p=weight / weight.sum())), int(rng.integers(1, 4))
    first = max(boundary - int(rng.integers(span)), 0)
    last = min(first + span, periods)
    edge = np.concatenate([frontier.members[row, : frontier.sizes[row]] for row in range(2 * first + 1, 2 * last + 1)])
    seeds = rng.permutation(edge)[: int(2 * (size / 2) ** rng.uniform())]  # from a few patches to a thin skin
    blocks = _grow_patches(frontier, plan.period, seeds, first, last, size)
    period, reach = plan.period[blocks], 1 if len(blocks) == size else span  # it may have run out of blocks
    lowest = np.maximum(np.maximum(period - reach, first), context.space.earliest[blocks])
    own = context.space.choices.own
    near = own[(plan.period[own] >= first) & (plan.period[own] <= min(last, periods - 1))]
    rerouted = np.union1d(np.intersect1d(own, blocks), rng.permutation(near)[:size])
    window = make_window(plan, blocks, lowest, np.minimum(period + reach, last), rerouted)
    # The policy is freed too if it has no more entries than the window has blocks.
    return replace(window, policy=len(context.space.choices.clusters) * periods <= size)


@kernel
def _grow_patches(frontier: Frontier, periods: Array, seeds: Array, first: int, last: int, size: int) -> Array:
    """Up to `size` blocks of the periods from `first` to `last`, by breadth-first search along arcs from the seeds."""
    blocks, seen = np.empty(size, np.int64), np.zeros(len(periods), np.bool_)
    done, count = 0, 0
    for seed in seeds:
        if count < size and not seen[seed]:
            blocks[count], seen[seed] = seed, True
            count += 1
    while done < count < size:
        block = blocks[done]
        done += 1
        for arcs in (frontier.above, frontier.below):
            for arc in range(arcs.first[block], arcs.last[block]):
                other = block + arcs.step[arc]
                if count < size and not seen[other] and first <= periods[other] <= last:
                    blocks[count], seen[other] = other, True
                    count += 1
    return blocks[:count]

"""A long cycle of annealing, run in legs. It can be stored between them, and several workers can share one.

Workers share a leg by periods. Each moves blocks only within its own window, so together they break no slope, and
they meet in the stockpiles alone. The windows change from leg to leg, so that no boundary stays put.
"""

from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search.annealing.run import AnnealingRun, Cooling, RunProgress, anneal
from raymine.search.budget import Budget
from raymine.search.local.workspace import Workspace

_LEAST_WINDOW = 3  # periods, on average
_JITTER = 0.3  # of a window


@dataclass(frozen=True)
class ResumableRun:
    plan: Plan  # hot, so it may break hard limits
    cooling: Cooling
    heat: RunProgress
    end: float  # on the run's clock; infinite where work counts

    def taken_up(self, space: Workspace, window: Array, rng: np.random.Generator) -> AnnealingRun:
        """The cycle for a leg, within a mask [period or unmined]."""
        return AnnealingRun(space, self.plan, None, self.cooling, rng, self.heat, window)

    def joined(self, part: "ResumableRun", window: Array, count: int) -> "ResumableRun":
        """With a leg's changes in its window. It is the leg of that count, from 1, to come in."""
        own, theirs, periods = self.plan, part.plan, window[:-1]
        blocks = window[theirs.period]
        plan = replace(
            own.with_periods_of(theirs, periods),
            period=np.where(blocks, theirs.period, own.period),
            destination=np.where(blocks, theirs.destination, own.destination),
        )
        old, new = self.heat, part.heat
        heat = old._replace(
            spent=max(old.spent, new.spent),
            load=np.where(window, new.load, old.load),
            effect=old.effect + (new.effect - old.effect) / count,
            reward=old.reward + (new.reward - old.reward) / count,
            effort=old.effort + (new.effort - old.effort) / count,
            multiplier=np.where(periods[:, None], new.multiplier, old.multiplier),
            penalty_weight=np.where(periods[:, None], new.penalty_weight, old.penalty_weight),
        )
        return replace(self, plan=plan, heat=heat)

    def finished(self, space: Workspace, budget: Budget, rng: np.random.Generator) -> Plan:
        """The rest of the cycle on the whole plan. A budget's work is that of the whole cycle."""
        rest = replace(budget, work=budget.work * max(1 - self.heat.spent, 0.01))
        if budget.work == np.inf:
            rest = rest.lasting(max(self.end - budget.monitor.seconds, 0.25 * budget.time_slice))
        return anneal(space, self.plan, None, self.cooling, rest, rng, self.heat)


def begin_resumable_run(
    space: Workspace, plan: Plan, prices: Array, cooling: Cooling, budget: Budget, rng: np.random.Generator
) -> ResumableRun:
    cycle = AnnealingRun(space, plan, prices, cooling, rng)
    cycle.run(budget, until=0.0)
    return pause_run(cycle, budget.end)


def pause_run(cycle: AnnealingRun, end: float) -> ResumableRun:
    if not cycle.is_finite:
        cycle.space.evaluate(cycle.current())  # names the expression at fault
    return ResumableRun(cycle.current(), cycle.cooling, cycle.heat, end)


def most_windows(plan: Plan) -> int:
    """How many workers can share a relay from this plan."""
    used = int(plan.period[plan.period < len(plan.policy)].max(initial=len(plan.policy) - 1)) + 1
    return max((used + 1) // _LEAST_WINDOW, 1)


def windows(load: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Masks [period or unmined] that part the periods into runs of about equal load, each of two or more."""
    load = load if load.any() else np.ones(len(load))
    count = max(min(count, len(load) // 2), 1)
    wanted = (np.arange(1, count) + rng.uniform(-_JITTER, _JITTER)) / count * load.sum()
    least = 2 * np.arange(1, count)
    cuts = np.maximum.accumulate(np.searchsorted(np.cumsum(load) - load / 2, wanted) - least)
    owner = np.searchsorted(cuts.clip(0, len(load) - 2 * count) + least, np.arange(len(load)), side="right")
    return [owner == number for number in range(count)]

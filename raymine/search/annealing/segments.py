"""A long annealing run in segments. It can be stored between them, and several workers can share one.

Workers share a segment by periods (time decomposition). Each moves blocks only within its own window, so together they
break no slope, and their changes meet in the stockpiles alone. The windows differ from one segment to the next, so
that every boundary between periods gets its turn.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, splice_plans
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import LEARNT_BY_KIND, LEARNT_BY_PERIOD, AnnealingRun, RunProgress, anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.resumable import RunPosition
from raymine.search.storable import storable


@storable
@dataclass(frozen=True)
class PausedAnnealing:
    """An annealing run as a `ResumableRun`."""

    plan: Plan  # hot, so it may break hard limits
    cooling: Cooling
    progress: RunProgress
    end: float  # on the clock; infinite where work counts

    @property
    def position(self) -> RunPosition:
        return RunPosition(self.progress.spent, self.end, self.progress.load)

    def run_segment(
        self, context: SearchContext, window: Array, until: float, budget: Budget, rng: np.random.Generator
    ) -> "PausedAnnealing":
        run = AnnealingRun(context, self.plan, None, self.cooling, rng, self.progress, window)
        run.cool(budget.part(1.0, budget.work), until)
        return _pause(run, self.end)

    def merge(self, parts: Iterable[tuple["PausedAnnealing", Array]]) -> "PausedAnnealing":
        plan, progress, learnt = self.plan, self.progress, dict(self.progress.learnt)
        for count, (part, window) in enumerate(parts, 1):
            theirs, periods = part.progress, window[:-1]
            plan = splice_plans(plan, part.plan, blocks=window[part.plan.period], periods=periods)
            for name in LEARNT_BY_KIND:  # the mean of the parts
                learnt[name] = learnt[name] + (theirs.learnt[name] - learnt[name]) / count
            for name in LEARNT_BY_PERIOD:
                learnt[name] = np.where(periods[:, None], theirs.learnt[name], learnt[name])
            load = np.where(window, theirs.load, progress.load)
            progress = progress._replace(spent=max(progress.spent, theirs.spent), load=load, learnt=learnt)
            if progress.weights is not None and theirs.weights is not None:
                progress = progress._replace(
                    weights=np.where(window[part.plan.period], theirs.weights, progress.weights)
                )
        return replace(self, plan=plan, progress=progress)

    def finish(self, context: SearchContext, budget: Budget, rng: np.random.Generator) -> Plan:
        rest = replace(budget, work=budget.work * max(1 - self.progress.spent, 0.01))
        if budget.work == np.inf:
            rest = rest.lasting(max(self.end - budget.monitor.seconds, 0.25 * budget.time_slice))
        return anneal(context, self.plan, None, self.cooling, rest, rng, self.progress)


def begin_resumable_run(
    context: SearchContext, plan: Plan, prices: Array, cooling: Cooling, budget: Budget, rng: np.random.Generator
) -> PausedAnnealing:
    """A run that has found its temperatures and made no move yet. It is to end when the budget does."""
    run = AnnealingRun(context, plan, prices, cooling, rng)
    run.cool(budget, until=0.0)
    return _pause(run, budget.end)


def _pause(run: AnnealingRun, end: float) -> PausedAnnealing:
    if not run.is_finite:
        run.context.evaluator.evaluate(run.current())  # names the expression at fault
    return PausedAnnealing(run.current(), run.cooling, run.progress, end)

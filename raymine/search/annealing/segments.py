"""A long annealing run in segments. It can be stored between them, and several workers can share one.

Workers share a segment by periods (time decomposition). Each moves blocks only within its own window, so together they
break no slope, and their changes meet in the stockpiles alone. The windows differ from one segment to the next, so
that every boundary between periods gets its turn.

Further workers share a window by regions, which also differ each time. They fill the same plants, so each would take
up the whole of any slack that it finds. To prevent that, each values its changes as if all had made the like, which is
a separable surrogate: where the objective is concave in the feed, together they gain at least what each has counted.
Shares belong to no region, so the workers of a window first anneal those alike.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations, splice_plans
from raymine.pit.arcs import latest_above, top_down
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import (
    LEARNT_BY_KIND,
    LEARNT_BY_PERIOD,
    AnnealingRun,
    RunProgress,
    anneal,
    make_polish,
)
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.regions import Territory, find_territory
from raymine.search.resumable import Assignment, Division, RunPosition, find_division
from raymine.search.storable import storable


class SegmentParameters(NamedTuple):
    """The effort for shares where there are regions, and when a run's plan is worth a look."""

    common_moves: int = 1000  # for each period of a window, that all its workers make alike
    least_preview: float = 0.3  # of a run: until then its plan is too hot


PARAMETERS = SegmentParameters()


@storable
@dataclass(frozen=True)
class PausedAnnealing:
    """An annealing run as a `ResumableRun`."""

    plan: Plan  # hot, so it may break hard limits
    cooling: Cooling
    progress: RunProgress
    end: float  # on the clock; infinite where work counts
    division: tuple[int, int]  # as in `Division`

    @property
    def position(self) -> RunPosition:
        return RunPosition(self.progress.spent, self.end, self.progress.load, Division(*self.division))

    def run_segment(
        self, context: SearchContext, assignment: Assignment, until: float, budget: Budget, rng: np.random.Generator
    ) -> "PausedAnnealing":
        plan, progress, work, window = self.plan, self.progress, budget.work, assignment.window
        territory = self._find_territory(context, assignment)
        if territory and context.problem.flowsheet.decided:
            moves, alike = min(PARAMETERS.common_moves * window.sum(), work / 4), np.random.default_rng(assignment.seed)
            run = AnnealingRun(context, plan, None, self.cooling, alike, progress, window)
            run.cool(Budget(budget.monitor, work=moves), progress.spent + 1e-6)
            plan, progress, work = run.current(), run.progress, work - moves
        run = AnnealingRun(context, plan, None, self.cooling, rng, progress, window, territory)
        with budget.muted() if territory else nullcontext(budget) as own:  # a mirrored value is no plan's
            run.cool(own.part(1.0, work), until)
        return _pause(run, self.end, self.division)

    def merge(self, context: SearchContext, parts: Iterable[tuple["PausedAnnealing", Assignment]]) -> "PausedAnnealing":
        plan, progress, learnt = self.plan, self.progress, dict(self.progress.learnt)
        arrived, has_borders = np.zeros(len(progress.load)), False  # by period: the parts so far
        for count, (part, assignment) in enumerate(parts, 1):
            theirs, window, territory = part.progress, assignment.window, self._find_territory(context, assignment)
            blocks = window[part.plan.period] & (territory.blocks if territory else True)
            plan = _take_part(context, plan, part.plan, blocks, window[:-1], territory)
            arrived, has_borders = arrived + window, has_borders or territory is not None
            share = window / np.maximum(arrived, 1)  # which makes the mean of the parts
            for name in LEARNT_BY_KIND:
                learnt[name] = learnt[name] + (theirs.learnt[name] - learnt[name]) / count
            for name in LEARNT_BY_PERIOD:
                learnt[name] = (1 - share[:-1, None]) * learnt[name] + share[:-1, None] * theirs.learnt[name]
            load = (1 - share) * progress.load + share * assignment.regions * theirs.load
            progress = progress._replace(spent=max(progress.spent, theirs.spent), load=load, learnt=learnt)
            if progress.weights is not None and theirs.weights is not None:
                progress = progress._replace(weights=np.where(blocks, theirs.weights, progress.weights))
        return replace(self, plan=_restore_slopes(context, plan) if has_borders else plan, progress=progress)

    def preview(self, context: SearchContext, budget: Budget, rng: np.random.Generator) -> Plan | None:
        if self.progress.spent < PARAMETERS.least_preview:
            return None
        return AnnealingRun(context, self.plan, None, make_polish(self.cooling), rng).cool(budget)

    def finish(self, context: SearchContext, budget: Budget, rng: np.random.Generator) -> Plan:
        rest = replace(budget, work=budget.work * max(1 - self.progress.spent, 0.01))
        if budget.work == np.inf:
            rest = rest.lasting(max(self.end - budget.monitor.seconds, 0.25 * budget.time_slice))
        return anneal(context, self.plan, None, self.cooling, rest, rng, self.progress)

    def _find_territory(self, context: SearchContext, assignment: Assignment) -> Territory | None:
        if assignment.regions == 1:
            return None
        is_mined = assignment.window[self.plan.period] & (self.plan.period < context.problem.periods)
        return find_territory(context.problem, is_mined, assignment.region, assignment.regions, assignment.seed)


def _take_part(
    context: SearchContext, plan: Plan, part: Plan, blocks: Array, periods: Array, territory: Territory | None
) -> Plan:
    """The plan with what a part decides for some blocks and in some periods, as far as its `territory` goes."""
    spliced = splice_plans(plan, part, blocks=blocks, periods=periods)
    if territory is None:
        return spliced
    is_own = periods[:, None] & territory.mines[context.space.choices.mine_of]
    return replace(spliced, policy=np.where(is_own, part.policy, plan.policy))


def _restore_slopes(context: SearchContext, plan: Plan) -> Plan:
    """Two workers may have moved blocks on either side of a border past each other. The lower one then waits."""
    problem = context.problem.under(plan.strategy)
    order = top_down(problem.arcs, np.flatnonzero(plan.period < problem.periods))
    return replace_closed_destinations(problem, replace(plan, period=latest_above(problem.arcs, order, plan.period)))


def begin_resumable_run(
    context: SearchContext, plan: Plan, prices: Array, cooling: Cooling, budget: Budget, rng: np.random.Generator
) -> PausedAnnealing:
    """A run that has found its temperatures and made no move yet. It is to end when the budget does."""
    run = AnnealingRun(context, plan, prices, cooling, rng)
    run.cool(budget, until=0.0)
    windows, regions = find_division(context, plan)
    return _pause(run, budget.end, (windows, regions))


def _pause(run: AnnealingRun, end: float, division: tuple[int, int]) -> PausedAnnealing:
    if not run.is_finite:
        run.context.evaluator.evaluate(run.current())  # names the expression at fault
    return PausedAnnealing(run.current(), run.cooling, run.progress, end, division)

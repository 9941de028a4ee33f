"""The main job: relax, round to a start plan, anneal, and appraise the best plan on every scenario."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import fit_clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result, relative_gap
from raymine.search.annealing import anneal
from raymine.search.budget import Budget
from raymine.search.cycles import cycles
from raymine.search.risk import appraise
from raymine.search.start import Start, from_relaxation, from_schedule
from raymine.search.warm import warm_up
from raymine.search.workspace import Candidate, Workspace

METHODS = ("auto", "annealing")
_START_SHARE = 0.5  # of the time, at most


@dataclass(frozen=True, kw_only=True)
class Options:
    seconds: float = np.inf
    rounds: int | None = None
    seed: int = 0
    method: str = "auto"
    start: Plan | None = None
    schedule: tuple[Array, Array] | None = None  # periods to keep, and destinations to start from


def optimise(problem: Problem, options: Options, monitor: Monitor) -> Result:
    rng = np.random.default_rng(options.seed)
    monitor.report(phase="compiling")
    empty = empty_plan(problem, options.start.clusters if options.start else fit_clusters(problem))
    space = Workspace(problem, empty, rng)
    warm_up(space, empty)

    monitor.start_clock(options.seconds)
    budget = Budget(monitor, 0.0, options.seconds)
    if options.schedule:
        start = from_schedule(space, empty, options.start, *options.schedule)
    else:
        start = from_relaxation(space, empty, options.start, budget.part(_START_SHARE), rng)
    best = _search(space, start, budget, options.rounds, rng)

    monitor.report(phase="valuing", done=1.0, objective=best.value)
    result = appraise(problem, best.plan, options.method)
    bound = start.bound if result.feasible else None
    if bound is not None and 0 < result.objective - bound <= 1e-8 * max(abs(bound), 1):  # rounding alone
        bound = result.objective
    return replace(
        result,
        bound=bound,
        seed=options.seed,
        seconds=monitor.seconds,
        interrupted=monitor.interrupt.is_set(),
        notes=start.notes + result.notes,
    )


def _search(space: Workspace, start: Start, budget: Budget, rounds: int | None, rng: np.random.Generator) -> Candidate:
    """Cycles of annealing, each from the best plan so far, until the budget ends or the plan is proven optimal."""
    monitor, best, current = budget.monitor, start.best, space.judge(start.plan)
    for part, cooling in cycles(space, budget, rounds, rng):
        monitor.report(phase="searching", objective=best.value)
        if best.value is not None and start.bound is not None and relative_gap(best.value, start.bound) <= 1e-12:
            break
        found = space.judge(anneal(space, current.plan, start.prices, cooling, part, rng))
        while space.watch(found) and not budget.is_over():  # it broke a hard limit outside the lanes
            brief = budget.part(0.1, min(part.work / 4, 20 * space.problem.block_count + 20_000))
            found = space.judge(anneal(space, found.plan, start.prices, replace(cooling, hot=0.05), brief, rng))
            current = space.judge(current.plan)
        current = found if found.beats(current) else current
        best = found if found.beats(best) else best
    return best

"""The main job: find a start plan, advance it round by round, and appraise the best plan on every scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from raymine.jit import Array
from raymine.methods import Search
from raymine.methods.warm import warm_up
from raymine.model.clusters import fit_clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.search.budget import Budget
from raymine.search.risk import appraise
from raymine.search.start import Start, from_relaxation, from_schedule
from raymine.search.state import State, mended
from raymine.search.workspace import Workspace

_START_SHARE = 0.5  # of the time, at most
_SWEEPS = 300  # moves per decision in a round
_LEAST_MOVES, _MOST_MOVES = 30_000, 30_000_000  # in a round


@dataclass(frozen=True, kw_only=True)
class Options:
    search: Search
    seconds: float = np.inf
    rounds: int | None = None
    gap: float = 0.0
    seed: int = 0
    start: Plan | None = None
    schedule: tuple[Array, Array] | None = None  # periods to keep, and destinations to start from


def optimise(problem: Problem, options: Options, monitor: Monitor) -> Result:
    rng, search = np.random.default_rng(options.seed), options.search
    monitor.report(phase="compiling")
    empty = empty_plan(problem, options.start.clusters if options.start else fit_clusters(problem))
    space = Workspace(problem, empty, rng, schedule_is_fixed=options.schedule is not None)
    search.check_fit(space)
    warm_up(space, empty, search)

    monitor.start_clock(options.seconds, options.gap)
    budget = Budget(monitor, 0.0, options.seconds)
    if options.schedule:
        start = from_schedule(space, empty, options.start, *options.schedule, rng)
    else:
        kind, every_block = search.start, search.method.needs_every_block
        start = from_relaxation(space, empty, options.start, budget.part(_START_SHARE), rng, kind, every_block)
    state = _search(space, mended(space, start.state, budget, rng), options, budget)

    monitor.report(phase="valuing", done=1.0, objective=state.best.value)
    result = appraise(problem, state.best.plan, search.name)
    bound = state.bound if result.feasible else None
    if bound is not None and 0 < result.objective - bound <= 1e-8 * max(abs(bound), 1):  # rounding alone
        bound = result.objective
    result = replace(result, bound=bound, seed=options.seed, settings=search.settings, seconds=monitor.seconds)
    result = replace(result, interrupted=monitor.interrupt.is_set(), islands=1, history=tuple(monitor.history))
    return replace(result, notes=(*_notes(result, start, state, options), *result.notes))


def _search(space: Workspace, state: State, options: Options, budget: Budget) -> State:
    """Rounds until the budget ends, the gap is proven or the method can do no more."""
    rounds, method = options.rounds, options.search.method
    if rounds is not None:
        budget = replace(budget, work=float(np.clip(_SWEEPS * space.decisions, _LEAST_MOVES, _MOST_MOVES)))
    for done in count() if rounds is None else range(rounds):
        share = done / rounds if rounds else 0.0
        budget.monitor.report(phase="searching", done=share, objective=state.best.value, bound=state.bound)
        if budget.is_over() or state.is_settled or state.gap <= max(options.gap, 1e-12):
            break
        state = method.advance(space, state, budget)
    return state


def _notes(result: Result, start: Start, state: State, options: Options) -> Iterator[str]:
    is_empty = (result.plan.period == len(result.plan.policy)).all()
    if is_empty and start.why_empty and not result.interrupted:
        yield start.why_empty
    if state.bound is None:
        yield f"No bound is proven: {start.why_unproven}."
    if options.gap and (result.gap is None or result.gap > options.gap):
        yield f"The run ended before it proved a gap of {options.gap:.3g}."

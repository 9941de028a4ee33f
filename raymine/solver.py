"""The optimisation from end to end: make a start plan, let the islands improve it, and value the best plan."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from raymine.analysis.evaluate import evaluate_plan
from raymine.cluster.build_id import build_id
from raymine.cluster.pool import WorkerPool, open_pool
from raymine.islands.checkpoint import CLUSTERS, Checkpoint, Manifest
from raymine.islands.driver import Islands
from raymine.islands.parallel_evaluation import make_farm
from raymine.islands.worker_context import WorkerContext
from raymine.jit import Array
from raymine.methods import Search
from raymine.model.clusters import Clusters, fit_clusters
from raymine.model.fingerprint import digest, file_hashes, fingerprint
from raymine.model.memory import release_memory
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.report.wording import counted, short
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.policy import complete_policy
from raymine.search.relaxation.problem import find_earliest_periods
from raymine.search.starts.start import Start
from raymine.search.starts.stopgap import Stopgap
from raymine.search.state import State, repair_plan
from raymine.search.strategy.first import start_on_schedule, start_search
from raymine.search.strategy.revision import StrategyMemory
from raymine.search.strategy.trimming import trim_strategy
from raymine.search.tidying import tidy_plan

_FIXED = "fixed schedule"  # its key in a manifest's `given`


class SolverParameters(NamedTuple):
    """The start's share of the time, and when the user is told that the search was too short."""

    start_share: float = 0.5  # of the time, at most, for making the start plan
    least_moves: int = 10  # per decision: a search with fewer was too short
    small_gap: float = 0.02  # unless it has proven a gap as small as this


PARAMETERS = SolverParameters()


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one optimisation, with all files read."""

    search: Search
    seconds: float = np.inf  # for the start plan and the search
    rounds: int | None = None  # in place of `seconds`
    gap: float = 0.0  # a proven gap that ends the search
    seed: int = 0
    start: Plan | None = None  # an earlier plan to start from
    keeps_clusters: bool = True  # whether those of `start` are kept; if not, it may be a similar problem's plan
    schedule: tuple[Array, Array] | None = None  # periods to keep, and destinations to start from
    phase: Array | None = None  # with those, the designed phases to keep
    checkpoint: Checkpoint | None = None
    resume: bool = False  # whether to go on from the checkpoint
    carried_seconds: float | None = None  # already spent on `start`, if that is from another build's checkpoint
    exchanges: bool = True  # off only to measure what the islands' exchange is worth


def optimise(problem: Problem, options: Options, monitor: Monitor, pool: WorkerPool | None = None) -> Result:
    """Search for the best plan, and return it with its figures on every scenario.

    There is an island for each of the pool's workers, or a single one if there is no `pool`. The `monitor` receives the
    progress, and can interrupt the search.
    """
    if pool is None:
        with open_pool(1) as alone:
            return optimise(problem, options, monitor, alone)
    monitor.report(phase="compiling")
    search, problem_broadcast = options.search, pool.keep(problem)
    manifest = _make_manifest(problem, options, pool.workers)
    clusters, is_fixed = _choose_clusters(problem, options), _FIXED in manifest.given
    if options.resume and options.checkpoint and not options.checkpoint.manifest().has_same_build_and_inputs(manifest):
        options = _carry_over_checkpoint(options, options.checkpoint, empty_plan(problem, clusters), is_fixed)
        manifest = replace(manifest, rounds=options.rounds)
    worker = WorkerContext(problem, clusters, search, options.seed, is_fixed)
    islands = Islands(pool, worker, problem_broadcast, manifest, monitor, options.checkpoint, options.exchanges)
    # BLAS's threads gain nothing here. They would compete with other islands, and make sums depend on the core count.
    with closing(islands), threadpool_limits(1, "blas"):
        if options.resume:
            state, stopgap = islands.resume_search(), None
        else:
            monitor.start_clock(options.seconds, options.gap, options.carried_seconds or 0.0)
            state, stopgap = _start_and_search(islands, options, monitor)

    release_memory()
    context = worker.context.at(state)
    if stopgap and stopgap.beats(state.best):  # the search was cut short
        state = replace(state, best=stopgap)
        context = context.with_clusters(stopgap.plan.clusters)
    monitor.report(phase="valuing", done=1.0, objective=state.best.value)
    plan = trim_strategy(context, tidy_plan(context.under(state.best.plan.strategy), state.best.plan))
    plan = complete_policy(context.under(plan.strategy), plan, state.prices)
    result = evaluate_plan(problem, plan, search.name, make_farm(pool, problem_broadcast))
    pool.drop_broadcasts(problem_broadcast)
    if result.feasible and state.best.value is not None and result.objective > state.best.value:
        monitor.report(objective=result.objective)  # a simpler policy can be a better one
    result = replace(
        result,
        bound=_choose_bound(state, result),
        seed=options.seed,
        settings=search.settings,
        islands=islands.manifest.islands,
        by_island=islands.by_island,
        seconds=monitor.seconds,
        history=tuple(monitor.history),
        interrupted=monitor.interrupt.is_set(),
        shadow_prices=state.recall(StrategyMemory).shadow_prices or context.guidance.shadow_prices,
    )
    return replace(
        result,
        notes=(
            *_write_notes(result, islands, state, options, monitor),
            *_weigh_capital(problem, result),
            *_weigh_hard_shapes(problem, context, result),
            *result.notes,
            *pool.notes,
        ),
    )


def _start_and_search(islands: Islands, options: Options, monitor: Monitor) -> tuple[State, Candidate | None]:
    """The search's final state, and the rough plan that was made beside the start if that took long."""
    context, empty, rng = islands.worker.context, islands.worker.empty, islands.worker.rng

    def make_stopgap(budget: Budget) -> Start:
        return _make_start(context.for_another_thread(), empty, options, budget, np.random.default_rng(options.seed))

    budget = Budget(monitor, 0.0, options.seconds, cores=islands.pool.local_cores)
    stopgap = Stopgap(make_stopgap, options.search.method.prepare, budget)
    try:
        start = _make_start(context, empty, options, budget, rng)
        stopgap.cancel()
        release_memory()
        state = islands.begin_search(start, options.start is not None)
    finally:
        rough = stopgap.finish()
    return state, rough


def _make_start(
    context: SearchContext, empty: Plan, options: Options, budget: Budget, rng: np.random.Generator
) -> Start:
    search, part = options.search, budget.part(PARAMETERS.start_share)
    if options.schedule:
        start = start_on_schedule(context, empty, options.start, options.schedule, options.phase, part, rng)
    else:
        start = start_search(context, empty, options.start, part, rng, search.start, search.method.needs_every_block)
    return start._replace(state=repair_plan(start.context, start.state, budget, rng))


def _choose_clusters(problem: Problem, options: Options) -> dict[int, Clusters]:
    if options.resume and options.checkpoint:
        return options.checkpoint.read_file(CLUSTERS, None)[1]
    return options.start.clusters if options.start and options.keeps_clusters else fit_clusters(problem)


def _make_manifest(problem: Problem, options: Options, islands: int) -> Manifest:
    """The job's manifest. When it resumes, this raises `InputError` if the checkpoint had other inputs."""
    start = options.start and replace(options.start, layout=())
    given = {name: digest(each) for name, each in (("start plan", start), (_FIXED, options.schedule)) if each}
    files = file_hashes(problem.files) if options.checkpoint else {}
    manifest = Manifest(
        edition=build_id(),
        files=files if len(files) == len(problem.files) else {},
        inputs=fingerprint(problem) if options.checkpoint else {},
        given=given,
        seed=options.seed,
        method=options.search.name,
        settings=options.search.settings,
        islands=islands,
        seconds=options.seconds if options.rounds is None else None,
        rounds=options.rounds,
        gap=options.gap,
    )
    if not (options.resume and options.checkpoint):
        return manifest
    saved = options.checkpoint.manifest()
    saved.check_inputs(manifest, options.checkpoint.place)
    return replace(manifest, given=saved.given | given)


def _carry_over_checkpoint(options: Options, checkpoint: Checkpoint, empty: Plan, is_fixed: bool) -> Options:
    """Options for a new search from the best plan of another build's checkpoint, with the rest of the budget."""
    plan, rounds, seconds = checkpoint.read_best_plan(empty)
    is_same_budget_kind = (checkpoint.manifest().rounds is None) == (options.rounds is None)
    return replace(
        options,
        resume=False,
        start=plan,
        schedule=options.schedule or ((plan.period, plan.destination) if is_fixed else None),
        rounds=options.rounds and max(options.rounds - rounds * is_same_budget_kind, 0),
        carried_seconds=seconds * is_same_budget_kind,
    )


def _choose_bound(state: State, result: Result) -> float | None:
    """The bound to report. An objective that exceeds it only by rounding error takes its place."""
    if state.bound is None or not result.feasible:
        return None
    is_rounding = 0 < result.objective - state.bound <= 1e-8 * max(abs(state.bound), 1)
    return result.objective if is_rounding else state.bound


def _write_notes(result: Result, islands: Islands, state: State, options: Options, monitor: Monitor) -> Iterator[str]:
    """Sentences for the user about how the search went."""
    is_empty = (result.plan.period == len(result.plan.policy)).all()
    if is_empty and islands.start_data.why_empty and not result.interrupted:
        yield islands.start_data.why_empty
    if (count := islands.manifest.islands) < (wanted := len(options.search.groups)):
        idle = ",".join(options.search.name_on_island(number) for number in range(count, wanted))
        yield f"With {counted(count, 'island')}, none ran `{idle}`. Use {wanted} islands, or join the methods by `+`."
    for method in dict.fromkeys(options.search.methods):
        yield from method.notes(state)
    is_timed = (
        options.rounds is None and options.search.method.for_teams() and not (options.resume or result.interrupted)
    )
    is_unsearched = monitor.latest.moves < PARAMETERS.least_moves * islands.worker.context.space.decisions
    if is_timed and is_unsearched and (result.gap is None or result.gap > max(options.gap, PARAMETERS.small_gap)):
        yield "The time was too short to search: this plan is little more than a first guess. Give it more `time`."
    if state.bound is None:
        yield f"No bound is proven: {islands.start_data.why_unproven}."
    if result.gap and result.detail and (cost := result.detail.shape_cost):
        yield f"The bound ignores `smoothing` and `sink_rate`. The gap includes the {short(cost)} that they cost."
    if options.gap and (result.gap is None or result.gap > options.gap):
        yield f"The run ended before it proved a gap of {options.gap:.3g}."
    if options.carried_seconds is not None:
        yield "The checkpoint is from another raymine or kind of processor, so the search went on from its best plan."
    if islands.was_spent:
        yield "The checkpoint had already used up the time or the rounds. They count from the run's beginning."
    if options.checkpoint and options.checkpoint.fault:
        yield f"A checkpoint could not be written ({options.checkpoint.fault}), so this run may not be resumable."


def _weigh_capital(problem: Problem, result: Result) -> Iterator[str]:
    """Say so if the project loses money."""
    initial = problem.flowsheet.business.initial_capital
    if not initial or result.npv.mean >= 0:
        return
    loss = f"this one's mean NPV is {short(result.npv.mean)} after the initial capital of {short(initial)}"
    if result.bound is not None and result.bound < 0:
        yield f"No plan repays the capital at this discount rate: {loss}, and the bound is below 0 too."
    else:
        yield f"No plan was found that repays the capital at this discount rate: {loss}."


def _weigh_hard_shapes(problem: Problem, context: SearchContext, result: Result) -> Iterator[str]:
    """What a `mining_width` and a hard `sink_rate` cost, as far as the search has found out."""
    if not problem.has_mining_rules or context.space.schedule_is_fixed:
        return
    if problem.has_phases:
        known = "none of the rules of designed `phases`" if problem.has_designed_phases else "only part of `phases`"
        if result.gap:
            yield f"The bound knows {known}. The gap includes the rest of their cost."
        return
    key, free, later = problem.hard_shape_key, context.guidance.free_objective, context.problem.earliest
    reachable = find_earliest_periods(problem)
    out_of_reach = int(np.count_nonzero((later == problem.periods) & (reachable < problem.periods)))
    if out_of_reach:
        yield f"{counted(out_of_reach, 'block')} can never be mined under {key}."
    if not result.feasible:
        if free is not None:
            yield (
                f"A plan that ignores {key} keeps all other hard limits, but none was found that keeps both. "
                "Loosen it, give the limits that are missed a `penalty`, or allow more `time`."
            )
        elif out_of_reach:
            yield f"That may be why the hard limits are missed. Try the problem without {key}."
        return
    costs, is_free_bound = [], np.array_equal(later, reachable)
    if free is not None and free > result.objective:
        costs.append(f"at least {short(free - result.objective)}, since a first plan that ignored it had {short(free)}")
    if result.bound is not None and is_free_bound:
        costs.append(f"at most {short(result.bound - result.objective)}, since the bound ignores it")
    if costs:
        yield f"Against the best plan without {key}, this one gives up {', and '.join(costs)}."
    else:
        yield f"To learn what {key} costs, solve once without it and `compare` the runs."
    if result.gap and not is_free_bound:
        yield f"The bound knows only which blocks {key} puts off in every plan. The gap includes the rest of its cost."

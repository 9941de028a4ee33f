"""The main job: find a start plan, let the islands improve it, and appraise the best plan on every scenario."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from raymine.distributed.checkpoint import CLUSTERS, Checkpoint, Manifest
from raymine.distributed.cluster import Cluster, open_cluster
from raymine.distributed.farm import farm_on
from raymine.distributed.islands import Islands
from raymine.distributed.site import Site
from raymine.jit import Array
from raymine.methods import Search
from raymine.model.clusters import Clusters, fit_clusters
from raymine.model.fingerprint import digest, fingerprint
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.search.budget import Budget
from raymine.search.risk import appraise
from raymine.search.start import Start, from_relaxation, from_schedule
from raymine.search.state import State, mended

_START_SHARE = 0.5  # of the time, at most


@dataclass(frozen=True, kw_only=True)
class Options:
    search: Search
    seconds: float = np.inf
    rounds: int | None = None
    gap: float = 0.0
    seed: int = 0
    start: Plan | None = None
    schedule: tuple[Array, Array] | None = None  # periods to keep, and destinations to start from
    checkpoint: Checkpoint | None = None
    resume: bool = False
    exchanges: bool = True  # off only to measure what the islands' exchange is worth


def optimise(problem: Problem, options: Options, monitor: Monitor, cluster: Cluster | None = None) -> Result:
    """With an island for each of the cluster's workers, or with one."""
    if cluster is None:
        with open_cluster(1) as alone:
            return optimise(problem, options, monitor, alone)
    monitor.report(phase="compiling")
    search, kept, manifest = options.search, cluster.keep(problem), _manifest(problem, options, cluster.workers)
    site = Site(
        problem,
        _clusters(problem, options),
        search,
        options.seed,
        "fixed schedule" in manifest.given,
        cluster.workers > 1,
    )
    islands = Islands(cluster, site, kept, manifest, monitor, options.checkpoint, options.exchanges)
    # BLAS's threads gain nothing here. They would crowd the other islands, and sum in an order that the cores decide.
    with closing(islands), threadpool_limits(1, "blas"):
        if options.resume:
            state = islands.resume()
        else:
            monitor.start_clock(options.seconds, options.gap)
            state = islands.begin(_start(site, options, monitor), has_given_start=options.start is not None)

    monitor.report(phase="valuing", done=1.0, objective=state.best.value)
    result = appraise(problem, state.best.plan, search.name, farm_on(cluster, kept))
    cluster.forget(kept)
    result = replace(
        result,
        bound=_bound(state, result),
        seed=options.seed,
        settings=search.settings,
        islands=cluster.workers,
        seconds=monitor.seconds,
        history=tuple(monitor.history),
        interrupted=monitor.interrupt.is_set(),
    )
    return replace(result, notes=(*_notes(result, islands, state, options), *result.notes, *cluster.notes))


def _start(site: Site, options: Options, monitor: Monitor) -> Start:
    space, search, budget = site.space, options.search, Budget(monitor, 0.0, options.seconds)
    if options.schedule:
        start = from_schedule(space, site.empty, options.start, *options.schedule, site.rng, budget.part(_START_SHARE))
    else:
        kind, every_block, part = search.start, search.method.needs_every_block, budget.part(_START_SHARE)
        start = from_relaxation(space, site.empty, options.start, part, site.rng, kind, every_block)
    return start._replace(state=mended(space, start.state, budget, site.rng))


def _clusters(problem: Problem, options: Options) -> dict[int, Clusters]:
    if options.resume and options.checkpoint:
        return options.checkpoint.read(CLUSTERS, None)[1]
    return options.start.clusters if options.start else fit_clusters(problem)


def _manifest(problem: Problem, options: Options, islands: int) -> Manifest:
    """What a checkpoint says of the job. To be resumed, one must say the same of the inputs."""
    start = options.start and replace(options.start, layout=())
    given = {name: digest(each) for name, each in (("start plan", start), ("fixed schedule", options.schedule)) if each}
    inputs = fingerprint(problem) if options.checkpoint else {}
    if options.resume and options.checkpoint:
        saved = options.checkpoint.manifest()
        saved.check_inputs(inputs, given, options.checkpoint.place)
        given = saved.given
    return Manifest(
        inputs=inputs,
        given=given,
        seed=options.seed,
        method=options.search.name,
        settings=options.search.settings,
        islands=islands,
        seconds=options.seconds if options.rounds is None else None,
        rounds=options.rounds,
        gap=options.gap,
    )


def _bound(state: State, result: Result) -> float | None:
    if state.bound is None or not result.feasible:
        return None
    is_rounding = 0 < result.objective - state.bound <= 1e-8 * max(abs(state.bound), 1)
    return result.objective if is_rounding else state.bound


def _notes(result: Result, islands: Islands, state: State, options: Options) -> Iterator[str]:
    is_empty = (result.plan.period == len(result.plan.policy)).all()
    if is_empty and islands.brief.why_empty and not result.interrupted:
        yield islands.brief.why_empty
    for method in dict.fromkeys(options.search.methods):
        yield from method.notes(state)
    if state.bound is None:
        yield f"No bound is proven: {islands.brief.why_unproven}."
    if options.gap and (result.gap is None or result.gap > options.gap):
        yield f"The run ended before it proved a gap of {options.gap:.3g}."
    if islands.was_spent:
        yield "The checkpoint had already used up the time or the rounds. They count from the run's beginning."
    if options.checkpoint and options.checkpoint.fault:
        yield f"A checkpoint could not be written ({options.checkpoint.fault}), so this run may not be resumable."

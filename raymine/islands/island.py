"""An island is a value, and a round is a function of it. Any worker can therefore run the round, or run it again."""

import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from raymine.cluster.worker import BulkResult
from raymine.islands.codec import decode, encode
from raymine.islands.worker_context import WorkerContext
from raymine.jit import Array
from raymine.model.progress import Monitor, Progress
from raymine.model.transport import in_use
from raymine.search.budget import Budget
from raymine.search.crossover.cross import cross_plans
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.resumable import RunPosition
from raymine.search.starts.first_plans import update_earlier_plan
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable

_PATIENCE = 3  # rounds that an island stays behind the leader, to no one's gain, before it takes the leader's plan
_EXCHANGE_SHARE = 0.03  # of the time, at most, for recombining
_GUEST_SHARE = 0.15  # of a round
_LONGEST_REST = 16  # rounds, of a guest that gains nothing


class Status(NamedTuple):
    """All that the driver keeps of an island."""

    round: int
    best: tuple[float, float]  # the higher the better: how near to feasible, and then the objective
    current: tuple[float, float]
    value: float | None  # of its current plan, if that is feasible
    objective: float | None  # of its best
    bound: float | None
    is_settled: bool
    seed: int
    position: RunPosition | None


@storable
@dataclass(frozen=True, kw_only=True)
class Island:
    state: State
    round: int = 0
    has_start: bool = False  # whether it has taken a start and a seed of its own
    met: float | None = None  # the objective of the last plan that it recombined with
    barren: int = 0  # rounds behind the leader since recombining last gained
    traded: float = 0.0  # seconds spent on recombining
    rests: dict[str, tuple[int, int]] = field(default_factory=dict)  # by guest: its next round, and its last rest

    @property
    def status(self) -> Status:
        state = self.state
        best, current = ((-float(each.overshoot.sum()), each.figures.objective) for each in (state.best, state.current))
        position = state.paused.position if state.paused else None
        values = state.current.value, state.best.value, state.bound
        return Status(self.round, best, current, *values, state.is_settled, state.seed, position)


@dataclass(frozen=True, kw_only=True)
class IslandTask:
    """What a worker is to do with an island. Times are on the run's clock."""

    number: int
    now: float
    start: float  # of the whole search
    end: float
    work: float
    time_slice: float
    gap: float
    objective: float | None
    bound: float | None
    is_team: bool = False  # whether it only anneals, in relays that several workers share
    meets_leader: bool = False
    key: int = 0  # under which the worker posts its progress

    def budget(self, stop: threading.Event, posts: dict[int, Progress]) -> Budget:
        """Only the driver's own posts are read. Other workers' progress arrives with their results."""
        posts.clear()
        monitor = Monitor(lambda progress: posts.update({self.key: progress}))
        monitor.interrupt = stop
        monitor.start_clock(self.end, self.gap, self.now)
        monitor.report(objective=self.objective, bound=self.bound)
        return Budget(monitor, self.start, self.end, self.work, self.time_slice)


class Tally(NamedTuple):
    status: Status | None
    moves: int
    searched: float  # seconds


def run_round(
    shared: WorkerContext,
    stop: threading.Event,
    posts: dict[int, Progress],
    task: IslandTask,
    own: bytes,
    partner: bytes | None,
) -> BulkResult:
    """Meet the partner's plan, if there is one, and then search."""
    budget, context = task.budget(stop, posts), shared.context
    island: Island = decode(own, shared.empty)
    island = island if island.has_start else _take_own_start(shared, island, task.number, budget)
    if partner is not None:
        island = _meet_partner(shared, island, decode(partner, shared.empty).state, task, budget)
    monitor, started = budget.monitor, budget.monitor.seconds
    if task.number % 2 and not task.is_team and shared.search.is_ready_for_secondary(island.state):
        island = _run_secondary_methods(shared, island, budget)
    state, pause = island.state, started + task.time_slice
    method = shared.search.method.for_teams() if task.is_team else shared.search.on_island(task.number)
    while method:
        state = method.advance(context, state, budget)
        is_over = state.is_settled or state.gap <= max(task.gap, 1e-12) or budget.is_over()
        if is_over or task.work < np.inf or state.paused or monitor.seconds >= pause:
            break
    searched = monitor.seconds - started
    island = replace(island, state=state, round=island.round + (not state.paused))
    return BulkResult(Tally(island.status, monitor.latest.moves, searched), encode(island))


def run_segment(
    shared: WorkerContext,
    stop: threading.Event,
    posts: dict[int, Progress],
    task: IslandTask,
    own: bytes,
    window: Array,
    until: float,
) -> BulkResult:
    """Go on with the island's paused run as far as a share of it, within a window of periods."""
    budget = task.budget(stop, posts)
    state: State = decode(own, shared.empty).state
    assert state.paused is not None
    context, rng = shared.context.at(state), np.random.default_rng([state.seed, state.step, int(window.argmax())])
    monitor, started = budget.monitor, budget.monitor.seconds
    part = state.paused.run_segment(context, window, until, budget, rng)
    return BulkResult(Tally(None, monitor.latest.moves, monitor.seconds - started), encode(part))


def _take_own_start(shared: WorkerContext, island: Island, number: int, budget: Budget) -> Island:
    state, context = replace(island.state, seed=island.state.seed + number), shared.context.at(island.state)
    starts = context.guidance.starts
    if starts and (which := number % len(starts)) and not shared.has_given_start:
        plan = update_earlier_plan(context, starts[which], context.space.earliest, budget)
        plan = complete_rail_plan(context.evaluator, plan, budget.part(0.03), in_use(state.current.plan.trips))
        state = replace(state, current=context.evaluator.evaluate(plan))
    return replace(island, state=state, has_start=True)


def _meet_partner(shared: WorkerContext, island: Island, partner: State, task: IslandTask, budget: Budget) -> Island:
    """An island takes a child only if that beats both parents, or all would soon be copies of the leader."""
    theirs, started = partner.current, budget.monitor.seconds
    state = island.state.admit_blocks(partner.admitted)
    context = shared.context.at(state)
    is_behind, is_timed = theirs.beats(state.current), task.work == np.inf
    has_time = not is_timed or island.traded <= _EXCHANGE_SHARE * (started - task.start)
    if has_time and theirs.figures.objective not in (island.met, state.current.figures.objective):
        rng = np.random.default_rng([state.seed, state.step, 1])
        better, other = (theirs, state.current) if is_behind else (state.current, theirs)
        child = cross_plans(
            context, better.plan, other.plan, budget.lasting(task.time_slice / 2 if is_timed else np.inf), rng
        )
        mark = context.evaluator.value_of(better.plan)
        if child is not better.plan and context.evaluator.value_of(child) > mark + 1e-12 * abs(np.nan_to_num(mark)):
            state = offer_plan(context, state, child, budget, rng)
        traded = island.traded + is_timed * (budget.monitor.seconds - started)
        island = replace(island, met=theirs.figures.objective, traded=traded)
    barren = island.barren + task.meets_leader if theirs.beats(state.current) else 0
    if barren >= _PATIENCE:
        state, barren = replace(state, current=theirs, best=theirs if theirs.beats(state.best) else state.best), 0
    return replace(island, state=state, barren=barren)


def _run_secondary_methods(shared: WorkerContext, island: Island, budget: Budget) -> Island:
    """Each guest that is due takes a short turn, and rests twice as long whenever it gains nothing."""
    state, rests = island.state, dict(island.rests)
    for method in shared.search.secondary_methods:
        due, rest = rests.get(method.name, (0, 1))
        if island.round >= due and not method.refusal(shared.context):
            turn = replace(budget.lasting(_GUEST_SHARE * budget.time_slice), work=_GUEST_SHARE * budget.work)
            before, state = state.current, method.advance(shared.context, state, turn)
            rest = 1 if state.current.beats(before) else min(2 * rest, _LONGEST_REST)
            rests[method.name] = island.round + rest, rest
    return replace(island, state=state, rests=rests)

"""One island, and the tasks that a worker runs on it: a round, or its part of a segment.

An island is an immutable value, and a task is a function from its bytes to new bytes. So any worker can run a task, or
run it again after a fault.
"""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.cluster.worker import BulkResult
from raymine.islands.codec import decode, encode
from raymine.islands.worker_context import WorkerContext
from raymine.model.progress import Monitor, Progress
from raymine.model.transport import in_use
from raymine.search.budget import Budget
from raymine.search.crossover.cross import cross_plans
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.resumable import Assignment, RunPosition
from raymine.search.starts.first_plans import update_earlier_plan
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable


class IslandParameters(NamedTuple):
    """How an island divides its time between its main method and all else."""

    trips_share: float = 0.03  # of the time that is left, for fitting trips to an island's own first plan
    # Crossover
    crossover_share: float = 0.03  # of the search so far, beyond which an island skips crossovers
    crossover_slice: float = 0.5  # of a time slice, at most, for one crossover
    patience: int = 3  # meetings with the leader that leave an island behind, after which it takes the leader's plan


PARAMETERS = IslandParameters()


class Status(NamedTuple):
    """The few figures that the driver keeps of an island, to schedule it without decoding it."""

    round: int  # how many it has finished
    best: tuple[float, float]  # its best plan's rank: minus the excess over hard limits, and then the objective
    current: tuple[float, float]  # the same for its current plan; the island with the highest is the leader
    value: float | None  # the objective of its current plan, if that is feasible
    objective: float | None  # the same for its best plan
    bound: float | None
    is_settled: bool  # whether its method can do no more
    seed: int
    position: RunPosition | None  # of its resumable run, if one is paused
    records: int
    adopted: int
    method: str


@storable
@dataclass(frozen=True, kw_only=True)
class Island:
    """One of the searches that run side by side: its state, and what it remembers of its exchanges."""

    state: State
    round: int = 0  # how many it has finished
    has_start: bool = False  # whether it has taken a start and a seed of its own
    last_partner: float | None = None  # the objective of the last plan that it was crossed with
    meetings_behind: int = 0  # with the leader, since it last had a plan as good as its partner's
    crossover_seconds: float = 0.0  # spent so far; counted only under a time limit
    records: int = 0  # rounds in which it passed the best plan that any island had when the round began
    adopted: int = 0  # plans that it has taken from other islands, whole or crossed with its own
    method: str = ""  # from `Method.describe`

    @property
    def status(self) -> Status:
        state = self.state
        best, current = ((-float(each.overshoot.sum()), each.figures.objective) for each in (state.best, state.current))
        position = state.paused.position if state.paused else None
        values = state.current.value, state.best.value, state.bound
        counts = self.records, self.adopted, self.method
        return Status(self.round, best, current, *values, state.is_settled, state.seed, position, *counts)


@dataclass(frozen=True, kw_only=True)
class IslandTask:
    """The budget and the options of a round or a segment. Times are in seconds on the run's clock."""

    number: int  # the island's, from 0
    now: float  # when the task was sent
    start: float  # of the whole search
    end: float  # of the whole search, or of a segment
    work: float  # moves; infinite under a time limit
    time_slice: float
    gap: float  # a proven gap that ends the search
    objective: float | None  # the island's best so far
    bound: float | None
    record: tuple[float, float]  # the rank of the best plan of all islands, as in `Status`
    is_team: bool = False  # whether the island runs only the form of its method that a team can share
    meets_leader: bool = False  # whether its partner is the leading island
    key: int = 0  # under which the worker posts its progress

    def make_budget(self, stop: threading.Event, posts: dict[int, Progress]) -> Budget:
        """The task's budget, which ends early if `stop` is set. Its progress goes into `posts`, under `key`.

        Only the driver's own `posts` are ever read. Other workers' progress arrives with their results.
        """
        posts.clear()
        monitor = Monitor(lambda progress: posts.update({self.key: progress}))
        monitor.interrupt = stop
        monitor.start_clock(self.end, self.gap, self.now)
        monitor.report(objective=self.objective, bound=self.bound)
        return Budget(monitor, self.start, self.end, self.work, self.time_slice)


class TaskSummary(NamedTuple):
    """What a worker reports of a task, beside the encoded result."""

    status: Status | None  # None after a segment
    moves: int  # that were valued
    search_seconds: float  # without decoding, crossover and encoding


def run_round(
    worker: WorkerContext,
    stop: threading.Event,
    posts: dict[int, Progress],
    task: IslandTask,
    own: bytes,
    partner: bytes | None,
) -> BulkResult:
    """Cross an island's plan with its partner's, if it has one, and then search for a round or a time slice.

    `own` and `partner` are encoded islands. Returns a `TaskSummary` and the new island, encoded. If the method pauses a
    resumable run, the round does not count until a later task has finished that run.
    """
    budget, context = task.make_budget(stop, posts), worker.context
    island: Island = decode(own, worker.empty)
    record = max(task.record, island.status.best)
    island = island if island.has_start else _take_own_start(worker, island, task.number, budget)
    if partner is not None:
        island = _cross_with_partner(worker, island, decode(partner, worker.empty).state, task, budget)
    monitor, started = budget.monitor, budget.monitor.seconds
    state, pause = island.state.with_bound(task.bound), started + task.time_slice
    method = (worker.search.method.for_teams() if task.is_team else None) or worker.search.on_island(task.number)
    while True:
        state = method.advance(context, state, budget)
        is_over = state.is_settled or state.gap <= max(task.gap, 1e-12) or budget.is_over()
        if is_over or task.work < np.inf or state.paused or monitor.seconds >= pause:
            break
    search_seconds = monitor.seconds - started
    island = replace(island, state=state, round=island.round + (not state.paused), method=method.describe(state))
    island = replace(island, records=island.records + (island.status.best > record))
    return BulkResult(TaskSummary(island.status, monitor.latest.moves, search_seconds), encode(island))


def run_segment(
    worker: WorkerContext,
    stop: threading.Event,
    posts: dict[int, Progress],
    task: IslandTask,
    own: bytes,
    assignment: Assignment,
    until: float,
) -> BulkResult:
    """Continue the paused run of the encoded island `own`, `until` a share of it is done.

    Only what the `assignment` names may change. Returns a `TaskSummary` and the encoded run, which the driver merges
    with those of the other workers.
    """
    budget = task.make_budget(stop, posts)
    state: State = decode(own, worker.empty).state
    assert state.paused is not None
    rng = np.random.default_rng([state.seed, state.step, int(assignment.window.argmax()), assignment.region])
    monitor, started = budget.monitor, budget.monitor.seconds
    part = state.paused.run_segment(worker.context.at(state), assignment, until, budget, rng)
    return BulkResult(TaskSummary(None, monitor.latest.moves, monitor.seconds - started), encode(part))


def _take_own_start(worker: WorkerContext, island: Island, number: int, budget: Budget) -> Island:
    """The island with a seed of its own and, unless a start was given, with its own choice of the first plans."""
    state, context = replace(island.state, seed=island.state.seed + number), worker.context.at(island.state)
    starts = context.guidance.starts
    if starts and (which := number % len(starts)) and not (worker.has_given_start or context.problem.has_mining_rules):
        plan = update_earlier_plan(context, starts[which], context.space.earliest, budget)
        plan = complete_rail_plan(
            context.evaluator, plan, budget.part(PARAMETERS.trips_share), in_use(state.current.plan.trips)
        )
        state = replace(state, current=context.evaluator.evaluate(plan))
    return replace(island, state=state, has_start=True)


def _cross_with_partner(
    worker: WorkerContext, island: Island, partner: State, task: IslandTask, budget: Budget
) -> Island:
    """The island after a crossover of its current plan with the partner's.

    It takes the child only if that beats both parents, since otherwise all islands would soon be copies of the leader.
    An island that stays behind for too long takes the leader's plan. One that cannot change its own schedule takes any
    better plan at once.
    """
    theirs, started, own = partner.current, budget.monitor.seconds, island.state.current
    state = island.state.admit_blocks(partner.admitted)
    context = worker.context.at(state)
    is_behind, is_timed = theirs.beats(state.current), task.work == np.inf
    has_time = not is_timed or island.crossover_seconds <= PARAMETERS.crossover_share * (started - task.start)
    if has_time and theirs.figures.objective not in (island.last_partner, state.current.figures.objective):
        rng = np.random.default_rng([state.seed, state.step, 1])
        better, other = (theirs, state.current) if is_behind else (state.current, theirs)
        seconds = PARAMETERS.crossover_slice * task.time_slice if is_timed else np.inf
        child = cross_plans(context, better.plan, other.plan, budget.lasting(seconds), rng)
        to_beat = context.evaluator.value_of(better.plan)
        tolerance = 1e-12 * abs(np.nan_to_num(to_beat))
        if child is not better.plan and context.evaluator.value_of(child) > to_beat + tolerance:
            state = offer_plan(context, state, child, budget, rng)
        crossover_seconds = island.crossover_seconds + is_timed * (budget.monitor.seconds - started)
        island = replace(island, last_partner=theirs.figures.objective, crossover_seconds=crossover_seconds)
    meetings_behind = island.meetings_behind + task.meets_leader if theirs.beats(state.current) else 0
    must_borrow = worker.search.borrows_schedules(task.number) and theirs.beats(state.current)
    if must_borrow or meetings_behind >= PARAMETERS.patience:
        state = replace(state, current=theirs, best=theirs if theirs.beats(state.best) else state.best)
        meetings_behind = 0
    adopted = island.adopted + (state.current is not own)
    return replace(island, state=state, meetings_behind=meetings_behind, adopted=adopted)

"""An island is a value, and a round is a function of it. Any worker can therefore run the round, or run it again."""

import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from raymine.cluster.worker import BulkResult
from raymine.islands.codec import decode, encode, storable
from raymine.islands.worker_context import WorkerContext
from raymine.jit import Array
from raymine.model.progress import Monitor, Progress
from raymine.model.transport import in_use
from raymine.search.annealing.segments import pause_run
from raymine.search.budget import Budget
from raymine.search.crossover.cross import cross_plans
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.starts.first_plans import update_earlier_plan
from raymine.search.state import State, offer

_PATIENCE = 3  # rounds that an island stays behind the leader, to no one's gain, before it takes the leader's plan
_EXCHANGE_SHARE = 0.03  # of the time, at most, for recombining
_GUEST_SHARE = 0.15  # of a round
_LONGEST_REST = 16  # rounds, of a guest that gains nothing


class RunPosition(NamedTuple):
    """Where an island's relay stands."""

    spent: float
    end: float
    load: Array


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
    lanes: Array  # the scenarios that it searches on
    round: int = 0
    has_start: bool = False  # whether it has taken a start and a seed of its own
    met: float | None = None  # the objective of the last plan that it recombined with
    barren: int = 0  # rounds behind the leader since recombining last gained
    traded: float = 0.0  # seconds spent on recombining
    rests: dict[str, tuple[int, int]] = field(default_factory=dict)  # by guest: its next round, and its last rest

    @property
    def status(self) -> Status:
        state, relay = self.state, self.state.memory.get("relay")
        best, current = ((-float(each.overshoot.sum()), each.figures.objective) for each in (state.best, state.current))
        position = relay and RunPosition(relay.heat.spent, relay.end, relay.heat.load)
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
    site: WorkerContext,
    stop: threading.Event,
    posts: dict[int, Progress],
    order: IslandTask,
    own: bytes,
    partner: bytes | None,
) -> BulkResult:
    """Meet the partner's plan, if there is one, and then search."""
    budget, space = order.budget(stop, posts), site.space
    island: Island = decode(own, site.empty)
    space.use_lanes(island.lanes)
    space.admit(island.state.admitted)
    island = island if island.has_start else _started(site, island, order.number, budget)
    if partner is not None:
        island = _met(site, island, decode(partner, site.empty).state, order, budget)
    monitor, started = budget.monitor, budget.monitor.seconds
    if order.number % 2 and not order.is_team and "cycles" in island.state.memory and not island.status.position:
        island = _with_guests(site, island, budget)
    state, pause = island.state, started + order.time_slice
    method = site.search.annealing if order.is_team else site.search.on_island(order.number)
    while method:
        state = method.advance(space, state, budget)
        is_over = state.is_settled or state.gap <= max(order.gap, 1e-12) or budget.is_over()
        if is_over or order.work < np.inf or "relay" in state.memory or monitor.seconds >= pause:
            break
    searched = monitor.seconds - started
    island = replace(island, state=state, lanes=space.numbers, round=island.round + ("relay" not in state.memory))
    return BulkResult(Tally(island.status, monitor.latest.moves, searched), encode(island))


def run_segment(
    site: WorkerContext,
    stop: threading.Event,
    posts: dict[int, Progress],
    order: IslandTask,
    own: bytes,
    window: Array,
    until: float,
) -> BulkResult:
    budget = order.budget(stop, posts)
    island: Island = decode(own, site.empty)
    site.space.use_lanes(island.lanes)
    site.space.admit(island.state.admitted)
    rng = np.random.default_rng([island.state.seed, island.state.step, int(window.argmax())])
    relay = island.state.memory["relay"]
    cycle, monitor = relay.taken_up(site.space, window, rng), budget.monitor
    walk = budget.part(1.0, budget.work)
    cycle.run(walk, until)
    return BulkResult(
        Tally(None, monitor.latest.moves, monitor.seconds - walk.start), encode(pause_run(cycle, relay.end))
    )


def _started(site: WorkerContext, island: Island, number: int, budget: Budget) -> Island:
    state, space = replace(island.state, seed=island.state.seed + number), site.space
    if space.starts and (which := number % len(space.starts)) and not site.has_given_start:
        plan, haul = update_earlier_plan(space, space.starts[which], space.earliest, budget), state.current.plan.haul
        plan = complete_rail_plan(space, plan, budget.part(0.03), haul and in_use(haul.trips))
        state = replace(state, current=space.evaluate(plan))
    return replace(island, state=state, has_start=True)


def _met(site: WorkerContext, island: Island, partner: State, order: IslandTask, budget: Budget) -> Island:
    """An island takes a child only if that beats both parents, or all would soon be copies of the leader."""
    space, theirs, started = site.space, partner.current, budget.monitor.seconds
    state = island.state.admitting(partner.admitted)
    space.admit(state.admitted)
    is_behind, is_timed = theirs.beats(state.current), order.work == np.inf
    has_time = not is_timed or island.traded <= _EXCHANGE_SHARE * (started - order.start)
    if has_time and theirs.figures.objective not in (island.met, state.current.figures.objective):
        rng = np.random.default_rng([state.seed, state.step, 1])
        better, other = (theirs, state.current) if is_behind else (state.current, theirs)
        child = cross_plans(
            space, better.plan, other.plan, budget.lasting(order.time_slice / 2 if is_timed else np.inf), rng
        )
        mark = space.value_of(better.plan)
        if child is not better.plan and space.value_of(child) > mark + 1e-12 * abs(np.nan_to_num(mark)):
            state = offer(space, state, child, budget, rng)
        traded = island.traded + is_timed * (budget.monitor.seconds - started)
        island = replace(island, met=theirs.figures.objective, traded=traded)
    barren = island.barren + order.meets_leader if theirs.beats(state.current) else 0
    if barren >= _PATIENCE:
        state, barren = replace(state, current=theirs, best=theirs if theirs.beats(state.best) else state.best), 0
    return replace(island, state=state, barren=barren)


def _with_guests(site: WorkerContext, island: Island, budget: Budget) -> Island:
    """Each guest that is due takes a short turn, and rests twice as long whenever it gains nothing."""
    state, rests = island.state, dict(island.rests)
    for guest in site.search.guests:
        due, rest = rests.get(guest.name, (0, 1))
        if island.round >= due and not guest.refusal(site.space):
            turn = replace(budget.lasting(_GUEST_SHARE * budget.time_slice), work=_GUEST_SHARE * budget.work)
            before, state = state.current, guest.advance(site.space, state, turn)
            rest = 1 if state.current.beats(before) else min(2 * rest, _LONGEST_REST)
            rests[guest.name] = island.round + rest, rest
    return replace(island, state=state, rests=rests)

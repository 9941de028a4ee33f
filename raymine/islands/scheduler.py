"""Schedules the islands' rounds: which pairs exchange plans, which workers share a run, and when the search ends.

Each island has a coroutine, a generator that submits tasks and is resumed when they end. Under a time limit no island
waits for another. Under a count of rounds all finish a round before any begins the next, and each sees its partner as
of the round before, which makes the run repeatable.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from raymine.cluster.executor import Call, Task
from raymine.cluster.pool import WorkerPool
from raymine.cluster.worker import STOP, Broadcast, ObjectReference
from raymine.islands.checkpoint import Checkpoint
from raymine.islands.codec import decode, encode
from raymine.islands.island import Island, IslandTask, Status, TaskSummary, run_round, run_segment
from raymine.islands.prover import Prover
from raymine.islands.rivals import Rivals
from raymine.islands.time_slices import TimeSlices
from raymine.islands.worker_context import WorkerContext
from raymine.model.progress import Monitor, Progress
from raymine.model.result import relative_gap
from raymine.search.state import State, redraw_sample

_POLL_SECONDS = 0.1  # between checks of the clock and of interrupts
_LAST_REDRAW = 0.8  # of a run; after that it freezes, and could not mend the hard limits of other scenarios


class StoredIsland(NamedTuple):
    """An island as the driver keeps it: its status, and a reference to its encoded bytes."""

    status: Status
    reference: ObjectReference


@dataclass
class Wait:
    """What a coroutine waits for. Tasks that are not done by the `deadline`, on the run's clock, are abandoned."""

    tasks: list[Task]
    deadline: float = np.inf


@dataclass
class _Dispatch:
    """A task's key and start on the run's clock. They are filled in when a worker takes it, and again on a retry."""

    key: int = 0
    seconds: float = 0.0


class Scheduler:
    """The driver's event loop, which hands the islands' tasks to the pool, reports progress and saves checkpoints.

    `worker` is the driver's own worker context, and `worker_broadcast` stands for that of whichever worker has a task.
    """

    def __init__(
        self,
        pool: WorkerPool,
        worker: WorkerContext,
        worker_broadcast: Broadcast,
        slices: TimeSlices,
        monitor: Monitor,
        checkpoint: Checkpoint | None,
        prover: Prover | None,
    ) -> None:
        self._prover, self._rivals = prover, Rivals(worker.context, monitor, slices.start)
        self.pool, self.worker, self.slices, self.monitor, self.checkpoint = pool, worker, slices, monitor, checkpoint
        self.islands: list[StoredIsland] = []
        self._posts: dict[int, Progress] = {}  # by key: the progress of the task that the driver is running
        self._posts_broadcast = pool.keep(self._posts, dict)
        self._broadcasts = worker_broadcast, STOP, self._posts_broadcast  # the first arguments of every task
        self._keys = count()
        self._moves, self._search_seconds, self._task_seconds = monitor.latest.moves, 0.0, 0.0
        self._unsaved: set[int] = set()  # islands that have changed since they were checkpointed
        self._stopped_at = np.inf  # when the workers were told to stop

    def run_islands(self, islands: list[StoredIsland]) -> State:
        """Search until the budget ends. Returns the state of the best island, with the least bound of any."""
        self.islands = islands
        self._report_progress()
        try:
            with self.pool.open_stop_signal() as stop:
                self._run_until_over(stop)
        finally:
            self._rivals.close()
            self.pool.drop_broadcasts(self._posts_broadcast)
        return self._collect_best_state()

    def _run_until_over(self, stop: Callable[[], None]) -> None:
        slices = self.slices
        while not self._is_over():
            before = list(self.islands)
            coroutines = {self._schedule_island(number, before): Wait([]) for number in range(len(before))}
            try:
                self._run_coroutines(coroutines, stop)
            except BaseException:
                stop()
                raise
            if slices.rounds is None:
                return

    def _run_coroutines(self, coroutines: dict[Iterator[Wait], Wait], stop: Callable[[], None]) -> None:
        """Resume each coroutine whenever its tasks are done or abandoned, until all coroutines have ended."""
        while coroutines:
            now = self.monitor.seconds
            if self._must_stop() and self._stopped_at == np.inf:
                self._stopped_at = now
                stop()
            for coroutine, waiting in list(coroutines.items()):
                is_late = now > min(waiting.deadline, self._stopped_at + self.slices.grace)
                for task in waiting.tasks:
                    if is_late or (task.slot is None and (self._stopped_at < np.inf or now > self.slices.end)):
                        self.pool.abandon_task(task)
                if all(task.done() or task.is_abandoned for task in waiting.tasks):
                    if following := next(coroutine, None):
                        coroutines[coroutine] = following
                    else:
                        del coroutines[coroutine]
            self._save_islands()
            self._report_progress()
            pending = [
                task for each in coroutines.values() for task in each.tasks if not (task.done() or task.is_abandoned)
            ]
            if all(any(not task.done() for task in each.tasks) for each in coroutines.values()):
                wait(pending, _POLL_SECONDS, FIRST_COMPLETED)

    def _schedule_island(self, number: int, before: list[StoredIsland]) -> Iterator[Wait]:
        """An island's coroutine. It lasts one round under a count of rounds, and otherwise the whole search.

        `before` has all islands as they were when it began.
        """
        slices = self.slices
        while not self._is_over(number):
            status = self.islands[number].status
            if status.position and (
                until := slices.plan_next_segment(status.position, self.monitor.seconds, self._count_team_workers())
            ):
                yield from self._schedule_segment(number, until)
            elif slices.is_team and len(self.islands) == 1:
                # With a single team, all workers wait for this step between runs. An actor might stall on it.
                self._run_round_in_driver(number, self.monitor.interrupt)
                yield Wait([])
            else:
                yield from self._schedule_round(number, self.islands if slices.rounds is None else before)
            if slices.rounds is not None and self.islands[number].status.round > status.round:
                return

    def _schedule_round(self, number: int, others: list[StoredIsland]) -> Iterator[Wait]:
        """Have a worker run the island's next round, with a partner from `others`."""
        own, dispatch = self.islands[number], _Dispatch()

        def make_call() -> Call:
            partner, leader = self._choose_partner(number, others)
            island_task = self._make_task(number, dispatch, others, meets_leader=partner == leader)
            theirs = None if partner is None else others[partner].reference
            return run_round, (*self._broadcasts, island_task, own.reference, theirs)

        task = self.pool.submit(make_call)
        yield Wait([task], self.slices.end + self.slices.grace)
        if not task.is_abandoned:
            summary, reference = task.result()
            self._record_task(summary, dispatch)
            self._update_island(number, StoredIsland(summary.status, reference))

    def _run_round_in_driver(self, number: int, stop: threading.Event) -> None:
        """Begin or finish the island's resumable run in this thread, with no partner."""
        dispatch, own = _Dispatch(), self.pool.get_bytes(self.islands[number].reference)
        island_task = replace(self._make_task(number, dispatch, self.islands), is_team=True)
        summary, content = run_round(self.worker, stop, {}, island_task, own, None)
        self._record_task(summary, dispatch)
        self._update_island(number, StoredIsland(summary.status, self.pool.put_bytes(content)))

    def _schedule_segment(self, number: int, until: float) -> Iterator[Wait]:
        """Split the next segment of the island's run between its workers, and merge the parts that arrive in time."""
        own, slices, started = self.islands[number], self.slices, self.monitor.seconds
        assert own.status.position is not None
        rng = np.random.default_rng([own.status.seed, own.status.round, int(until * 1e9)])
        assignments = own.status.position.split(self._count_team_workers(), rng)
        end, work = slices.allot_segment_budget(own.status.position, until, started)
        dispatches = [_Dispatch() for _ in assignments]

        def bind_part(part: int) -> Callable[[], Call]:
            def make_call() -> Call:
                island_task = replace(self._make_task(number, dispatches[part], self.islands), end=end, work=work)
                return run_segment, (*self._broadcasts, island_task, own.reference, assignments[part], until)

            return make_call

        tasks = [self.pool.submit(bind_part(part)) for part in range(len(assignments))]
        yield Wait(tasks, end + slices.segment_grace)
        island: Island = self._decode_stored(own.reference)
        done, state = [at for at, task in enumerate(tasks) if not task.is_abandoned], island.state
        assert state.paused is not None
        parts = ((self._decode_stored(tasks[at].result().bulk), assignments[at]) for at in done)
        state = replace(state, step=state.step + 1, paused=state.paused.merge(self.worker.context, parts))
        if until < _LAST_REDRAW:
            state = redraw_sample(self.worker.context, state, rng)
        island = replace(island, state=self._rivals.trade(number, state) if slices.rounds is None else state)
        self._update_island(number, StoredIsland(island.status, self.pool.put_bytes(encode(island))))
        for part in done:
            self._record_task(tasks[part].result().summary, dispatches[part])

    def _count_team_workers(self) -> int:
        """How many workers share an island's next segment. Under a time limit, only those that are ready count."""
        if self.slices.rounds is not None:
            return self.slices.workers
        return min(max(self.pool.slots // len(self.islands), 1), self.slices.workers)

    def _choose_partner(self, number: int, others: list[StoredIsland]) -> tuple[int | None, int]:
        """The island's partner for a crossover, or None; and the leader, whose current plan is the best.

        The partner is the leader in every second round. In the others it is a neighbour in a ring, so that good parts
        of plans also spread slowly.
        """
        leader = max(range(len(others)), key=lambda each: others[each].status.current)
        own = others[number].status
        if len(others) == 1 or not self.slices.exchanges or not own.round or self.islands[number].status.position:
            return None, leader
        neighbour = (number + 1 + own.round // 2 % (len(others) - 1)) % len(others)
        partner = leader if own.round % 2 and leader != number else neighbour
        return partner if others[partner].status.round else None, leader

    def _make_task(
        self, number: int, dispatch: _Dispatch, others: list[StoredIsland], meets_leader: bool = False
    ) -> IslandTask:
        """The island's next task, which knows the islands as `others` has them. `dispatch` gets its key and start."""
        slices, own, key = self.slices, self.islands[number].status, next(self._keys)
        dispatch.key, dispatch.seconds = key, self.monitor.seconds
        return IslandTask(
            number=number,
            now=dispatch.seconds,
            start=slices.start,
            end=slices.end,
            work=slices.work,
            time_slice=slices.least_time_slice,
            gap=self.monitor.gap,
            objective=own.objective,
            bound=self._find_objective_and_bound()[1] if slices.rounds is None else own.bound,
            record=max(each.status.best for each in others),
            is_team=slices.is_team,
            meets_leader=meets_leader,
            key=key,
        )

    def _record_task(self, summary: TaskSummary, dispatch: _Dispatch) -> None:
        """Add a finished task's moves and seconds to the totals that are reported."""
        self._posts.pop(dispatch.key, None)
        self._moves += summary.moves
        self._search_seconds += summary.search_seconds
        self._task_seconds += self.monitor.seconds - dispatch.seconds

    def _update_island(self, number: int, stored: StoredIsland) -> None:
        """Replace an island, and mark it to be checkpointed.

        Under a count of rounds, a paused or interrupted round is not saved: a run resumed from it would not repeat.
        """
        self.islands[number] = stored
        if self.slices.rounds is None or not (stored.status.position or self.monitor.interrupt.is_set()):
            self._unsaved.add(number)

    def _save_islands(self) -> None:
        while self.checkpoint and self._unsaved:
            status, reference = self.islands[number := self._unsaved.pop()]
            keep_from = None if self.slices.rounds is None else status.round - 1
            self.checkpoint.save(number, status.round, self.monitor.seconds, self.pool.get_bytes(reference), keep_from)

    def _decode_stored(self, reference: ObjectReference) -> Any:
        return decode(self.pool.get_bytes(reference), self.worker.empty)

    def _find_objective_and_bound(self) -> tuple[float | None, float | None]:
        """The best feasible objective and the least bound of all islands."""
        statuses = [stored.status for stored in self.islands]
        objective = max((each.objective for each in statuses if each.objective is not None), default=None)
        bounds = [self._prover.bound if self._prover else None, *(each.bound for each in statuses)]
        return objective, min((bound for bound in bounds if bound is not None), default=None)

    def _is_proven(self) -> bool:
        objective, bound = self._find_objective_and_bound()
        enough = max(self.monitor.gap, 1e-12)
        return objective is not None and bound is not None and relative_gap(objective, bound) <= enough

    def _must_stop(self) -> bool:
        return self.monitor.interrupt.is_set() or (self.slices.rounds is None and self._is_proven())

    def _is_over(self, number: int | None = None) -> bool:
        """Whether the island `number` has no more to do or, with None, whether the whole search is over."""
        slices, statuses = self.slices, [stored.status for stored in self.islands]
        if self._must_stop() or self.monitor.seconds >= slices.end:
            return True
        if number is not None:
            return slices.rounds is None and statuses[number].is_settled
        is_spent = slices.rounds is not None and statuses[0].round >= slices.rounds
        return is_spent or self._is_proven() or all(each.is_settled for each in statuses)

    def _report_progress(self) -> None:
        objective, bound = self._find_objective_and_bound()
        live, statuses = list(self._posts.values()), [stored.status for stored in self.islands]
        values = [objective, self.monitor.latest.objective, *(each.objective for each in live)]
        rounds = sum(each.round + (each.position.spent if each.position else 0) for each in statuses) / len(statuses)
        self.monitor.report(
            phase="searching",
            done=min(rounds / self.slices.rounds, 1.0) if self.slices.rounds else 0.0,
            objective=max((value for value in values if value is not None), default=None),
            bound=bound,
            moves=self._moves + sum(each.moves for each in live),
            islands=tuple(each.value for each in statuses) if statuses[1:] else (),
            exchange=1 - self._search_seconds / self._task_seconds if self._task_seconds else 0.0,
        )

    def _collect_best_state(self) -> State:
        """The state of the best island, with the least bound of any.

        A paused run may hold gains that are in no island's best plan yet, so the one that has come furthest is first
        frozen and finished here.
        """
        spent = [stored.status.position.spent if stored.status.position else -1.0 for stored in self.islands]
        if max(spent) >= 0 and not self._is_proven():
            (stopped := threading.Event()).set()
            self._run_round_in_driver(int(np.argmax(spent)), stopped)
        state: State = self._decode_stored(max(self.islands, key=lambda stored: stored.status.best).reference).state
        return replace(state, bound=self._find_objective_and_bound()[1])

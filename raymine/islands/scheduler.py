"""The driver's side of the islands: who meets whom, who shares a leg, and when the search is over.

Each island's life is a generator that hands out tasks and is woken as they end. Under a time limit no island waits for
another. Under a count of rounds each waits for its partner's last round, which makes the run repeatable.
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
from raymine.islands.island import Island, IslandTask, Status, Tally, run_round, run_segment
from raymine.islands.time_slices import TimeSlices
from raymine.islands.worker_context import WorkerContext
from raymine.model.progress import Monitor, Progress
from raymine.model.result import relative_gap
from raymine.search.state import State

_TICK = 0.1  # seconds between looks at the clock


class Entry(NamedTuple):
    status: Status
    held: ObjectReference


@dataclass
class Wait:
    """Until the tasks are done. Those that are still out at the deadline, on the run's clock, are given up."""

    tasks: list[Task]
    deadline: float = np.inf


class Scheduler:
    def __init__(
        self,
        pool: WorkerPool,
        shared: WorkerContext,
        kept: Broadcast,
        slices: TimeSlices,
        monitor: Monitor,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.pool, self.shared, self.slices, self.monitor, self.checkpoint = pool, shared, slices, monitor, checkpoint
        self.entries: list[Entry] = []
        self._posts: dict[int, Progress] = {}
        self._kept = kept, STOP, pool.keep(self._posts, dict)
        self._keys, self._counted = count(), dict[int, int]()
        self._moves, self._searched, self._occupied = monitor.latest.moves, 0.0, 0.0
        self._unsaved: set[int] = set()
        self._stopped_at = np.inf

    def run(self, entries: list[Entry]) -> State:
        """The state of the island with the best plan, with the least bound that any has proven."""
        self.entries = entries
        self._report()
        try:
            with self.pool.stoppable() as stop:
                self._drive(stop)
        finally:
            self.pool.forget(self._kept[2])
        return self._outcome()

    def _drive(self, stop: Callable[[], None]) -> None:
        slices = self.slices
        while not self._is_over():
            before = list(self.entries)
            lives = {self._life(number, before): Wait([]) for number in range(len(before))}
            try:
                self._wake_until_done(lives, stop)
            except BaseException:
                stop()
                raise
            if slices.rounds is None:
                return

    def _wake_until_done(self, lives: dict[Iterator[Wait], Wait], stop: Callable[[], None]) -> None:
        while lives:
            now = self.monitor.seconds
            if self._must_stop() and self._stopped_at == np.inf:
                self._stopped_at = now
                stop()
            for life, waiting in list(lives.items()):
                is_late = now > min(waiting.deadline, self._stopped_at + self.slices.grace)
                for task in waiting.tasks:
                    if is_late or (task.slot is None and (self._stopped_at < np.inf or now > self.slices.end)):
                        self.pool.abandon(task)
                if all(task.done() or task.is_abandoned for task in waiting.tasks):
                    if following := next(life, None):
                        lives[life] = following
                    else:
                        del lives[life]
            self._save()
            self._report()
            out = [task for each in lives.values() for task in each.tasks if not (task.done() or task.is_abandoned)]
            if all(any(not task.done() for task in each.tasks) for each in lives.values()):
                wait(out, _TICK, FIRST_COMPLETED)

    def _life(self, number: int, before: list[Entry]) -> Iterator[Wait]:
        """One round under a count of rounds, and else all of them."""
        slices = self.slices
        while not self._is_over(number):
            status = self.entries[number].status
            if status.position and (
                until := slices.segment_target(status.position, self.monitor.seconds, self._workers_per_run())
            ):
                yield from self._segment(number, until)
            elif slices.is_team and len(self.entries) == 1:
                # All workers wait for a lone team's step between relays, so none that might stall is given it.
                self._round_here(number, self.monitor.interrupt)
                yield Wait([])
            else:
                yield from self._round(number, self.entries if slices.rounds is None else before)
            if slices.rounds is not None and self.entries[number].status.round > status.round:
                return

    def _round(self, number: int, others: list[Entry]) -> Iterator[Wait]:
        own, sent = self.entries[number], [0.0, 0.0]

        def call() -> Call:
            partner, leader = self._partner(number, others)
            order = self._order(number, sent, meets_leader=partner == leader)
            return run_round, (*self._kept, order, own.held, None if partner is None else others[partner].held)

        task = self.pool.submit(call)
        yield Wait([task], self.slices.end + self.slices.grace)
        if not task.is_abandoned:
            tally, held = task.result()
            self._count(tally, sent)
            self._enter(number, Entry(tally.status, held))

    def _round_here(self, number: int, stop: threading.Event) -> None:
        """Take an island's annealing a step further in the driver."""
        sent, own = [0.0, 0.0], self.pool.read(self.entries[number].held)
        tally, content = run_round(self.shared, stop, {}, replace(self._order(number, sent), is_team=True), own, None)
        self._count(tally, sent)
        self._enter(number, Entry(tally.status, self.pool.hold(content)))

    def _segment(self, number: int, until: float) -> Iterator[Wait]:
        own, slices, started = self.entries[number], self.slices, self.monitor.seconds
        assert own.status.position is not None
        rng = np.random.default_rng([own.status.seed, own.status.round, int(until * 1e9)])
        parts = own.status.position.split(self._workers_per_run(), rng)
        end, work = slices.segment_budget(own.status.position, until, started)
        sent = [[0.0, 0.0] for _ in parts]

        def call(part: int) -> Callable[[], Call]:
            def make() -> Call:
                order = replace(self._order(number, sent[part]), end=end, work=work)
                return run_segment, (*self._kept, order, own.held, parts[part], until)

            return make

        tasks = [self.pool.submit(call(part)) for part in range(len(parts))]
        yield Wait(tasks, end + slices.segment_grace)
        island: Island = self._read(own.held)
        done, state = [at for at, task in enumerate(tasks) if not task.is_abandoned], island.state
        assert state.paused is not None
        merged = state.paused.merge((self._read(tasks[at].result().bulk), parts[at]) for at in done)
        island = replace(island, state=replace(state, step=state.step + 1, paused=merged))
        self._enter(number, Entry(island.status, self.pool.hold(encode(island))))
        for part in done:
            self._count(tasks[part].result().summary, sent[part])

    def _workers_per_run(self) -> int:
        """How many workers share an island's next leg."""
        slices = self.slices
        return (
            slices.workers
            if slices.rounds is not None
            else min(max(self.pool.slots // len(self.entries), 1), slices.workers)
        )

    def _partner(self, number: int, others: list[Entry]) -> tuple[int | None, int]:
        """The leader every second round, and a neighbour in a ring between, so that good parts spread slowly too."""
        leader = max(range(len(others)), key=lambda each: others[each].status.current)
        own = others[number].status
        if len(others) == 1 or not self.slices.exchanges or not own.round or self.entries[number].status.position:
            return None, leader
        neighbour = (number + 1 + own.round // 2 % (len(others) - 1)) % len(others)
        partner = leader if own.round % 2 and leader != number else neighbour
        return partner if others[partner].status.round else None, leader

    def _order(self, number: int, sent: list[float], meets_leader: bool = False) -> IslandTask:
        """`sent` gets the order's key and time."""
        slices, own, key = self.slices, self.entries[number].status, next(self._keys)
        sent[:] = key, self.monitor.seconds
        return IslandTask(
            number=number,
            now=sent[1],
            start=slices.start,
            end=slices.end,
            work=slices.work,
            time_slice=slices.least_time_slice,
            gap=self.monitor.gap,
            objective=own.objective,
            bound=own.bound,
            is_team=slices.is_team,
            meets_leader=meets_leader,
            key=key,
        )

    def _count(self, tally: Tally, sent: list[float]) -> None:
        self._posts.pop(int(sent[0]), None)
        self._moves += tally.moves
        self._searched += tally.searched
        self._occupied += self.monitor.seconds - sent[1]

    def _enter(self, number: int, entry: Entry) -> None:
        """A round that was cut short would not repeat, so it is not saved where rounds count."""
        self.entries[number] = entry
        if self.slices.rounds is None or not (entry.status.position or self.monitor.interrupt.is_set()):
            self._unsaved.add(number)

    def _save(self) -> None:
        while self.checkpoint and self._unsaved:
            status, held = self.entries[number := self._unsaved.pop()]
            keep_from = None if self.slices.rounds is None else status.round - 1
            self.checkpoint.save(number, status.round, self.monitor.seconds, self.pool.read(held), keep_from)

    def _read(self, held: ObjectReference) -> Any:
        return decode(self.pool.read(held), self.shared.empty)

    def _figures(self) -> tuple[float | None, float | None]:
        statuses = [entry.status for entry in self.entries]
        objective = max((each.objective for each in statuses if each.objective is not None), default=None)
        return objective, min((each.bound for each in statuses if each.bound is not None), default=None)

    def _is_proven(self) -> bool:
        objective, bound = self._figures()
        enough = max(self.monitor.gap, 1e-12)
        return objective is not None and bound is not None and relative_gap(objective, bound) <= enough

    def _must_stop(self) -> bool:
        return self.monitor.interrupt.is_set() or (self.slices.rounds is None and self._is_proven())

    def _is_over(self, number: int | None = None) -> bool:
        """For one island, or for all."""
        slices, statuses = self.slices, [entry.status for entry in self.entries]
        if self._must_stop() or self.monitor.seconds >= slices.end:
            return True
        if number is not None:
            return slices.rounds is None and statuses[number].is_settled
        is_spent = slices.rounds is not None and statuses[0].round >= slices.rounds
        return is_spent or self._is_proven() or all(each.is_settled for each in statuses)

    def _report(self) -> None:
        objective, bound = self._figures()
        live, statuses = list(self._posts.values()), [entry.status for entry in self.entries]
        values = [objective, self.monitor.latest.objective, *(each.objective for each in live)]
        rounds = sum(each.round + (each.position.spent if each.position else 0) for each in statuses) / len(statuses)
        self.monitor.report(
            phase="searching",
            done=min(rounds / self.slices.rounds, 1.0) if self.slices.rounds else 0.0,
            objective=max((value for value in values if value is not None), default=None),
            bound=bound,
            moves=self._moves + sum(each.moves for each in live),
            islands=tuple(each.value for each in statuses) if statuses[1:] else (),
            exchange=1 - self._searched / self._occupied if self._occupied else 0.0,
        )

    def _outcome(self) -> State:
        """A relay that is still under way holds gains, so the one that has come furthest is frozen here."""
        spent = [entry.status.position.spent if entry.status.position else -1.0 for entry in self.entries]
        if max(spent) >= 0 and not self._is_proven():
            (stopped := threading.Event()).set()
            self._round_here(int(np.argmax(spent)), stopped)
        state: State = self._read(max(self.entries, key=lambda entry: entry.status.best).held).state
        return replace(state, bound=self._figures()[1])

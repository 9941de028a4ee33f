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

from raymine.distributed.checkpoint import Checkpoint
from raymine.distributed.cluster import Cluster
from raymine.distributed.codec import decode, encode
from raymine.distributed.island import Island, Order, Standing, Tally, run_leg, run_round
from raymine.distributed.pace import Pace
from raymine.distributed.seats import Call, Task
from raymine.distributed.site import Site
from raymine.distributed.worker import STOP, Held, Kept
from raymine.model.progress import Monitor, Progress
from raymine.model.result import relative_gap
from raymine.search.relay import windows
from raymine.search.state import State

_TICK = 0.1  # seconds between looks at the clock


class Entry(NamedTuple):
    standing: Standing
    held: Held


@dataclass
class Wait:
    """Until the tasks are done. Those that are still out at the deadline, on the run's clock, are given up."""

    tasks: list[Task]
    deadline: float = np.inf


class Rounds:
    def __init__(
        self, cluster: Cluster, site: Site, kept: Kept, pace: Pace, monitor: Monitor, checkpoint: Checkpoint | None
    ) -> None:
        self.cluster, self.site, self.pace, self.monitor, self.checkpoint = cluster, site, pace, monitor, checkpoint
        self.entries: list[Entry] = []
        self._posts: dict[int, Progress] = {}
        self._kept = kept, STOP, cluster.keep(self._posts, dict)
        self._keys, self._counted = count(), dict[int, int]()
        self._moves, self._searched, self._occupied = monitor.latest.moves, 0.0, 0.0
        self._unsaved: set[int] = set()
        self._stopped_at = np.inf

    def run(self, entries: list[Entry]) -> State:
        """The state of the island with the best plan, with the least bound that any has proven."""
        self.entries = entries
        self._report()
        try:
            with self.cluster.stoppable() as stop:
                self._drive(stop)
        finally:
            self.cluster.forget(self._kept[2])
        return self._outcome()

    def _drive(self, stop: Callable[[], None]) -> None:
        pace = self.pace
        while not self._is_over():
            before = list(self.entries)
            lives = {self._life(number, before): Wait([]) for number in range(len(before))}
            try:
                self._wake_until_done(lives, stop)
            except BaseException:
                stop()
                raise
            if pace.rounds is None:
                return

    def _wake_until_done(self, lives: dict[Iterator[Wait], Wait], stop: Callable[[], None]) -> None:
        while lives:
            now = self.monitor.seconds
            if self._must_stop() and self._stopped_at == np.inf:
                self._stopped_at = now
                stop()
            for life, waiting in list(lives.items()):
                is_late = now > min(waiting.deadline, self._stopped_at + self.pace.grace)
                for task in waiting.tasks:
                    if is_late or (task.seat is None and (self._stopped_at < np.inf or now > self.pace.end)):
                        self.cluster.abandon(task)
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
        pace = self.pace
        while not self._is_over(number):
            standing = self.entries[number].standing
            if standing.leg and (until := pace.leg_until(standing.leg, self.monitor.seconds, self._hands())):
                yield from self._leg(number, until)
            elif pace.is_team and len(self.entries) == 1:
                # All workers wait for a lone team's step between relays, so none that might stall is given it.
                self._round_here(number, self.monitor.interrupt)
                yield Wait([])
            else:
                yield from self._round(number, self.entries if pace.rounds is None else before)
            if pace.rounds is not None and self.entries[number].standing.round > standing.round:
                return

    def _round(self, number: int, others: list[Entry]) -> Iterator[Wait]:
        own, sent = self.entries[number], [0.0, 0.0]

        def call() -> Call:
            partner, leader = self._partner(number, others)
            order = self._order(number, sent, meets_leader=partner == leader)
            return run_round, (*self._kept, order, own.held, None if partner is None else others[partner].held)

        task = self.cluster.submit(call)
        yield Wait([task], self.pace.end + self.pace.grace)
        if not task.is_abandoned:
            tally, held = task.result()
            self._count(tally, sent)
            self._enter(number, Entry(tally.standing, held))

    def _round_here(self, number: int, stop: threading.Event) -> None:
        """Take an island's annealing a step further in the driver."""
        sent, own = [0.0, 0.0], self.cluster.read(self.entries[number].held)
        tally, content = run_round(self.site, stop, {}, replace(self._order(number, sent), is_team=True), own, None)
        self._count(tally, sent)
        self._enter(number, Entry(tally.standing, self.cluster.hold(content)))

    def _leg(self, number: int, until: float) -> Iterator[Wait]:
        own, pace, started = self.entries[number], self.pace, self.monitor.seconds
        assert own.standing.leg is not None
        rng = np.random.default_rng([own.standing.seed, own.standing.round, int(until * 1e9)])
        parts = windows(own.standing.leg.load, self._hands(), rng)
        end, work = pace.leg_budget(own.standing.leg, until, started)
        sent = [[0.0, 0.0] for _ in parts]

        def call(part: int) -> Callable[[], Call]:
            def make() -> Call:
                order = replace(self._order(number, sent[part]), end=end, work=work)
                return run_leg, (*self._kept, order, own.held, parts[part], until)

            return make

        tasks = [self.cluster.submit(call(part)) for part in range(len(parts))]
        yield Wait(tasks, end + pace.leg_grace)
        island: Island = self._read(own.held)
        relay, done = island.state.memory["relay"], [at for at, task in enumerate(tasks) if not task.is_abandoned]
        for arrived, part in enumerate(done, 1):
            relay = relay.joined(self._read(tasks[part].result().bulk), parts[part], arrived)
        island = replace(island, state=replace(island.state, step=island.state.step + 1).remembering(relay=relay))
        self._enter(number, Entry(island.standing, self.cluster.hold(encode(island))))
        for part in done:
            self._count(tasks[part].result().summary, sent[part])

    def _hands(self) -> int:
        """How many workers share an island's next leg."""
        pace = self.pace
        return (
            pace.hands if pace.rounds is not None else min(max(self.cluster.seats // len(self.entries), 1), pace.hands)
        )

    def _partner(self, number: int, others: list[Entry]) -> tuple[int | None, int]:
        """The leader every second round, and a neighbour in a ring between, so that good parts spread slowly too."""
        leader = max(range(len(others)), key=lambda each: others[each].standing.current)
        own = others[number].standing
        if len(others) == 1 or not self.pace.exchanges or not own.round or self.entries[number].standing.leg:
            return None, leader
        neighbour = (number + 1 + own.round // 2 % (len(others) - 1)) % len(others)
        partner = leader if own.round % 2 and leader != number else neighbour
        return partner if others[partner].standing.round else None, leader

    def _order(self, number: int, sent: list[float], meets_leader: bool = False) -> Order:
        """`sent` gets the order's key and time."""
        pace, own, key = self.pace, self.entries[number].standing, next(self._keys)
        sent[:] = key, self.monitor.seconds
        return Order(
            number=number,
            now=sent[1],
            start=pace.start,
            end=pace.end,
            work=pace.work,
            stint=pace.least_stint,
            gap=self.monitor.gap,
            objective=own.objective,
            bound=own.bound,
            is_team=pace.is_team,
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
        if self.pace.rounds is None or not (entry.standing.leg or self.monitor.interrupt.is_set()):
            self._unsaved.add(number)

    def _save(self) -> None:
        while self.checkpoint and self._unsaved:
            standing, held = self.entries[number := self._unsaved.pop()]
            keep_from = None if self.pace.rounds is None else standing.round - 1
            self.checkpoint.save(number, standing.round, self.monitor.seconds, self.cluster.read(held), keep_from)

    def _read(self, held: Held) -> Any:
        return decode(self.cluster.read(held), self.site.empty)

    def _figures(self) -> tuple[float | None, float | None]:
        standings = [entry.standing for entry in self.entries]
        objective = max((each.objective for each in standings if each.objective is not None), default=None)
        return objective, min((each.bound for each in standings if each.bound is not None), default=None)

    def _is_proven(self) -> bool:
        objective, bound = self._figures()
        enough = max(self.monitor.gap, 1e-12)
        return objective is not None and bound is not None and relative_gap(objective, bound) <= enough

    def _must_stop(self) -> bool:
        return self.monitor.interrupt.is_set() or (self.pace.rounds is None and self._is_proven())

    def _is_over(self, number: int | None = None) -> bool:
        """For one island, or for all."""
        pace, standings = self.pace, [entry.standing for entry in self.entries]
        if self._must_stop() or self.monitor.seconds >= pace.end:
            return True
        if number is not None:
            return pace.rounds is None and standings[number].is_settled
        is_spent = pace.rounds is not None and standings[0].round >= pace.rounds
        return is_spent or self._is_proven() or all(each.is_settled for each in standings)

    def _report(self) -> None:
        objective, bound = self._figures()
        live, standings = list(self._posts.values()), [entry.standing for entry in self.entries]
        values = [objective, self.monitor.latest.objective, *(each.objective for each in live)]
        rounds = sum(each.round + (each.leg.spent if each.leg else 0) for each in standings) / len(standings)
        self.monitor.report(
            phase="searching",
            done=min(rounds / self.pace.rounds, 1.0) if self.pace.rounds else 0.0,
            objective=max((value for value in values if value is not None), default=None),
            bound=bound,
            moves=self._moves + sum(each.moves for each in live),
            islands=tuple(each.value for each in standings) if standings[1:] else (),
            exchange=1 - self._searched / self._occupied if self._occupied else 0.0,
        )

    def _outcome(self) -> State:
        """A relay that is still under way holds gains, so the one that has come furthest is frozen here."""
        spent = [entry.standing.leg.spent if entry.standing.leg else -1.0 for entry in self.entries]
        if max(spent) >= 0 and not self._is_proven():
            (stopped := threading.Event()).set()
            self._round_here(int(np.argmax(spent)), stopped)
        state: State = self._read(max(self.entries, key=lambda entry: entry.standing.best).held).state
        return replace(state, bound=self._figures()[1])

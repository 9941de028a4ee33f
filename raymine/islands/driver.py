"""Sets the islands up, from a start or from a checkpoint, and runs them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from raymine.cluster.pool import WorkerPool
from raymine.cluster.worker import Broadcast
from raymine.errors import InputError
from raymine.islands.checkpoint import CLUSTERS, START, START_DATA, Checkpoint, Manifest
from raymine.islands.codec import encode
from raymine.islands.island import Island
from raymine.islands.scheduler import Entry, Scheduler
from raymine.islands.time_slices import count_teams, divide_budget
from raymine.islands.worker_context import StartData, WorkerContext
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.starts.start import Start
from raymine.search.state import State


@dataclass
class Islands:
    """`manifest` has the job's options. Its `teams` and `searching_since` are settled here."""

    pool: WorkerPool
    shared: WorkerContext
    problem: Broadcast
    manifest: Manifest
    monitor: Monitor
    checkpoint: Checkpoint | None
    exchanges: bool = True
    was_spent: bool = False  # whether a resumed run had no budget left

    def __post_init__(self) -> None:
        # The workers load their kernels while the driver finds the start.
        self._kept = [self.pool.keep(self.shared, WorkerContext, self.problem, *self.shared.recipe)]

    def begin(self, start: Start, has_given_start: bool) -> State:
        self.shared.context = context = start.context  # which has the blocks in their new clusters already
        self._share(
            StartData(
                clusters=start.state.current.plan.clusters,
                movable=context.space.movable,
                earliest=context.space.earliest,
                guidance=context.guidance,
                has_given_start=has_given_start,
                why_unproven=start.why_unproven,
                why_empty=start.why_empty,
            )
        )
        return self._set_out(start.state, start.tighten)

    def resume(self) -> State:
        """Where rounds have replaced time, or time rounds, the best island's plan is a new start for all."""
        checkpoint, wanted, empty = self.checkpoint, self.manifest, self.shared.empty
        assert checkpoint is not None
        saved, start_data = checkpoint.manifest(), checkpoint.read(START_DATA, empty)[1]
        names, seconds = checkpoint.latest(saved.teams or saved.islands, in_step=saved.rounds is not None)
        entries = {name: self._entry(*checkpoint.read(name, empty)) for name in dict.fromkeys(names)}
        is_alike = (saved.rounds is None) == (wanted.rounds is None)
        self._share(start_data if is_alike else replace(start_data, has_given_start=True))
        self.monitor.start_clock(self._end, wanted.gap, max(seconds, saved.searching_since) * is_alike)
        if not is_alike:
            island = checkpoint.read(max(entries, key=lambda name: entries[name].status.best), empty)[1]
            return self._set_out(replace(island.state, current=island.state.best, memories={}, paused=None))
        self.manifest = replace(saved, seconds=wanted.seconds, rounds=wanted.rounds, gap=wanted.gap)
        checkpoint.describe(self.manifest)
        self.was_spent = self.monitor.seconds >= self._end or entries[names[0]].status.round > (wanted.rounds or np.inf)
        return self._run([entries[name] for name in names])

    def close(self) -> None:
        self.pool.forget(*self._kept)

    @property
    def _end(self) -> float:
        return np.inf if self.manifest.seconds is None else self.manifest.seconds

    def _share(self, start_data: StartData) -> None:
        self.start_data = start_data
        self.shared.follow(start_data)
        self._kept.append(self.pool.keep(None, WorkerContext.follow, self._kept[0], start_data))

    def _entry(self, content: bytes, island: Island) -> Entry:
        return Entry(island.status, self.pool.hold(content))

    def _set_out(self, state: State, tighten: Callable[[Budget], float | None] | None = None) -> State:
        shared, monitor, count = self.shared, self.monitor, self.manifest.islands
        budget = Budget(monitor, 0.0, self._end)
        monitor.report(phase="searching", objective=state.best.value, bound=state.bound)
        if self._end < np.inf and shared.context.space.decisions and state.gap > 1e-12:
            if count > 1 or tighten:  # the speed that this measures decides how the islands work
                state = shared.search.method.prepare(shared.context, state, budget, shared.rng)
            if tighten:  # only now, so that a good plan comes first
                state = replace(state, bound=tighten(budget))
        teams = count_teams(shared, state, count, budget.seconds_left) if self.exchanges else 0
        self.manifest = replace(self.manifest, teams=teams, searching_since=monitor.seconds)
        island = Island(state=state)
        content = encode(island)
        if self.checkpoint and not monitor.interrupt.is_set():
            files = {CLUSTERS: encode(shared.empty.clusters), START_DATA: encode(self.start_data), START: content}
            self.checkpoint.begin(self.manifest, files)
        try:
            return self._run([self._entry(content, island)] * (teams or count))
        except InputError:  # an expression has no value; once that is mended, the checkpoint no longer fits
            if self.checkpoint:
                self.checkpoint.discard()
            raise

    def _run(self, entries: list[Entry]) -> State:
        job = self.manifest
        slices = divide_budget(
            self.shared, job.islands, job.teams, job.searching_since, self._end, job.rounds, self.exchanges
        )
        return Scheduler(self.pool, self.shared, self._kept[0], slices, self.monitor, self.checkpoint).run(entries)

"""The driver of the island model: sets the islands up, from a start plan or from a checkpoint, and runs them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from raymine.cluster.pool import WorkerPool
from raymine.cluster.worker import Broadcast
from raymine.errors import InputError
from raymine.islands.checkpoint import CLUSTERS, START, START_DATA, Checkpoint, Manifest
from raymine.islands.codec import encode
from raymine.islands.island import Island
from raymine.islands.prover import Prover
from raymine.islands.scheduler import Scheduler, StoredIsland
from raymine.islands.time_slices import count_teams, divide_budget
from raymine.islands.worker_context import StartData, WorkerContext
from raymine.model.memory import release_memory
from raymine.model.progress import Monitor
from raymine.model.result import IslandFigures
from raymine.search.budget import Budget
from raymine.search.proof import Proof, needs_proof, prove_bound
from raymine.search.starts.start import Start
from raymine.search.state import State


@dataclass
class Islands:
    """The islands of one job. Call `begin_search` or `resume_search`, and then `close`."""

    pool: WorkerPool
    worker: WorkerContext  # the driver's own
    problem: Broadcast
    manifest: Manifest  # the job's options; its `teams` and `searching_since` are filled in here
    monitor: Monitor
    checkpoint: Checkpoint | None
    exchanges: bool = True  # whether islands exchange plans and workers may form teams
    was_spent: bool = False  # whether a resumed run had no budget left
    by_island: tuple[IslandFigures, ...] = ()  # once the search has ended

    def __post_init__(self) -> None:
        # The workers load their kernels while the driver makes the start plan.
        self._worker_broadcast = self.pool.keep(self.worker, WorkerContext, self.problem, *self.worker.arguments)
        self._broadcasts = [self._worker_broadcast]
        self._prover: Prover | None = None

    def begin_search(self, start: Start, has_given_start: bool) -> State:
        """Search from the `start`, and return the final state of the best island.

        `has_given_start` says whether it was made from an earlier plan, from which all islands then start.
        """
        self.worker.context = context = start.context  # which has the blocks in their new clusters already
        self._broadcast_start_data(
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
        return self._launch_islands(start.state, start)

    def resume_search(self) -> State:
        """Search on from the checkpoint, and return the final state of the best island.

        If the budget has changed from time to rounds or back, all islands start afresh from the best one's plan.
        """
        checkpoint, wanted, empty = self.checkpoint, self.manifest, self.worker.empty
        assert checkpoint is not None
        saved, start_data = checkpoint.manifest(), checkpoint.read_file(START_DATA, empty)[1]
        names, seconds = checkpoint.latest(saved.teams or saved.islands, in_step=saved.rounds is not None)
        islands = {name: self._store_island(*checkpoint.read_file(name, empty)) for name in dict.fromkeys(names)}
        is_same_budget_kind = (saved.rounds is None) == (wanted.rounds is None)
        self._broadcast_start_data(start_data if is_same_budget_kind else replace(start_data, has_given_start=True))
        self.monitor.start_clock(self._end, wanted.gap, max(seconds, saved.searching_since) * is_same_budget_kind)
        if not is_same_budget_kind:
            island = checkpoint.read_file(max(islands, key=lambda name: islands[name].status.best), empty)[1]
            return self._launch_islands(replace(island.state, current=island.state.best, memories={}, paused=None))
        self.manifest = replace(saved, seconds=wanted.seconds, rounds=wanted.rounds, gap=wanted.gap)
        checkpoint.write_manifest(self.manifest)
        self.was_spent = self.monitor.seconds >= self._end or islands[names[0]].status.round > (wanted.rounds or np.inf)
        state = checkpoint.read_file(max(islands, key=lambda name: islands[name].status.best), empty)[1].state
        if state.bound is None and wanted.rounds is None:  # the proof had not ended
            self._begin_proof(state, saved.searching_since)
        return self._run_scheduler([islands[name] for name in names])

    def close(self) -> None:
        """End any proof, and free what was broadcast to the workers."""
        if self._prover:
            self._prover.cancel()
        self.pool.drop_broadcasts(*self._broadcasts)

    @property
    def _end(self) -> float:
        return np.inf if self.manifest.seconds is None else self.manifest.seconds

    def _broadcast_start_data(self, start_data: StartData) -> None:
        self.start_data = start_data
        self.worker.apply_start_data(start_data)
        self._broadcasts.append(
            self.pool.keep(None, WorkerContext.apply_start_data, self._worker_broadcast, start_data)
        )

    def _store_island(self, content: bytes, island: Island) -> StoredIsland:
        return StoredIsland(island.status, self.pool.put_bytes(content))

    def _launch_islands(self, state: State, start: Start | None = None) -> State:
        """Decide on teams, write the first checkpoint and run all islands from one state, which may be a `start`'s."""
        worker, monitor, count = self.worker, self.monitor, self.manifest.islands
        budget = Budget(monitor, 0.0, self._end, cores=self.pool.local_cores)
        monitor.report_plan(state.best.value, phase="searching", bound=state.bound)
        if state.gap > 1e-12:
            state = self._prepare_and_prove(state, start, budget)
        release_memory()  # the search runs in another thread
        teams = count_teams(worker, state, count, budget.seconds_left) if self.exchanges else 0
        self.manifest = replace(self.manifest, teams=teams, searching_since=monitor.seconds)
        island = Island(state=state)
        content = encode(island)
        if self.checkpoint and not monitor.interrupt.is_set():
            files = {CLUSTERS: encode(worker.empty.clusters), START_DATA: encode(self.start_data), START: content}
            self.checkpoint.begin(self.manifest, files)
        try:
            return self._run_scheduler([self._store_island(content, island)] * (teams or count))
        except InputError:  # an expression has no value; once the user mends it, the checkpoint is of no use
            if self.checkpoint:
                self.checkpoint.discard_files()
            raise

    def _prepare_and_prove(self, state: State, start: Start | None, budget: Budget) -> State:
        """The method's quick first steps, whose speed decides whether workers form teams, and the bound's proof.

        A good plan comes first, unless the proof needs none and has another core.
        """
        worker, start_seconds, is_timed = self.worker, self.monitor.seconds, self._end < np.inf
        is_unproven = needs_proof(worker.context, state.bound) and not (start and start.owes_bound)
        tighten = start.tighten if start and is_timed and not is_unproven else None
        if tighten and self._proves_beside:
            self._begin_tightening(tighten)
        if is_timed and worker.context.space.decisions and (self._proves_beside or tighten or is_unproven):
            state = worker.search.method.prepare(worker.context, state, budget, worker.rng)
        if is_unproven:
            self._begin_proof(state, start_seconds)
        elif tighten and not self._prover:
            self._begin_tightening(tighten)
        return state.with_bound(self._proven_bound)

    def _begin_proof(self, state: State, start_seconds: float) -> None:
        if needs_proof(context := self.worker.context.at(state), state.bound):
            prove = partial(prove_bound, context, state.current, start_seconds)
            self._prover = Prover(prove, self.monitor, self._end, self._proves_beside)

    def _begin_tightening(self, tighten: Callable[[Budget], float | None]) -> None:
        why = self.start_data.why_unproven
        self._prover = Prover(lambda budget: Proof(tighten(budget), why), self.monitor, self._end, self._proves_beside)

    @property
    def _proves_beside(self) -> bool:
        return self.manifest.islands > 1 and self._end < np.inf

    @property
    def _proven_bound(self) -> float | None:
        return self._prover.bound if self._prover else None

    def _run_scheduler(self, islands: list[StoredIsland]) -> State:
        job = self.manifest
        slices = divide_budget(
            self.worker, job.islands, job.teams, job.searching_since, self._end, job.rounds, self.exchanges
        )
        scheduler = Scheduler(
            self.pool, self.worker, self._worker_broadcast, slices, self.monitor, self.checkpoint, self._prover
        )
        state = scheduler.run_islands(islands)
        if self._prover:
            self.start_data = replace(self.start_data, why_unproven=self._prover.finish().why_unproven)
        statuses = [scheduler.islands[number % len(islands)].status for number in range(job.islands)]  # or its team's
        self.by_island = tuple(
            IslandFigures(
                own.method or self.worker.search.name_on_island(number), own.objective, own.records, own.adopted
            )
            for number, own in enumerate(statuses)
        )
        return state.with_bound(self._proven_bound)

"""The driver of the island model: sets the islands up, from a start plan or from a checkpoint, and runs them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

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
        return self._launch_islands(start.state, start.tighten)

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
            self._begin_proof(state, None, saved.searching_since)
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

    def _launch_islands(self, state: State, tighten: Callable[[Budget], float | None] | None = None) -> State:
        """Decide on teams, write the first checkpoint and run all islands from one state. `tighten` is the start's."""
        worker, monitor, count = self.worker, self.monitor, self.manifest.islands
        budget = Budget(monitor, 0.0, self._end)
        monitor.report(phase="searching", objective=state.best.value, bound=state.bound)
        start_seconds, is_timed = monitor.seconds, self._end < np.inf
        if state.gap > 1e-12:
            # A good plan comes before the bound. The speed that this measures decides whether workers form teams.
            if (
                is_timed
                and worker.context.space.decisions
                and (count > 1 or tighten or needs_proof(worker.context, state.bound))
            ):
                state = worker.search.method.prepare(worker.context, state, budget, worker.rng)
            self._begin_proof(state, tighten if is_timed else None, start_seconds)
            state = state.with_bound(self._proven_bound)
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

    def _begin_proof(
        self, state: State, tighten: Callable[[Budget], float | None] | None, start_seconds: float
    ) -> None:
        context, is_beside = self.worker.context.at(state), self.manifest.islands > 1 and self._end < np.inf

        def prove(budget: Budget) -> Proof:
            if needs_proof(context, state.bound):
                return prove_bound(context, state.current, start_seconds, budget)
            return Proof(tighten(budget) if tighten else None, self.start_data.why_unproven)

        if tighten or needs_proof(context, state.bound):
            self._prover = Prover(prove, self.monitor, self._end, is_beside)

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

"""The four kinds of job: how each is checked and done. This runs in a worker's process."""

import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from raymine import run, tracking
from raymine.cluster.pool import cores
from raymine.formats.problem.loading import load
from raymine.formats.runs.checkpoint_folder import has_checkpoint
from raymine.formats.runs.plan_files import read_plan
from raymine.formats.runs.run_folder import check_format
from raymine.geostat.deposit import read_samples
from raymine.geostat.spec import read_spec
from raymine.islands.checkpoint import Checkpoint
from raymine.methods import choose
from raymine.model.problem import Problem
from raymine.model.progress import Monitor, Progress
from raymine.service.durations import check_solve_time, check_study_time
from raymine.service.reserve import Reserve
from raymine.service.settings import FREE_BYTES
from raymine.service.v1.job_pb2 import JobSpec, Study
from raymine.simulation.job import simulate_job
from raymine.studies import Question, prepare, run_study
from raymine.studies.checkpoint import StudyCheckpoint
from raymine.studies.solves import Solved
from raymine.tracking.entries import problem_parameters
from raymine.tracking.record import conclude

# Generous sizes of a run folder's parts: the report, a row of the block file, and a node's profiles in a period.
_REPORT_BYTES, _ROW_BYTES, _PROFILE_BYTES = 10**7, 200, 4000

_sound: set[int] = set()  # problems that this process has read without a fault
_just_read: dict[Path, Problem] = {}  # by the last check, which on an idle server its run follows


class _LoneJob(run.Job):
    """It takes up any checkpoint in one process, and so needs neither Ray nor the memory of several islands."""

    def resuming(self, checkpoint: Checkpoint) -> run.Job:
        return replace(super().resuming(checkpoint), islands=1, address=None)


@dataclass(frozen=True, kw_only=True)
class Task:
    spec: JobSpec
    inputs: Path
    out: Path
    address: str | None
    tracking: bool
    tracking_uri: str | None
    most_seconds: float  # the server's limit

    @property
    def kind(self) -> str:
        return str(self.spec.WhichOneof("task"))

    @property
    def path(self) -> Path:
        return self.inputs / self.spec.problem

    @property
    def resumes(self) -> bool:
        return self.kind == "solve" and has_checkpoint(self.out)

    @property
    def _workers(self) -> int | None:
        """How many a study asks for, if it says."""
        return self.spec.study.workers if self.spec.study.HasField("workers") else None

    def check_options(self) -> None:
        job = self._job()
        choose(job.method, job.settings or {})
        if self.kind == "study":
            self._question()

    def check_files(self) -> None:
        _just_read.clear()
        if self.kind == "simulation":
            read_samples(*read_spec(self.path), [])
            return
        job, mark = self._job(), hash((self.spec.problem, *sorted(self.spec.files.items())))
        if mark in _sound and self.kind == "solve" and not (job.start or job.fix_schedule):
            return
        problem = load(self.path)
        _sound.add(mark)
        run.options_for(problem, job)
        if self.kind == "study":
            prepare(self._question(), problem, job)
        if self.kind == "evaluation":
            check_format(self.inputs / self.spec.evaluation.plan)
            read_plan(problem, self.inputs / self.spec.evaluation.plan, complete=True)
        else:
            _just_read[self.path] = problem

    def check_time(self) -> None:
        """Call it after `check_files`."""
        if self.kind == "solve":
            check_solve_time(self._job(), self.most_seconds)
        elif self.kind == "study":
            workers = self._workers if self.address else min(self._workers or cores(), cores())
            check_study_time(self._question(), _just_read.pop(self.path), self._job(), workers, self.most_seconds)

    def do(self, monitor: Monitor, tell: Callable[[str], None]) -> None:
        problem, job = _just_read.get(self.path), self._job()
        _just_read.clear()
        if self.kind == "solve":
            self._solve(monitor, problem or load(self.path), job)
        elif self.kind == "study":
            self._run_study(monitor, tell, job)
        elif self.kind == "simulation":
            self._simulate(monitor, job)
        else:
            self._evaluate(monitor, load(self.path), job)

    def write_best_plan(self, monitor: Monitor) -> None:
        """Write the run folder of a solve from its checkpoint, without searching."""
        _just_read.clear()
        monitor.interrupt.set()
        self._solve(monitor, load(self.path), _LoneJob(**vars(self._job())))

    def _solve(self, monitor: Monitor, problem: Problem, job: run.Job) -> None:
        """Room for the run folder is set aside during the search, so a disk that fills meanwhile costs nothing."""
        reserve = Reserve(self.out)
        reserve.claim_space(estimate_run_bytes(problem), spare=FREE_BYTES)

        def release_for_writing(progress: Progress) -> None:
            if progress.phase == "writing":
                reserve.release_space()

        monitor.listen(release_for_writing)
        run.solve_job(monitor, problem, replace(job, out=self.out, resume=self.resumes))

    def _run_study(self, monitor: Monitor, tell: Callable[[str], None], job: run.Job) -> None:
        """It goes on from the solves that earlier attempts finished."""

        def say(solved: Solved) -> None:
            name = f"{solved.name} ({solved.label})"
            tell(f"Kept {name} from an earlier attempt." if solved.is_restored else f"Solved {name}.")

        monitor.report(phase="solving")
        checkpoint = StudyCheckpoint(self.out)
        workers, set_run = checkpoint.workers or self._workers, partial(setattr, monitor, "mlflow_run")
        run_study(self._question(), self.path, self.out, job, workers, say, set_run, checkpoint)

    def _simulate(self, monitor: Monitor, job: run.Job) -> None:
        tracked = job.tracking_uri, job.tracking, job.experiment, job.labels
        simulate_job(monitor, self.path, self.out, None, job.address, *tracked)

    def _evaluate(self, monitor: Monitor, problem: Problem, job: run.Job) -> None:
        monitor.report(phase="valuing")
        with tracking.open_run(
            job.experiment or problem.name,
            self.out.name,
            problem_parameters(problem),
            labels=job.labels,
            uri=job.tracking_uri,
            enabled=job.tracking,
            on_id=partial(setattr, monitor, "mlflow_run"),
        ) as tracked:
            result = run.evaluate(problem, self.inputs / self.spec.evaluation.plan, out=self.out)
            conclude(tracked, result.summary(), {}, self.out)

    def _job(self) -> run.Job:
        """The search's options and, for every kind of job, where it runs and is tracked."""
        solve = self.spec.solve
        search = (solve if self.kind == "solve" else self.spec.study).search
        return run.Job(
            time=search.time_seconds if search.HasField("time_seconds") else None,
            rounds=search.rounds if search.HasField("rounds") else None,
            gap=search.gap if search.HasField("gap") else None,
            seed=search.seed,
            method=search.method or "auto",
            settings=dict(search.settings),
            islands=solve.islands if solve.HasField("islands") else None,
            start=self.inputs / solve.start if solve.start else None,
            start_period=solve.start_period if solve.HasField("start_period") else 1,
            fix_schedule=self.inputs / search.fix_schedule if search.fix_schedule else None,
            address=self.address,
            tracking=self.tracking,
            tracking_uri=self.tracking_uri,
            experiment=self.spec.experiment or None,
            labels=dict(self.spec.labels),
        )

    def _question(self) -> Question:
        study = self.spec.study
        repeats = study.repeats if study.HasField("repeats") else None
        return Question(Study.Kind.Name(study.kind).lower(), study.vary or None, list(study.counts) or None, repeats)


def estimate_run_bytes(problem: Problem) -> int:
    rows = sum(len(mine.parts.block if mine.parts else mine.row) for mine in problem.mines)
    places = len(problem.mines) + len(problem.flowsheet.nodes)
    return _REPORT_BYTES + _ROW_BYTES * rows + _PROFILE_BYTES * places * problem.periods


def practice_problem() -> Problem:
    """A few blocks whose search loads the kernels that most jobs need."""
    mine = {
        "blocks": "blocks.csv",
        "block_size": 1,
        "realisations": 2,
        "slope": 45,
        "attributes": {"tonnes": 1, "metal": "g"},
        "materials": {"rock": {"to": ["mill", "pile"], "clusters": 2, "by": "g"}},
    }
    nodes = {
        "mill": {"cash": "metal - 2 * tonnes", "capacity": {"tonnes": 9}, "overflow": "pile"},
        "pile": {"stockpile": {"to": "mill"}},
    }
    rows = (f"{n % 4},{n // 4 % 3},{n // 12},{n * 5 % 7},{n * 3 % 8}\n" for n in range(36))
    spec = {"format": 1, "periods": 3, "discount_rate": 0.1, "mines": {"pit": mine}, "nodes": nodes}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "blocks.csv").write_text("".join(["x,y,z,g_1,g_2\n", *rows]))
        Path(folder, "problem.json").write_text(json.dumps(spec))
        return load(Path(folder, "problem.json"))

"""Studies: questions that take several solves to answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from raymine import tracking
from raymine.analysis.warnings import gather_warnings
from raymine.cluster.pool import open_pool
from raymine.errors import InputError
from raymine.formats.problem.loading import load
from raymine.formats.runs.run_folder import check_out
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.run import Job, options_for, solve_parameters, stopping_gently
from raymine.studies import realisations
from raymine.studies.checkpoint import StudyCheckpoint
from raymine.studies.conventional import check_conventional, gain_over_convention
from raymine.studies.findings import Findings
from raymine.studies.folder import FILES, RUNS, write_study
from raymine.studies.frontier import read_weights, trace_frontier
from raymine.studies.information import information_value
from raymine.studies.keys import read_variation
from raymine.studies.sensitivity import check_sensitivities, find_sensitivities, read_sensitivities
from raymine.studies.solves import Solved, Solver
from raymine.studies.stochastic import stochastic_value
from raymine.studies.sweep import check_points, sweep
from raymine.tracking.entries import problem_parameters


@dataclass(frozen=True)
class Question:
    kind: str  # stochastic, information, realisations, sweep, conventional, sensitivity or frontier
    vary: str | None = None  # for sensitivity, a line for each key
    counts: Sequence[int] | None = None
    repeats: int | None = None

    def __post_init__(self) -> None:
        for name, owner in (("vary", "sweep"), ("counts", "realisations"), ("repeats", "realisations")):
            is_shared = name == "vary" and self.kind in ("sensitivity", "frontier")
            if getattr(self, name) is not None and self.kind != owner and not is_shared:
                others = ", and for `sensitivity` and `frontier`" * (name == "vary")
                raise InputError(f"`--{name}` is for the study `{owner}`{others}. Leave it out.")
        if self.kind == "sweep" and "\n" in (self.vary or "").strip():
            raise InputError("`--vary` is given more than once, but a sweep varies one key. Keep one.")
        if self.kind == "sweep" and self.vary is None:
            raise InputError("A sweep needs a key and its values. Add `--vary`, as in `--vary cu_price=5000,6000`.")


@dataclass(frozen=True)
class Study:
    problem: Problem
    findings: Findings
    mlflow_note: str | None
    warnings: Sequence[str] = ()  # those of the findings' notes that warn


def run_study(
    question: Question,
    path: Path,
    out: Path,
    job: Job,
    workers: int | None = None,
    say: Callable[[Solved], None] = lambda solved: None,
    on_mlflow_run: Callable[[str], None] | None = None,
    checkpoint: StudyCheckpoint | None = None,
) -> Study:
    """`job` has the options of each solve, and says where they run and are tracked."""
    if workers is not None and workers < 1:
        raise InputError(f"`--workers` is {workers}. Give a whole number, 1 or more.")
    check_out(out, FILES)
    problem, each = load(path), replace(job, islands=1, address=None)
    answer = prepare(question, problem, each)
    asked = {"study": question.kind, "vary": question.vary, **solve_parameters(options_for(problem, each), 1)}
    name, parameters = f"{question.kind} study", {**asked, **problem_parameters(problem)}
    remedy = f"To log the finished solves later: raymine track {out / RUNS}/*"
    with (
        tracking.open_run(
            job.experiment or problem.name,
            name,
            parameters,
            labels=job.labels,
            uri=job.tracking_uri,
            enabled=job.tracking,
            key=checkpoint.run_key if checkpoint else None,
            on_id=on_mlflow_run,
            remedy=remedy,
        ) as run,
        stopping_gently(Monitor()),
        open_pool(workers, job.address) as pool,
    ):
        found = answer(solver := Solver(problem, each, out, pool, run, say, pool.keep(problem), checkpoint))
        warnings = gather_warnings(problem, solver.warnings)
        found = replace(found, notes=[*found.notes, *_foresight(problem), *pool.notes, *warnings])
        write_study(out, question.kind, problem, found)
        run.log({f"study.{key}": value for key, value in found.figures.items()})
        run.attach(out, FILES)
    return Study(problem, found, run.note, warnings)


def prepare(question: Question, problem: Problem, job: Job) -> Callable[[Solver], Findings]:
    """The study, once all that can be refused beforehand has been."""
    if question.kind == "sensitivity":
        variations = read_sensitivities(problem, question.vary)
        check_sensitivities(problem, variations)
        return partial(find_sensitivities, variations=variations)
    if question.kind == "frontier":
        return partial(trace_frontier, weights=read_weights(problem, question.vary))
    if question.vary is not None:
        variation = read_variation(question.vary)
        return partial(sweep, variation=variation, points=check_points(problem, job, variation))
    if question.kind == "realisations":
        repeats = realisations.REPEATS if question.repeats is None else question.repeats
        counts = realisations.check_counts(problem, question.counts, repeats)
        return partial(realisations.enough_realisations, counts=counts, repeats=repeats)
    if question.kind == "conventional":
        check_conventional(problem, job)
        return gain_over_convention
    if problem.scenarios.shape[1] < 2:
        raise InputError(f"{problem.files[0]}: this study needs several scenarios to search on. Add `realisations`.")
    return {"stochastic": stochastic_value, "information": information_value}[question.kind]


def _foresight(problem: Problem) -> list[str]:
    return ["Every plan has its per-scenario shares chosen knowing the future."] * problem.flowsheet.has_recourse

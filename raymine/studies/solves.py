"""A study's solves: made side by side, then each written to a run folder and logged as a nested run."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from raymine.analysis.evaluate import evaluate_plan
from raymine.analysis.warnings import add_warnings
from raymine.cluster.pool import WorkerPool
from raymine.cluster.worker import Broadcast
from raymine.errors import InputError
from raymine.formats.runs.drafts import WrittenBeside
from raymine.formats.runs.run_folder import FILES, check_out, write_run
from raymine.jit import Array
from raymine.model.plan import adopt_phases
from raymine.model.problem import Problem
from raymine.model.progress import Monitor, Progress
from raymine.model.result import Figures, Result
from raymine.report.files import comparison_files, run_files
from raymine.report.wording import short
from raymine.run import Job, options_for, solve_parameters
from raymine.solver import Options, optimise
from raymine.studies.findings import Row, figure_row
from raymine.studies.folder import RUNS, forget_study
from raymine.studies.orebodies import restricted
from raymine.studies.plans import filled
from raymine.tracking import Run
from raymine.tracking.record import FILE, Record, read_record, replay
from raymine.tracking.solves import begin_record, end_record
from raymine.valuation.caveats import list_caveats


@dataclass(frozen=True, kw_only=True)
class Case:
    """One solve. It is searched and judged on the study's problem, unless told otherwise."""

    name: str  # of its run folder
    label: str
    options: Options
    problem: Problem | None = None  # to search and judge on
    known: Array | None = None  # [source, 1]: the one scenario to search and judge on
    sample: Array | None = None  # [source, scenario]: the few to search on
    average: Problem | None = None  # to search on
    parameters: Mapping[str, object] = field(default_factory=dict)  # for MLflow
    has_report: bool = True
    maker: Callable[[Problem, Options, Monitor], Result] = optimise  # of its plan

    def judged_on(self, problem: Problem) -> Problem:
        return self.problem or (problem if self.known is None else restricted(problem, self.known))


@dataclass(frozen=True)
class Solved:
    name: str
    label: str
    result: Result
    promised: float  # the objective on what it was searched on
    gap: float | None  # the same
    history: tuple[Progress, ...]  # the same
    caveats: Sequence[str]  # what its figures rest on where it is judged, each with its label
    gravest_caveat: str  # the first of them in brief, without the label; empty if there is none
    is_restored: bool = False  # whether it is from the study's checkpoint

    @property
    def judged(self) -> Figures:
        """On held-out realisations, if there are any."""
        return self.result.holdout or self.result

    def row(self, **own: Any) -> Row:
        """Its line in the study's table, with the study's `own` columns at the end."""
        searched = {"promised": self.promised, "gap": self.gap}
        return {"run": self.name, "label": self.label, **figure_row(self.judged), **searched, **own}


def _solve(problem: Problem, case: Case) -> tuple[Solved, float, float]:
    """It runs on a worker, and gives the times of its start and end too."""
    started, judged, options = time.time(), case.judged_on(problem), case.options
    searched = case.average or (judged if case.sample is None else restricted(judged, case.sample))
    result = found = case.maker(searched, replace(options, keeps_clusters=False), Monitor())
    if searched is not judged:
        plan = replace(filled(found.plan, searched) if case.average else found.plan, scenario_shares={})
        result = evaluate_plan(judged, adopt_phases(judged, plan), found.method)
        search = {name: getattr(found, name) for name in ("seed", "settings", "islands", "by_island", "seconds")}
        basis = "the average orebody" if case.average else "some of the realisations"
        result = replace(result, **search, notes=(f"This plan was made on {basis}.", *result.notes))
    result = add_warnings(judged, result)
    caveats = tuple(f"{case.label}. {own}" for own in list_caveats(judged.flowsheet, result.holdout or result, short))
    gravest = next(iter(list_caveats(judged.flowsheet, result.holdout or result, short, most=1)), "")
    solved = Solved(case.name, case.label, result, found.objective, found.gap, found.history, caveats, gravest)
    return solved, started, time.time()


class FinishedSolves(Protocol):
    """Where a study that can be resumed keeps its solves. `StudyCheckpoint` documents the methods."""

    def save_solve(self, case: Case, solved: Solved, workers: int) -> None: ...

    def read_solve(self, case: Case, problem: Problem) -> Solved | None: ...


@dataclass(frozen=True)
class Solver:
    """What a study has its cases solved by. `say` is told of each as it is done."""

    problem: Problem
    job: Job
    out: Path
    pool: WorkerPool
    run: Run
    say: Callable[[Solved], None]
    kept: Broadcast
    checkpoint: FinishedSolves | None = None
    warnings: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by run, of those solved so far

    @cached_property
    def options(self) -> Options:
        return options_for(self.problem, self.job)

    def solve(self, cases: Iterable[Case]) -> Iterator[Solved]:
        """Yield the solves in order. Each is written as soon as it ends, so that a fault loses none that has."""
        cases = list(cases)
        for case in cases:
            check_out(self.out / RUNS / case.name)
        done = {case.name: solved for case in cases if (solved := self._restore(case))}
        rest = [case for case in cases if case.name not in done]
        with closing(self.pool.map_unordered(_solve, self.kept, rest)) as results:
            for case in cases:
                while case.name not in done:
                    at, (solved, started, ended) = next(results)
                    self._keep(rest[at], solved, started, ended)
                    done[solved.name] = solved
                solved = done.pop(case.name)
                self.warnings[solved.name] = solved.result.warnings
                self.say(solved)
                yield solved

    def _restore(self, case: Case) -> Solved | None:
        """The solve of an earlier attempt, if that finished it. MLflow may lack some of it, so it is logged again."""
        solved = self.checkpoint.read_solve(case, self.problem) if self.checkpoint else None
        if solved and ((folder := self.out / RUNS / case.name) / FILES[0]).exists():
            with suppress(InputError):
                self._track(solved, read_record(folder / FILE), folder)
                return replace(solved, is_restored=True)
        return None

    def _keep(self, case: Case, solved: Solved, started: float, ended: float) -> None:
        problem, result, folder = case.judged_on(self.problem), solved.result, self.out / RUNS / case.name
        parameters = {**solve_parameters(case.options, 1), **case.parameters}
        record = begin_record(problem, case.label, parameters, self.job.experiment, self.job.labels)
        record = end_record(record, problem, result, solved.history).model_copy(
            update={"started": started, "ended": ended}
        )
        files = run_files(problem, result) if case.has_report else comparison_files(problem, result)
        forget_study(self.out)
        try:
            write_run(folder, problem, result, further={**files, FILE: record.model_dump_json() + "\n"})
        except WrittenBeside as error:  # no reason to give up the other solves
            folder = error.path
            logging.getLogger("raymine").warning("Warning: %s", error)
        if self.checkpoint:
            self.checkpoint.save_solve(case, solved, self.pool.workers)
        self._track(solved, record, folder)

    def _track(self, solved: Solved, record: Record, folder: Path) -> None:
        with self.run.nested(record.name, record.parameters, key=record.key, started=record.started) as run:
            replay(run, record, solved.result.summary(), folder)
            run.log({"promised": solved.promised}, at=record.ended)

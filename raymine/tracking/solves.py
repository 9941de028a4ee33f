"""Tracking a solve as it runs."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from raymine import __version__
from raymine.errors import InputError
from raymine.formats.runs.checkpoint_folder import CHECKPOINT, has_checkpoint
from raymine.model.problem import Problem
from raymine.model.progress import Monitor, Progress
from raymine.model.result import Result
from raymine.tracking.entries import problem_parameters, progress_metrics
from raymine.tracking.record import FILE, Record, conclude, read_record
from raymine.tracking.runs import Run, legal, new_key, open_run, plain_text

_SPACING = 0.002  # of the time so far, between two points; so a week's run has about 4,000


def begin_record(problem: Problem, name: str, options: Mapping[str, object]) -> Record:
    """`options` are the parameters that the problem does not give."""
    parameters = {"version": __version__, **options, **problem_parameters(problem)}
    given = {legal(key): plain_text(value) for key, value in parameters.items() if value is not None}
    now, experiment, name = time.time(), plain_text(problem.name), plain_text(name)
    return Record(key=new_key(), experiment=experiment, name=name, started=now, ended=now, parameters=given)


def end_record(record: Record, history: Iterable[Progress]) -> Record:
    points = [(progress.seconds, progress_metrics(progress)) for progress in history]
    return record.model_copy(update={"ended": time.time(), "history": points})


class TrackedSolve:
    def __init__(self, monitor: Monitor, record: Record, out: Path | None, uri: str | None, enabled: bool) -> None:
        self._monitor, self._record, self._out, self._uri, self._enabled = monitor, record, out, uri, enabled
        self._stack = ExitStack()
        self._run: Run | None = None
        self._has_begun, self._due = False, 0.0

    def files(self, result: Result) -> dict[str, str]:
        """What the run folder needs to be logged later."""
        return {FILE: end_record(self._record, result.history).model_dump_json() + "\n"}

    def conclude(self, result: Result) -> None:
        """Call it once the run folder is written."""
        conclude(self.open(), result.summary(), progress_metrics(self._monitor.latest), self._out)
        self._drop_note()

    def _drop_note(self) -> None:
        if self._out:
            with suppress(OSError):
                _note(self._out).unlink()

    def open(self) -> Run:
        if self._run is None:
            record = self._record
            opening = open_run(
                record.experiment,
                record.name,
                record.parameters,
                uri=self._uri,
                enabled=self._enabled,
                key=record.key,
                on_id=lambda run_id: setattr(self._monitor, "mlflow_run", run_id),
                remedy=f"To log the finished run later: raymine track {self._out}" if self._out else "",
            )
            self._run = self._stack.enter_context(opening)
        return self._run

    def hear(self, progress: Progress) -> None:
        if not self._monitor.is_running:
            return
        if not self._has_begun and self._out:
            with suppress(OSError):
                draft = _note(self._out).with_suffix(".draft")
                draft.write_text(self._record.model_dump_json(), encoding="utf-8")
                draft.replace(_note(self._out))
        self._has_begun, run = True, self.open()
        if progress.seconds >= self._due and (progress.objective, progress.bound) != (None, None):
            run.log(progress_metrics(progress), int(progress.seconds))
            self._due = int(progress.seconds * (1 + _SPACING)) + 1

    @contextmanager
    def lasting(self) -> Iterator["TrackedSolve"]:
        self._monitor.listen(self.hear)
        try:
            with self._stack:
                yield self
        finally:
            if self._out and not has_checkpoint(self._out):
                self._drop_note()
        self._monitor.mlflow_note = self._run.note if self._run else None


@contextmanager
def tracked_solve(
    monitor: Monitor,
    problem: Problem,
    options: Mapping[str, object],
    *,
    out: Path | None,
    resume: bool,
    uri: str | None,
    enabled: bool,
) -> Iterator[TrackedSolve]:
    """A resumed run is opened only when its clock starts, so a checkpoint that is refused leaves it as it was."""
    record = begin_record(problem, out.resolve().name if out else str(options["method"]), options)
    if earlier := _earlier(out) if resume and out else None:
        record = record.model_copy(update=earlier.model_dump(include={"key", "experiment", "started"}))
    with TrackedSolve(monitor, record, out, uri, enabled).lasting() as solve:
        if not resume:
            solve.open()
        yield solve


def _note(out: Path) -> Path:
    """The record of a run that has not written its folder yet."""
    return out / CHECKPOINT / FILE


def _earlier(out: Path) -> Record | None:
    for path in (_note(out), out / FILE):
        with suppress(InputError):
            return read_record(path)
    return None

"""Tracking a solve as it runs."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from raymine import __version__
from raymine.errors import InputError
from raymine.formats.runs.checkpoint_folder import CHECKPOINT, has_checkpoint
from raymine.model.problem import Problem
from raymine.model.progress import Monitor, Progress
from raymine.model.result import Result
from raymine.tracking.entries import chance_metrics, period_series, problem_parameters, progress_metrics
from raymine.tracking.record import FILE, Record, conclude_record, read_record
from raymine.tracking.runs import Run, make_legal_key, make_plain_text, make_run_key, open_run


class TrackingParameters(NamedTuple):
    """How often a solve's progress is logged."""

    spacing: float = 0.002  # of the time so far, between two points; so a week's run has about 4,000


PARAMETERS = TrackingParameters()


def begin_record(
    problem: Problem, name: str, options: Mapping[str, object], experiment: str | None, labels: Mapping[str, str] | None
) -> Record:
    """The record of a solve that starts now. `options` are the parameters that the problem does not give."""
    parameters = {"version": __version__, **options, **problem_parameters(problem)}
    given = {make_legal_key(key): make_plain_text(value) for key, value in parameters.items() if value is not None}
    now, experiment, name = time.time(), make_plain_text(experiment or problem.name), make_plain_text(name)
    marks = {make_plain_text(key): make_plain_text(value) for key, value in (labels or {}).items()}
    return Record(
        key=make_run_key(), experiment=experiment, name=name, started=now, ended=now, parameters=given, labels=marks
    )


def end_record(record: Record, problem: Problem, result: Result, history: Iterable[Progress]) -> Record:
    """The record of that solve as it ends now, with its progress and the figures that its summary lacks."""
    points = [(progress.seconds, progress_metrics(progress)) for progress in history]
    figures = {"chances": chance_metrics(result), "by_period": period_series(problem, result)}
    return record.model_copy(update={"ended": time.time(), "history": points, **figures})


class TrackedSolve:
    """Logs one solve's progress and result in an MLflow run. Get one from `tracked_solve`."""

    def __init__(self, monitor: Monitor, record: Record, out: Path | None, uri: str | None, enabled: bool) -> None:
        self._monitor, self._record, self._out, self._uri, self._enabled = monitor, record, out, uri, enabled
        self._stack = ExitStack()
        self._run: Run | None = None
        self._has_begun, self._due = False, 0.0

    def end(self, problem: Problem, result: Result) -> None:
        """Complete the record. Call it before the next two methods."""
        self._record = end_record(self._record, problem, result, result.history)

    def make_files(self) -> dict[str, str]:
        """The text of `tracking.json`, by its name. With it the run folder can be logged later."""
        return {FILE: self._record.model_dump_json() + "\n"}

    def log_result(self, result: Result, folder: Path | None) -> None:
        """Log the final figures, and upload the files that were written to the `folder`."""
        last = progress_metrics(self._monitor.latest)
        conclude_record(self.open_mlflow_run(), self._record, result.summary(), last, folder)
        if folder == self._out:  # or else a resumed run would find the record of the old run there
            self._remove_early_record()

    def _remove_early_record(self) -> None:
        if self._out:
            with suppress(OSError):
                _locate_early_record(self._out).unlink()

    def open_mlflow_run(self) -> Run:
        """The solve's MLflow run, which the first call opens."""
        if self._run is None:
            record = self._record
            opening = open_run(
                record.experiment,
                record.name,
                record.parameters,
                labels=record.labels,
                uri=self._uri,
                enabled=self._enabled,
                key=record.key,
                on_id=lambda run_id: setattr(self._monitor, "mlflow_run", run_id),
                remedy=f"To log the finished run later: raymine track {self._out}" if self._out else "",
            )
            self._run = self._stack.enter_context(opening)
        return self._run

    def log_progress(self, progress: Progress) -> None:
        """Log a point if one is due. The first also saves the record in the checkpoint, for a resumed run to find."""
        if not self._monitor.is_running:
            return
        if not self._has_begun and self._out:
            with suppress(OSError):
                draft = _locate_early_record(self._out).with_suffix(".draft")
                draft.write_text(self._record.model_dump_json(), encoding="utf-8")
                draft.replace(_locate_early_record(self._out))
        self._has_begun, run = True, self.open_mlflow_run()
        if progress.seconds >= self._due and (progress.objective, progress.bound) != (None, None):
            run.log(progress_metrics(progress), int(progress.seconds))
            self._due = int(progress.seconds * (1 + PARAMETERS.spacing)) + 1

    @contextmanager
    def follow_monitor(self) -> Iterator["TrackedSolve"]:
        """Log the monitor's progress, and end the MLflow run with the block."""
        self._monitor.listen(self.log_progress)
        try:
            with self._stack:
                yield self
        finally:
            if self._out and not has_checkpoint(self._out):
                self._remove_early_record()
        self._monitor.mlflow_note = self._run.note if self._run else None


@contextmanager
def tracked_solve(
    monitor: Monitor,
    problem: Problem,
    options: Mapping[str, object],
    *,
    out: Path | None,
    resume: bool,
    experiment: str | None,
    labels: Mapping[str, str] | None,
    uri: str | None,
    enabled: bool,
) -> Iterator[TrackedSolve]:
    """Track the solve that runs within the block, and that writes to the folder `out`, if any.

    `options` are as for `begin_record`, and `uri` and `enabled` as for `open_run`. With `resume` it continues the
    earlier MLflow run, unless that is in another `experiment`. The run is opened only when the clock starts, so a
    checkpoint that is refused leaves it as it was.
    """
    record = begin_record(problem, out.resolve().name if out else str(options["method"]), options, experiment, labels)
    if earlier := _read_earlier_record(out) if resume and out else None:
        kept = earlier.model_dump(include={"key", "started"} if experiment else {"key", "started", "experiment"})
        record = record.model_copy(update=kept | {"labels": earlier.labels | record.labels})
    with TrackedSolve(monitor, record, out, uri, enabled).follow_monitor() as solve:
        if not resume:
            solve.open_mlflow_run()
        yield solve


def _locate_early_record(out: Path) -> Path:
    """Where the record is kept until the run folder is written."""
    return out / CHECKPOINT / FILE


def _read_earlier_record(out: Path) -> Record | None:
    for path in (_locate_early_record(out), out / FILE):
        with suppress(InputError):
            return read_record(path)
    return None

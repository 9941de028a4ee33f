"""`tracking.json`: what a run folder needs, beside its summary, to be logged at any later time."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError

from raymine.errors import Place
from raymine.formats.runs.run_folder import FILES, check_format
from raymine.formats.tables.text import read_text
from raymine.model.fingerprint import digest
from raymine.tracking.entries import Metrics, Series, final_metrics, search_parameters
from raymine.tracking.runs import Run, open_run

FILE = "tracking.json"


class Record(BaseModel):
    """The content of `tracking.json`."""

    format: Literal[1] = 1
    key: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]  # see `Run`
    experiment: str
    name: str
    started: float  # Unix time
    ended: float
    parameters: dict[str, str]
    labels: dict[str, str] = {}
    history: list[tuple[float, Metrics]] = []  # by seconds on the run's clock
    chances: Metrics = {}
    by_period: Series = {}


def read_record(path: Path) -> Record:
    try:
        return Record.model_validate_json(read_text(path))
    except ValidationError as error:
        is_later = any(fault["loc"] == ("format",) for fault in error.errors())
        remedy = "Upgrade raymine." if is_later else "Remove it to log the run's figures alone."
        raise Place(str(path)).error(f"this is no record that this raymine reads. {remedy}") from None


def conclude(run: Run, summary: dict[str, Any], last: Metrics, folder: Path | None, at: float | None = None) -> None:
    """Log a solve's final figures, from its `summary`, and the files of its `folder`.

    `last` is the last point of its progress, and `at` the Unix time of its end, if that is not now.
    """
    run.log_parameters(search_parameters(summary))
    run.log(last | final_metrics(summary), at=at)
    if folder is not None:
        run.attach(folder, FILES)
    run.status, run.ended = "KILLED" if summary.get("interrupted") else "FINISHED", at


def replay(run: Run, record: Record, summary: dict[str, Any], folder: Path | None) -> None:
    """Log a finished solve afterwards: its recorded progress, with a point a second at most, and then its end."""
    length, last = record.history[-1] if record.history else (0.0, {})
    for seconds, metrics in {int(seconds): (seconds, metrics) for seconds, metrics in record.history}.values():
        run.log(metrics, int(seconds), max(record.ended - length + seconds, record.started))
    conclude_record(run, record, summary, last, folder)


def conclude_record(run: Run, record: Record, summary: dict[str, Any], last: Metrics, folder: Path | None) -> None:
    """As `conclude`, with the figures that only the `record` has. They bear its time, so a store keeps them once."""
    conclude(run, summary, last | record.chances, folder, record.ended)
    run.log_by_period(record.by_period, record.ended)


def track_folder(folder: Path, uri: str | None) -> Run:
    """Log a finished run folder. If the store has the run, or a part of it, that run is completed."""
    summary = _read_summary(folder)
    record = read_record(folder / FILE) if (folder / FILE).exists() else _make_default_record(folder, summary)
    with open_run(
        record.experiment,
        record.name,
        record.parameters,
        labels=record.labels,
        uri=uri,
        key=record.key,
        started=record.started,
        insist=True,
    ) as run:
        replay(run, record, summary, folder)
    return run


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        raise Place(str(folder)).error("there is no summary.json here. Name the folder of a finished run.")
    check_format(folder)
    try:
        summary = json.loads(read_text(path))
        final_metrics(summary), search_parameters(summary)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise Place(str(path)).error("this is not the summary of a run. Name a folder that raymine wrote.") from None
    return summary


def _make_default_record(folder: Path, summary: dict[str, Any]) -> Record:
    """A record for a folder that has none, such as one that `evaluate` wrote."""
    written, name = (folder / "summary.json").stat().st_mtime, folder.resolve().name
    experiment = name
    with suppress(OSError, ValueError, KeyError, TypeError):
        experiment = str(json.loads((folder / "inputs.json").read_bytes())["name"])
    return Record(key=digest(summary), experiment=experiment, name=name, started=written, ended=written, parameters={})

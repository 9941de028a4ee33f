"""Finished runs, read back from their folders or from MLflow."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, FiniteFloat, ValidationError

from raymine.errors import Place
from raymine.formats.compression import read_bytes
from raymine.formats.runs.run_folder import check_format
from raymine.formats.tables.safe_csv import unguarded
from raymine.formats.tables.table import Table, read_table
from raymine.formats.tables.text import LEGACY, decode
from raymine.jit import Array
from raymine.model.result import Spread
from raymine.model.risk import Risk
from raymine.model.schema import MOST_PERIODS
from raymine.report.record import INPUTS, SCENARIOS, SOURCES, Inputs
from raymine.tracking import fetch_run, is_run_id

Model = TypeVar("Model", bound=BaseModel)

_RESTORE = "Restore the file, or write the run again with `raymine evaluate`."


class Value(BaseModel):
    objective: FiniteFloat
    feasible: bool
    npv: Spread
    penalty: FiniteFloat
    deviations: dict[str, dict[str, FiniteFloat]]
    scenarios: int
    violations: list[str] = []


class Summary(Value):
    gap: float | None = None
    holdout: Value | None = None
    method: str
    seed: int | None = None
    seconds: float
    interrupted: bool = False
    notes: list[str] = []


class Outcomes(NamedTuple):
    sources: tuple[str, ...]
    scenarios: Array  # [source, scenario]
    npv: Array  # [scenario]
    objective: Array  # each scenario's value


@dataclass(frozen=True, eq=False)
class Run:
    name: str
    summary: Summary
    profiles: dict[tuple[str, str], Array]  # as in `Figures`
    inputs: Inputs | None
    outcomes: dict[bool, Outcomes]  # by whether they are held out; empty if the folder has none

    def find_contributions(self, is_held: bool) -> Array:
        """[scenario]: terms whose mean is its objective, as in `Figures`."""
        values, given = self.outcomes[is_held].objective, self.inputs.values if self.inputs else {}
        weight, tail = given.get("risk.weight"), given.get("risk.tail")
        return (
            Risk(weight, tail).find_contributions(values)
            if isinstance(weight, float) and isinstance(tail, float)
            else values
        )

    @property
    def values(self) -> dict[bool, Value]:
        """Its figures, by whether their scenarios are held out."""
        return {False: self.summary} | ({True: self.summary.holdout} if self.summary.holdout else {})


def read_runs(names: Sequence[str], tracking_uri: str | None) -> list[Run]:
    """A folder goes before an MLflow run of the same name."""
    is_id = [is_run_id(name) and not Path(name).exists() for name in names]
    paths = [Path(name[:8]) if own else Path(name).resolve() for name, own in zip(names, is_id, strict=True)]
    folders = [fetch_run(name, tracking_uri) if own else Path(name) for name, own in zip(names, is_id, strict=True)]
    return [_read(*each) for each in zip(_labels(paths), names, folders, strict=True)]


def _labels(paths: list[Path]) -> list[str]:
    """The shortest endings that tell the paths apart."""
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(set(paths)):
        depth += 1
    labels = [Path(*path.parts[-depth:]).as_posix() for path in paths]
    return [label + f" ({at + 1})" * (label in labels[:at]) for at, label in enumerate(labels)]


def _read(label: str, given: str, folder: Path) -> Run:
    if not (folder / "summary.json").is_file():
        cause = "this has no summary.json" if folder.exists() else "there is no such folder"
        raise Place(given).error(f"{cause}. Name the folder of a finished run, or the 32 digits of an MLflow run's id.")
    check_format(folder)
    summary = _json(folder / "summary.json", Summary)
    if summary.method == "pit":
        raise Place(given).error("this is an ultimate pit, which has no schedule. Name runs of `solve` or `evaluate`.")
    inputs = _json(folder / INPUTS, Inputs) if (folder / INPUTS).exists() else None
    outcomes = _outcomes(folder / SCENARIOS, summary) if (folder / SCENARIOS).exists() else {}
    return Run(label, summary, _profiles(folder / "profiles.csv"), inputs, outcomes)


def _json(path: Path, model: type[Model]) -> Model:
    try:
        return model.model_validate_json(_text(path))
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["loc"] == ("format",) and isinstance(fault["input"], int):
            cause = f"its format is {fault['input']}, which this raymine does not read."
            raise Place(str(path)).error(f"{cause} Upgrade raymine.") from None
        where = f"`{'.'.join(map(str, fault['loc']))}`: " if fault["loc"] else ""
        raise Place(str(path)).error(f"this is not as raymine writes it ({where}{fault['msg']}). {_RESTORE}") from None


def _text(path: Path) -> bytes:
    content, encoding = decode(read_bytes(path), path)
    _check_encoding(path, encoding)
    return content


def _table(path: Path, *text: str) -> Table:
    table = read_table(path, text=text)
    _check_encoding(path, table.encoding)
    return table


def _check_encoding(path: Path, encoding: str) -> None:
    """Without the problem file, nothing shows which code page its names are in."""
    if encoding == LEGACY:
        cause = f"it was saved again in {LEGACY}, so its names cannot be told."
        raise Place(str(path)).error(f"{cause} Save it in UTF-8, or write the run again with `raymine evaluate`.")


def _numbers(table: Table, names: Sequence[str]) -> Array:
    """[name, row]."""
    values = np.array([table.numbers(table.require(name)) for name in names]).reshape(len(names), len(table))
    for column, row in np.argwhere(~np.isfinite(values))[:1]:
        raise table.place(row).error(f"`{names[column]}` is blank or infinite. {_RESTORE}")
    return values


def _profiles(path: Path) -> dict[tuple[str, str], Array]:
    table = _table(path, "location", "quantity")
    (location, locations), (quantity, quantities) = (table.labels(table.require(n)) for n in ("location", "quantity"))
    values = _numbers(table, ["period", *Spread._fields])
    order = np.lexsort((values[0], quantity, location))
    starts = np.flatnonzero(np.diff(location[order]) | np.diff(quantity[order])) + 1
    periods, profiles = np.arange(1, min(values[0].max(initial=1), MOST_PERIODS) + 1), {}
    for rows in sorted(np.split(order, starts), key=lambda rows: rows.min()) if len(table) else ():
        key = unguarded(locations[location[rows[0]]]), unguarded(quantities[quantity[rows[0]]])
        if not np.array_equal(values[0, rows], periods):
            raise table.place(rows[0]).error(f"`{'.'.join(key)}` does not have one row for each period. {_RESTORE}")
        profiles[key] = values[1:, rows].T
    return profiles


def _outcomes(path: Path, summary: Summary) -> dict[bool, Outcomes]:
    table = _table(path)
    sources = tuple(sorted((name for name in table.names if name.lower().startswith(SOURCES)), key=str.lower))
    (held_out,), values = _numbers(table, ["holdout"]), _numbers(table, ["npv", "objective"])
    scenarios, outcomes = np.array([table.numbers(table.names.index(name)) for name in sources]), {}
    for is_held, value in ((False, summary), (True, summary.holdout)):
        if value:
            rows = np.flatnonzero(held_out == is_held)
            totals = np.array([value.npv.mean, value.npv.mean - value.penalty]) * value.scenarios
            slack = 1e-6 * max(np.abs(values[:, rows]).sum(), 1.0)
            if (
                not sources
                or len(rows) != value.scenarios
                or np.abs(values[:, rows].sum(axis=1) - totals).max() > slack
            ):
                raise Place(str(path)).error(f"its scenarios are not those of summary.json. {_RESTORE}")
            rows = rows[np.lexsort(scenarios[::-1, rows])]
            outcomes[is_held] = Outcomes(sources, scenarios[:, rows], *values[:, rows])
    return outcomes

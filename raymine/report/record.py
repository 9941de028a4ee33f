"""What a run folder keeps so that it can be compared: each scenario's value, and what the inputs were."""

import csv
import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from raymine.formats.safe_csv import guarded
from raymine.jit import Array
from raymine.model.fingerprint import digest, fingerprint
from raymine.model.flowsheet import Flowsheet
from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.subject import mass_of

SCENARIOS, INPUTS = "scenarios.csv", "inputs.json"
INPUTS_FORMAT = 1
SOURCES = ("realisation.", "path.")  # how the columns that identify a scenario begin
BOUNDS = {"under": "min", "over": "max"}


def scenarios_text(problem: Problem, result: Result) -> str:
    sheet, text = problem.sheet, io.StringIO()
    sources = [SOURCES[0] + name for name in sheet.mines] + [SOURCES[1] + name for name in sheet.uncertain]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["scenario", "held_out", "npv", "objective", *map(guarded, sources)])
    for is_held, (figures, scenarios) in enumerate([(result, problem.scenarios), (result.holdout, problem.held_out)]):
        if figures and scenarios is not None:
            rows = zip((figures.outcomes + 0.0).tolist(), (scenarios.T + 1).tolist(), strict=True)
            writer.writerows([number, is_held, *values, *draws] for number, (values, draws) in enumerate(rows, 1))
    return text.getvalue()


def inputs_text(problem: Problem) -> str:
    sheet = problem.sheet
    inputs = {
        "format": INPUTS_FORMAT,
        "name": problem.name,
        "mass": mass_of(problem),
        "parts": fingerprint(problem),
        "paths": digest({name: sheet.parameters[name] for name in sheet.uncertain}),
        "files": list(_data_files(problem)),
        "values": {name: _spelt(values) for name, values in _values(sheet)},
    }
    return json.dumps(inputs, indent=1) + "\n"


def _data_files(problem: Problem) -> Iterator[dict[str, str | None]]:
    """The files that the problem file names. One that has gone since it was read has no hash."""
    for path in problem.files[1:]:
        sha256 = None
        with suppress(OSError), path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        yield {"name": path.name, "sha256": sha256}


def _values(sheet: Flowsheet) -> Iterator[tuple[str, Array]]:
    for name, factors in (("discount_rate", sheet.discount), ("risk_discount_rate", sheet.risk_discount)):
        if sheet.periods > 1:
            yield name, np.round(factors[:1] / factors[1] - 1, 12)
    yield from ((f"parameters.{name}", values) for name, values in sheet.parameters.items() if values.ndim == 1)
    for name, target in sheet.targets.items():
        for limit in target.limits:
            yield f"{name}.{BOUNDS[limit.side]}", limit.bound
            if limit.penalty is not None:
                yield f"{name}.penalty.{limit.side}", limit.penalty


def _spelt(values: Array) -> float | list[float | None] | None:
    """One number if it holds throughout, or else one per period. None is no bound."""
    numbers = [value if np.isfinite(value) else None for value in values.tolist()]
    return numbers[0] if len(set(numbers)) == 1 else numbers

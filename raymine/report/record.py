"""What a run folder keeps so that it can be compared: each scenario's value, and what the inputs were."""

import csv
import io
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel

from raymine.formats.tables.safe_csv import guarded
from raymine.jit import Array
from raymine.model.business import Business
from raymine.model.fingerprint import digest, file_hashes, fingerprint
from raymine.model.flowsheet import Flowsheet
from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.subject import mass_of
from raymine.valuation.misses import unit_of

SCENARIOS, INPUTS = "scenarios.csv", "inputs.json"
SOURCES = ("realisation.", "path.")  # how the columns that identify a scenario begin
_BOUNDS = {"under": "min", "over": "max"}

Series = float | list[float | None] | None  # one number if it holds throughout, or one per period; None is no bound


class Inputs(BaseModel):
    format: Literal[1] = 1
    name: str
    parts: dict[str, str]  # the problem's fingerprint
    paths: str  # a hash of the uncertain parameters
    data: dict[str, str]  # the SHA-256 of each file that the problem file names
    values: dict[str, Series]  # rates, parameters, limits and penalties
    mass: str | None
    units: dict[str, str]  # by target


def scenarios_text(problem: Problem, result: Result) -> str:
    flowsheet, text = problem.flowsheet, io.StringIO()
    sources = [SOURCES[0] + name for name in flowsheet.mines] + [SOURCES[1] + name for name in flowsheet.uncertain]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["scenario", "holdout", "npv", "objective", *map(guarded, sources)])
    for is_held, (figures, scenarios) in enumerate([(result, problem.scenarios), (result.holdout, problem.held_out)]):
        if figures and scenarios is not None:
            rows = zip((figures.outcomes + 0.0).tolist(), (scenarios.T + 1).tolist(), strict=True)
            writer.writerows([number, is_held, *values, *draws] for number, (values, draws) in enumerate(rows, 1))
    return text.getvalue()


def inputs_text(problem: Problem) -> str:
    flowsheet, hashes = problem.flowsheet, file_hashes(problem.files)
    inputs = Inputs(
        name=problem.name,
        parts=fingerprint(problem),
        paths=digest({name: flowsheet.parameters[name] for name in flowsheet.uncertain}),
        data=dict(list(hashes.items())[1:]) if len(hashes) == len(problem.files) else {},
        values={name: _spelt(values) for name, values in list_values(flowsheet)},
        mass=mass_of(problem),
        units={name: unit_of(target) for name, target in flowsheet.targets.items()},
    )
    return inputs.model_dump_json(indent=1) + "\n"


def list_values(flowsheet: Flowsheet) -> Iterator[tuple[str, Array]]:
    """The rates, parameters, limits and costs, each as one value or one for each period."""
    for name, factors in (("discount_rate", flowsheet.discount), ("risk_discount_rate", flowsheet.risk_discount)):
        if flowsheet.periods > 1:
            yield name, np.round((factors[:1] / factors[1]) ** (1 / np.diff(flowsheet.cash_years)[0]) - 1, 12)
    yield from _list_business(flowsheet.business)
    if flowsheet.risk:
        yield from ((f"risk.{name}", np.array([value])) for name, value in flowsheet.risk._asdict().items())
    yield from ((f"parameters.{name}", values) for name, values in flowsheet.parameters.items() if values.ndim == 1)
    for name, target in flowsheet.targets.items():
        for limit in target.limits:
            yield f"{name}.{_BOUNDS[limit.side]}", limit.bound
            if limit.penalty is not None:
                yield f"{name}.penalty.{limit.side}", limit.penalty


def _list_business(business: Business) -> Iterator[tuple[str, Array]]:
    if business.period_length is not None:
        yield "period_length", business.period_length
    numbers = {"initial_capital": business.initial_capital} if business.initial_capital else {}
    numbers |= {f"tax.{name}": value for name, value in business.tax._asdict().items()} if business.tax else {}
    for name, own in business.investments.items():
        yield f"investments.{name}.cost", own.cost
        numbers |= {
            f"investments.{name}.{key}": value
            for key, value in (("lead", own.lead), ("lasts", own.lasts), ("max", own.most))
        }
    yield from ((name, np.array([float(value)])) for name, value in numbers.items())
    for name, mode in business.modes.items():
        for key, table in mode.parameters.items():
            yield from ((f"modes.{name}.{option}.{key}", own) for option, own in zip(mode.options, table, strict=True))
    for name, life in business.lives.items():
        yield from ((f"{name}.life.{key}", own) for key, own in vars(life).items() if isinstance(own, np.ndarray))


def _spelt(values: Array) -> Series:
    numbers = [value if np.isfinite(value) else None for value in values.tolist()]
    return numbers[0] if len(set(numbers)) == 1 else numbers

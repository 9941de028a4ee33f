"""What is logged of a solve, and under which keys. Users' queries and charts depend on them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from raymine.jit import Array
from raymine.model.fingerprint import digest, fingerprint
from raymine.model.problem import Problem
from raymine.model.result import Progress
from raymine.tracking.runs import input_hashes

Metrics = dict[str, float | None]


def problem_parameters(problem: Problem) -> dict[str, object]:
    flowsheet, held = problem.flowsheet, problem.held_out
    return {
        "problem": problem.name,
        "blocks": problem.block_count,
        "periods": flowsheet.periods,
        "scenarios": problem.scenarios.shape[1],
        "holdout": 0 if held is None else held.shape[1],
        **dict(_economics(problem)),
        **input_hashes(problem.files),
        "fingerprint": digest(fingerprint(problem)),
    }


def _economics(problem: Problem) -> Iterator[tuple[str, object]]:
    flowsheet = problem.flowsheet
    if flowsheet.periods > 1:
        for name, factors in (("discount_rate", flowsheet.discount), ("risk_discount_rate", flowsheet.risk_discount)):
            yield name, round(float(factors[0] / factors[1]) - 1, 12)
    for name, values in flowsheet.parameters.items():
        paths = f"{values.shape[1]} paths, on average " if values.ndim > 1 else ""
        yield f"parameter.{name}", paths + _by_period(values.reshape(flowsheet.periods, -1).mean(axis=1))
    for name, target in flowsheet.targets.items():
        for limit in target.limits:
            yield f"limit.{name}.{'min' if limit.side == 'under' else 'max'}", _by_period(limit.bound)
            yield f"penalty.{name}.{limit.side}", "hard" if limit.penalty is None else _by_period(limit.penalty)


def _by_period(values: Array) -> str:
    """As a problem file would give it."""
    changes = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    if len(changes) == 1:
        return f"{values[0]:.12g}"
    return "{" + ", ".join(f"{period + 1}: {values[period]:.12g}" for period in changes) + "}"


def search_parameters(summary: Mapping[str, Any]) -> dict[str, object]:
    """From the keys of `summary.json` that say how a plan was searched for."""
    settings = {f"setting.{name}": value for name, value in (summary.get("settings") or {}).items()}
    return {**{name: summary.get(name) for name in ("method", "seed", "islands")}, **settings}


def progress_metrics(progress: Progress) -> Metrics:
    islands = enumerate(progress.islands or (progress.objective,), 1)
    metrics = {"objective": progress.objective, "bound": progress.bound}
    return metrics | {f"island.{number}.objective": best for number, best in islands}


def final_metrics(summary: Mapping[str, Any]) -> Metrics:
    held = _figures(summary["holdout"]) if summary.get("holdout") else {}
    whole = {name: summary.get(name) for name in ("bound", "gap", "seconds")}
    return _figures(summary) | whole | {f"holdout.{name}": value for name, value in held.items()}


def _figures(summary: Mapping[str, Any]) -> Metrics:
    metrics: Metrics = {name: float(summary[name]) for name in ("objective", "penalty", "feasible")}
    metrics |= {f"npv.{name}": float(value) for name, value in summary["npv"].items()}
    for target, sides in summary["deviations"].items():
        metrics |= {f"deviation.{target}.{side}": float(size) for side, size in sides.items()}
    return metrics

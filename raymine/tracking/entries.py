"""The parameters and metrics that are logged for a solve. Users' queries and charts depend on their keys."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.detail import Risk
from raymine.model.fingerprint import digest, fingerprint
from raymine.model.problem import Problem
from raymine.model.result import Progress, Result, Spread
from raymine.tracking.runs import input_hashes

Metrics = dict[str, float | None]
Series = dict[str, list[float | None]]  # by key, a value for each period


def problem_parameters(problem: Problem) -> dict[str, object]:
    """The problem's size, prices, limits and input hashes."""
    flowsheet, holdout = problem.flowsheet, problem.held_out
    return {
        "problem": problem.name,
        "blocks": problem.block_count,
        "periods": flowsheet.periods,
        "scenarios": problem.scenarios.shape[1],
        "holdout": 0 if holdout is None else holdout.shape[1],
        **dict(_list_economics(problem)),
        **input_hashes(problem.files),
        "fingerprint": digest(fingerprint(problem)),
    }


def _list_economics(problem: Problem) -> Iterator[tuple[str, object]]:
    flowsheet = problem.flowsheet
    if flowsheet.periods > 1:
        for name, factors in (("discount_rate", flowsheet.discount), ("risk_discount_rate", flowsheet.risk_discount)):
            yield name, round(float(factors[0] / factors[1]) - 1, 12)
    for name, values in flowsheet.parameters.items():
        paths = f"{values.shape[1]} paths, on average " if values.ndim > 1 else ""
        yield f"parameter.{name}", paths + _format_by_period(values.reshape(flowsheet.periods, -1).mean(axis=1))
    for name, target in flowsheet.targets.items():
        for limit in target.limits:
            yield f"limit.{name}.{'min' if limit.side == 'under' else 'max'}", _format_by_period(limit.bound)
            yield f"penalty.{name}.{limit.side}", "hard" if limit.penalty is None else _format_by_period(limit.penalty)


def _format_by_period(values: Array) -> str:
    """The [period] values as a problem file would give them: one number, or a map of the changes."""
    changes = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    if len(changes) == 1:
        return f"{values[0]:.12g}"
    return "{" + ", ".join(f"{period + 1}: {values[period]:.12g}" for period in changes) + "}"


def search_parameters(summary: Mapping[str, Any]) -> dict[str, object]:
    """The method, seed, islands and settings, from a mapping with the keys of `summary.json`."""
    settings = {f"setting.{name}": value for name, value in (summary.get("settings") or {}).items()}
    methods = {f"island.{number}.method": own["method"] for number, own in enumerate(summary.get("by_island", ()), 1)}
    return {**{name: summary.get(name) for name in ("method", "seed", "islands")}, **settings, **methods}


def progress_metrics(progress: Progress) -> Metrics:
    """One point of the run's charts: the best objective, the bound and each island's objective."""
    islands = enumerate(progress.islands or (progress.objective,), 1)
    metrics = {"objective": progress.objective, "bound": progress.bound}
    return metrics | {f"island.{number}.objective": best for number, best in islands}


def final_metrics(summary: Mapping[str, Any]) -> Metrics:
    """The figures of a finished run, from the content of its `summary.json`."""
    holdout = _flatten_figures(summary["holdout"]) if summary.get("holdout") else {}
    whole = {name: summary.get(name) for name in ("bound", "gap", "seconds")}
    for number, own in enumerate(summary.get("by_island", ()), 1):
        whole |= {f"island.{number}.{name}": own[name] for name in ("records", "adopted")}
    return _flatten_figures(summary) | whole | {f"holdout.{name}": value for name, value in holdout.items()}


def chance_metrics(result: Result) -> Metrics:
    """Each target's chance of a miss in any period."""
    return {key: risk.ever for key, risk in _list_risks(result)}


def period_series(problem: Problem, result: Result) -> Series:
    """The main figures by period: the money, each location's tonnage, and each target with its chance of a miss."""
    flowsheet = problem.flowsheet
    mass = flowsheet.attributes[flowsheet.mass]
    series: Series = {key: risk.chance.tolist() for key, risk in _list_risks(result)}
    for (location, quantity), table in result.profiles.items():
        is_total = location == TOP and quantity in ("cash", "npv", "ore", "waste")
        if is_total or quantity in (mass, f"stock.{mass}") or quantity.startswith("target."):
            columns = dict(zip(Spread._fields, table.T.tolist(), strict=True))
            series |= {f"{location}.{quantity}.{name}": columns[name] for name in ("mean", "p10", "p90")}
    return series


def _list_risks(result: Result) -> Iterator[tuple[str, Risk]]:
    for prefix, figures in (("", result), ("holdout.", result.holdout)):
        if figures and figures.detail:
            yield from ((f"{prefix}chance.{target}", risk) for target, risk in figures.detail.risks.items())


def _flatten_figures(summary: Mapping[str, Any]) -> Metrics:
    metrics: Metrics = {name: float(summary[name]) for name in ("objective", "penalty", "feasible")}
    metrics |= {"cvar": summary["cvar"]} if summary.get("cvar") is not None else {}
    metrics |= {f"npv.{name}": float(value) for name, value in summary["npv"].items()}
    for figure in ("irr", "payback"):
        metrics |= {f"{figure}.{name}": own for name, own in (summary.get(figure) or {}).items() if own is not None}
    for target, sides in summary["deviations"].items():
        metrics |= {f"deviation.{target}.{side}": float(size) for side, size in sides.items()}
    return metrics

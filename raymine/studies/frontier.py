"""The efficient frontier: plans for rising weights of the CVaR, and what each pays in mean value for its safety."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.errors import InputError
from raymine.model.problem import Problem
from raymine.model.result import Figures
from raymine.model.risk import Risk
from raymine.report.charts import BLUE, ORANGE, Chart, chart, line
from raymine.report.paired import Difference, paired_difference
from raymine.report.wording import MONEY, percent, short
from raymine.studies import findings as say
from raymine.studies.caveats import gather_caveats
from raymine.studies.findings import VALUE, Findings, Headline
from raymine.studies.keys import read_variation
from raymine.studies.solves import Case, Solved, Solver

WEIGHTS = (0.0, 0.3, 0.6, 0.9)
_USUAL_TAIL = 0.1
_METHOD = (
    "Every solve starts afresh. The intervals cover the luck of the scenarios, but not that of the search, so repeat "
    "with another seed before you act on a small difference."
)
_FLATTERED = "Nothing is held out, so each plan's CVaR is that of the tail it was fitted to. Give a `holdout`."


class Point(NamedTuple):
    """A plan, and its changes from that of the lowest weight where it is judged."""

    weight: float
    solved: Solved
    mean: Difference
    cvar: Difference

    @property
    def reading(self) -> str:
        safety = ("safer" if self.cvar.mean > 0 else "riskier") * self.cvar.is_clear
        worth = ("richer" if self.mean.mean > 0 else "poorer") * self.mean.is_clear
        return " and ".join(filter(None, (safety, worth))) or "within noise"


def read_weights(problem: Problem, vary: str | None) -> list[float]:
    """Those of `--vary`, in rising order."""
    if problem.scenarios.shape[1] < 2:
        raise InputError(f"{problem.files[0]}: a frontier needs several scenarios. Add `realisations` or price paths.")
    if vary is None:
        return list(WEIGHTS)
    variation = read_variation(vary)
    weights = [value.content for value in variation.values]
    if variation.key not in ("weight", "risk.weight") or not all(
        type(own) in (int, float) and 0 <= own <= 1 for own in weights
    ):
        raise InputError("A frontier varies the weight of the CVaR, from 0 to 1, as in `--vary weight=0,0.5,0.9`.")
    return sorted(map(float, weights))


def trace_frontier(solver: Solver, weights: Sequence[float]) -> Findings:
    problem, judges = solver.problem, say.judges(solver.problem)
    tail = problem.flowsheet.risk.tail if problem.flowsheet.risk else _USUAL_TAIL
    cases = [
        Case(
            name=f"weight-{number}",
            label=f"weight = {weight:g}",
            options=solver.options,
            problem=replace(problem, flowsheet=replace(problem.flowsheet, risk=Risk(weight, tail))),
            parameters={"weight": weight},
        )
        for number, weight in enumerate(weights, 1)
    ]
    solves = list(solver.solve(cases))

    def subtract(solved: Solved, measure: Risk) -> Difference:
        base, own = (measure.find_contributions(each.judged.outcomes[:, VALUE]) for each in (solves[0], solved))
        return paired_difference(base, own, judges)

    points = [
        Point(weight, own, subtract(own, Risk(0, tail)), subtract(own, Risk(1, tail)))
        for weight, own in zip(weights, solves, strict=True)
    ]
    base = points[0].solved.judged
    safest = max(points[1:], key=lambda point: (point.solved.judged.feasible, point.cvar.mean))
    clear = [f"{point.weight:g} ({point.reading})" for point in points if point.mean.is_clear or point.cvar.is_clear]
    against = f"the plan for weight {weights[0]:g}"
    return Findings(
        title="The frontier of mean value and risk",
        headlines=[
            Headline("weight", "Weight of the safest other plan", f"{safest.weight:g}", f"against {against}"),
            Headline(
                "cvar_change",
                f"Its CVaR, the mean of the worst {percent(tail)}",
                say.spelt_change(safest.cvar.mean, _read_cvar(base)),
                say.spelt_verdict(safest.cvar),
                safest.solved.gravest_caveat,
            ),
            Headline(
                "mean_change",
                "Its mean value",
                say.spelt_change(safest.mean.mean, base.mean_value),
                say.spelt_verdict(safest.mean),
            ),
        ],
        verdict=safest.cvar.verdict,
        conclusion=f"These weights differ from {against} beyond noise: {', '.join(clear)}."
        if clear
        else f"No plan differs from {against} beyond noise, in its mean value or its CVaR.",
        caveats=gather_caveats(solves),
        figures={
            "weight": safest.weight,
            "tail": tail,
            **say.difference_figures("cvar_change", safest.cvar),
            **say.difference_figures("mean_change", safest.mean),
        },
        rows=[_make_row(point) for point in points],
        header=("Weight", "Mean value", "Change", "95 % interval", "CVaR", "Change", "95 % interval", "Reading", "Gap"),
        table=[_make_cells(point, is_base=point is points[0]) for point in points],
        charts=_draw_frontiers(points, tail),
        notes=[_METHOD, *[_FLATTERED] * (problem.held_out is None)],
    )


def _read_cvar(figures: Figures) -> float:
    assert figures.cvar is not None
    return figures.cvar


def _make_row(point: Point) -> say.Row:
    judged, searched = point.solved.judged, point.solved.result
    return point.solved.row(
        weight=point.weight,
        mean=judged.mean_value,
        cvar=judged.cvar,
        searched_mean=searched.mean_value,
        searched_cvar=searched.cvar,
        **say.difference_figures("mean_change", point.mean),
        **say.difference_figures("cvar_change", point.cvar),
        reading=point.reading,
    )


def _make_cells(point: Point, is_base: bool) -> list[str]:
    judged, cells = point.solved.judged, [f"{point.weight:g}" + " (not feasible)" * (not point.solved.judged.feasible)]
    for value, change in ((judged.mean_value, point.mean), (_read_cvar(judged), point.cvar)):
        cells += [short(value), *(("", "") if is_base else (short(change.mean, sign=True), say.spelt_interval(change)))]
    return [*cells, "the base" if is_base else point.reading, say.spelt_gap(point.solved.gap)]


def _draw_frontiers(points: list[Point], tail: float) -> list[Chart]:
    """Each set of scenarios has its own chart, since their levels differ far more than the plans do."""
    sets: list[tuple[str, str, Sequence[Figures]]] = [("Searched", BLUE, [point.solved.result for point in points])]
    if points[0].solved.result.holdout:
        sets.append(("Held out", ORANGE, [point.solved.judged for point in points]))
    charts = []
    for name, shade, figures in sets:
        table = np.array([(_read_cvar(own), own.mean_value) for own in figures])
        labels = {
            "text": [f"{point.weight:g}" for point in points],
            "mode": "lines+markers+text",
            "textposition": "top center",
            "cliponaxis": False,
        }
        traces = [line(table[:, 0], table[:, 1], name, shade, markers=True) | labels]
        axes = f"CVaR of the worst {percent(tail)} ({MONEY})", f"Mean value ({MONEY})"
        charts.append(
            chart(
                f"The frontier, {name.lower()}",
                traces,
                *axes,
                note="Each plan is marked with its weight. Up and to the right is better.",
            )
        )
    return charts

"""A sweep: one solve for each value of a key, each starting from its neighbour's plan where it can."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from raymine.errors import InputError
from raymine.formats.minelib import is_minelib
from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.report.charts import BLUE, ORANGE, Chart, band, chart, line
from raymine.report.paired import Difference, paired_difference
from raymine.report.wording import MONEY, short
from raymine.run import Job, options_for
from raymine.solver import Options
from raymine.studies import findings as say
from raymine.studies.findings import OBJECTIVE, Findings, Headline
from raymine.studies.keys import Value, Variation
from raymine.studies.plans import outline
from raymine.studies.solves import Case, Solved, Solver

_CHAINED = "A solve that starts from its neighbour's plan has had more search, which can favour the later values."
_APART = "Every solve starts afresh, so that none gains from another's search."
_UNLIKE = "The values change the scenarios that judge the plans, so their differences are not paired."
_NOISE = "The intervals cover the luck of the realisations, but not that of the search."


@dataclass(frozen=True)
class Point:
    """A value, with what is known of its problem once that has been read and let go."""

    value: Value
    options: Options
    outline: object
    judges: Array


def check_points(problem: Problem, job: Job, variation: Variation) -> list[Point]:
    """Every value is tried before any is solved, so that a bad one costs no search."""
    if variation.is_of_search:
        if variation.key in problem.sheet.parameters:
            raise InputError(f"`{variation.key}` is a parameter and a setting. Write `parameters.{variation.key}`.")
        jobs = [(value, variation.job(job, value)) for value in variation.values]
        return [Point(value, options_for(problem, own), None, say.judges(problem)) for value, own in jobs]
    if is_minelib(problem.files[0]):
        raise InputError(f"{problem.files[0]}: a MineLib file has no key `{variation.key}`. Vary a setting instead.")
    points = []
    for value in variation.values:
        own = variation.problem(problem.files[0], value)
        points.append(Point(value, options_for(own, job), outline(own), say.judges(own)))
    return points


def sweep(solver: Solver, variation: Variation, points: list[Point]) -> Findings:
    _, solves, starts = zip(*sorted(_solve(solver, variation, points)), strict=True)
    first, key = solves[0].judged, variation.key
    changes = [_change(points[0], solves[0], point, each) for point, each in zip(points, solves, strict=True)]
    best = max(range(len(solves)), key=lambda at: (solves[at].judged.feasible, solves[at].judged.objective))
    detail = f"{say.spelt_change(changes[best].mean, first.objective)} on {solves[0].label}" if best else ""
    return Findings(
        title=f"A sweep of {key}",
        headlines=[
            Headline("best", "Highest objective at", solves[best].label),
            Headline("best_objective", "That objective", say.spelt_objective(solves[best].judged), detail),
        ],
        figures={"best": best + 1, "best_objective": solves[best].judged.objective},
        rows=[
            each.row(value=point.value.text, started_from=start, **say.difference_figures("change", change))
            for point, each, start, change in zip(points, solves, starts, changes, strict=True)
        ],
        header=(key, "Objective", "NPV P10", "NPV P50", "NPV P90", "Against the first", "95 % interval", "Gap"),
        table=[
            (
                point.value.text,
                say.spelt_objective(each.judged),
                *map(short, each.judged.npv[1:]),
                *(("", "") if not at else (say.spelt_change(change.mean, first.objective), say.spelt_interval(change))),
                say.spelt_gap(each.gap),
            )
            for at, (point, each, change) in enumerate(zip(points, solves, changes, strict=True))
        ],
        charts=[_chart(variation, solves)],
        notes=[
            *(note for each in solves for note in say.broken_limits(each.label, each.judged)),
            *[_UNLIKE] * any(not np.array_equal(points[0].judges, point.judges) for point in points),
            _CHAINED if any(starts) else _APART,
            *[_NOISE] * any(change.low is not None for change in changes),
        ],
    )


def _solve(solver: Solver, variation: Variation, points: list[Point]) -> Iterator[tuple[int, Solved, str | None]]:
    """Each point's number, its solve and the run that it started from. Each worker has a chain of neighbours."""
    count = len(points) if variation.is_of_search else min(solver.cluster.workers, (len(points) + 1) // 2)
    chains = [chain.tolist() for chain in np.array_split(np.arange(len(points)), count)]
    done: dict[int, Solved] = {}
    for step in zip_longest(*chains):
        numbers, cases, starts = [number for number in step if number is not None], [], []
        for number in numbers:
            point, options = points[number], points[number].options
            is_led = number - 1 in done and point.outline == points[number - 1].outline
            starts.append(done[number - 1].name if is_led else None)
            cases.append(
                Case(
                    name=f"value-{number + 1}",
                    label=f"{variation.key} = {point.value.text}",
                    options=replace(options, start=done[number - 1].result.plan) if is_led else options,
                    problem=None if variation.is_of_search else variation.problem(solver.problem.files[0], point.value),
                    parameters={"varied": variation.key, "value": point.value.text},
                )
            )
        for number, solved, start in zip(numbers, solver.solve(cases), starts, strict=True):
            done[number] = solved
            yield number, solved, start


def _change(base: Point, first: Solved, point: Point, solved: Solved) -> Difference:
    if not np.array_equal(base.judges, point.judges):
        return Difference(solved.judged.objective - first.judged.objective, None, None)
    return paired_difference(first.judged.outcomes[:, OBJECTIVE], solved.judged.outcomes[:, OBJECTIVE], point.judges)


def _chart(variation: Variation, solves: tuple[Solved, ...]) -> Chart:
    values, axis = variation.values, dict[str, object](title=variation.key)
    if all(value.factor is not None for value in values):
        across, axis["title"] = [100 * (value.factor or 0) for value in values], f"{variation.key} (% of the file's)"
    elif all(type(value.content) in (int, float) and np.isfinite(value.content) for value in values):
        across = [value.content for value in values]
    else:
        across = list(range(len(values)))
        axis |= {"tickvals": across, "ticktext": [value.text for value in values]}
    table = sorted((x, each.judged.objective, *each.judged.npv[1:]) for x, each in zip(across, solves, strict=True))
    x, objective, low, middle, high = np.array(table).T
    traces = [
        band(x, low, high, "NPV, P10 to P90"),
        line(x, middle, "NPV, P50", BLUE, markers=True),
        line(x, objective, "Objective", ORANGE, markers=True, dash="dash"),
    ]
    return chart("Value across the sweep", traces, axis, f"Value ({MONEY})", wide=True)

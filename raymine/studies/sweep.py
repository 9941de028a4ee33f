"""A sweep: one solve for each value of a key, each starting from its neighbour's plan where it can."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from raymine.errors import InputError
from raymine.formats.minelib import is_minelib
from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.report.charts import BLUE, ORANGE, Chart, band, chart, line
from raymine.report.paired import Difference, paired_difference
from raymine.report.ranking import VERDICTS, Ranking, explain_ranking, rank_plans
from raymine.report.wording import MONEY, short
from raymine.run import Job, options_for
from raymine.solver import Options
from raymine.studies import findings as say
from raymine.studies.caveats import gather_caveats
from raymine.studies.findings import Findings, Headline
from raymine.studies.keys import Value, Variation
from raymine.studies.plans import outline
from raymine.studies.solves import Case, Solved, Solver

_CHAINED = "A solve that starts from its neighbour's plan has had more search, which can favour the later values."
_APART = "Every solve starts afresh, so that none gains from another's search."
_UNLIKE = "The values change the scenarios that judge the plans, so their differences are not paired."
_NOISE = "The intervals cover the luck of the realisations, but not that of the search."
_MORE = "To tell close values apart, judge them on more realisations."
_SEEDS = "Seeds differ only in the luck of the search, so a real difference between them measures that luck."
_SPREAD = ("NPV P10", "NPV P50", "NPV P90", "Penalties")
_READINGS = {"real": "clearly lower", "noise": "within noise", "untested": "lower, untested"}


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
        if variation.key in problem.flowsheet.parameters:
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

    def subtract(one: int, other: int) -> Difference:
        return _change(points[other], solves[other], points[one], solves[one])

    changes = [subtract(at, 0) for at in range(len(solves))]
    ranking = rank_plans(
        [each.judged.objective for each in solves],
        [each.judged.feasible for each in solves],
        subtract,
        [None if each.result.holdout else each.result.bound for each in solves],
    )
    best, rival, leads = ranking.best, ranking.rival, ranking.leads
    costs, how = _order_by_cost(variation)
    cheapest = min(ranking.equals, key=costs.__getitem__)
    conclusion = explain_ranking(ranking, [each.label for each in solves])
    if ranking.verdict == "noise":
        conclusion += f" The cheapest value within noise of the best is {points[cheapest].value.text}."
    readings = {at: _READINGS[verdict] for at, verdict in ranking.verdicts.items()} | {best: "the best"}
    return Findings(
        title=f"A sweep of {key}",
        headlines=_make_headlines(variation, solves, ranking, cheapest, how),
        verdict=ranking.verdict,
        conclusion=conclusion,
        caveats=gather_caveats(solves),
        figures={
            "best": best + 1,
            "best_objective": solves[best].judged.objective,
            "cheapest": cheapest + 1,
            **{
                name: None if rival is None else value
                for name, value in say.difference_figures("lead", leads[rival or 0]).items()
            },
        },
        rows=[
            each.row(
                value=point.value.text,
                started_from=starts[at],
                **say.difference_figures("change", changes[at]),
                **say.difference_figures("behind", leads[at]),
                within_noise=at in ranking.equals,
            )
            for at, (point, each) in enumerate(zip(points, solves, strict=True))
        ],
        header=(key, "Objective", *_SPREAD, "Against the first", "95 % interval", "Against the best", "Gap"),
        table=[
            (
                point.value.text,
                say.spelt_objective(each.judged),
                *map(short, (*each.judged.npv[1:], each.judged.penalty)),
                *(("", "") if not at else (say.spelt_change(change.mean, first.objective), say.spelt_interval(change))),
                readings.get(at, "ruled out"),
                say.spelt_gap(each.gap),
            )
            for at, (point, each, change) in enumerate(zip(points, solves, changes, strict=True))
        ],
        charts=[_chart(variation, solves)],
        notes=[
            *[_UNLIKE] * any(not np.array_equal(points[0].judges, point.judges) for point in points),
            _CHAINED if any(starts) else _APART,
            *[_NOISE] * any(change.low is not None for change in changes),
            *[_MORE] * (ranking.verdict == "noise" and any(leads[at].high for at in ranking.equals)),
            *[_SEEDS] * (key == "seed"),
        ],
    )


def _make_headlines(
    variation: Variation, solves: Sequence[Solved], ranking: Ranking, cheapest: int, how: str
) -> list[Headline]:
    """The verdict comes first, so that no reader takes the highest objective for a winner without it."""
    best, rival, cheap = solves[ranking.best], ranking.rival, solves[cheapest]
    texts = [value.text for value in variation.values]
    lead = "no other plan keeps the hard limits"
    if rival is not None:
        change = say.spelt_change(ranking.leads[rival].mean, solves[rival].judged.objective)
        interval = say.spelt_interval(ranking.leads[rival])
        lead = f"{texts[ranking.best]} is {change} on {texts[rival]}" + f", 95 % interval {interval}" * bool(interval)
    loss = "no cheaper value is known to be as good"
    if cheap is not best:
        loss = f"{say.spelt_change(-ranking.leads[cheapest].mean, best.judged.objective)} on the best"
        if most := ranking.leads[cheapest].high:
            loss += f", and may lose up to {short(most)}"
    first = solves[0]
    gain = f"{say.spelt_change(ranking.leads[0].mean, first.judged.objective)} on {texts[0]}" * (best is not first)
    is_highest = all(each.judged.objective <= best.judged.objective for each in solves)
    return [
        Headline("", "The verdict", VERDICTS[ranking.verdict], lead),
        Headline(
            "cheapest",
            "Cheapest within noise of the best",
            texts[cheapest],
            f"{loss}; {how}",
            cheap.gravest_caveat * (cheap is not best),
        ),
        Headline(
            "best", "Highest objective at" if is_highest else "Highest feasible objective at", texts[ranking.best]
        ),
        Headline("best_objective", "That objective", say.spelt_objective(best.judged), gain, best.gravest_caveat),
    ]


def _list_numbers(variation: Variation) -> list[float] | None:
    """The values as numbers, if they are all percentages or all plain numbers."""
    values = variation.values
    if all(value.factor is not None for value in values):
        return [100 * (value.factor or 0) for value in values]
    if all(type(value.content) in (int, float) for value in values):
        return [value.content for value in values]
    return None


def _order_by_cost(variation: Variation) -> tuple[Sequence[float], str]:
    """Something that grows with each value's cost, which no problem file states, and what was assumed for it."""
    if numbers := _list_numbers(variation):
        return numbers, "a smaller value counts as cheaper"
    return range(len(variation.values)), "a value that is listed earlier counts as cheaper"


def _solve(solver: Solver, variation: Variation, points: list[Point]) -> Iterator[tuple[int, Solved, str | None]]:
    """Each point's number, its solve and the run that it started from. Each worker has a chain of neighbours."""
    count = len(points) if variation.is_of_search else min(solver.pool.workers, (len(points) + 1) // 2)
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
    return paired_difference(first.judged.contributions, solved.judged.contributions, point.judges)


def _chart(variation: Variation, solves: tuple[Solved, ...]) -> Chart:
    values, axis = variation.values, dict[str, object](title=variation.key)
    across = _list_numbers(variation)
    if across and values[0].factor is not None:
        axis["title"] = f"{variation.key} (% of the file's)"
    if not across or not np.isfinite(across).all():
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

"""The value of the stochastic solution, as Goodfellow and Dimitrakopoulos (2016) measure it."""

import numpy as np

from raymine.model.flowsheet import TOP
from raymine.model.problem import Problem
from raymine.report.charts import BLUE, ORANGE, Chart, band, bars, chart, line
from raymine.report.paired import paired_difference
from raymine.report.wording import MONEY, short
from raymine.studies import findings as say
from raymine.studies.findings import NPV, OBJECTIVE, Findings, Headline
from raymine.studies.orebodies import averaged
from raymine.studies.solves import Case, Solved, Solver

_SEARCHED = (
    "No realisation is held out, so the stochastic plan is judged on those that it was made for, which flatters it. "
    "Give the mines a `holdout`."
)
_NOISE = "The interval covers the luck of the realisations, but not that of the search. Repeat with another seed."


def stochastic_value(solver: Solver) -> Findings:
    problem, options = solver.problem, solver.options
    orebody, how = averaged(problem)
    cases = (
        Case(name="average", label="Plan on the average orebody", options=options, average=orebody),
        Case(name="stochastic", label="Stochastic plan", options=options),
    )
    both = average, stochastic = list(solver.solve(cases))
    base, best, judges = average.judged, stochastic.judged, say.judges(problem)
    gain = paired_difference(base.outcomes[:, OBJECTIVE], best.outcomes[:, OBJECTIVE], judges)
    npv_gain = paired_difference(base.outcomes[:, NPV], best.outcomes[:, NPV], judges)
    p50_gain = best.npv.p50 - base.npv.p50
    return Findings(
        title="The value of the stochastic solution",
        headlines=[
            Headline("gain", "Gain in objective", say.spelt_change(gain.mean, base.objective), say.spelt_verdict(gain)),
            Headline("npv_p50_gain", "Gain in P50 NPV", say.spelt_change(p50_gain, base.npv.p50)),
            Headline(
                "npv_gain",
                "Gain in mean NPV",
                say.spelt_change(npv_gain.mean, base.npv.mean),
                say.spelt_verdict(npv_gain),
            ),
        ],
        figures={
            **say.difference_figures("gain", gain),
            "gain_share": say.share(gain.mean, base.objective),
            "npv_p50_gain": p50_gain,
            "npv_p50_gain_share": say.share(p50_gain, base.npv.p50),
            **say.difference_figures("npv_gain", npv_gain),
        },
        rows=[each.row() for each in both],
        header=("Plan", "Promised", "Objective", "NPV P10", "NPV P50", "NPV P90", "Penalties", "Gap"),
        table=[_cells(each) for each in both],
        charts=_charts(problem, average, stochastic),
        notes=[
            *(note for each in both for note in say.broken_limits(each.label, each.judged)),
            *[_SEARCHED] * (problem.held_out is None),
            say.PROMISED,
            how,
            *_unseen(problem, orebody),
            _NOISE,
        ],
    )


def _cells(solved: Solved) -> list[str]:
    figures = solved.judged
    amounts = map(short, (*figures.npv[1:], figures.penalty))
    return [solved.label, short(solved.promised), say.spelt_objective(figures), *amounts, say.spelt_gap(solved.gap)]


def _unseen(problem: Problem, orebody: Problem) -> list[str]:
    return [
        f"The average orebody has no {kind.name} in {kind.mine}, so that plan has no considered rule for it."
        for number, kind in enumerate(problem.sheet.materials)
        if kind.to[1:] and number in problem.material and number not in orebody.material
    ]


def _charts(problem: Problem, average: Solved, stochastic: Solved) -> list[Chart]:
    periods, profiles, spreads = np.arange(1, problem.periods + 1), [], []
    for solved, shade in ((average, ORANGE), (stochastic, BLUE)):
        _, low, middle, high = solved.judged.profiles[TOP, "npv"].T
        profiles += [band(periods, low, high, "P10 to P90", shade), line(periods, middle, solved.label, shade)]
        values = np.sort(solved.judged.outcomes[:, OBJECTIVE])
        chance = 100 * np.arange(1, len(values) + 1) / len(values)
        spreads.append(line(values, chance, solved.label, shade, markers=len(values) < 50, shape="hv"))
    gains = np.sort(stochastic.judged.outcomes[:, OBJECTIVE] - average.judged.outcomes[:, OBJECTIVE])
    by_scenario = [bars(np.arange(1, len(gains) + 1), gains, "Gain")]
    return [
        chart("Cumulative NPV, at P50", profiles, "Period", f"NPV ({MONEY})"),
        chart("How the objective is spread", spreads, f"Objective ({MONEY})", "Scenarios at or below it (%)"),
        chart("The gain in each scenario", by_scenario, "Scenario, by rank", f"Gain in objective ({MONEY})"),
    ]

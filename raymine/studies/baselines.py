"""The findings of a study that sets one plan against a baseline, on the same scenarios."""

import numpy as np

from raymine.model.business import TOP
from raymine.model.problem import Problem
from raymine.model.result import Figures
from raymine.report.charts import BLUE, ORANGE, Chart, band, bars, chart, line
from raymine.report.paired import Difference, paired_difference
from raymine.report.wording import MONEY, short
from raymine.studies import findings as say
from raymine.studies.caveats import gather_caveats, pick_caveat
from raymine.studies.findings import NPV, VALUE, Findings, Headline
from raymine.studies.solves import Solved

_NOTABLE = 0.1  # of the gain
FLATTERED = (
    "No realisation is held out, so the {} plan is judged on those that it was made for, which flatters it. "
    "Give the mines a `holdout`."
)
_NOISE = "The interval covers the luck of the realisations, but not that of the search. Repeat with another seed."


def compare_with_baseline(
    problem: Problem, title: str, baseline: Solved, rival: Solved, names: tuple[str, str], notes: list[str]
) -> Findings:
    """`names` are how a sentence begins on the baseline and on its rival."""
    both = [baseline, rival]
    base, best, judges = baseline.judged, rival.judged, say.judges(problem)
    gain = paired_difference(base.contributions, best.contributions, judges)
    npv_gain = paired_difference(base.outcomes[:, NPV], best.outcomes[:, NPV], judges)
    p50_gain = best.npv.p50 - base.npv.p50
    same = "NPV is before penalties, and counts what breaks a limit." * any(each.caveats for each in both)
    return Findings(
        title=title,
        headlines=[
            Headline(
                "gain",
                "Gain in objective",
                say.spelt_change(gain.mean, base.objective),
                say.spelt_verdict(gain),
                (_split_gain(gain.mean, npv_gain.mean, base, best) + pick_caveat(both)).strip(),
            ),
            Headline(
                "npv_p50_gain",
                "Gain in P50 NPV",
                say.spelt_change(p50_gain, base.npv.p50),
                "it has no interval, so judge noise by the mean",
                same,
            ),
            Headline(
                "npv_gain",
                "Gain in mean NPV",
                say.spelt_change(npv_gain.mean, base.npv.mean),
                say.spelt_verdict(npv_gain),
                same,
            ),
        ],
        verdict=gain.verdict,
        conclusion=_conclude(gain, names),
        caveats=gather_caveats(both),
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
        charts=_charts(problem, baseline, rival),
        notes=[*notes, _NOISE],
    )


def _conclude(gain: Difference, names: tuple[str, str]) -> str:
    if not any(gain):
        return "The two plans have the same objective."
    better = names[gain.mean > 0]
    endings = {
        "real": "and that is a real difference",
        "noise": "but that is within noise",
        "untested": "but one scenario cannot tell that from noise",
    }
    return f"{better} has the higher objective, by {short(abs(gain.mean))}, {endings[gain.verdict]}."


def _split_gain(gain: float, npv_gain: float, base: Figures, best: Figures) -> str:
    """Penalties are prices that the user assumed, so a gain that is much of them is less sure than one of cash."""
    saved = base.penalty - best.penalty
    if best.risk and best.risk.weight:  # the gain is then no sum of those two
        return ""
    if abs(saved) <= _NOTABLE * abs(gain) or abs(saved) <= 1e-9 * abs(npv_gain):
        return ""
    return f"Of this, {short(saved, sign=True)} is penalties and {short(npv_gain, sign=True)} NPV. "


def _cells(solved: Solved) -> list[str]:
    figures = solved.judged
    amounts = map(short, (*figures.npv[1:], figures.penalty))
    return [solved.label, short(solved.promised), say.spelt_objective(figures), *amounts, say.spelt_gap(solved.gap)]


def _charts(problem: Problem, baseline: Solved, rival: Solved) -> list[Chart]:
    periods, profiles, spreads = np.arange(1, problem.periods + 1), [], []
    for solved, shade in ((baseline, ORANGE), (rival, BLUE)):
        _, low, middle, high = solved.judged.profiles[TOP, "npv"].T
        profiles += [band(periods, low, high, "P10 to P90", shade), line(periods, middle, solved.label, shade)]
        values = np.sort(solved.judged.outcomes[:, VALUE])
        chance = 100 * np.arange(1, len(values) + 1) / len(values)
        spreads.append(line(values, chance, solved.label, shade, markers=len(values) < 50, shape="hv"))
    gains = np.sort(rival.judged.outcomes[:, VALUE] - baseline.judged.outcomes[:, VALUE])
    by_scenario = [bars(np.arange(1, len(gains) + 1), gains, "Gain")]
    return [
        chart("Cumulative NPV, at P50", profiles, "Period", f"NPV ({MONEY})"),
        chart("How the objective is spread", spreads, f"Objective ({MONEY})", "Scenarios at or below it (%)"),
        chart("The gain in each scenario", by_scenario, "Scenario, by rank", f"Gain in objective ({MONEY})"),
    ]

"""What a study found, in the one shape that its files, its page and the terminal all read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.model.result import Figures
from raymine.report.charts import Chart
from raymine.report.paired import Difference, Verdict
from raymine.report.wording import counted, percent, short

NPV, VALUE = range(2)  # columns of `Figures.outcomes`

PROMISED = "Promised is a plan's objective on what it was searched on."

Row = dict[str, str | float | bool | None]


@dataclass(frozen=True)
class Headline:
    key: str  # of its figure; empty for one that is words alone
    label: str
    text: str
    detail: str = ""
    caveat: str = ""  # what the figure rests on


@dataclass(frozen=True, kw_only=True)
class Findings:
    title: str
    headlines: Sequence[Headline]
    verdict: Verdict  # on the study's main difference
    conclusion: str  # that verdict in sentences
    caveats: Sequence[str]  # the broken limits and large penalties of the plans, where they are judged
    figures: dict[str, float | bool | None]  # by their keys in study.json and MLflow
    rows: Sequence[Row]  # one per solve
    header: Sequence[str]  # of the table that people read
    table: Sequence[Sequence[str]]
    charts: Sequence[Chart]
    notes: Sequence[str] = field(default_factory=tuple)


def judges(problem: Problem) -> Array:
    """[source, scenario]: the scenarios that plans are compared on."""
    return problem.scenarios if problem.held_out is None else problem.held_out


def basis(problem: Problem) -> str:
    return counted(judges(problem).shape[1], "searched scenario" if problem.held_out is None else "held-out scenario")


def figure_row(figures: Figures) -> Row:
    npv = {f"npv_{name}": value for name, value in figures.npv._asdict().items()}
    return {"objective": figures.objective, **npv, "penalty": figures.penalty, "feasible": figures.feasible}


def share(change: float, base: float) -> float | None:
    """Of the base's size, so that a gain on a loss is positive."""
    return change / abs(base) if base else None


def difference_figures(key: str, difference: Difference) -> dict[str, float | bool | None]:
    return {key: difference.mean, f"{key}_low": difference.low, f"{key}_high": difference.high}


def spelt_change(change: float, base: float) -> str:
    part = share(change, base)
    return short(change, sign=True) + ("" if part is None else f" ({percent(part, 1, sign=True)})")


def spelt_interval(difference: Difference) -> str:
    if difference.low is None or difference.high is None:
        return ""
    return f"{short(difference.low, sign=True)} to {short(difference.high, sign=True)}"


def spelt_verdict(difference: Difference) -> str:
    if not (interval := spelt_interval(difference)):
        return "one scenario gives no interval"
    if not any(difference):
        return "the same in every scenario"
    return f"95 % interval {interval}" + (
        ", so it is a real difference" if difference.is_clear else ", so it may be noise"
    )


def spelt_objective(figures: Figures) -> str:
    return short(figures.objective) + ("" if figures.feasible else " (not feasible)")


def spelt_gap(gap: float | None) -> str:
    return "no bound" if gap is None else percent(gap, 1)

"""How the search went."""

from collections.abc import Sequence

from raymine.model.result import Progress, Result, relative_gap
from raymine.report.charts import BLUE, INK, Chart, Trace, chart, colour, faded, line
from raymine.report.page import Section
from raymine.report.wording import counted

_TIME = "Time (seconds)"
_MOST_DESCRIBED = 8  # islands; `summary.json` has them all


def search_section(result: Result, money: str) -> Section:
    end = Progress("done", result.seconds, 1.0, result.objective if result.feasible else None, result.bound)
    history = [point for point in result.history if point.seconds <= end.seconds]
    if not history or all(point.objective is None for point in (*history, end)):
        return Section("Search", [])
    history.append(end)
    traces, count = [], max(len(point.islands) for point in history)
    kind = "Team" if max(count, 1) < (result.islands or 0) else "Island"
    is_mixed = len({own.method.partition(":")[0] for own in result.by_island}) > 1
    for island in range(count):
        own = [point.islands[island] if island < len(point.islands) else None for point in history]
        name = f"{kind} {island + 1}" + (f": {result.by_island[island].method}" if is_mixed else "")
        traces.append(_steps(history, own, name, faded(colour(1 + island % 7), 0.9), width=1.3))
    traces.insert(0, _steps(history, [point.objective for point in history], "Best plan", BLUE, width=3.2))
    if result.bound is not None:
        traces.append(_steps(history, [point.bound for point in history], "Bound", INK, width=1.4, dash="dash"))
    time = {"title": _TIME, "rangemode": "tozero"}
    charts = [chart("Objective", traces, time, f"Objective ({money})", showlegend=True)]
    settings = ", ".join(f"{name}={value}" for name, value in result.settings.items())
    lead = f"The method was {result.method}" + f", with {settings}" * bool(settings) + "."
    steps = "".join(own.method.partition(": ")[2] for own in result.by_island[:1])
    if steps and (kind == "Team" or count <= 1):
        lead += f" It ran {steps}."
    if kind == "Team":
        lead += f" The {result.islands} islands worked as {counted(max(count, 1), 'team')}, on one plan to a team."
    elif count > 1:
        lead += "".join(
            f" Island {number} ({own.method}) set {counted(own.records, 'record')} and adopted"
            f" {counted(own.adopted, 'plan')}."
            for number, own in enumerate(result.by_island[:_MOST_DESCRIBED], 1)
        )
    return Section("Search", charts + ([_gap_chart(history)] if result.bound is not None else []), lead)


def _steps(
    history: Sequence[Progress], values: Sequence[float | None], name: str, shade: str, **style: object
) -> Trace:
    seconds = [point.seconds for point in history]
    return line(seconds, values, name, shade, markers=False, shape="hv", **style)


def _gap_chart(history: Sequence[Progress]) -> Chart:
    gaps = [
        None if point.objective is None or point.bound is None else 100 * relative_gap(point.objective, point.bound)
        for point in history
    ]
    axes = {"title": _TIME, "rangemode": "tozero"}, {"title": "Gap (%)", "rangemode": "tozero", "tickformat": "~g"}
    note = "The most that any other plan could gain. The bound itself may be out of every plan's reach."
    return chart("Gap to the bound", [_steps(history, gaps, "Gap", BLUE)], *axes, note=note)

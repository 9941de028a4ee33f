"""The runs' profiles, drawn over each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raymine.comparison.differences import share_scenarios
from raymine.comparison.runs import Run
from raymine.model.business import TOP
from raymine.report.answer import distribution, distribution_chart
from raymine.report.charts import COLOURS, INK, Chart, Trace, band, chart, colour, figure, line, period_axis
from raymine.report.page import Section
from raymine.report.profiles import limit_line
from raymine.report.subject import P10, P50, P90
from raymine.report.wording import MONEY

_DASHES = ("solid", "dash", "dot", "dashdot")  # once the colours run out
_MOST_BANDS = 4  # more would hide each other


def overlay_sections(runs: Sequence[Run]) -> list[Section]:
    keys = list(dict.fromkeys(key for run in runs for key in run.profiles))
    lead = "Lines are P50" + ", and bands run from P10 to P90" * (len(runs) <= _MOST_BANDS) + "."
    searched = " Profiles are of the searched scenarios only." * any(run.summary.holdout for run in runs)
    money = (("Cumulative NPV", "npv", f"NPV ({MONEY})"), ("Cash flow", "cash", f"Cash per period ({MONEY})"))
    value = [Chart(title, {"": _overlay(runs, (TOP, quantity), unit)}) for title, quantity, unit in money]
    targets = []
    for location, quantity in keys:
        if quantity.startswith("target."):
            name = location + quantity.removeprefix("target")
            unit = next((run.inputs.units[name] for run in runs if run.inputs and name in run.inputs.units), name)
            targets.append(Chart(name, {"": _overlay(runs, (location, quantity), unit, name)}))
    return [
        Section("Value", [*value, *_spreads(runs, False), *_spreads(runs, True)], lead + searched),
        Section("Targets", targets, "A ratio reads 0 where nothing is fed." + searched),
        Section(
            "Tonnes, grades and stocks", list(_locations(runs, keys)), "Choose a quantity for each location." + searched
        ),
    ]


def _overlay(runs: Sequence[Run], key: tuple[str, str], unit: str, target: str = "") -> dict[str, Any]:
    traces, periods = list[Trace](), 1
    for number, run in enumerate(runs):
        if (table := run.profiles.get(key)) is not None:
            x, group, periods = np.arange(1, len(table) + 1), {"legendgroup": str(number)}, max(periods, len(table))
            if len(runs) <= _MOST_BANDS and (table[:, P10] != table[:, P90]).any():
                area = band(x, table[:, P10], table[:, P90], f"{run.name}, P10 to P90", colour(number))
                traces.insert(0, area | group | {"showlegend": False})
            dash = _DASHES[number // len(COLOURS) % len(_DASHES)]
            traces.append(line(x, table[:, P50], run.name, colour(number), dash=dash) | group)
    return figure(
        [*traces, *_limits(runs, key, target)], period_axis(periods), unit, hovermode="x unified", showlegend=True
    )


def _limits(runs: Sequence[Run], key: tuple[str, str], target: str) -> Iterator[Trace]:
    """One line where the runs agree, and otherwise each run's in its colour."""
    for side, label in (("min", "Minimum"), ("max", "Maximum")):
        bounds = {
            number: np.resize(np.array(run.inputs.values[f"{target}.{side}"], float), len(run.profiles[key]))
            for number, run in enumerate(runs)
            if run.inputs and key in run.profiles and f"{target}.{side}" in run.inputs.values
        }
        if len(bounds) == len(runs) and len({bound.tobytes() for bound in bounds.values()}) == 1:
            yield limit_line(bounds[0], label, INK, side == "min")
        else:
            yield from (
                limit_line(own, f"{label}, {runs[at].name}", colour(at), side == "min") for at, own in bounds.items()
            )


def _spreads(runs: Sequence[Run], is_held: bool) -> Iterator[Chart]:
    npv = {at: own.npv for at, run in enumerate(runs) if (own := run.outcomes.get(is_held))}
    npv = {at: values for at, values in npv.items() if len(values) > 1 or is_held}
    first, marked = runs[0], ", held out" * is_held
    note = f"On the {'held-out' if is_held else 'searched'} scenarios."
    if npv:
        spread = distribution_chart([distribution(values, runs[at].name, colour(at)) for at, values in npv.items()])
        yield replace(spread, title=spread.title + marked, note=f"{note} {spread.note}")
    paired = [at for at in npv if at and share_scenarios(first, runs[at], is_held)]
    if traces := [distribution(npv[at] - npv[0], runs[at].name, colour(at)) for at in paired]:
        gain = {"title": f"NPV less that of {first.name} ({MONEY})", "zeroline": True, "rangemode": "tozero"}
        share = {"title": "Scenarios that gain less (%)", "tickformat": ".0%", "hoverformat": ".0%"}
        note += " NPV is before penalties."
        yield chart(f"The gain, scenario by scenario{marked}", traces, gain, share, note=note, showlegend=True)


def _locations(runs: Sequence[Run], keys: list[tuple[str, str]]) -> Iterator[Chart]:
    mass = next((run.inputs.mass for run in runs if run.inputs), "tonnes")
    for location in dict.fromkeys(location for location, _ in keys if location != TOP):
        names = [name for own, name in keys if own == location and not name.startswith(("out.", "from.", "target."))]
        names = [name for name in names if any(np.any(run.profiles.get((location, name), 0)) for run in runs)]
        figures = {}
        for name in sorted(names, key=lambda name: (name != f"stock.{mass}", name != mass)):
            unit = f"Cash per period ({MONEY})" if name == "cash" else name
            figures[name] = _overlay(runs, (location, name), unit, f"{location}.capacity.{name}")
        if figures:
            yield Chart(location, figures)

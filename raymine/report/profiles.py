"""Risk profiles: P10, P50 and P90 by period."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Limit, Node
from raymine.model.transport import TRANSPORT
from raymine.report.charts import BLUE, INK, ORANGE, Chart, Trace, band, bars, chart, faded, figure, line, period_axis
from raymine.report.page import Figure, Section, Table, Text
from raymine.report.subject import P10, P50, P90, Subject
from raymine.report.wording import short
from raymine.valuation.profiles import name_total

_SPREAD = "P50 is the middle scenario. One in ten falls below P10, and one in ten above P90."


def fan(
    table: Array, unit: str, limits: Sequence[Limit] = (), held: Array | None = None, **axis: Any
) -> dict[str, Any]:
    """The figure of a profile [period, 4], with its limits and the same profile on held-out scenarios."""
    periods, traces = np.arange(1, len(table) + 1), []
    if held is not None:
        for column, name in ((P90, "Held-out P90"), (P10, "Held-out P10")):
            traces.append(line(periods, held[:, column], name, ORANGE, width=1.2, dash="dot") | _unlisted("held"))
        traces.append(line(periods, held[:, P50], "Held-out P50", ORANGE) | {"legendgroup": "held", "legendrank": 2})
    if np.array_equal(table[:, P10], table[:, P90], equal_nan=True):
        traces.append(line(periods, table[:, P50], "P10, P50 and P90 alike") | {"showlegend": held is not None})
    else:
        traces.append(band(periods, table[:, P10], table[:, P90], "P10 to P90") | {"legendgroup": "range"})
        for column, name in ((P90, "P90"), (P10, "P10")):
            traces.append(line(periods, table[:, column], name, faded(BLUE, 0.5), width=1) | _unlisted("range"))
        traces.append(line(periods, table[:, P50], "P50") | {"legendrank": 1})
    for limit in limits:
        is_floor = limit.side == "under"
        name = ("Minimum" if is_floor else "Maximum") + (", hard" if limit.penalty is None else "")
        traces.append(limit_line(limit.bound, name, INK, is_floor))
    return figure(traces, period_axis(len(table)), {"title": unit, **axis}, hovermode="x unified", showlegend=True)


def limit_line(bound: Array, name: str, shade: str, is_floor: bool) -> Trace:
    known = np.where(np.isfinite(bound), bound, np.nan)
    style: dict[str, Any] = {"width": 1.4, "dash": "dot" if is_floor else "dash", "shape": "hvh"}
    return line(np.arange(1, len(bound) + 1), known, name, shade, **style)


def _unlisted(group: str) -> Trace:
    return {"showlegend": False, "legendgroup": group}


def npv_chart(run: Subject) -> Chart:
    held = run.result.holdout
    own, other = run.result.profiles[TOP, "npv"], held.profiles[TOP, "npv"] if held else None
    drawn = fan(own, f"NPV ({run.money})", held=other, rangemode="tozero")
    note = _SPREAD * (run.result.scenarios > 1) + " Dotted lines are the held-out P10 and P90." * bool(held)
    return Chart("Cumulative NPV", {"": drawn}, note)


def cash_section(run: Subject) -> Section:
    profiles, unit = run.result.profiles, f"Cash per period ({run.money})"
    whole = Chart("Cash flow", {"": fan(profiles[TOP, "cash"], unit)}, "Before discounting and penalties.")
    cash = {name: run.mean(name, "cash") for name in (*run.flowsheet.mines, *run.flowsheet.nodes)}
    cash |= {TRANSPORT: run.mean(TRANSPORT, "cash")} if run.flowsheet.transport else {}
    cash[TOP] = run.mean(*name_total(run.flowsheet, "cash")) if run.flowsheet.top.cash else np.zeros(1)
    for name in ("fixed_cost", "closure_cost", "capital", "tax") if run.flowsheet.business.has_finances else ():
        cash[f"({name.replace('_', ' ')})"] = -run.mean(*name_total(run.flowsheet, name))
    moving = {name: values for name, values in cash.items() if values.any()}
    traces = [bars(run.periods, values, name, number) for number, (name, values) in enumerate(moving.items())]
    axis, note = period_axis(run.problem.periods), "Means over the scenarios."
    split = chart("Where cash is earned and spent", traces, axis, unit, note=note, barmode="relative", showlegend=True)
    names = [f"{quantity} {figure}" for quantity in ("Cash", "Cumulative NPV") for figure in ("P10", "P50", "P90")]
    rows: list[list[Text]] = [
        [
            str(period),
            *(
                Figure(short(value), f"{quantity}.{period}.{name}", value)
                for quantity in ("cash", "npv")
                for name, value in zip(("p10", "p50", "p90"), profiles[TOP, quantity][period - 1, P10:], strict=True)
            ),
        ]
        for period in run.periods
    ]
    return Section("Cash", [whole, split, Table("The figures by period", ["Period", *names], rows, folded=True)])


def material_section(run: Subject) -> Section:
    if run.mass is None:
        counts = np.bincount(run.result.plan.period, minlength=run.problem.periods)[: run.problem.periods]
        axis = period_axis(run.problem.periods)
        return Section("Production", [chart("Mined", [bars(run.periods, counts, "Mined")], axis, "Blocks per period")])
    charts = [_amounts(run, f"Mined at {name}", name, "") for name in run.flowsheet.mines]
    plants = [node for node in run.plants if not any(node is product and node.targets for product in run.products)]
    for node in plants:
        charts += [_amounts(run, f"Treated at {node.name}", node.name, ""), *_grades(run, node)]
    piles = [name for name, node in run.flowsheet.nodes.items() if node.pile]
    charts += [_amounts(run, f"Stock on {name}", name, "stock.") for name in piles]
    idle = [node.name for node in run.flowsheet.nodes.values() if _is_idle(run, node)]
    lead = "A grade is drawn over the scenarios that have any feed. " * bool(plants)
    lead += f"Nothing reaches {', '.join(idle)}." * bool(idle)
    return Section("Tonnes, grades and stocks", charts, lead)


def _is_idle(run: Subject, node: Node) -> bool:
    return not any(run.mean(node.name, each).any() for each in run.flowsheet.attributes)


def _amounts(run: Subject, title: str, location: str, prefix: str) -> Chart:
    """The mass, with each other attribute and each defined quantity that is no grade as a choice."""
    node, when = run.flowsheet.nodes.get(location), "at the period's end" if prefix else "per period"
    figures = {}
    for name in sorted(run.flowsheet.attributes, key=lambda name: name != run.mass):
        limits = node.capacity[name].limits if node and name in node.capacity and not prefix else ()
        figures[name] = fan(
            run.result.profiles[location, prefix + name], f"{run.label(name)} {when}", limits, rangemode="tozero"
        )
    for name, expression in (node or run.flowsheet.mines[location]).define.items():
        if not _is_per_mass(run, expression):
            figures[name] = fan(
                run.result.profiles[location, name], f"{name} ({run.flowsheet.units.get(name, 'as defined')})"
            )
    return Chart(title, figures)


def _grades(run: Subject, node: Node) -> Iterator[Chart]:
    """The user's own grades, in their units, if the node defines any; or else its attributes per unit of mass."""
    if _is_idle(run, node):
        return
    own = {
        name: f"{name} ({run.flowsheet.units.get(name, 'as defined')})"
        for name, each in node.define.items()
        if _is_per_mass(run, each)
    }
    ratios = {name: f"{name} / {run.mass}" for name in run.minded(node)}
    for name, unit in (own or ratios).items():
        drawn = fan(run.detail.ratios[node.name, name], unit, tickformat="~g")
        yield Chart(f"Feed to {node.name}: {name if own else unit}", {"": drawn})


def _is_per_mass(run: Subject, expression: Expression) -> bool:
    return any(one[:2] == ("name", run.mass) and two[1:] == ("/", 2) for one, two in pairwise(expression.code))

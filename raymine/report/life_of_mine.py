"""The life-of-mine table: tonnes, grades, metal, stocks and every line of the cash flow, by period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.flowsheet import Node
from raymine.model.transport import TRANSPORT
from raymine.report.page import Figure, Part, Section, Table, Text
from raymine.report.subject import MEAN, P10, P90, Subject
from raymine.report.wording import short, spell_rates, spell_years
from raymine.valuation.accounts import Flows, Scope
from raymine.valuation.moment import AllPeriods
from raymine.valuation.profiles import name_total

_PERIODS_IN_A_TABLE = 11  # so that it fits a page
_MOST_PERIODS = 55  # on the page; the workbook has all
_COSTS = {"fixed_cost": "Fixed costs", "closure_cost": "Closure costs", "capital": "Capital", "tax": "Tax"}


class Line(NamedTuple):
    group: str
    label: str
    unit: str
    figures: Array  # [period, (mean, P10, P50, P90)]; NaN where a ratio has no feed
    total: float | None  # of the means, with `at_start`; for a ratio, that of the totals
    at_start: float | None = None  # at time 0
    is_ratio: bool = False


def list_lines(run: Subject) -> list[Line]:
    """The cash lines add up to the cash flow, so costs are negative."""
    return [*(_list_mining(run) if run.mass else ()), *(_list_nodes(run) if run.mass else ()), *_list_cash(run)]


def _make_amount(run: Subject, group: str, label: str, key: tuple[str, str], unit: str) -> Line:
    figures = run.result.profiles[key]
    return Line(group, label, unit, figures, float(figures[:, MEAN].sum()))


def _divide_totals(top: Line, bottom: Line) -> float | None:
    return top.total / bottom.total if top.total is not None and bottom.total else None


def _list_mining(run: Subject) -> Iterator[Line]:
    flowsheet, mass = run.flowsheet, run.flowsheet.attributes[run.flowsheet.mass]
    for name in flowsheet.mines:
        yield _make_amount(run, "Mining", f"Mined at {name}", (name, mass), run.unit(mass))
    if flowsheet.nodes:
        ore, waste = (
            _make_amount(run, "Mining", name.title(), name_total(flowsheet, name), run.unit(mass))
            for name in ("ore", "waste")
        )
        ratios = run.detail.ratios[TOP, "strip_ratio"]
        yield from (
            ore,
            waste,
            Line("Mining", "Strip ratio", "waste / ore", ratios, _divide_totals(waste, ore), is_ratio=True),
        )


def _list_nodes(run: Subject) -> Iterator[Line]:
    mass = run.flowsheet.attributes[run.flowsheet.mass]
    for name, node in run.flowsheet.nodes.items():
        if node.pile:
            yield _make_amount(run, name, "Added", (name, mass), run.unit(mass))
            yield _make_amount(run, name, "Reclaimed", (name, f"out.{mass}"), run.unit(mass))
            opening = node.pile.opening.get(mass) or None
            yield Line(name, "Closing stock", run.unit(mass), run.result.profiles[name, f"stock.{mass}"], None, opening)
            continue
        yield (
            feed := _make_amount(
                run, name, "Placed" if name in run.detail.dumps else "Feed", (name, mass), run.unit(mass)
            )
        )
        for attribute in () if name in run.detail.dumps else run.minded(node) or run.flowsheet.attributes:
            if attribute != mass:
                yield (
                    metal := _make_amount(run, name, f"{attribute} in the feed", (name, attribute), run.unit(attribute))
                )
                unit, grades = f"{run.unit(attribute)} / {run.unit(mass)}", run.detail.ratios[name, attribute]
                yield Line(name, f"Grade of {attribute}", unit, grades, _divide_totals(metal, feed), is_ratio=True)
        for defined in node.define:
            unit = run.flowsheet.units.get(defined, "")
            if _is_amount(run, node, defined):
                yield _make_amount(run, name, defined, (name, defined), unit)
            else:
                yield Line(name, defined, unit, run.detail.ratios[name, defined], None, is_ratio=True)


def _is_amount(run: Subject, node: Node, name: str) -> bool:
    """Whether a defined name doubles with the feed, as metal does and a grade does not. Only amounts have totals."""
    lot = [np.array([1.0, 2.0]) * (run.mean(node.name, each).max() or 1.0) for each in run.flowsheet.attributes]
    flows = Flows(lot, dict.fromkeys(run.flowsheet.destinations(node.name), lot))
    once, twice = (Scope(AllPeriods(run.flowsheet), node, flows).look_up(name) + np.zeros((1, 2))).T
    return bool(once.any() and np.allclose(twice, 2 * once))


def _list_cash(run: Subject) -> Iterator[Line]:
    flowsheet, profiles, money = run.flowsheet, run.result.profiles, run.money
    initial = -flowsheet.business.initial_capital or None
    for location in flowsheet.locations:
        whole = name_total(flowsheet, "cash") if location.name == TOP else (location.name, "cash")
        keys = {f"{location.name}: {line}": (location.name, f"cash.{line}") for line in location.cash_lines}
        for label, key in (keys or ({location.name: whole} if location.cash else {})).items():
            yield _make_amount(run, "Cash", label, key, money)
    if flowsheet.transport:
        yield _make_amount(run, "Cash", "Trains", (TRANSPORT, "cash"), money)
    for name, label in _COSTS.items() if flowsheet.business.has_finances else ():
        costs, at_start = (
            0.0 - profiles[name_total(flowsheet, name)][:, [0, 3, 2, 1]],
            initial if name == "capital" else None,
        )
        if costs.any() or at_start or (name == "tax" and flowsheet.business.tax):
            yield Line("Cash", label, money, costs, float(costs[:, MEAN].sum()) + (at_start or 0.0), at_start)
    cash = profiles[TOP, "cash"]
    yield Line("Result", "Cash flow", money, cash, float(cash[:, MEAN].sum()) + (initial or 0.0), initial)
    factors = np.repeat(flowsheet.discount[:, None], 4, axis=1)
    yield Line("Result", "Discount factor", "", factors, None, initial and 1.0, is_ratio=True)
    yield Line("Result", "Cumulative NPV", money, profiles[TOP, "npv"], run.result.npv.mean, initial)
    if flowsheet.business.tax:
        yield _make_amount(run, "Not cash", "Depreciation", name_total(flowsheet, "depreciation"), money)
    if run.result.penalty:
        yield _make_amount(run, "Not cash", "Discounted penalties", (TOP, "penalty"), money)


def life_of_mine_section(run: Subject) -> Section:
    lines, result = list_lines(run), run.result
    is_busy = np.any(
        [np.nan_to_num(line.figures).any(axis=1) for line in lines if line.group in ("Mining", "Cash")], axis=0
    )
    count = int(np.flatnonzero(np.append(True, is_busy))[-1]) or 1
    shown = np.arange(min(count, _MOST_PERIODS))
    parts: list[Part] = []
    for column, name in ((MEAN, "mean"), (P10, "P10"), (P90, "P90"))[: 1 + 2 * (result.scenarios > 1)]:
        for periods in np.array_split(shown, -(-len(shown) // _PERIODS_IN_A_TABLE)):
            parts.append(_tabulate(run, lines, periods, column, name))
    rows: list[list[Text]] = [["NPV", *(short(value) for value in result.npv[1:])]]
    rows += [["IRR", *spell_rates(result.irr)], ["Payback", *spell_years(result.payback)]] * bool(result.payback)
    note = (
        "Each row has its own percentiles."
        if result.payback
        else "Nothing is spent first, so there is no IRR or payback."
    )
    parts.append(Table("Returns", ["", "P10", "P50", "P90"], rows, note))
    lead = "report.xlsx has this table in full. " + f"Only {_MOST_PERIODS} periods are shown here. " * (
        count > len(shown)
    )
    lead += f"Waste is what is mined and goes to {', '.join(run.detail.dumps)}." * bool(run.detail.dumps and run.mass)
    return Section("Life of mine", parts, lead)


def _tabulate(run: Subject, lines: list[Line], periods: Array, column: int, name: str) -> Table:
    def spell(value: float | None, *key: object) -> Text:
        is_known = value is not None and not np.isnan(value)
        return Figure(short(value or 0.0), ".".join(map(str, ("life", *key))), value or 0.0) if is_known else ""

    has_start = periods[0] == 0 and any(line.at_start for line in lines)
    has_total = periods[0] == 0 and column == MEAN
    rows = [
        [
            line.group * (at == 0 or line.group != lines[at - 1].group),
            line.label + f" ({line.unit})" * bool(line.unit and line.unit != run.money),
            *[spell(line.total, at, "total")] * bool(has_total),
            *[spell(line.at_start, at, name, 0)] * bool(has_start),
            *(spell(line.figures[period, column], at, name, period + 1) for period in periods),
        ]
        for at, line in enumerate(lines)
    ]
    header = [
        "",
        "",
        *["Total"] * bool(has_total),
        *["Start"] * bool(has_start),
        *(str(period + 1) for period in periods),
    ]
    title = f"Periods {periods[0] + 1} to {periods[-1] + 1}" + f", {name}" * (run.result.scenarios > 1)
    return Table(title, header, rows, f"Money is in {run.money}.", words=2, folded=column != MEAN)

"""`report.xlsx`: the plan's figures as a workbook. Numbers are numbers, and no text is ever a formula or a link."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xlsxwriter

from raymine import __version__
from raymine.model.phase_table import tabulate_phases
from raymine.model.result import Figures
from raymine.report.assumptions import list_assumptions
from raymine.report.decisions import describe_strategy
from raymine.report.life_of_mine import Line, list_lines
from raymine.report.policies import list_cut_offs
from raymine.report.record import list_values
from raymine.report.subject import MEAN, P10, P90, Subject

WHOLE, DECIMAL, PERCENT, YEARS, GENERAL = "#,##0", "#,##0.0000", "0.0%", "0.0", "General"
_LONGEST_TEXT, _MOST_ROWS = 32_767, 1_048_576  # that Excel allows


class Number(NamedTuple):
    value: float | None  # None and NaN leave the cell empty
    form: str = GENERAL


class Heading(NamedTuple):
    cells: Sequence[str | int]


Row = Sequence[str | Number] | Heading


def make_workbook(run: Subject) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": run.problem.name, "comments": f"Written by raymine {__version__}"})
        _add_sheet(book, "Life of mine", _list_life_of_mine(run), [14, 34, 14, 9], frozen=4)
        _add_sheet(book, "Summary", _list_summary(run), [34, 16])
        _add_sheet(book, "Phases", _list_phases(run), [14])
        _add_sheet(book, "Cut-offs", _list_cut_offs(run), [14, 18, 18, 9, 18])
        _add_sheet(book, "Assumptions", _list_inputs(run), [44])
    return content.getvalue()


def _add_sheet(book: Any, name: str, rows: Iterable[Row], widths: list[int], frozen: int = 0) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    forms = {form: book.add_format({"num_format": form}) for form in (WHOLE, DECIMAL, PERCENT, YEARS, GENERAL)}
    count = 0
    for at, row in zip(range(_MOST_ROWS), rows, strict=False):
        cells = row.cells if isinstance(row, Heading) else row
        count = max(count, len(cells))
        for column, cell in enumerate(cells):
            if isinstance(cell, str):
                sheet.write_string(
                    at, column, cell.replace("\xa0", " ")[:_LONGEST_TEXT], bold if cells is not row else None
                )
            elif isinstance(cell, int):
                sheet.write_number(at, column, cell, bold)
            elif cell.value is not None and math.isfinite(cell.value):
                sheet.write_number(at, column, cell.value, forms[cell.form])
    sheet.set_column(0, max(count, len(widths)), 15)
    for column, width in enumerate(widths):
        sheet.set_column(column, column, width)
    sheet.freeze_panes(1, frozen)
    sheet.set_landscape()


def _choose_form(line: Line) -> str:
    return DECIMAL if line.is_ratio or np.abs(line.figures).max() < 100 else WHOLE


def _list_life_of_mine(run: Subject) -> Iterator[Row]:
    yield Heading(["Group", "Line", "Unit", "Figure", "Total", "Start", *run.periods.tolist()])
    ends = [Number(each) for each in run.flowsheet.period_length.cumsum()]
    yield ["Time", "End of the period", "years", "", Number(None), Number(0.0), *ends]
    for line in list_lines(run):
        is_spread = not np.array_equal(line.figures[:, P10], line.figures[:, P90], equal_nan=True)
        for column, name in ((MEAN, "mean"), (P10, "P10"), (P90, "P90"))[: 1 + 2 * is_spread]:
            values = line.total if column == MEAN else None, line.at_start, *line.figures[:, column]
            yield [line.group, line.label, line.unit, name, *(Number(value, _choose_form(line)) for value in values)]
    yield []
    yield from _list_returns(run, run.result, "Returns")


def _list_returns(run: Subject, figures: Figures, title: str) -> Iterator[Row]:
    yield Heading([title, "", "Unit", "", "Mean", "P10", "P50", "P90"])
    yield ["", "NPV", run.money, "", *(Number(value, WHOLE) for value in figures.npv)]
    yield ["", "IRR", "a year", "", Number(None), *(Number(value, PERCENT) for value in figures.irr or ())]
    yield ["", "Payback", "years", "", Number(None), *(Number(value, YEARS) for value in figures.payback or ())]


def _list_summary(run: Subject) -> Iterator[Row]:
    result, sets = run.result, run.scenario_sets.values()
    yield Heading([run.problem.name, "Unit", *["Searched", "Held out"][: len(sets)]])
    yield ["Scenarios", "", *(Number(each.scenarios, WHOLE) for each in sets)]
    yield ["Feasible", "", *("yes" if each.feasible else "no" for each in sets)]
    for at, name in enumerate(("mean", "P10", "P50", "P90")):
        yield [f"NPV, {name}", run.money, *(Number(each.npv[at], WHOLE) for each in sets)]
    for label, key, unit, form in (("IRR", "irr", "a year", PERCENT), ("Payback", "payback", "years", YEARS)):
        for at, name in enumerate(("P10", "P50", "P90")):
            yield [f"{label}, {name}", unit, *(Number((getattr(each, key) or (None,) * 3)[at], form) for each in sets)]
    yield ["Penalties", run.money, *(Number(each.penalty, WHOLE) for each in sets)]
    if result.risk:
        yield [f"CVaR, worst {100 * result.risk.tail:g} %", run.money, *(Number(each.cvar, WHOLE) for each in sets)]
    yield ["Objective", run.money, *(Number(each.objective, WHOLE) for each in sets)]
    yield ["Bound", run.money, Number(result.bound, WHOLE)]
    yield ["Gap", "", Number(result.gap, PERCENT)]
    for title, lines in (
        ("Decisions", list(describe_strategy(run.flowsheet))),
        ("Notes", [*result.violations, *result.notes]),
    ):
        if lines:
            yield from _list_section(title, lines)
    if run.shadow_prices:
        yield []
        yield Heading(["Estimated worth of a unit more", "Unit", *run.periods.tolist()])
        for name, prices in run.shadow_prices.items():
            yield [name, run.money, *(Number(each, DECIMAL) for each in prices)]


def _list_section(title: str, lines: Iterable[str]) -> Iterator[Row]:
    yield []
    yield Heading([title])
    yield from ([line] for line in lines)


def _list_phases(run: Subject) -> Iterator[Row]:
    yield Heading(["Mine", "Phase", "Bench", "Period", *map(run.label, run.flowsheet.attributes)])
    for table in tabulate_phases(run.problem, run.result.plan):
        for *keys, amounts in zip(table.phase, table.bench, table.period + 1, table.amounts, strict=True):
            yield [
                table.mine.name,
                *map(Number, keys),
                *(Number(each, WHOLE if abs(each) >= 100 else DECIMAL) for each in amounts),
            ]
    if not run.problem.has_phases:
        yield ["No mine has `phases`."]


def _list_cut_offs(run: Subject) -> Iterator[Row]:
    reacts = bool(run.flowsheet.reactions)
    yield Heading(["Mine", "Material", "By", "Period", "Destination", "From", "Below", *["When"] * reacts])
    for material, period, node, low, high, when in list_cut_offs(run):
        yield [
            material.mine,
            material.name,
            material.by[0],
            Number(period),
            node,
            Number(low, DECIMAL),
            Number(high, DECIMAL),
            *[when] * reacts,
        ]
    for material in run.flowsheet.materials:
        if material.by_block or material.by[1:]:
            rule = "Each block's destination is in schedule.csv." if material.by_block else "Its rule is in policy.csv."
            yield [material.mine, material.name, f"{', '.join(material.by) or 'block'}: no single cut-off. {rule}"]


def _list_inputs(run: Subject) -> Iterator[Row]:
    yield Heading(["Input, by period", *run.periods.tolist()])
    for name, values in list_values(run.flowsheet):
        yield [name, *map(Number, values)]
    yield from _list_section("What flatters the result", list_assumptions(run))

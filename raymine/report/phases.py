"""The phases of a plan: when each works on which benches, and what each holds."""

import numpy as np

from raymine.jit import Array
from raymine.model.phase_table import PhaseTable, tabulate_phases
from raymine.report.charts import Chart, chart, colour, line, period_axis
from raymine.report.page import Part, Section, Table
from raymine.report.subject import Subject
from raymine.report.wording import short

_SPREAD = 0.7  # of a period, over which the phases stand side by side


def phase_section(run: Subject) -> Section:
    parts: list[Part] = []
    for table in tabulate_phases(run.problem, run.result.plan):
        if len(table.phase):
            parts += [_draw_benches(run, table), _list_reserves(run, table)]
    lead = "The views of the schedule show the phases too. phases.csv has every phase, bench and period."
    return Section("Phases", parts, lead)


def _draw_benches(run: Subject, table: PhaseTable) -> Chart:
    numbers, traces = np.unique(table.phase), []
    for at, number in enumerate(numbers):
        own, offset = table.phase == number, _SPREAD * ((at + 0.5) / len(numbers) - 0.5)
        trace = line(table.period[own] + 1 + offset, table.bench[own], f"Phase {number}", colour(at), markers=True)
        amounts = table.amounts[own, run.flowsheet.mass]
        mass = run.flowsheet.attributes[run.flowsheet.mass]
        texts = [
            f"Period {period + 1}: {short(each)} {mass}"
            for period, each in zip(table.period[own], amounts, strict=True)
        ]
        traces.append(trace | {"text": texts, "hoverinfo": "y+text+name", "marker": {"symbol": "square", "size": 7}})
    axis = "Bench (cell number)" if table.mine.cells and table.mine.cells.indexed else f"Bench ({run.length})"
    title, periods = f"Benches worked in {table.mine.name}", period_axis(int(table.period.max()) + 1)
    note = "Each mark is a bench, or a part of one, that a phase mines in a period."
    return chart(title, traces, periods, axis, note=note, wide=True, showlegend=True, hovermode="closest")


def _list_reserves(run: Subject, table: PhaseTable) -> Table:
    def describe(name: str, own: Array) -> list[str]:
        periods, benches = table.period[own] + 1, table.bench[own]
        spans = f"{periods.min()} to {periods.max()}", f"{benches.max():,.10g} to {benches.min():,.10g}"
        return [name, *spans, *map(short, table.amounts[own].sum(axis=0))]

    rows = [describe(str(number), table.phase == number) for number in np.unique(table.phase)]
    rows.append(describe("All", table.phase >= 0))
    header = ["Phase", "Periods", "Benches", *map(run.label, run.flowsheet.attributes)]
    note = "What the plan mines of each phase, as the mean over the searched realisations."
    return Table(f"Reserves of {table.mine.name} by phase", header, rows, note, words=3)

"""The page of the pit-by-pit table."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.pit_table import PitTable
from raymine.model.problem import Problem
from raymine.model.result import Result
from raymine.report.charts import BLUE, GREEN, ORANGE, Chart, band, bars, chart, line
from raymine.report.page import Figure, Notes, Part, Section, Table, Tile, render
from raymine.report.wording import MONEY, counted, short

_TITLES = {
    "factor": "Factor",
    "rock": "Rock",
    "ore": "Ore",
    "waste": "Waste",
    "strip_ratio": "Strip ratio",
    "value": "Value",
    "value_p10": "Value P10",
    "value_p90": "Value P90",
    "best_case_npv": "Best-case NPV",
    "worst_case_npv": "Worst-case NPV",
}
_METHOD = (
    "Each shell is valued at the first period's own prices, with every block at its best destination.",
    "The best case mines shell after shell, and the worst case mines the whole pit bench by bench. In both, a period "
    "ends when any maximum is reached. Neither has piles, fixed costs or a mining width.",
)


def pit_page(problem: Problem, result: Result, table: PitTable) -> str:
    columns, mass = table.columns, problem.flowsheet.attributes[problem.flowsheet.mass]
    titles = {key: title for key, title in _TITLES.items() if result.scenarios > 1 or "_p" not in key}
    held = {"factor": "Factor"} | {key: key for key in columns if key.startswith(("ore.", "grade."))}
    held |= {"ore_p10": "Ore P10", "ore_p90": "Ore P90"} if result.scenarios > 1 else {}
    note = f"`ore.NAME` is the total in the ore, and `grade.NAME` is that over the ore's {mass}."
    parts: list[Part] = [*_make_tiles(result, table), *_make_charts(table, mass, result.scenarios > 1)]
    parts += [_make_table("The shells", titles, columns, f"Rock, ore and waste are in {mass}.")]
    parts += [_make_table("What the ore holds", held, columns, note)] * (len(held) > 1)
    sections = [
        Section("Pit by pit", parts, table.meaning),
        Section("Chance of being in the pit", list(_describe_chances(problem, table, mass))),
        Section("Assumptions", [Notes("Keep in mind", [*_METHOD, *result.notes])]),
    ]
    subtitle = f"{counted(len(columns['factor']), 'shell')} \N{MIDDLE DOT} {counted(result.scenarios, 'scenario')}"
    return render(f"{problem.name}: pit by pit", subtitle, sections)


def _make_tiles(result: Result, table: PitTable) -> Iterator[Tile]:
    yield Tile("Ultimate pit", Figure(short(result.objective), "objective", result.objective), "Undiscounted.", "main")
    for case in ("best", "worst"):
        if np.isfinite(npv := table.columns[f"{case}_case_npv"]).all():
            at = int(npv.argmax())
            figure, factor = Figure(short(npv[at]), f"{case}_case_npv", npv[at]), table.columns["factor"][at]
            yield Tile(f"Highest {case}-case NPV", figure, f"Shell {at + 1}, at a factor of {factor:g}.")


def _make_charts(table: PitTable, mass: str, has_spread: bool) -> Iterator[Chart]:
    columns, factor = table.columns, table.columns["factor"]
    axis = "Revenue factor" if table.scaled else "Factor on net gains"
    traces = [band(factor, columns["value_p10"], columns["value_p90"], "P10 to P90")] * has_spread
    for key, shade in (("value", BLUE), ("best_case_npv", GREEN), ("worst_case_npv", ORANGE)):
        traces.append(line(factor, columns[key], _TITLES[key], shade, markers=len(factor) <= 60))
    yield chart("Value", traces, axis, f"Value ({MONEY})")
    stacks = [bars(factor, columns["ore"], "Ore", 0), bars(factor, columns["waste"], "Waste", 7)]
    yield chart("Ore and waste", stacks, axis, f"Rock ({mass})", barmode="stack")


def _make_table(title: str, titles: dict[str, str], columns: dict[str, Array], note: str) -> Table:
    rows = np.column_stack([columns[key] for key in titles])
    cells = [[str(at), *("" if np.isnan(each) else short(each) for each in row)] for at, row in enumerate(rows, 1)]
    return Table(title, ["Shell", *titles.values()], cells, note, folded=len(cells) > 60)


def _describe_chances(problem: Problem, table: PitTable, mass: str) -> Iterator[Part]:
    if table.chance is None or not table.chance.any():
        return
    levels, level = np.unique(table.chance, return_inverse=True)
    searched = np.array([mine.searched for mine in problem.mines])[problem.mine_of]
    is_searched = np.arange(problem.amounts.shape[1]) < searched[:, None]
    rock = np.bincount(level, (problem.amounts[:, :, problem.flowsheet.mass] * is_searched).sum(axis=1) / searched)
    trace = line(100 * levels[levels > 0], rock[::-1].cumsum()[::-1][levels > 0], "Rock", markers=True)
    note = "Each realisation has an ultimate pit of its own. shells.csv gives each block's chance of lying in that."
    yield chart("Rock that is in the pit with at least this chance", [trace], "Chance (%)", f"Rock ({mass})", note=note)

"""Says where a schedule breaks a `mining_width` or a hard `sink_rate`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Mine, Problem
from raymine.valuation.floors import BENCH, RECTANGLES, Floors, make_floors
from raymine.valuation.room import find_breaches


class Breach(NamedTuple):
    """One rule of one mine that is broken."""

    name: str  # the mine and the key
    blocks: int  # how many break it
    sentence: str  # on the first of them to be mined


def describe_breaches(problem: Problem, period: Array, floors: Floors | None = None) -> Iterator[Breach]:
    """The rules that a schedule of [block] periods breaks. `floors` only saves making them again."""
    if not problem.has_hard_shapes:
        return
    floors = floors or make_floors(problem)
    no_widths = floors.grids.copy()
    no_widths[:, RECTANGLES] = 0
    rules = {"mining_width": floors._replace(sink=0 * floors.sink), "sink_rate": floors._replace(grids=no_widths)}
    for key, rule in rules.items():
        found = find_breaches(rule, period) if rule.sink.any() or rule.grids[:, RECTANGLES].any() else np.zeros(0, int)
        for number in np.unique(problem.mine_of[found]):
            blocks, mine = found[problem.mine_of[found] == number], problem.mines[number]
            first = int(blocks[np.lexsort((-floors.cell[blocks, BENCH], period[blocks]))[0]])
            cause = f"has no floor {mine.mining_width or 0:,.6g} wide to be dug from"
            if key == "sink_rate" and mine.hard_sink_rate is not None:
                cause = f"lies more than {mine.hard_sink_rate[period[first]]:,.6g} below another block of that period"
            where = f"in period {period[first] + 1}, {problem.describe_block(first)}, on {name_bench(mine, first)},"
            sentence = f"`{mine.name}.{key}` is broken: {where} {cause}.{_describe_others(period[blocks])}"
            yield Breach(f"{mine.name}.{key}", len(blocks), sentence)


def name_bench(mine: Mine, block: int) -> str:
    assert mine.cells is not None
    level = mine.find_levels(np.array([block - mine.blocks.start]))[0]
    return f"bench {level:.10g}" if mine.cells.indexed else f"the bench at {level:.10g}"


def _describe_others(periods: Array) -> str:
    if len(periods) == 1:
        return ""
    first, last = periods.min() + 1, periods.max() + 1
    when = "in that period" if first == last else f"in periods {first} to {last}"
    return f" The same goes for {len(periods) - 1:,} more block{'s' * (len(periods) > 2)}, {when}."

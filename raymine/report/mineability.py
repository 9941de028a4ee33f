"""How far the plan could be dug: room at several widths, separate patches, benches worked and depth sunk."""

from collections.abc import Iterator

import numpy as np

from raymine.report.charts import chart, colour, line, period_axis
from raymine.report.page import Figure, Notes, Part, Section, Table, Text, Tile
from raymine.report.subject import Subject
from raymine.report.wording import percent, short
from raymine.valuation.mineability import Mineability

_MOSTLY = 0.5
_MOST_OPEN_ROWS = 12


def mineability_section(run: Subject) -> Section:
    parts: list[Part] = []
    for own in run.mineability:
        parts += [_summary(run, own), *_by_period(run, own)]
    if lacking := [mine.name for mine in run.problem.mines if mine.cells is None]:
        parts.append(Notes("Not measured", [f"The blocks of {name} are on no grid." for name in lacking]))
    lead = (
        "A block has room at a width if, when it is dug, a level floor that wide covers it on its bench. "
        "Floors are rounded to whole blocks, so a narrower one may not fit the corners of a wider. "
        "Widths and depths are in the model's units."
    )
    return Section("Mineability", parts, lead)


def describe_slivers(run: Subject) -> Iterator[str | Figure]:
    """For the first screen: a sentence on each mine with no `mining_width` whose plan is mostly slivers."""
    for own in run.mineability:
        if own.mine.mining_width or own.telling_width not in own.cramped:
            continue
        if own.find_cramped_share(own.telling_width) > _MOSTLY:
            yield f" The plan for {own.mine.name} is mostly slivers that no mine could dig: "
            yield _cramped_share(own, own.telling_width, "slivers")
            yield f" of its {_unit(run)} have no floor {short(own.telling_width)} wide. Give the mine a mining_width."


def _unit(run: Subject) -> str:
    return "tonnes" if run.mass == "tonnes" else f"amounts of {run.mass}" if run.mass else "blocks"


def _cramped_share(own: Mineability, width: float, key: str = "without_room") -> Figure:
    share = own.find_cramped_share(width)
    return Figure(percent(share), f"mineability.{own.mine.name}.{key}.{width:g}", share)


def _summary(run: Subject, own: Mineability) -> Tile:
    width = own.mine.mining_width or (own.telling_width if own.telling_width in own.cramped else None)
    detail = (
        f"At most {own.patches.max():,} patches, {own.benches.max():,} benches "
        f"and a depth of {short(own.sunk.max())} in a period."
    )
    if width is None:
        return Tile(f"{own.mine.name}: without room", "Not measured", detail)
    is_poor = own.find_cramped_share(width) > (0 if own.mine.mining_width else _MOSTLY)
    label = f"{own.mine.name}: {_unit(run)} without room at {short(width)}"
    return Tile(label, _cramped_share(own, width, "tile"), detail, "warning" if is_poor else "plain")


def _by_period(run: Subject, own: Mineability) -> Iterator[Part]:
    used, name = np.flatnonzero(own.mined), own.mine.name
    shares = {width: cramped[used] / own.mined[used] for width, cramped in own.cramped.items()}
    lines = [
        line(used + 1, share, f"{short(width)} wide", colour(number), markers=len(used) <= 60)
        for number, (width, share) in enumerate(shares.items())
    ]
    axis = {
        "title": f"Share of the {_unit(run)} (%)",
        "tickformat": ".0%",
        "hoverformat": ".0%",
        "range": [-0.02, 1.02],
    }
    if lines:
        yield chart(f"Without room in {name}", lines, period_axis(run.problem.periods), axis, showlegend=True)
    rows: list[list[Text]] = [["All", *(_cramped_share(own, width) for width in shares), "", "", ""]]
    for at, period in enumerate(used):
        counts = f"{own.patches[period]:,}", f"{own.benches[period]:,}", short(own.sunk[period])
        rows.append([str(period + 1), *(percent(share[at]) for share in shares.values()), *counts])
    header = ["Period", *(f"No room at {short(width)}" for width in shares), "Patches", "Benches worked", "Depth sunk"]
    note = "A patch is a set of blocks that are joined face to face. The depth is the most that one column is lowered."
    yield Table(f"Mineability of {name} by period", header, rows, note, folded=len(rows) > _MOST_OPEN_ROWS)

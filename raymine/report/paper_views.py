"""A mine's schedule as fixed views for paper, where no list chooses the mine and no slider the bench."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from raymine.jit import Array
from raymine.report.charts import Chart, figure

_VIRIDIS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
_GROUND = "#d9dcdf"


def draw_paper_views(grid: dict[str, Any], cells: Array) -> Iterator[Chart]:
    """The pit from above, and the bench and the two sections that have most mined blocks.

    `grid` and `cells` [z, y, x] are as `schedule.py` makes them.
    """
    is_mined = (cells > 0) & (cells <= grid["periods"])
    periods = np.where(is_mined, cells, np.where(cells > 0, 0, -1))  # 0 is unmined, and -1 no block
    last, name = grid["last"], grid["name"]
    floor = max(int(is_mined.any(axis=(1, 2)).argmax()) - 2, 0)
    thinned = f" One column of blocks in {grid['step']} is drawn each way." * (grid["step"] > 1)

    note = f"The ground has the colour of the {grid['unit'].lower()} in which it was last lowered."
    drawn = _draw_plane(grid, periods.max(axis=0), (0, 1), last)
    yield Chart(f"{name}: the final pit from above", {"": drawn}, note + thinned, on_paper_only=True)
    for axis, view in ((2, "bench"), (1, "section along x"), (0, "section along y")):
        cut = int(np.moveaxis(is_mined, 2 - axis, 0).sum(axis=(1, 2)).argmax())
        plane = periods.take(cut, axis=2 - axis)
        note = (
            f"{grid['titles'][axis]} is {grid['origin'][axis] + cut * grid['size'][axis]:,.10g}, where most is mined."
        )
        if axis == 2:
            drawn = _draw_plane(grid, plane, (0, 1), last)
        else:
            width, height = plane.shape[1] * grid["size"][1 - axis], (len(plane) - floor) * grid["size"][2]
            stretch = max(1, round(0.2 * width / height))
            drawn = _draw_plane(grid, plane, (1 - axis, 2), last, floor, stretch)
            note += f" Heights are stretched {stretch} times." * (stretch > 1)
        yield Chart(f"{name}: {view}", {"": drawn}, note + thinned, on_paper_only=True)


def _draw_plane(
    grid: dict[str, Any], periods: Array, axes: tuple[int, int], last: int, first_row: int = 0, stretch: int = 1
) -> dict[str, Any]:
    """`axes` are those that run across and up, and `periods` is [up, across]."""
    (x0, dx), (y0, dy) = ((grid["origin"][axis], grid["size"][axis]) for axis in axes)
    z = np.where(periods < 0, None, periods)[first_row:]  # type: ignore[call-overload]
    cells = {"type": "heatmap", "z": z, "x0": x0, "dx": dx, "y0": y0 + first_row * dy, "dy": dy}
    style = {"constrain": "domain", "showgrid": False, "zeroline": False, "tickformat": ",~f"}
    across, up = ({"title": grid["titles"][axis], **style} for axis in axes)
    up |= {"scaleanchor": "x", "scaleratio": stretch}
    return figure([cells | _colour_periods(last, grid["unit"])], across, up, margin={"t": 12})


def _colour_periods(last: int, unit: str) -> dict[str, Any]:
    """As `schedule.js` does on screen."""
    edge, step = 1 / (last + 1), math.ceil(last / 10)
    ramp = list(zip(np.linspace(edge, 1, len(_VIRIDIS)), _VIRIDIS, strict=True))
    ticks = range(0, last + 1, step)
    labels = {"tickvals": ticks, "ticktext": [str(period or "unmined") for period in ticks]}
    bar = {"title": {"text": unit}, "thickness": 12, "outlinewidth": 0, **labels}
    return {"colorscale": [(0, _GROUND), (edge, _GROUND), *ramp], "zmin": -0.5, "zmax": last + 0.5, "colorbar": bar}

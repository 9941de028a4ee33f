"""A schedule's benches and sections as a picture, and how many separate patches it mines."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.ndimage import label

from raymine.formats.runs.schedule_file import open_schedule, read_schedule
from raymine.jit import Array
from raymine.model.problem import Problem


def period_grids(problem: Problem, run: Path) -> list[Array]:
    """By mine, [z, y, x]: the period from 1, 0 for unmined rock and -1 for air."""
    period, grids = read_schedule(problem, open_schedule(run))[0], []
    for mine in problem.mines:
        grids.append(np.full(mine.cells.shape, -1))
        grids[-1].ravel()[mine.cells.index] = (period[mine.blocks] + 1) % (problem.periods + 1)
    return grids


def patches(problem: Problem, run: Path) -> int:
    """Areas of a bench that are mined in one period and joined by faces."""
    benches = [bench for grid in period_grids(problem, run) for bench in grid]
    return sum(label(bench == period)[1] for bench in benches for period in np.unique(bench) if period > 0)


def draw(problem: Problem, run: Path) -> None:
    """Write `schedule.png` into the run folder: for each mine three benches and two sections."""
    figure = Figure(figsize=(18, 3.6 * len(problem.mines)), layout="constrained")
    rows = figure.subplots(len(problem.mines), 5, squeeze=False)
    style = {"cmap": colormaps["turbo"].with_extremes(under="0.85"), "vmin": 0.5, "vmax": problem.periods + 0.5}
    for mine, grid, axes in zip(problem.mines, period_grids(problem, run), rows, strict=True):
        z, y, x = np.nonzero(grid > 0) if (grid > 0).any() else np.nonzero(grid == 0)
        dx, dy, dz = mine.cells.size
        views = {f"bench {at}": (grid[at], dy / dx) for at in np.percentile(z, [80, 50, 15]).astype(int)}
        views["section west to east"] = grid[:, int(np.median(y))], dz / dx
        views["section south to north"] = grid[:, :, int(np.median(x))], dz / dy
        for axis, (title, (cells, aspect)) in zip(axes, views.items(), strict=False):
            rock = np.ma.masked_less(cells, 0)
            image = axis.imshow(rock, origin="lower", aspect=aspect, interpolation="none", **style)
            axis.set_title(f"{mine.name}, {title}")
    figure.colorbar(image, ax=rows, label="period")
    figure.savefig(run / "schedule.png", dpi=90)

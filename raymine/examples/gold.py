"""Steep gold lodes that strike north-north-west under a plain."""

from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Grid, gaussian
from raymine.examples.files import Case, numbered
from raymine.examples.lodes import ShearZone


class Size(NamedTuple):
    grid: Grid
    zone: ShearZone
    realisations: int
    periods: int
    fleet: float  # tonnes, like all that follow
    mill: float
    leach: float
    pile: float


SIZES = {
    "small": Size(
        Grid((27, 37, 10), (20, 20, 20), 400),
        ShearZone(strike=340, dip=78, length=480, width=130, depth=140, lodes=3, thickness=20, grade=2.0),
        realisations=8,
        periods=6,
        fleet=4.6e6,
        mill=1.3e6,
        leach=0.1e6,
        pile=1.3e6,
    ),
    "full": Size(
        Grid((94, 126, 30), (20, 20, 20), 400),
        ShearZone(strike=340, dip=78, length=1850, width=460, depth=470, lodes=7, thickness=30, grade=2.1),
        realisations=15,
        periods=18,
        fleet=90e6,
        mill=22e6,
        leach=1e6,
        pile=20e6,
    ),
}


def generate(name: str) -> Case:
    size, rng = SIZES[name], np.random.default_rng(2014)
    grid, zone = size.grid, size.zone
    ground = grid.top - 15 + 7 * gaussian(rng, grid, (zone.length / 2, zone.length / 2))

    # The model is trimmed to a generous 45 degree shell around the lodes, since no pit can reach the box's corners.
    along, across, down = zone.axes(grid)
    beyond = np.hypot(np.maximum(np.abs(along) - 0.33 * zone.length, 0), np.maximum(np.abs(across) - zone.width / 3, 0))
    cells = (grid.top - down < ground) & (beyond < grid.extent[2] - down)

    grades = zone.grades(rng, grid, cells)
    simulated = [{"au": next(grades)} for _ in range(size.realisations)]
    return Case(size._asdict(), {"blocks.csv": grid.positions(cells) | numbered(simulated)})

"""A nickel laterite draped over a ridge: limonite, then saprolite, then bedrock, with a schedule to fix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Array, Grid, gaussian, lognormal, realisations
from raymine.examples.files import Case, Columns, numbered

ROCKS = np.array(["LIM", "SAP", "BED"])
SLOPE = 35  # degrees
CUT_OFF = 1.2  # % Ni
LIMONITE, SAPROLITE = 8.0, 14.0  # mean thicknesses at the crest, in metres


class Size(NamedTuple):
    grid: Grid
    relief: float  # metres from the crest down to the laterite's edge
    panels: int  # that the schedule mines in turn
    realisations: int
    periods: int
    clusters: int
    fleet: float  # dry tonnes, like all that follow
    plant: float
    pile: float


SIZES = {
    "small": Size(Grid((36, 18, 22), (12.5, 12.5, 3), 420), 30, 1, 8, 12, 10, 420e3, 66e3, 66e3),
    "full": Size(Grid((190, 68, 38), (12.5, 12.5, 3), 420), 66, 6, 20, 44, 50, 1.6e6, 330e3, 330e3),
}


def generate(name: str) -> Case:
    size, rng = SIZES[name], np.random.default_rng(2013)
    grid = size.grid
    x, y, z = grid.centres()
    length, width, _ = grid.extent
    east = 2 * x / length - 1
    flank = east**4 + ((2 * y / width - 1 - 0.1 * np.sin(4 * east)) / 0.9) ** 2  # 0 on the crest, 1 at the edge
    ground = grid.top - size.relief * (0.1 + 0.9 * flank + 0.04 * gaussian(rng, grid, (length / 4, width / 2)))
    depth = ground - z
    kept = 1 - 0.45 * np.minimum(flank, 1)  # erosion thins the profile down the flanks
    cells = (flank < 1) & (depth > 0) & (depth < 1.16 * kept * (LIMONITE + SAPROLITE))

    profiles = _profiles(rng, grid, cells, depth, kept)
    simulated = [next(profiles) for _ in range(size.realisations)]
    blocks = grid.positions(cells)
    ore = np.mean([(each["rock"] == "SAP") & (each["ni"] >= CUT_OFF) for each in simulated], axis=0)
    period = _schedule(blocks, ore, size)
    schedule = {"mine": np.full(len(period), "ridge"), "block": np.arange(len(period)), "period": period}
    settings = size._asdict() | {"slope": SLOPE, "cut_off": CUT_OFF}
    return Case(settings, {"blocks.csv": blocks | numbered(simulated), "schedule.csv": schedule})


def _profiles(rng: np.random.Generator, grid: Grid, cells: Array, depth: Array, kept: Array) -> Iterator[Columns]:
    """Endless realisations of the rock and its chemistry, in % of dry mass."""
    doubt = np.clip(0.25 + 0.012 * depth, 0.25, 0.8)
    limonite, saprolite = realisations(rng, grid, (200, 200), 0.3), realisations(rng, grid, (120, 120), 0.5)
    weathering, silica, nickel = (realisations(rng, grid, (reach, reach, 24), doubt) for reach in (300, 450, 200))
    depth, kept = grid.at(cells, depth), grid.at(cells, kept)
    while True:
        top = kept * LIMONITE * lognormal(grid.at(cells, next(limonite)), 0.35)
        thickness = kept * SAPROLITE * lognormal(grid.at(cells, next(saprolite)), 0.35)
        down = (depth - top) / thickness  # 0 to 1 through the saprolite
        rock = (down > 0).astype(int) + (down > 1)

        # From 0 in fresh peridotite to 1 in pure limonite. Magnesia leaches first, then silica, and iron stays.
        odds = np.choose(rock, [2.4, 0.15 - 1.7 * down, -3.2]) + 0.45 * grid.at(cells, next(weathering))
        leached = 1 / (1 + np.exp(-odds))
        veins = np.minimum(0.03 * lognormal(grid.at(cells, next(silica)), 0.9), 0.5)  # the share that is quartz
        # Nickel leaves the limonite and gathers in the upper saprolite.
        ni = np.choose(rock, [0.75 + 0.4 * depth / top, 1.0 + 0.95 * np.exp(-(((down - 0.35) / 0.4) ** 2)), 0.3])
        yield {
            "rock": ROCKS[rock],
            "ni": ((1 - veins) * ni * lognormal(grid.at(cells, next(nickel)), 0.27)).round(2),
            "fe": ((1 - veins) * (6.5 + 39 * leached**1.6)).round(1),
            "sio2": ((1 - veins) * (41 - 33 * leached**2) + 95 * veins).round(1),
            "mgo": ((1 - veins) * (36 - 35 * leached)).round(1),
        }


def _schedule(blocks: Columns, ore: Array, size: Size) -> Array:
    """[block] periods: panels from west to east, each bench by bench, with the same expected ore in every period."""
    # Each panel's east wall leans back at the slope angle, so no block needs one of a later panel.
    wall = blocks["x"] - blocks["z"] / np.tan(np.radians(SLOPE))
    panel = np.digitize(wall, np.quantile(wall, np.arange(1, size.panels) / size.panels))
    order = np.lexsort((blocks["y"], blocks["x"], -blocks["z"], panel))
    period = np.empty(len(order), int)
    period[order] = np.clip(np.ceil(np.cumsum(ore[order]) / ore.sum() * size.periods), 1, size.periods)
    return period

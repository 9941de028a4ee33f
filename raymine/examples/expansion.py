"""A copper porphyry whose ore hardens with depth, and a small, rich satellite deposit some way off."""

from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Grid, gaussian, lognormal, ramp, realisations
from raymine.examples.files import Case, Columns, numbered


class Size(NamedTuple):
    main: Grid
    satellite: Grid
    realisations: int
    holdout: int
    periods: int
    scale: float  # of capacities and costs, against the full size


SIZES = {
    "small": Size(Grid((22, 22, 9), (30, 30, 20), 800), Grid((11, 11, 5), (30, 30, 20), 700), 8, 2, 8, 0.4),
    "full": Size(Grid((50, 50, 22), (25, 25, 15), 800), Grid((24, 24, 10), (25, 25, 15), 700), 20, 5, 18, 1.0),
}
AT_FULL_SIZE = {
    "first_line": 6e6,
    "next_line": 4e6,
    "line_cost": 110e6,
    "truck": 2.5e6,
    "truck_cost": 5e6,
    "own_fleet": 15e6,
    "overheads": 22e6,
    "closure": 45e6,
    "road": 25e6,
    "camp": 4e6,
    "satellite_closure": 6e6,
    "satellite_rate": 9e6,
}
BY_RESERVE = {"initial": 380e6, "tailings": 125e6}  # these grow with the life as well as with the rate


def generate(name: str) -> Case:
    size, rng = SIZES[name], np.random.default_rng(2021)
    reserve = size.scale * size.periods / SIZES["full"].periods
    settings: dict[str, object] = {key: float(f"{value * size.scale:.2g}") for key, value in AT_FULL_SIZE.items()}
    settings |= {key: float(f"{value * reserve:.2g}") for key, value in BY_RESERVE.items()}
    settings |= {f"{key}_size": list(getattr(size, key).size) for key in ("main", "satellite")}
    tables = {
        "main.csv": _simulate_deposit(rng, size.main, size.realisations, 0.62, 1.0),
        "satellite.csv": _simulate_deposit(rng, size.satellite, size.realisations, 0.95, 0.85),
    }
    return Case(size._asdict() | settings, tables)


def _simulate_deposit(rng: np.random.Generator, grid: Grid, count: int, richest: float, hardest: float) -> Columns:
    """Copper in %, and hardness as the mill's hours for a tonne, against those of usual ore."""
    x, y, z = grid.centres()
    width, length, height = grid.extent
    east, north, down = 2 * x / width - 1, 2 * y / length - 1, (grid.top - z) / height
    cells = down > 0.05 + 0.02 * gaussian(rng, grid, (width / 3, length / 3))
    radius = np.sqrt(((east - 0.15 * (down - 0.5)) / 0.5) ** 2 + (north / 0.44) ** 2 + ((down - 0.5) / 0.42) ** 4)
    doubt, reach = np.clip(0.2 + 0.5 * down, 0.2, 0.8), (width / 4, length / 4, height / 2)
    outline, copper, hardness = (realisations(rng, grid, reach, doubt) for _ in range(3))
    simulated = []
    for _ in range(count):
        shell = radius * np.exp(0.1 * next(outline))
        cu = 0.02 + richest * (0.6 * np.exp(-((shell / 0.6) ** 2)) + 0.55 * ramp((1.05 - shell) / 0.3))
        hard = hardest * (0.75 + 0.5 * down) * lognormal(next(hardness), 0.15)
        simulated.append({"cu": grid.at(cells, cu * lognormal(next(copper), 0.4), 3), "hard": grid.at(cells, hard, 2)})
    return grid.positions(cells) | numbered(simulated)

"""Two channel iron deposits: flat ribbons of ore that turn to clay towards their banks and their beds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Array, Grid, lognormal, realisations
from raymine.examples.files import Case, Columns, numbered

CELL = (25.0, 25.0, 12.0)
DEMAND = {"premium": (5e6, 5e6, 4e6, 4e6, 4e6), "standard": (4e6, 4e6, 4e6, 3e6, 2e6)}


class Chemistry(NamedTuple):
    """A deposit's mean grades in %. Iron makes up the rest."""

    sio2: float
    al2o3: float
    p: float
    loi: float


MINES = {"north": Chemistry(4.9, 1.10, 0.039, 9.9), "south": Chemistry(5.6, 0.95, 0.033, 10.5)}


class Size(NamedTuple):
    grid: Grid  # of each mine
    scale: float  # of demands, rates, hours and fixed costs
    realisations: int
    holdout: int


SIZES = {
    "small": Size(Grid((12, 5, 2), CELL, 540), 0.09, 8, 3),
    "full": Size(Grid((26, 13, 4), CELL, 540), 1.0, 25, 10),
}


def generate(name: str) -> Case:
    size, rng = SIZES[name], np.random.default_rng(2020)
    tables = {f"{mine}.csv": channel(rng, size.grid, own, size.realisations) for mine, own in MINES.items()}
    scaled = {"least": 1e6, "most": 7e6, "intake": 1.5e6, "hours": 6300, "passes": 560, "link": 120, "trips": 40}
    scaled |= {"small_cost": 1.2e6, "large_cost": 1.5e6}
    settings: dict[str, object] = {key: float(round(size.scale * value)) for key, value in scaled.items()}
    for product, tonnes in DEMAND.items():
        settings[product] = "[" + ", ".join(f"{size.scale * each / 1e6:g}e6" for each in tonnes) + "]"
    return Case(size._asdict() | settings, tables)


def channel(rng: np.random.Generator, grid: Grid, means: Chemistry, count: int) -> Columns:
    """The blocks of a channel along x, which is a block narrower on either side with each bench down."""
    bench, across, along = np.indices(grid.shape, sparse=True)
    down, (length, width, benches) = grid.count[2] - 1 - bench, grid.count
    inset = np.minimum(np.minimum(across, width - 1 - across), np.minimum(along, length - 1 - along) * 2 + 1)
    cells = inset >= down
    bank = np.abs(2 * (across + 0.5) / width - 1)
    edge = grid.at(cells, 0.6 * bank**2 + 0.6 * (down / benches) ** 2)
    grades = _grades(rng, grid, cells, edge - edge.mean(), means)
    return grid.positions(cells) | numbered([next(grades) for _ in range(count)])


def _grades(rng: np.random.Generator, grid: Grid, cells: Array, edge: Array, means: Chemistry) -> Iterator[Columns]:
    """Endless realisations. Clay brings both silica and alumina, and goethite both phosphorus and water."""
    clay, quartz, goethite, phosphate = (
        realisations(rng, grid, (reach, reach / 2, 30), 0.3) for reach in (400, 250, 500, 300)
    )
    while True:
        clayey, sandy, hydrous, own = (grid.at(cells, next(field)) for field in (clay, quartz, goethite, phosphate))
        sio2 = means.sio2 * lognormal(0.6 * clayey + 0.8 * sandy, 0.22) * (1 + 0.9 * edge)
        al2o3 = means.al2o3 * lognormal(clayey, 0.3) * (1 + 0.7 * edge)
        p = means.p * lognormal(0.5 * hydrous + 0.866 * own, 0.15)
        loi = means.loi * lognormal(hydrous, 0.06)
        fe = 0.6994 * (99.7 - sio2 - al2o3 - 2.29 * p - loi)  # the iron in Fe2O3, and the P2O5 that phosphorus makes
        yield {"fe": fe.round(2), "sio2": sio2.round(2), "al2o3": al2o3.round(3), "p": p.round(4), "loi": loi.round(2)}

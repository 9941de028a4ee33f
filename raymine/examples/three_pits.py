"""Three gold deposits in shear zones, weathered in the tropics from saprolite through transition to hard rock."""

from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Grid, gaussian, lognormal
from raymine.examples.files import Case, Columns, numbered
from raymine.examples.lodes import ShearZone

TOP = 100
ROCKS = np.array(["SAP", "TR", "HARD"])
MINES = {"north": (97, 80, 1.8), "central": (100, 75, 1.9), "south": (84, 72, 2.2)}  # strike, dip and lode grade


class Size(NamedTuple):
    counts: dict[str, tuple[int, int, int]]
    block: tuple[float, float, float]
    lodes: int
    thickness: float  # of a lode
    length: float  # of a shear zone, as a share of its grid's
    realisations: int
    periods: int
    fleet: float  # tonnes
    late_fleet: float
    late_from: int
    mill: float  # tonnes
    sag_hours: float
    smoothing: float  # this and the next are penalties
    sink_rate: float


SIZES = {
    "small": Size(
        counts={"north": (14, 13, 7), "central": (15, 14, 8), "south": (16, 15, 8)},
        block=(32, 24, 18),
        lodes=2,
        thickness=18,
        length=0.62,
        realisations=3,
        periods=6,
        fleet=5.4e6,
        late_fleet=6e6,
        late_from=3,
        mill=1.8e6,
        sag_hours=1650,
        smoothing=5000,
        sink_rate=50_000,
    ),
    "full": Size(
        counts={"north": (100, 70, 40), "central": (120, 78, 43), "south": (122, 82, 46)},
        block=(16, 12, 9),
        lodes=3,
        thickness=16,
        length=0.76,
        realisations=10,
        periods=18,
        fleet=67.3e6,
        late_fleet=74e6,
        late_from=6,
        mill=8.83e6,
        sag_hours=8760,
        smoothing=300,
        sink_rate=10_000,
    ),
}


def generate(name: str) -> Case:
    size = SIZES[name]
    streams = np.random.default_rng(2020).spawn(len(MINES))
    tables = {f"{mine}.csv": _deposit(rng, size, mine) for mine, rng in zip(MINES, streams, strict=True)}
    return Case(size._asdict() | {"block": list(size.block)}, tables)


def _deposit(rng: np.random.Generator, size: Size, mine: str) -> Columns:
    grid = Grid(size.counts[mine], size.block, TOP)
    length, width, height = grid.extent
    strike, dip, grade = MINES[mine]
    zone = ShearZone(
        strike=strike,
        dip=dip,
        length=size.length * length,
        width=0.24 * width,
        depth=0.8 * height,
        lodes=size.lodes,
        thickness=size.thickness,
        grade=grade,
    )
    _, across, down = zone.axes(grid)
    hills = (length / 3, length / 3)
    depth = down - height * (0.06 + 0.025 * gaussian(rng, grid, hills))
    cells = depth > 0

    # Water gets deeper along the shear, and so does weathering.
    trough = 1 + 0.4 * np.exp(-((across / zone.width) ** 2))
    saprolite = 0.07 * height * trough * lognormal(gaussian(rng, grid, hills), 0.25)
    transition = saprolite + 0.07 * height * lognormal(gaussian(rng, grid, hills), 0.3)
    rock = (depth > saprolite).astype(int) + (depth > transition)

    grades = zone.grades(rng, grid, cells)
    simulated = [{"au": next(grades)} for _ in range(size.realisations)]
    return grid.positions(cells) | {"rock": ROCKS[grid.at(cells, rock)]} | numbered(simulated)

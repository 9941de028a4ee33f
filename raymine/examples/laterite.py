"""Drill holes through a nickel laterite on a ridge, to be simulated and then planned."""

from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Array, Grid, gaussian, lognormal, nested
from raymine.examples.files import Case
from raymine.examples.nickel import ROCKS

BLOCK = (12, 12, 3)
LOST = 0.02  # the share of core that is not assayed


class Size(NamedTuple):
    blocks: tuple[int, int, int]
    spacing: int  # metres between holes
    relief: float  # metres from the crest to the edge
    realisations: int
    geometries: int
    holdout: int
    periods: int
    fleet: float  # dry tonnes, like the next
    plant: float


SIZES = {
    "small": Size((24, 14, 11), 24, 9, 6, 3, 2, 5, 150e3, 55e3),
    "full": Size((260, 72, 12), 24, 12, 25, 5, 5, 20, 3.5e6, 1.3e6),
}


def generate(name: str) -> Case:
    size, rng = SIZES[name], np.random.default_rng(2014)
    length, width, height = np.multiply(size.blocks, BLOCK)
    plan = Grid((length // 3, width // 3, 1), (3, 3, 1), 0)
    x, y, _ = (np.broadcast_to(along, plan.shape)[0] for along in plan.centres())
    flank = (2 * y / width - 1 - 0.15 * np.sin(5 * x / length)) ** 2
    ground = 300 + height - size.relief * (0.15 + 0.6 * flank + 0.05 * gaussian(rng, plan, (400, 200)))
    # Erosion strips the limonite first, and the flanks most.
    weathered = nested(rng, plan, (260, 160)) - 0.5 * flank
    limonite = np.maximum(2.8 + 2 * weathered + 2 * nested(rng, plan, (160, 120)), 0)
    saprolite = 10 * lognormal(0.6 * weathered + 0.8 * nested(rng, plan, (200, 120)), 0.45)

    holes = _collars(rng, plan, size.spacing, flank)
    top, base = limonite[holes].round(), (limonite + saprolite)[holes].round()
    # Holes stop 3 m into the bedrock, but some are lost in the saprolite.
    depths = np.where(rng.random(len(top)) < 0.04, np.ceil((top + base) / 2), base + 3).astype(int)
    hole = np.repeat(np.arange(len(depths)), depths)
    start = np.concatenate([np.arange(depth) for depth in depths])
    names = np.array([f"DH{number + 1:04}" for number in range(len(depths))])
    core = Grid((*plan.count[:2], int(depths.max())), plan.size, 0)
    cells = (start, holes[0][hole], holes[1][hole])
    fields = [nested(rng, core, (reach, 0.7 * reach, 12))[cells] for reach in (150, 200, 120, 90, 70, 100)]
    assays = _chemistry(rng, np.array(fields), start + 0.5, top[hole], base[hole])

    lost = rng.random(len(hole)) < LOST
    assays = {name: own if name == "rock" else np.where(lost, -99, own) for name, own in assays.items()}
    surface = np.s_[2::4, 2::4]
    tables = {
        "collars.csv": {"hole": names, "x": x[holes], "y": y[holes], "z": ground[holes].round(2)},
        "surveys.csv": {
            "hole": names,
            **{key: np.full(len(names), value) for key, value in (("depth", 0), ("azimuth", 0), ("dip", -90))},
        },
        "assays.csv": {"hole": names[hole], "from": start, "to": start + 1, **assays},
        "topography.csv": {"x": x[surface].ravel(), "y": y[surface].ravel(), "z": ground[surface].ravel().round(2)},
    }
    return Case(size._asdict() | {"count": list(size.blocks)}, tables, {"simulation.yaml": "laterite_simulation.yaml"})


def _collars(rng: np.random.Generator, plan: Grid, spacing: int, flank: Array) -> tuple[Array, Array]:
    """The rows and columns of a rough pattern, with infill along part of the crest."""
    step, (columns, rows, _) = spacing // 3, plan.count
    row, column = (each.ravel() for each in np.mgrid[step // 2 : rows : step // 2, step // 2 : columns : step // 2])
    pattern = (row % step > 0) & (column % step > 0)
    drilled = pattern | ((flank[row, column] < 0.1) & (column < columns / 3))
    return row[drilled] + rng.integers(-1, 2, drilled.sum()), column[drilled] + rng.integers(-1, 2, drilled.sum())


def _chemistry(rng: np.random.Generator, fields: Array, depth: Array, top: Array, base: Array) -> dict[str, Array]:
    """Each metre's rock, its grades in % of dry mass, and its dry density."""
    nickel, weathering, silica, cobalt, iron, pores = 0.92 * fields + 0.39 * rng.standard_normal(fields.shape)
    rock = (depth > top).astype(int) + (depth > base)
    down = np.clip((depth - top) / np.maximum(base - top, 1), 0, 1)
    leached = 1 / (1 + np.exp(-np.choose(rock, [2.8 - 0.2 * depth, -0.35 - 0.7 * down, -3.0]) - 0.45 * weathering))
    grade = np.choose(rock, [0.7 + 0.06 * depth, 1.6, 0.35]) * lognormal(0.9 * nickel + 0.43 * weathering, 0.33)
    return {
        "rock": ROCKS[rock],
        "ni": grade.round(2),
        "co": ((0.012 + 0.1 * leached**1.5) * lognormal(cobalt, 0.35)).round(3),
        "fe": ((6.5 + 39 * leached**1.6) * lognormal(iron, 0.08)).round(1),
        "sio2": ((43 - 33 * leached**2) * lognormal(silica, 0.09)).round(1),
        "mgo": ((36 - 35 * leached) * lognormal(silica, -0.05)).round(1),
        "density": ((np.choose(rock, [1.6, 1.5, 1.9]) - 0.6 * leached) * lognormal(pores, 0.07)).round(2),
    }

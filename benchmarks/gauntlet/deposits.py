"""Generated gold deposits of three shapes, with simulated grades."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from raymine.examples.fields import Array, Grid, gaussian

SHAPES = ("pods", "vein", "porphyry")
SLOPE = 42
_SIZE, _DENSITY = (20.0, 20.0, 10.0), 2.6
BLOCK_TONNES = _DENSITY * np.prod(_SIZE)


@dataclass(frozen=True)
class Deposit:
    grid: Grid
    cells: Array  # [z, y, x] bool: those under the ground
    gold: Array  # [realisation, z, y, x], in g/t
    sulphur: Array  # the same, in per cent

    def table(self) -> str:
        """The block file."""
        columns = self.grid.positions(self.cells)
        for name, grades in (("au", self.gold), ("s", self.sulphur)):
            columns |= {f"{name}_{number}": self.grid.at(self.cells, own, 3) for number, own in enumerate(grades, 1)}
        rows = (",".join(f"{value:g}" for value in row) for row in zip(*columns.values(), strict=True))
        return "\n".join([",".join(columns), *rows, ""])

    def rough_reserve(self, cut_off: float) -> tuple[float, float, float]:
        """The tonnes of rock and of ore, and the ore's grade, in the cones above all ore. It only sizes the plant."""
        grade = self.gold.mean(axis=0)
        ore = (grade > cut_off) & self.cells
        pit, reach = ore.copy(), _SIZE[2] / np.tan(np.radians(SLOPE)) / _SIZE[0]
        for bench in np.flatnonzero(ore.any(axis=(1, 2))):
            distance = ndimage.distance_transform_edt(~ore[bench])
            pit[bench:] |= distance <= reach * np.arange(len(pit) - bench)[:, None, None]
        return BLOCK_TONNES * (pit & self.cells).sum(), BLOCK_TONNES * ore.sum(), float(grade[ore].mean())


def generate_deposit(rng: np.random.Generator, shape: str, blocks: float, realisations: int, peak: float) -> Deposit:
    """About so many blocks, whose richest part has about the `peak` grade."""
    benches = round(0.6 * blocks ** (1 / 3) * rng.uniform(0.9, 1.2))
    across = round(np.sqrt(blocks / benches) * rng.uniform(0.8, 1.0))
    grid = Grid((round(blocks / benches / across), across, benches), _SIZE, top=500.0)
    x, y, z = grid.centres()
    east, north, depth = x / grid.extent[0], y / grid.extent[1], (grid.top - z) / grid.extent[2]
    bodies = {"pods": _pods, "vein": _vein, "porphyry": _porphyry}[shape](rng, east, north, depth)
    trend = (0.02 + peak * bodies) * _lognormal(rng, grid, 0.3)
    sulphides = (0.6 + 1.6 * depth + 0.8 * bodies) * _lognormal(rng, grid, 0.35)
    hillside = rng.choice([0.0, 0.3]) * east
    return Deposit(
        grid,
        np.broadcast_to(depth > hillside, grid.shape),
        np.array([trend * _lognormal(rng, grid, 0.3) for _ in range(realisations)]),
        np.array([sulphides * _lognormal(rng, grid, 0.15) for _ in range(realisations)]),
    )


def _lognormal(rng: np.random.Generator, grid: Grid, spread: float) -> Array:
    return np.exp(spread * gaussian(rng, grid, (90.0, 90.0, 35.0)) - spread**2 / 2)


def _pods(rng: np.random.Generator, east: Array, north: Array, depth: Array) -> Array:
    """A few lenses with sharp edges, in barren rock. Some lie under cover that they barely pay for."""
    bodies = []
    for _ in range(rng.integers(2, 6)):
        centre, radius = rng.uniform([0.2, 0.2, 0.2], [0.8, 0.8, 0.75]), rng.uniform(0.09, 0.18)
        distance = (east - centre[0]) ** 2 + (north - centre[1]) ** 2 + ((depth - centre[2]) / 2) ** 2
        bodies.append(rng.uniform(0.5, 1.2) * np.exp(-((distance / radius**2) ** 3)))
    return np.max(bodies, axis=0)


def _vein(rng: np.random.Generator, east: Array, north: Array, depth: Array) -> Array:
    """A dipping sheet that pinches out along its strike."""
    across = north - 0.5 - rng.uniform(-0.3, 0.3) * (east - 0.5) - rng.uniform(-0.35, 0.35) * (depth - 0.5)
    return np.exp(-((across / rng.uniform(0.05, 0.09)) ** 4) - ((east - 0.5) / 0.36) ** 6 - (depth / 0.85) ** 8)


def _porphyry(rng: np.random.Generator, east: Array, north: Array, depth: Array) -> Array:
    """A wide body whose grade falls off gradually, under a leached cap."""
    distance = (east - 0.5) ** 2 + (north - 0.5) ** 2 + ((depth - rng.uniform(0.4, 0.6)) / 1.8) ** 2
    return np.exp(-distance / rng.uniform(0.22, 0.3) ** 2) * np.where(depth < rng.uniform(0.05, 0.25), 0.15, 1.0)

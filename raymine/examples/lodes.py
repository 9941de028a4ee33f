"""Gold in a shear zone: steep, wavy lodes with rich shoots, in a weak halo."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raymine.examples.fields import Array, Grid, lognormal, ramp, realisations


@dataclass(frozen=True, kw_only=True)
class ShearZone:
    """A zone below the middle of a grid. Lengths are in metres and angles in degrees."""

    strike: float  # clockwise from north
    dip: float  # towards the right of the strike
    length: float
    width: float
    depth: float  # below the grid's top, where grades have halved
    lodes: int
    thickness: float  # of a lode, diluted to the size of a block
    grade: float  # g/t in the heart of an average lode

    def axes(self, grid: Grid) -> tuple[Array, Array, Array]:
        """Each cell's distance along the strike and across it, from the grid's middle, and down from its top."""
        x, y, z = grid.centres()
        east, north = x - grid.extent[0] / 2, y - grid.extent[1] / 2
        sin, cos = np.sin(np.radians(self.strike)), np.cos(np.radians(self.strike))
        return east * sin + north * cos, east * cos - north * sin, grid.top - z

    def grades(self, rng: np.random.Generator, grid: Grid, cells: Array) -> Iterator[Array]:
        """Endless realisations of [block] g/t, at a mask of cells."""
        along, across, down = self.axes(grid)
        across = across - (down - self.depth / 2) / np.tan(np.radians(self.dip))
        doubt = np.clip(0.15 + 0.45 * down / self.depth + 0.3 * (2 * along / self.length) ** 2, 0.15, 0.9)
        along, across, down = (grid.at(cells, axis) for axis in (along, across, down))

        lodes = []
        for offset in ((np.arange(self.lodes) + 0.5) / self.lodes - 0.5) * self.width:
            half = self.length * rng.uniform(0.33, 0.5)
            from_middle = along - rng.uniform(-1, 1) * (self.length / 2 - half)
            splay = rng.uniform(-0.06, 0.06) * from_middle
            bottom = self.depth * rng.uniform(0.85, 1.15)
            taper = ramp((half - np.abs(from_middle)) / (0.2 * half)) * ramp((bottom - down) / (0.2 * bottom))
            lodes.append((across - offset - splay, self.grade * rng.uniform(0.75, 1.25) * taper))
        outside = (2 * along / self.length) ** 4 + (1.6 * across / self.width) ** 2 + (down / self.depth) ** 4
        halo = 0.02 + 0.18 * np.exp(-outside)

        bends = realisations(rng, grid, (self.length / 3, self.length / 3, self.depth), doubt)
        shoots = realisations(rng, grid, (self.length / 8, self.length / 8, self.depth / 1.5), doubt)
        while True:
            bend = 0.5 * self.thickness * grid.at(cells, next(bends))
            mean = halo + sum(grade * np.exp(-((2 * (off + bend) / self.thickness) ** 2)) for off, grade in lodes)
            nugget = rng.standard_normal(len(mean))
            yield (mean * lognormal(grid.at(cells, next(shoots)), 0.6) * lognormal(nugget, 0.3)).round(2)

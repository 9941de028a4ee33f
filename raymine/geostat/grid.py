"""A regular grid of blocks, each with a lattice of inner points."""

from dataclasses import dataclass

import numpy as np

from raymine.jit import Array


@dataclass(frozen=True)
class Grid:
    origin: tuple[float, ...]  # the first block's centre; all four run along x, y and z
    size: tuple[float, ...]
    count: tuple[int, ...]
    points: tuple[int, ...] = (1, 1, 1)

    def cells(self) -> Array:
        """[block, 3] indices: x fastest, then y, then z upward."""
        return _lattice(self.count)

    def centres(self, cells: Array) -> Array:
        return np.add(self.origin, cells * np.array(self.size, float))

    def cells_at(self, positions: Array) -> Array:
        """The cell of each position, on the grid or on its continuation."""
        return np.floor((positions - self.origin) / self.size + 0.5).astype(np.int64)

    def inner(self) -> Array:
        """[point, 3] from a block's centre."""
        return ((_lattice(self.points) + 0.5) / self.points - 0.5) * self.size

    def plan(self) -> "Grid":
        """The grid's columns, at z = 0."""
        return Grid((*self.origin[:2], 0.0), self.size, (*self.count[:2], 1), (*self.points[:2], 1))


def _lattice(count: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(np.indices(count[::-1]).reshape(3, -1)[::-1].T)

"""Block grids and correlated Gaussian fields on them. Arrays are [z, y, x], or broadcast to that."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Reach = tuple[float, ...]  # metres along x and y, and along z unless the field is a surface


@dataclass(frozen=True)
class Grid:
    """A box of cells whose south-west corner is at x = y = 0."""

    count: tuple[int, int, int]  # cells along x, y and z
    size: tuple[float, float, float]  # of a cell, in metres
    top: float  # the elevation of the box's top

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count[::-1]

    @property
    def extent(self) -> Array:
        """Metres along x, y and z."""
        return np.multiply(self.count, self.size)

    def centres(self) -> tuple[Array, Array, Array]:
        """The cells' x, y and z."""
        z, y, x = np.indices(self.shape, sparse=True)
        return (x + 0.5) * self.size[0], (y + 0.5) * self.size[1], self.top - (self.count[2] - z - 0.5) * self.size[2]

    def at(self, cells: Array, values: Array, decimals: int | None = None) -> Array:
        """[block]: the values at a mask of cells, x fastest, then y, then z upward."""
        chosen = np.broadcast_to(values, self.shape)[cells]
        return chosen if decimals is None else chosen.round(decimals)

    def positions(self, cells: Array) -> dict[str, Array]:
        return {name: self.at(cells, centre) for name, centre in zip("xyz", self.centres(), strict=True)}


def gaussian(rng: np.random.Generator, grid: Grid, reach: Reach) -> Array:
    """A smooth standard normal field whose correlation falls to 0.05 at `reach`.

    It is white noise under a Gaussian kernel, applied an axis at a time. The noise need be no finer than the kernel,
    so long reaches are cheap, and it extends beyond the grid, so the edges are like the middle.
    """
    kernels = [_kernel(grid.count[axis], metres / grid.size[axis]) for axis, metres in enumerate(reach)]
    field = rng.standard_normal([kernel.shape[1] for kernel in reversed(kernels)])
    for kernel in reversed(kernels):
        field = np.tensordot(field, kernel, axes=(0, 1))
    return field


def _kernel(cells: int, reach: float) -> Array:
    """[cell, noise point], with rows of unit length. `reach` is in cells."""
    width = max(reach / np.sqrt(12), 0.2)
    step = max(width, 1.0)
    points = np.arange(-3, np.ceil(cells / step) + 3) * step
    kernel = np.exp(-0.5 * ((np.arange(cells)[:, None] - points) / width) ** 2)
    return kernel / np.linalg.norm(kernel, axis=1, keepdims=True)


def nested(rng: np.random.Generator, grid: Grid, reach: Reach) -> Array:
    """A rougher standard normal field: half its variance has the given reach, and the rest shorter ones."""
    field = np.sqrt(0.5) * gaussian(rng, grid, reach)
    for variance, shorter in ((0.35, 3), (0.15, 12)):
        field += np.sqrt(variance) * gaussian(rng, grid, tuple(metres / shorter for metres in reach))
    return field


def realisations(rng: np.random.Generator, grid: Grid, reach: Reach, doubt: Array | float) -> Iterator[Array]:
    """Endless standard normal fields that share what drilling would show.

    `doubt` is the share of the variance in which they differ: near 0 at a drill hole, and 1 far from any.
    """
    (own,) = rng.spawn(1)
    known, spread = np.sqrt(1 - doubt) * nested(own, grid, reach), np.sqrt(doubt)
    while True:
        yield known + spread * nested(own, grid, reach)


def lognormal(field: Array, sigma: float) -> Array:
    """A skewed factor of mean 1 from a standard normal field."""
    return np.exp(sigma * field - sigma**2 / 2)


def ramp(values: Array) -> Array:
    """A smooth step from 0 to 1, most of it between the values -1 and 1."""
    return 0.5 + 0.5 * np.tanh(values)

"""Layers under a topography. Depths below it take out the folds that all layers share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError, cKDTree

from raymine.formats.surfaces.heights import find_heights
from raymine.geostat.grid import Grid
from raymine.geostat.samples import Logs
from raymine.jit import Array


class Surface:
    """Triangles between points [point, 3], and beyond them the height of the nearest. `faces` are given triangles."""

    def __init__(self, points: Array, faces: Array | None = None) -> None:
        self._points, self._faces = np.unique(points, axis=0), faces
        self._centre = self._points[:, :2].mean(axis=0)  # mine coordinates are too long to triangulate as they are
        self._tree = cKDTree(self._points[:, :2] - self._centre)
        try:
            self._triangles = LinearNDInterpolator(self._tree.data, self._points[:, 2]) if faces is None else None
        except QhullError:  # the points lie on a line
            self._triangles = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Surface, (self._points, self._faces)

    def __call__(self, positions: Array) -> Array:
        """[...] heights over positions [..., 3]."""
        plan = positions[..., :2].reshape(-1, 2) - self._centre
        heights = self._triangles(plan) if self._triangles else np.full(len(plan), np.nan)
        if self._faces is not None and len(plan):
            heights = find_heights(self._faces, plan + self._centre).highest
        beyond = np.isnan(heights)
        heights[beyond] = self._points[self._tree.query(plan[beyond])[1], 2]
        return heights.reshape(positions.shape[:-1]).round(6)  # the last digits depend on the order of the positions

    def depth(self, positions: Array) -> Array:
        return self(positions) - positions[..., 2]


@dataclass(frozen=True)
class Frame:
    """Where grades are simulated. Under layers, each column of blocks is shifted until the ground is level.

    It moves by whole blocks, with the samples in it, so blocks stay on a lattice and keep the samples that they hold.
    """

    grid: Grid
    ground: Surface | None = None
    is_levelled: bool = False

    def lift(self, positions: Array) -> Array:
        """[...] by how many blocks the column of each position is lowered."""
        if not self.is_levelled or self.ground is None:
            return np.zeros(positions.shape[:-1], np.int64)
        heights = self.ground(self.grid.centres(self.grid.cells_at(positions)))
        return np.ceil((heights - self.grid.origin[2]) / self.grid.size[2]).astype(np.int64)

    def levelled(self, positions: Array, sign: int = 1) -> Array:
        """With a sign of -1, the way back."""
        return positions - self.lift(positions)[..., None] * np.array([0, 0, sign * self.grid.size[2]])

    def measures(self, names: tuple[str, ...], positions: Array) -> Array:
        """[..., name] the true x, y, z or depth of levelled positions."""
        true = self.levelled(positions, -1)
        ground = self.ground
        found = [ground.depth(true) if ground and name == "depth" else true[..., "xyz".index(name)] for name in names]
        return np.stack(found, axis=-1)


def thicknesses(logs: Logs, ground: Surface, layers: int) -> tuple[Array, Array, Array]:
    """Each hole's place in plan, and [hole, layer] the vertical thicknesses of all layers but the last.

    A thickness is NaN where the log lacks the layer's top or base. The third array then has the part of it that the
    hole did cut. Where layers alternate, a contact lies where it puts the least core on the wrong side.
    """
    logged = np.flatnonzero(logs.unit >= 0)
    tops, bottoms = ground.depth(logs.tops), ground.depth(logs.bottoms)
    runs = np.split(logged, np.flatnonzero(np.diff(logs.hole[logged])) + 1)
    places, (whole, least) = np.zeros((len(runs), 3)), np.full((2, len(runs), layers - 1), np.nan)
    for number, run in enumerate(runs):
        lengths = np.linalg.norm(logs.bottoms[run] - logs.tops[run], axis=1) + 1e-9
        starts_at_collar = np.linalg.norm(logs.tops[run[0]] - logs.collars[logs.hole[run[0]]]) <= np.median(lengths)
        contacts = np.r_[0 if starts_at_collar else np.nan, (bottoms[run[:-1]] + tops[run[1:]]) / 2]
        above, last = 0.0, 0
        for layer in range(layers - 1):
            last = int(np.r_[0, np.cumsum(np.where(logs.unit[run] > layer, lengths, -lengths))].argmin())
            if last == len(run):
                least[number, layer] = np.maximum(bottoms[run[-1]] - above, 0)
                break
            base = np.maximum(contacts[last], np.nan_to_num(above))
            whole[number, layer], above = base - above, base
        places[number, :2] = (logs.tops[run[0], :2] + logs.bottoms[run[max(last - 1, 0)], :2]) / 2
    return places, whole.round(6), least


def rock_types(depths: Array, thickness: Array) -> Array:
    """[block, geometry] the layer at each block's depth, from its column's thickness [layer, block, geometry]."""
    return (depths[:, None] > np.cumsum(thickness, axis=0)).sum(axis=0).astype(np.int16)

"""What an OMF file holds, whatever its version."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from raymine.formats.compression import check_size
from raymine.jit import Array

BLOCKS, SURFACE, POINTS, LINES = "block model", "surface", "point set", "line set"


class SubBlocks(NamedTuple):
    """Each is [sub-block, axis]. Corners are shares of the parent's size."""

    parent: Array
    low: Array
    high: Array


class BlockModel(NamedTuple):
    corner: Array
    axes: Array  # [u v w, x y z]
    spacing: list[Array]  # for each axis, the size of each block along it
    columns: dict[str, pa.Array]  # by cell, with u changing fastest and then v
    sub_blocks: SubBlocks | None = None
    sub_columns: dict[str, pa.Array] | None = None


class Mesh(NamedTuple):
    vertices: Array  # [vertex, axis]
    cells: Array  # [cell, corner]: the vertices of triangles or of segments; none for points
    columns: dict[str, pa.Array]  # by vertex


class Element(NamedTuple):
    name: str
    kind: str
    load: Callable[[], BlockModel | Mesh]


class Allowance:
    """Counts what a file unpacks to, against the limits on that."""

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._size, self._used = path, size, 0

    def take(self, count: int) -> None:
        if count < 0:
            raise ValueError("a count is negative")
        self._used += count
        check_size(self._path, 10 * self._size, self._used)  # a column of one value takes next to no room


def grid_corners(spacing: list[Array]) -> list[Array]:
    return [np.append(0.0, own.cumsum()) for own in spacing]


def triangulate_grid(vertices: Array, across: int) -> Mesh:
    """Two triangles for each cell of a grid whose rows have so many vertices."""
    first = np.arange(len(vertices)).reshape(-1, across)[:-1, :-1].ravel()
    steps = np.array([[0, 1, across + 1], [0, across + 1, across]])
    return Mesh(vertices, (first[:, None, None] + steps).reshape(-1, 3), {})


def make_grid_surface(corner: Array, u: Array, v: Array, spacing: list[Array], heights: Array | None) -> Mesh:
    along_u, along_v = grid_corners(spacing)
    vertices = (corner + along_v[:, None, None] * v + along_u[:, None] * u).reshape(-1, 3)
    if heights is not None:
        vertices[:, 2] += heights.reshape(len(vertices)) * np.cross(u, v)[2]
    return triangulate_grid(vertices, len(along_u))

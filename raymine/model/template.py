"""The template of a mining width: the cells of one bench that equipment needs as a floor."""

import numpy as np

from raymine.jit import Array

WIDEST = 30  # cells along an axis: a row of the template and its surroundings must fit into 64 bits


def count_cells_across(width: float, size: tuple[float, float, float]) -> tuple[int, int]:
    """How many cells along x and along y span a width, given the size of a block."""
    along_x, along_y = (max(int(np.ceil(min(width / side, 1e15) - 1e-9)), 1) for side in size[:2])
    return along_x, along_y


def make_template(width: float, size: tuple[float, float, float]) -> Array:
    """[y, x] bool: the cells that span the width, less those whose centres lie outside the inscribed ellipse."""
    columns, rows = count_cells_across(width, size)
    north, east = np.ogrid[1 - rows : rows : 2, 1 - columns : columns : 2]
    inside = (north * columns) ** 2 + (east * rows) ** 2 <= (rows * columns) ** 2
    return inside[inside.any(axis=1)][:, inside.any(axis=0)]

"""Checks on sub-blocks: that they fit their parents, and that none pass for the cells of a fine grid."""

import math
from collections.abc import Iterator

import numpy as np

from raymine.errors import more_rows
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table
from raymine.jit import Array
from raymine.model.problem import Cells

_ROUNDING = 0.02


def check_parents(
    table: Table, columns: list[int], order: Array, starts: Array, sizes: Array, size: list[float]
) -> Iterator[str]:
    """Raises for faults and yields warnings. `columns` hold the sizes; the other arrays are as in `Layout`."""
    filled = np.add.reduceat(sizes.prod(axis=1), starts[:-1]) / math.prod(size)
    if len(over := np.flatnonzero(filled > 1 + _ROUNDING)):
        raise table.fault(
            np.maximum.reduceat(order, starts[:-1])[over],
            "sub-blocks overlap, as they take more room than their parent has,",
            ". Remove rows that are given twice, or a parent that is given with its sub-blocks.",
        )
    if len(filled) == len(order) and np.ptp(sizes, axis=0).max() == 0 and filled[0] < 1 - _ROUNDING:
        axis = int((sizes[0] / size).argmin())
        raise table.place(0).error(
            f"`{table.names[columns[axis]]}` is {sizes[0, axis]:g}, but the grid's spacing is {size[axis]:g}. "
            "Give the mine the right `block_size`, or rename the column if it is no block size."
        )
    if cut := [name for name, share in zip("xyz", sizes.max(axis=0) / size, strict=True) if share < 1 - _ROUNDING]:
        yield table.header.say(
            f"no block is a whole parent along {' or '.join(cut)}, so the parents begin at the lowest edge that "
            "cuts no block. Check their extent."
        )
    if len(sparse := np.flatnonzero(filled < 0.5)) > len(filled) / 2:
        place = table.place(order[starts[sparse[0]]])
        yield place.say(f"sub-blocks fill under half of their parent {more_rows(len(sparse))}. Check `block_size`.")


def check_touching(cells: Cells, spot: YamlLocation) -> Iterator[str]:
    """Sub-blocks without sizes lie on a fine grid too, but their parents lie far apart on it. It may also warn."""
    index, (_, rows, columns) = cells.index, cells.shape
    if len(index) < 8 or 2 * len(index) > math.prod(cells.shape):
        return
    sample, size = index[:: len(index) // 20_000 + 1], "{:g} x {:g} x {:g}".format(*cells.size)
    remedy = "Sub-blocks need size columns such as `dx, dy, dz`."

    def has_block(*offsets: int) -> Array:
        wanted = sample + np.array(offsets)[:, None]
        return np.asarray((index.take(np.searchsorted(index, wanted), mode="clip") == wanted).any(axis=0))

    if has_block(1, columns).mean() < 0.1 and rows * columns > 1:
        cause = f"has centres that fit only a grid of {size}, on which hardly any blocks touch."
        raise spot.error(f"{cause} Add `block_size`. {remedy}")
    signs = 0
    for step, along in zip((1, columns, rows * columns), np.unravel_index(sample, cells.shape)[::-1], strict=True):
        is_apart = ~has_block(step, -step) & has_block(*(step * gap for gap in range(-8, 9) if gap))
        places = np.unique(along[is_apart])
        if is_apart.sum() >= 6 and (np.gcd.reduce(np.diff(places)) > 1 or is_apart.mean() > 0.9):
            signs += len(places) - 1
    if signs > 1:
        cause = f"takes each row for a block of {size}, but some lie evenly apart on that grid, as parents would."
        yield spot.place.say(
            f"{cause} Then most of the mass is lost. {remedy} If the size is right, give `block_size`."
        )

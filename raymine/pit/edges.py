"""Which cells of a grid have a cone that leaves its sides below the ground.

Beyond a side, the ground is as high as in the nearest column of the grid. Every cone holds the cell straight above its
tip, so if a cell's cone leaves, so do those of all cells under it. One bench number for each column says it all.
"""

from collections.abc import Sequence

import numpy as np

from raymine.jit import Array
from raymine.pit.slopes import Shape, Slope

NONE = -1  # in place of a bench
_FAR = 1 << 29  # more benches than any grid has
_BEYOND = 100  # cells: a cone that is wider than the grid is followed this much farther
_BATCH = 1 << 18  # pairs of columns


def facing(table: Array, side: int) -> Array:
    """A view of a [y, x] table whose column 0 lies along a side. The sides are +y, +x, -y and -x, clockwise."""
    return np.rot90(table, -1 - side)


def top_benches(is_rock: Array) -> Array:
    """[y, x]: the highest bench of each column that is marked in a [z, y, x] mask, or NONE."""
    top = np.full(is_rock.shape[1:], NONE, np.int32)
    for bench, marked in enumerate(is_rock):
        top[marked] = bench
    return top


def leaving_benches(shape: Shape, size: Sequence[float], slopes: Sequence[Slope], zones: Array, ground: Array) -> Array:
    """[side, y, x]: the highest bench from which a column's cone leaves by that side below the ground, or NONE.

    `ground` is each column's top bench, and `zones` each cell's slope if there are several. Cones chain as arcs do.
    """
    rises = [_cone_rises(shape, size, slope) for slope in slopes]
    leaving = np.full((4, *ground.shape), NONE, np.int32)
    for side in range(4):
        reach = np.full((len(slopes), *ground.shape), NONE, np.int32)
        for own, rise in zip(reach, rises, strict=True):
            _reach_outside(facing(own, side), facing(rise, side), facing(ground, side)[:, 0])
        _chain_cones(leaving[side], reach, rises, zones)
    return leaving


def _cone_rises(shape: Shape, size: Sequence[float], slope: Slope) -> Array:
    """[dy, dx], centred: how many benches above its tip a cone enters a column, or _FAR if it does not."""
    benches = min(slope.benches, shape[0] - 1)
    radius = benches * size[2] / max(np.tan(np.radians(min(slope.angles.values()))), 1e-12)
    rows, columns = (int(min(radius / size[1 - axis] + 1, shape[1 + axis] + _BEYOND)) for axis in (0, 1))
    row, column = np.ogrid[-rows : rows + 1, -columns : columns + 1]
    north, east = row * size[1], column * size[0]
    angle = np.interp(np.degrees(np.arctan2(east, north)), list(slope.angles), list(slope.angles.values()), period=360)
    rise = np.ceil(np.hypot(north, east) * np.tan(np.radians(angle)) / (size[2] * (1 + 1e-9))).clip(min=1)
    return np.where(rise <= benches, rise, _FAR).astype(np.int32)


def _reach_outside(reach: Array, rise: Array, ground: Array) -> None:
    """Raise `reach` to the highest bench whose own cone holds rock beyond column 0, whose top benches are `ground`."""
    rows, columns = rise.shape[0] // 2, rise.shape[1] // 2
    # [dy, x]: the least rise to any column beyond the side, for a tip x cells inside it
    least = np.minimum.accumulate(rise[:, :columns], axis=1)[:, ::-1][:, : reach.shape[1]]
    near, outside = reach[:, : least.shape[1]], np.pad(ground, rows, mode="edge")
    for row in np.flatnonzero(least[:, 0] < _FAR):
        np.maximum(near, outside[row : row + len(ground), None] - least[row], out=near)


def _chain_cones(leaving: Array, reach: Array, rises: list[Array], zones: Array) -> None:
    """Fill in `leaving` from the top down. `reach` is [slope, y, x]: the bench that it would be under each slope."""
    rows, columns = leaving.shape
    steps = []
    for rise in rises:
        dy, dx = np.nonzero(rise < _FAR)
        dy, dx, up = dy - rise.shape[0] // 2, dx - rise.shape[1] // 2, rise[dy, dx]
        fits = (np.abs(dy) < rows) & (np.abs(dx) < columns)
        steps.append((dy[fits], dx[fits], up[fits]))
    for bench in range(reach.max(), -1, -1):
        own = reach[0] if len(rises) == 1 else np.take_along_axis(reach, zones[bench : bench + 1], axis=0)[0]
        y, x = np.divmod(np.flatnonzero((own >= bench) & (leaving == NONE)), columns)
        leaving[y, x] = bench
        for table, (dy, dx, up) in zip(reach, steps, strict=True):
            size = _BATCH // max(len(up), 1) + 1
            for start in range(0, len(y), size):
                tip_y, tip_x = y[start : start + size, None] - dy, x[start : start + size, None] - dx
                inside = (tip_y >= 0) & (tip_y < rows) & (tip_x >= 0) & (tip_x < columns)
                under = np.broadcast_to(bench - up, inside.shape)
                np.maximum.at(table.reshape(-1), (tip_y * columns + tip_x)[inside], under[inside])

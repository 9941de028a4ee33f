"""Slope angles to precedence arcs on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raymine.jit import Array, inline, kernel, signed
from raymine.pit.arcs import Arcs, close_list, with_room

Shape = tuple[int, int, int]


@dataclass(frozen=True)
class Slope:
    """Wall angles from the horizontal by azimuth, in degrees clockwise from north, and linear in between."""

    angles: dict[float, float]
    benches: int = 8


def slope_arcs(
    shape: Shape, size: Sequence[float], slopes: Sequence[Slope], cells: Array | None = None, zone: Array | None = None
) -> Arcs:
    """The arcs of a grid with `shape` cells along z, y and x, each of `size` along x, y and z.

    `cells` lists the flat indices that hold a block, ascending (default: all), and `zone` gives each block's slope,
    or each cell's as [z, y, x]. Arcs that others imply are left out.
    """
    cones = _cones(shape, size, slopes)
    zones = np.zeros((1, 1, 1), np.int16)
    if zone is not None and len(slopes) > 1:
        zones = zone if zone.ndim == 3 else zones_of_cells(shape, size, cells, zone)
    offsets = np.argwhere(cones.any(axis=0)) - [0, cones.shape[2] // 2, cones.shape[3] // 2]
    offsets = offsets[np.lexsort((np.abs(offsets[:, 1:]).sum(axis=1), offsets[:, 0]))]
    arcs = _grid_arcs(shape, cones, np.ascontiguousarray(offsets), zones)
    return arcs if cells is None or len(cells) == len(arcs.first) else _bridged(arcs, cells)


def _cones(shape: Shape, size: Sequence[float], slopes: Sequence[Slope]) -> Array:
    """Whether an offset lies in or on the upward cone: [slope, dz, dy, dx], with dy and dx centred."""
    benches = min(max(slope.benches for slope in slopes), shape[0] - 1)
    flattest = min(min(slope.angles.values()) for slope in slopes)
    reach = benches * size[2] / np.tan(np.radians(flattest))
    rows, columns = min(int(reach / size[1]) + 1, shape[1] - 1), min(int(reach / size[0]) + 1, shape[2] - 1)
    bench, row, column = np.ogrid[: benches + 1, -rows : rows + 1, -columns : columns + 1]
    north, east = row * size[1], column * size[0]
    azimuth = np.degrees(np.arctan2(east, north))
    cones = []
    for slope in slopes:
        angle = np.interp(azimuth, list(slope.angles), list(slope.angles.values()), period=360)
        radius = bench * size[2] / np.tan(np.radians(angle))
        cones.append((np.hypot(north, east) <= radius * (1 + 1e-9)) & (bench >= 1) & (bench <= slope.benches))
    return np.array(cones)


def zones_of_cells(shape: Shape, size: Sequence[float], cells: Array | None, zone: Array) -> Array:
    """A zone for every cell: an omitted cell takes that of the nearest block."""
    zones = np.full(shape, -1, np.int16)
    zones.ravel()[slice(None) if cells is None else cells] = zone
    if zones.min() >= 0:
        return zones
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(zones < 0, list(size)[::-1], return_distances=False, return_indices=True)
    return zones[tuple(nearest)]


@inline
def _inside(shape: Shape, z: int, y: int, x: int) -> bool:
    return z < shape[0] and 0 <= y < shape[1] and 0 <= x < shape[2]


@kernel
def _needed(cones: Array, offsets: Array, zones: Array, z: int, y: int, x: int, kept: Array) -> int:
    """Put into `kept` the offsets of a cell's cone that no shorter one implies, and count them.

    One zone in all stands for a uniform, endless grid.
    """
    rows, columns = cones.shape[2] // 2, cones.shape[3] // 2
    uniform = zones.size == 1
    count = 0
    for index in range(len(offsets)):
        dz, dy, dx = offsets[index, 0], offsets[index, 1], offsets[index, 2]
        if not cones[zones[z, y, x], dz, dy + rows, dx + columns]:
            continue
        if not (uniform or _inside(zones.shape, z + dz, y + dy, x + dx)):
            continue
        implied = False
        for other in range(count):
            ez, ey, ex = kept[other, 0], kept[other, 1], kept[other, 2]
            # Only a cell between the two ends is sure to be in the grid whenever they are.
            if ey * (dy - ey) >= 0 and ex * (dx - ex) >= 0:
                between = 0 if uniform else zones[z + ez, y + ey, x + ex]
                if cones[between, dz - ez, dy - ey + rows, dx - ex + columns]:
                    implied = True
                    break
        if not implied:
            kept[count, 0], kept[count, 1], kept[count, 2] = dz, dy, dx
            count += 1
    return count


@kernel
def _grid_arcs(shape: Shape, cones: Array, offsets: Array, zones: Array) -> Arcs:
    benches, rows, columns = shape
    first, last = np.empty(benches * rows * columns, np.int32), np.empty(benches * rows * columns, np.int32)
    step, used = np.empty(1024, np.int32), 0
    kept = np.empty((len(offsets), 3), np.int64)
    uniform = zones.size == 1
    cell = signed(0)  # not a literal, for which numba would compile `_needed` again
    count = _needed(cones, offsets, zones, cell, cell, cell, kept)
    up, across, along = cones.shape[1] - 1, cones.shape[2] // 2, cones.shape[3] // 2
    for z in range(benches):
        for y in range(rows):
            for x in range(columns):
                twin = -1  # an earlier cell that the grid's faces clip in the same way
                if uniform and along < x < columns - along:
                    twin = cell - 1
                elif uniform and across < y < rows - across:
                    twin = cell - columns
                elif uniform and 0 < z < benches - up:
                    twin = cell - rows * columns
                if twin >= 0:
                    first[cell], last[cell] = first[twin], last[twin]
                else:
                    if not uniform:
                        count = _needed(cones, offsets, zones, z, y, x, kept)
                    step = with_room(step, used + count)
                    end = used
                    for index in range(count):
                        dz, dy, dx = kept[index, 0], kept[index, 1], kept[index, 2]
                        if _inside(shape, z + dz, y + dy, x + dx):
                            step[end] = (dz * rows + dy) * columns + dx
                            end += 1
                    used = close_list(first, last, step, cell, used, end)
                cell += 1
    return Arcs(first, last, step[:used].copy())


@kernel
def _bridged(grid: Arcs, cells: Array) -> Arcs:
    """The arcs between the cells that hold blocks, with chains through empty cells made direct."""
    count = len(grid.first)
    number = np.full(count, -1, np.int32)
    for block, cell in enumerate(cells):
        number[cell] = block
    leads = np.zeros(count, np.bool_)  # holds a block or has one above; false for open air
    for cell in range(count - 1, -1, -1):
        leads[cell] = number[cell] >= 0
        arc = grid.first[cell]
        while not leads[cell] and arc < grid.last[cell]:
            leads[cell] = leads[cell + grid.step[arc]]
            arc += 1

    first, last = np.empty(len(cells), np.int32), np.empty(len(cells), np.int32)
    step, used = np.empty(1024, np.int32), 0
    seen = np.full(count, -1, np.int32)
    stack, found = np.empty(count, np.int32), np.empty(len(cells), np.int32)
    for block, start in enumerate(cells):
        stack[0], depth, size, bridges = start, 1, 0, False
        while depth:
            depth -= 1
            cell = stack[depth]
            for arc in range(grid.first[cell], grid.last[cell]):
                above = cell + grid.step[arc]
                if leads[above] and seen[above] != block:
                    seen[above] = block
                    if number[above] >= 0:
                        found[size] = above
                        size += 1
                    else:
                        stack[depth] = above
                        depth += 1
                        bridges = True
        if bridges:  # drop those that another found block implies
            for cell in found[:size]:
                for arc in range(grid.first[cell], grid.last[cell]):
                    seen[cell + grid.step[arc]] = -1
        step = with_room(step, used + size)
        end = used
        for cell in found[:size]:
            if seen[cell] == block:
                step[end] = number[cell] - block
                end += 1
        used = close_list(first, last, step, block, used, end)
    return Arcs(first, last, step[:used].copy())

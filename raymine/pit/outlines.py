"""A pit's stepped surface and the outlines of its benches, on a grid whose lines are at whole numbers."""

import numpy as np

from raymine.jit import Array


def _list_runs(*keys: Array, is_wanted: Array) -> tuple[Array, Array, Array]:
    """The row, first column and end of each run of wanted cells in which all [row, column] keys stay the same."""
    is_same = is_wanted[:, 1:] & is_wanted[:, :-1] & np.all([key[:, 1:] == key[:, :-1] for key in keys], axis=0)
    row, first = np.nonzero(is_wanted & ~np.pad(is_same, [(0, 0), (1, 0)]))
    return row, first, np.nonzero(is_wanted & ~np.pad(is_same, [(0, 0), (0, 1)]))[1] + 1


def _make_quads(x: list[Array], y: list[Array], z: list[Array]) -> Array:
    return np.array([x, y, z], float).transpose(2, 1, 0)


def make_stepped_surface(heights: Array) -> Array:
    """[face, corner, axis]: level rectangles at the [y, x] heights, and the walls between them. NaN is no ground.

    Cells of one height are merged along x, and then like strips along y.
    """
    row, west, east = _list_runs(heights, is_wanted=~np.isnan(heights))
    row, west, east = (each[np.lexsort((row, east, west))] for each in (row, west, east))
    z = heights[row, west]
    goes_on = (np.diff(row) == 1) & (np.diff(west) == 0) & (np.diff(east) == 0) & (np.diff(z) == 0)
    first, last = np.append(True, ~goes_on)[: len(row)], np.append(~goes_on, True)[: len(row)]
    west, east, south, north, z = west[first], east[first], row[first], row[last] + 1, z[first]
    faces = [_make_quads([west, east, east, west], [south, south, north, north], [z] * 4)]
    for is_turned, own in enumerate((heights, heights.T)):
        near, far = own[:-1], own[1:]
        row, begin, end = _list_runs(near, far, is_wanted=np.abs(near - far) > 0)
        near, far = near[row, begin], far[row, begin]
        walls = _make_quads([begin, end, end, begin], [row + 1] * 4, [near, near, far, far])
        faces.append(walls[:, ::-1][..., [1, 0, 2]] if is_turned else walls)
    return np.concatenate(faces)


def trace_outlines(is_inside: Array) -> list[Array]:
    """The closed lines around the cells of a [y, x] mask, each as its [corner, (x, y)], with the cells on its left."""
    padded, onward = np.pad(is_inside, 1).astype(np.int8), dict[tuple[int, int], list[tuple[int, int]]]()
    for is_turned, own in enumerate((padded, padded.T)):
        step = np.diff(own[:, 1:-1], axis=0)
        line, begin, end = _list_runs(step, is_wanted=step != 0)
        is_forward = (step[line, begin] > 0) != is_turned
        ends = (
            (np.where(is_forward, one, other).tolist(), line.tolist()) for one, other in ((begin, end), (end, begin))
        )
        for start, stop in zip(*(zip(*(own[::-1] if is_turned else own), strict=True) for own in ends), strict=True):
            onward.setdefault(start, []).append(stop)
    outlines = []
    for start, stops in onward.items():
        while stops:
            corners = [start]
            while (corner := onward[corners[-1]].pop()) != start:
                corners.append(corner)
            outlines.append(np.array(corners))
    return outlines

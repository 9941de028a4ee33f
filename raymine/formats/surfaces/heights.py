"""The heights of triangles over many points in plan."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel

MOST_WORK = 3e9  # triangles times the buckets that each one's box covers
_NUDGE = np.array([0.6180339887e-6, 0.3713906763e-6])  # takes a point off the edges that a regular mesh has through it
_REACH = 1e-3  # a point so near an outer edge is covered


class Heights(NamedTuple):
    """Each is [point], and NaN where no triangle is over it. They differ where the surface folds."""

    lowest: Array
    highest: Array


class TooMuchWorkError(Exception):
    """The triangles overlap or are drawn out beyond reason."""


def find_heights(triangles: Array, plan: Array) -> Heights:
    """Of [triangle, corner, axis] over [point, (x, y)]. Upright triangles, which are walls, do not count."""
    lowest, highest = _drape(triangles, plan + _NUDGE, 0.0)
    if (is_bare := np.isnan(highest)).any():
        lowest[is_bare] = highest[is_bare] = _drape(triangles, plan[is_bare], _REACH)[1]
    return Heights(lowest, highest)


def _drape(triangles: Array, plan: Array, reach: float) -> tuple[Array, Array]:
    """The points are sorted into square buckets of about one each."""
    low, span = plan.min(axis=0), np.ptp(plan, axis=0)
    step = max(np.sqrt(span.prod() / len(plan)), span.max() / len(plan), 1e-3)
    counts = (span // step).astype(np.int64) + 1
    bucket = np.minimum((plan - low) // step, counts - 1).astype(np.int64) @ [1, counts[0]]
    order = np.argsort(bucket, kind="stable")
    first = np.searchsorted(bucket[order], np.arange(counts.prod() + 1))
    a, b, c = (triangles[:, corner, :2] - low for corner in range(3))
    begin = ((np.minimum(np.minimum(a, b), c) - reach) // step).clip(0, counts).astype(np.int64)
    end = ((np.maximum(np.maximum(a, b), c) + reach) // step + 1).clip(0, counts).astype(np.int64)
    if (end - begin).prod(axis=1, dtype=float).sum() > MOST_WORK:
        raise TooMuchWorkError
    lowest, highest = np.full((2, len(plan)), np.nan)
    triangles, plan, begin, end = map(np.ascontiguousarray, (triangles, plan[order], begin, end))
    lowest[order], highest[order] = _visit_triangles(triangles, plan, begin, end, first, counts[0], reach)
    return lowest, highest


@kernel
def _visit_triangles(
    triangles: Array, plan: Array, begin: Array, end: Array, first: Array, across: int, reach: float
) -> tuple[Array, Array]:
    lowest, highest = np.full(len(plan), np.nan), np.full(len(plan), np.nan)
    for at in range(len(triangles)):
        x, y, z = triangles[at, 0, 0], triangles[at, 0, 1], triangles[at, 0, 2]
        bx, by, bz = triangles[at, 1, 0] - x, triangles[at, 1, 1] - y, triangles[at, 1, 2] - z
        cx, cy, cz = triangles[at, 2, 0] - x, triangles[at, 2, 1] - y, triangles[at, 2, 2] - z
        area = bx * cy - by * cx
        longest = np.sqrt(max(bx * bx + by * by, cx * cx + cy * cy, (bx - cx) ** 2 + (by - cy) ** 2))
        if not abs(area) > 1e-5 * longest:
            continue
        slack = -min(reach * longest / abs(area), 0.1)
        for row in range(begin[at, 1], end[at, 1]):
            for point in range(first[row * across + begin[at, 0]], first[row * across + end[at, 0]]):
                east, north = plan[point, 0] - x, plan[point, 1] - y
                to_b, to_c = (east * cy - north * cx) / area, (north * bx - east * by) / area
                if to_b >= slack and to_c >= slack and 1 - to_b - to_c >= slack:
                    height = z + to_b * bz + to_c * cz
                    if not lowest[point] <= height:
                        lowest[point] = height
                    if not highest[point] >= height:
                        highest[point] = height
    return lowest, highest

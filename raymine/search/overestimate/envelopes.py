"""Functions of one variable that lie above another, whose greatest value is known on each of many short cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.linear.highs import Model, Resolver

Ceiling = Callable[[Array, Array], Array]  # from cells' lower and upper ends to a value that none on the cell exceeds


class EnvelopeParameters(NamedTuple):
    knots: int = 64  # of a convex cover, for each of the three ways of spacing them
    cells: int = 128  # between two knots
    amount_cells: int = 2048  # for tangents


PARAMETERS = EnvelopeParameters()


class Cover(NamedTuple):
    """A convex, piecewise linear function of a grade."""

    knots: Array
    heights: Array

    def __call__(self, grades: Array) -> Array:
        return np.interp(grades, self.knots, self.heights)


def fit_convex_cover(ceiling: Ceiling, grades: Array, weights: Array) -> Cover | None:
    """The convex function above the `ceiling`, over the range of some grades, whose weighted sum on them is least.

    The result is None if the ceiling is infinite somewhere.
    """
    knots = _place_knots(grades, weights)
    shares = np.linspace(0, 1, PARAMETERS.cells + 1)
    ends = knots[:-1, None] * (1 - shares) + knots[1:, None] * shares
    tops = np.broadcast_to(ceiling(ends[:, :-1], ends[:, 1:]), ends[:, 1:].shape)
    if not np.isfinite(tops).all():
        return None
    # Between two knots the function is a chord. Lifting both ends by the most that it falls short keeps it above.
    floors = np.append(tops[:, 0], tops[-1, -1])
    chords = floors[:-1, None] * (1 - shares) + floors[1:, None] * shares
    short = (tops - np.minimum(chords[:, :-1], chords[:, 1:])).max(axis=1).clip(min=0)
    floors += np.maximum(np.append(short, 0), np.append(0, short))

    place = np.interp(grades, knots, np.arange(len(knots)))
    before = place.astype(int).clip(max=len(knots) - 2)
    pull = np.bincount(before, weights * (before + 1 - place), len(knots))
    pull += np.bincount(before + 1, weights * (place - before), len(knots))
    heights = _solve_heights(knots, floors, pull / pull.sum())
    slopes = np.maximum.accumulate(np.diff(heights) / np.diff(knots))  # the solver keeps its rows only nearly
    heights = heights[0] + np.append(0, np.cumsum(slopes * np.diff(knots)))
    return Cover(knots, heights + (floors - heights).max())


def _place_knots(grades: Array, weights: Array) -> Array:
    """Over the grades' range: evenly, geometrically, and where their weight lies."""
    low, order = grades.min(), np.argsort(grades)
    span = max(grades.max() - low, 1e-6 * abs(low)) or 1.0
    by_weight = np.interp(np.linspace(0, weights.sum(), PARAMETERS.knots), weights[order].cumsum(), grades[order])
    shares = [np.linspace(0, 1, PARAMETERS.knots), np.geomspace(1e-5, 1, PARAMETERS.knots), (by_weight - low) / span]
    return np.asarray(low + span * np.unique(np.concatenate(shares).round(6)))


def _solve_heights(knots: Array, floors: Array, pull: Array) -> Array:
    """[knot]: the least convex heights on or above the `floors`, by their sum under the weights `pull`."""
    model, scale, widths = Model(), np.abs(floors).max() or 1.0, np.diff(knots)
    heights = model.add_columns(floors / scale, False, floors / scale, np.inf)
    model.gain(heights, -(pull + 1e-6))
    rows, share = model.add_rows(len(knots) - 2, 0.0, np.inf), widths[1:] / (widths[:-1] + widths[1:])
    for columns, factor in ((heights[:-2], share), (heights[1:-1], -1.0), (heights[2:], 1 - share)):
        model.put(rows, columns, factor * 1e3)
    found = Resolver(model.assemble()).solve()
    return found.levels * scale if found else floors


def fit_tangents(ceiling: Ceiling, least: float, most: float, points: Array) -> tuple[Array, Array] | None:
    """The slopes and intercepts of lines above the `ceiling` from `least` to `most`, each lowest at one of the points.

    They touch its concave envelope. The result is None if the ceiling is infinite somewhere.
    """
    shares = np.union1d(np.linspace(0, 1, PARAMETERS.amount_cells), np.geomspace(1e-9, 1, PARAMETERS.amount_cells))
    ends = np.unique(least + (most - least or 1.0) * shares)
    tops = np.broadcast_to(ceiling(ends[:-1], ends[1:]), len(ends) - 1)
    if not np.isfinite(tops).all():
        return None
    heights, hull = np.maximum(np.append(tops, -np.inf), np.append(-np.inf, tops)), list[tuple[float, float]]()
    for x, y in zip(ends.tolist(), heights.tolist(), strict=True):
        while hull[1:] and (y - hull[-1][1]) * (hull[-1][0] - hull[-2][0]) >= (hull[-1][1] - hull[-2][1]) * (
            x - hull[-1][0]
        ):
            hull.pop()
        hull.append((x, y))
    corners, levels = np.transpose(hull)
    inner = points.clip(*(ends[0] + (ends[-1] - ends[0]) * np.array([0.02, 0.98])))  # it may be steep at either end
    slopes = (np.diff(levels) / np.diff(corners))[np.searchsorted(corners, inner) - 1]
    return slopes, (levels - slopes[:, None] * corners).max(axis=1)

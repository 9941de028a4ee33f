"""The penalty of `smoothing` in an integer programme: equation 13 of LaRoche-Boisvert (2020)."""

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.pit.arcs import among
from raymine.search.linear.highs import Model
from raymine.valuation.shapes import SMOOTHING, Shapes


def add_smoothing(model: Model, problem: Problem, shapes: Shapes, period: int, before: Array, by_end: Array) -> None:
    """Charge each block that is mined in a period for its neighbours that are mined in another, or never.

    `before` and `by_end` are [block] columns: whether it is mined by the period's start, and by its end.
    """
    blocks = np.flatnonzero(before != by_end)
    near = among(shapes.near, blocks, 0)
    own = np.repeat(np.arange(len(blocks)), near.last - near.first)
    apart = model.add_columns(np.zeros(len(blocks)), False, 0.0, np.inf)
    rows = model.add_rows(len(blocks), -np.inf, 0.0)
    for columns, sign in ((by_end[blocks], 1.0), (before[blocks], -1.0)):
        model.put(rows, columns, sign * (shapes.near.last - shapes.near.first)[blocks])
        model.put(rows[own], columns[own + near.step], -sign)
    model.put(rows, apart, -1.0)
    model.gain(apart, -shapes.cost[problem.mine_of[blocks], SMOOTHING, period])

"""A block's part in the costs of shapes, against a plain count over ragged columns."""

import numba
import numpy as np
import pytest

import raymine
from raymine.search.local.context import make_context
from raymine.valuation.shapes import make_shapes, shape_cost_in
from tests.search.small import mine, small_case

MOST = [4.5, 1.5, 2.5]  # the sink rate, by period


@numba.njit(_nrt=False)
def own_cost(shapes, periods, block):
    return shape_cost_in(shapes, periods, 0, block, periods[block])


def too_deep(cells, periods):
    """Blocks whose nearest block more than the rate straight above is of their own period."""
    count = 0
    for (x, z), period in zip(cells, periods, strict=True):
        if period < len(MOST):
            high = [(other, at) for at, (column, other) in enumerate(cells) if column == x and other > z + MOST[period]]
            count += bool(high) and periods[min(high)[1]] == period
    return count


def test_a_block_costs_what_it_adds_to_the_count(tmp_path):
    rng = np.random.default_rng(0)
    cells = [(x, z) for z in range(14) for x in range(5) if rng.random() < 0.7]
    x, z = map(list, zip(*cells, strict=True))
    table = {"x": x, "y": [0] * len(x), "z": z, "t": [1] * len(x), "g_1": [1] * len(x)}
    pit = mine(sink_rate={"max": dict(enumerate(MOST, 1)), "penalty": 1})
    problem = raymine.load(small_case(tmp_path, table, {"mill": {}}, pit, periods=3, discount_rate=0))
    shapes = make_shapes(problem)
    for _ in range(10):
        periods = rng.integers(0, 4, len(cells)).astype(np.int16)
        for block in range(len(cells)):
            without = np.where(np.arange(len(cells)) == block, 3, periods)
            assert own_cost(shapes, periods, block) == too_deep(cells, periods) - too_deep(cells, without)


def test_the_melting_point_is_the_penalty_times_the_mean_count_of_neighbours(tmp_path):
    table = {"x": [0, 1, 2, 3], "y": [0] * 4, "z": [0] * 4, "t": [1] * 4, "g_1": [1] * 4}
    problem = raymine.load(small_case(tmp_path, table, {"mill": {}}, mine(smoothing={"radius": 1, "penalty": 7})))
    context = make_context(problem, {}, np.random.default_rng(0))
    assert context.critical_temperature == pytest.approx(7 * (1 + 2 + 2 + 1) / 4)

"""Each kind of start plan."""

import numpy as np
import pytest

import raymine
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.first_plans import STARTS
from raymine.search.relaxation import Relaxation
from raymine.search.relaxed import Relaxed
from tests import oracle
from tests.cases import random_case
from tests.methods.cases import direct_case
from tests.search.flowsheets import SEEDS
from tests.search.small import bench, mine, periods_in, small_case


@pytest.mark.parametrize("seed", SEEDS[:7])
def test_every_start_keeps_the_slopes_on_any_flowsheet(seed, tmp_path):
    path = random_case(seed, tmp_path)
    problem = raymine.load(path)
    for start in list(STARTS)[SEEDS.index(seed) % 2 :: 2] if seed > 4 else STARTS:  # the later cases are slow
        result = raymine.solve(problem, rounds=0, settings={"start": start}, out=tmp_path / start)
        expected = oracle.value(path, tmp_path / start)
        assert not [name for name in expected.broken if name.endswith((".slope", ".earliest"))], start
        assert result.objective == pytest.approx(expected.objective, 1e-9, 1e-6)


@pytest.mark.parametrize("start", STARTS)
def test_a_start_is_feasible_and_worth_most_of_the_bound(start, tmp_path):
    result = raymine.solve(direct_case(tmp_path, least=0), rounds=0, settings={"start": start})
    assert result.feasible
    assert result.objective == 0 if start == "empty" else result.gap < 0.25


@pytest.mark.parametrize(("start", "periods"), [("cones", [1, 2, 2]), ("periods", [2, 1, 1])])
def test_cones_take_the_best_ratio_and_a_period_its_best_sum(start, periods, tmp_path):
    """The block of 6 tonnes has the best grade, but the two of 5 earn more together and just fit."""
    fleet = {"fleet": {"of": "tonnes", "max": 10}}
    pit = mine(attributes={"tonnes": "t", "metal": "t * g"}, materials={}, cash="metal", targets=fleet)
    path = small_case(tmp_path, bench([3, 2.5, 2.4]) | {"t": [6, 5, 5]}, {}, pit, periods=2, discount_rate=0.2)
    raymine.solve(path, rounds=0, settings={"start": start}, out=tmp_path / "run")
    assert periods_in(tmp_path / "run") == periods


def test_a_relaxation_with_a_period_fixed_solves_the_rest(tmp_path):
    """Two blocks a period. With the two poorest fixed in the first, the richest come second."""
    pit = mine(materials={}, cash="metal", targets={"fleet": {"of": "tonnes", "max": 20}})
    problem = raymine.load(small_case(tmp_path, bench([1, 2, 3, 4, 5, 6]), {}, pit, periods=3, discount_rate=1))
    relaxation, budget = Relaxation(Relaxed(problem, {})), Budget(Monitor(), work=30)
    relaxation.solve(budget, 1e-9)
    rest = relaxation.keeping(np.array([0, 0, 1, 1, 2, 2]), 0, budget)
    assert (3 - rest.mined.sum(axis=0)).tolist() == [0, 0, 2, 2, 1, 1]
    assert rest.objective == pytest.approx(30 / 2 + 110 / 4 + 70 / 8)
    assert relaxation.bound == pytest.approx(110 / 2 + 70 / 4 + 30 / 8)

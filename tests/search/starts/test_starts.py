"""Each kind of start plan."""

import numpy as np
import pytest

import raymine
from raymine.examples import write_example
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.scenario_routes import bound_with_scenario_routes, choose_route_classes
from raymine.search.starts.first_plans import STARTS
from raymine.search.starts.rounding import round_relaxation
from tests import oracle
from tests.cases import random_case
from tests.marks import slow
from tests.methods.cases import direct_case
from tests.search.flowsheets import SEEDS
from tests.search.small import bench, mine, periods_in, small_case


@pytest.mark.parametrize("seed", SEEDS)
@slow
def test_every_start_keeps_the_slopes_on_any_flowsheet(seed, tmp_path):
    path = random_case(seed, tmp_path)
    problem = raymine.load(path)
    for start in STARTS:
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
    relaxation, budget = Relaxation(RelaxedProblem(problem, {})), Budget(Monitor(), work=30)
    relaxation.solve(budget, 1e-9)
    rest = relaxation.keeping(np.array([0, 0, 1, 1, 2, 2]), 0, budget)
    assert (3 - rest.mined.sum(axis=0)).tolist() == [0, 0, 2, 2, 1, 1]
    assert rest.objective == pytest.approx(30 / 2 + 110 / 4 + 70 / 8)
    assert relaxation.bound == pytest.approx(110 / 2 + 70 / 4 + 30 / 8)


def relaxation_of(name, folder, tolerance):
    problem = raymine.load(write_example(name, folder))
    clusters = fit_clusters(problem)
    relaxation = Relaxation(RelaxedProblem(problem, clusters))
    relaxation.solve(Budget(Monitor(), work=60), tolerance)
    return problem, empty_plan(problem, clusters), relaxation


def test_cones_that_are_measured_in_the_fleet_feed_the_mill_sooner(tmp_path):
    problem, empty, relaxation = relaxation_of("copper-gold", tmp_path, 1e-3)
    plans = (round_relaxation(relaxation, empty, np.random.default_rng(0), stripping=way)[0] for way in (False, True))
    priced, stripped = (raymine.evaluate(problem, plan).profiles["mill", "tonnes"][0, 0] for plan in plans)
    assert stripped > 1.03 * priced


@pytest.mark.parametrize("tolerance", [3e-3, 1e-3, 3e-4])
def test_the_bound_is_tightened_wherever_the_first_relaxation_stopped(tolerance, tmp_path):
    """It stops after a split, so its parts may then be many and have no values yet."""
    relaxation = relaxation_of("gold", tmp_path, tolerance)[2]
    relaxation.prove_bound(Budget(Monitor()))
    bound = bound_with_scenario_routes(relaxation, choose_route_classes(relaxation), Budget(Monitor()))
    assert 0.95 * relaxation.objective < bound < relaxation.bound

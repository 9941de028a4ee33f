"""The problems and plans that studies derive, against files that say the same thing outright."""

from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.formats.runs.plan_files import read_plan
from raymine.model.clusters import fit_clusters
from raymine.model.plan import carry_over_policy, empty_plan
from raymine.studies.keys import read_variation
from raymine.studies.orebodies import averaged, restricted
from raymine.studies.plans import filled, outline
from raymine.studies.realisations import draw
from raymine.valuation.figures import Valuation, shares_by_scenario
from tests.cases import random_case, random_plan
from tests.search.small import bench, mine, small_case

NODES = {"mill": {"cash": "metal - tonnes"}, "dump": {}}


def clustered(count):
    return {"to": ["mill", "dump"], "clusters": count, "by": ["g"]}


@pytest.mark.parametrize("seed", range(8))
def test_a_restricted_problem_values_a_plan_as_the_whole_one_does(seed, tmp_path):
    path = random_case(seed, tmp_path)
    problem = raymine.load(path)
    plan = read_plan(problem, random_plan(seed, path, tmp_path / "plan"), complete=True)
    scenarios = problem.scenarios if problem.held_out is None else problem.held_out
    scenarios = scenarios[:, -1::-2]
    shares = shares_by_scenario(problem.flowsheet, plan, np.arange(scenarios.shape[1]))
    few = restricted(problem, scenarios)
    expected = Valuation(problem, plan, scenarios, shares).figures.outcomes
    assert Valuation(few, plan, few.scenarios, shares).figures.outcomes == pytest.approx(expected, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize(("hard", "soft", "test"), [("H", "S", "rock == 'H'"), (7, 2, "7 == rock")])
def test_the_average_has_mean_grades_and_the_commonest_rock_and_is_classed_again(tmp_path, hard, soft, test):
    grades = [0, 3, 9], [0, 3, 0], [3, 0, 0], [50, 50, 50]
    rocks = [hard, soft, soft], [soft, hard, soft], [hard, hard, hard], [soft, soft, hard]
    blocks = bench(*grades) | {f"rock_{number}": rock for number, rock in enumerate(rocks, 1)}
    pit = mine(holdout=1, attributes={"tonnes": f"20 if {test} else 10", "metal": "tonnes * g"})
    pit["materials"] = {"ore": {"where": "g >= 2", **clustered(2)}, "waste": {"to": "dump"}}
    orebody, note = averaged(raymine.load(small_case(tmp_path, blocks, NODES, pit)))
    assert orebody.amounts.tolist() == [[[20, 20]], [[20, 40]], [[10, 30]]]
    assert (orebody.material.tolist(), orebody.features[0].tolist()) == ([[1], [0], [0]], [[2], [3]])
    assert (orebody.scenarios.tolist(), orebody.held_out) == ([[0]], None)
    assert "mean of g; the commonest value of rock" in note


def test_the_average_has_the_mean_path(tmp_path):
    (tmp_path / "price.csv").write_text("a,b\n1,4\n2,8\n")
    keys = {"periods": 2, "parameters": {"price": {"paths": "price.csv"}}}
    orebody, _ = averaged(raymine.load(small_case(tmp_path, bench([1], [2]), NODES, **keys)))
    assert orebody.flowsheet.parameters["price"].tolist() == [[2.5], [5]]


def test_a_plan_is_carried_to_another_number_of_clusters(tmp_path):
    pit = mine(materials={"low": {"where": "g < 5", **clustered(2)}, "high": clustered(2)})
    path = small_case(tmp_path, bench([0, 0.1, 3, 3.1, 6, 6.1, 9, 9.1]), NODES, pit)
    variation = read_variation("pit.materials.*.clusters=2,4")
    coarse, fine = (variation.problem(path, value) for value in variation.values)
    plan = replace(empty_plan(coarse, fit_clusters(coarse)), policy=np.array([[1, 0, 0, 1]], np.int16))
    assert outline(coarse) == outline(fine)
    assert carry_over_policy(plan, fine, empty_plan(fine, fit_clusters(fine))).policy.tolist() == [
        [1, 1, 0, 0, 0, 0, 1, 1]
    ]


def test_rules_that_the_average_never_used_come_from_the_nearest_period(tmp_path):
    problem = raymine.load(
        small_case(tmp_path, bench([0, 5, 5]), NODES, mine(materials={"ore": clustered(2)}), periods=4)
    )
    policy = np.array([[0, 0], [1, 1], [0, 0], [0, 1]], np.int16)
    plan = replace(empty_plan(problem, fit_clusters(problem)), period=np.array([1, 0, 3], np.int16), policy=policy)
    assert filled(plan, problem).policy.T.tolist() == [[1, 1, 1, 1], [0, 0, 1, 1]]


def test_keys_reach_values_by_period_defaults_and_names_with_dots(tmp_path):
    nodes = {
        "mill": {"capacity": {"tonnes": {"max": {1: 10, 2: 20}, "penalty": 3}}},
        "no.2": {"capacity": {"tonnes": 5}},
    }
    path = small_case(tmp_path, bench([1]), nodes, periods=2)

    def sheets(text):
        variation = read_variation(text)
        return [variation.problem(path, value).flowsheet for value in variation.values]

    def bounds(text, node):
        return [flowsheet.targets[f"{node}.capacity.tonnes"].limits[0].bound.tolist() for flowsheet in sheets(text)]

    assert bounds("mill.capacity.tonnes.max=150%, 3e1, {1: 1, 2: 2}", "mill") == [[15, 30], [30, 30], [1, 2]]
    assert bounds("nodes.no.2.capacity.tonnes=6,[7, 8]", "no.2") == [[6, 6], [7, 8]]
    assert [flowsheet.risk_discount[0] for flowsheet in sheets("risk_discount_rate=0,1")] == [1, 0.5]


@pytest.mark.parametrize(("scenarios", "size"), [("all", 4), ("paired", 2)])
def test_draws_grow_by_adding_realisations_and_never_take_held_out_ones(tmp_path, scenarios, size):
    pit = mine(holdout=1, realisations=6)
    keys = {"mines": {"north": pit, "south": pit}, "scenarios": scenarios}
    problem = raymine.load(small_case(tmp_path, bench(*[[1]] * 6), NODES, **keys))
    draws = [[set(map(tuple, draw(problem, count, repeat, 0).T)) for count in (1, 2, 5)] for repeat in range(2)]
    for one, two, every in draws:
        assert one < two < every == set(map(tuple, problem.scenarios.T))
        assert len(two) == size
    assert not draws[0][1] & draws[1][1]

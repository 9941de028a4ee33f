"""`solve` on random flowsheets, judged by the plain valuation of the files that it writes."""

import numpy as np
import pytest

import raymine
from tests import oracle
from tests.cases import random_case, random_plan
from tests.marks import slow
from tests.search.flowsheets import SEEDS


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@slow
def test_a_solved_plan_keeps_the_rules_and_has_the_value_that_it_claims(seed, tmp_path):
    path, run = random_case(seed, tmp_path), tmp_path / "run"
    result = raymine.solve(path, rounds=1, seed=seed, out=run)
    expected = oracle.value(path, run)
    assert not [name for name in expected.broken if name.endswith((".slope", ".earliest"))]
    assert (result.objective, result.feasible) == (close(expected.objective), expected.feasible)

    problem = oracle.read_problem(path)
    plan = oracle.reading.Plan(problem, run)
    for (name, block), period in plan.period.items():
        mine = problem.mines[name]
        for realisation in range(mine.realisations if mine.materials else 0):
            if any(problem.receives(to, period) for to in mine.materials[mine.material(block, realisation)]["to"]):
                for scenario in problem.scenarios:
                    prices = tuple((key, rows[period - 1][scenario[key]]) for key, rows in problem.paths.items())
                    assert problem.receives(plan.destination(mine, block, realisation, prices), period)

    again = raymine.evaluate(path, run)
    assert (again.objective, again.feasible) == (close(result.objective), result.feasible)
    assert np.array(again.npv) == close(np.array(result.npv))
    assert (again.holdout is not None) == bool(problem.held_out)
    if again.holdout:
        assert again.holdout.objective == close(result.holdout.objective)
    if expected.holdout:
        assert result.holdout.objective == close(expected.holdout.objective)

    chance = oracle.value(path, random_plan(seed, path, tmp_path / "chance"))
    assert not chance.feasible or (result.feasible and result.objective > chance.objective)

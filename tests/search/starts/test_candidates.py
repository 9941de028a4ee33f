"""No guess at the flows may keep paying blocks out of the search."""

import numpy as np
import pytest

import raymine
from benchmarks.gauntlet.problems import write_case
from raymine.model.clusters import fit_clusters
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.relaxation import problem as relaxed
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.starts import start
from tests import oracle
from tests.islands.cases import searched, without_ray
from tests.marks import slow
from tests.search.deposits import graded_case, graded_spec, pod_case

RECOVERIES = {
    "curve": "curve(head)",
    "exponential": "0.93 * (1 - exp(-2.5 * head))",
    "hyperbolic": "0.98 * head / (head + 0.25)",
    "tiered": "0.9 if head > 1 else 0.6 if head > 0.5 else 0.2",
    "fixed tail": "max(0, 1 - 0.2 / head)",
}


def value_of_flat_plan(folder, path):
    plan = raymine.solve(pod_case(folder / "flat"), rounds=1).plan
    assert np.count_nonzero(plan.period < 4) > 300, "the pod should be mined"
    return raymine.evaluate(path, plan).objective


@pytest.fixture
def poor_guess(monkeypatch):
    """The first tangent is at the grade of the whole model, where only the outcrop pays."""

    def whole_model(problem, routes):
        return np.zeros((routes.passes.shape[1], problem.periods, 2)) + problem.amounts[:, 0].sum(axis=0) / 4

    monkeypatch.setattr(relaxed, "guess_flows", whole_model)


@pytest.fixture
def poor_start(poor_guess, monkeypatch):
    class NeverWidened(relaxed.RelaxedProblem):
        def widen(self):
            return False

    monkeypatch.setattr(start, "RelaxedProblem", NeverWidened)


@pytest.mark.parametrize("form", RECOVERIES)
def test_a_recovery_by_head_grade_earns_as_much_as_the_plan_for_a_flat_one(form, tmp_path):
    path = pod_case(tmp_path, RECOVERIES[form])
    assert raymine.solve(path, rounds=1).objective > 0.995 * value_of_flat_plan(tmp_path, path)


def test_the_start_recovers_from_a_poor_guess(poor_guess, tmp_path):
    path = pod_case(tmp_path, RECOVERIES["curve"])
    assert len(relaxed.RelaxedProblem(raymine.load(path), {}).blocks) < 10
    assert raymine.solve(path, rounds=0).objective > 0.9 * value_of_flat_plan(tmp_path, path)


@pytest.mark.parametrize(("islands", "budget"), [(1, {"rounds": 2}), (3, {"rounds": 3}), (2, {"seconds": 3})])
@slow
def test_the_search_recovers_from_a_poor_start(islands, budget, poor_start, tmp_path):
    path = pod_case(tmp_path, RECOVERIES["curve"])
    problem, wanted = raymine.load(path), value_of_flat_plan(tmp_path, path)
    assert raymine.solve(problem, rounds=0).objective < 0.5 * wanted
    with without_ray(islands) as cluster:
        result = searched(problem, cluster, **budget)
    raymine.evaluate(problem, result.plan, out=tmp_path / "run")
    checked = oracle.value(path, tmp_path / "run")
    assert checked.feasible
    assert checked.objective == pytest.approx(result.objective)
    assert "seconds" in budget or result.objective > 0.99 * wanted


@pytest.mark.parametrize("method", ["tabu", "descent"])
def test_so_do_other_methods(method, poor_start, tmp_path):
    path = pod_case(tmp_path, RECOVERIES["curve"])
    assert raymine.solve(path, rounds=2, method=method).objective > 0.95 * value_of_flat_plan(tmp_path, path)


def test_a_resumed_run_keeps_the_blocks_that_it_had_admitted(poor_start, tmp_path):
    path = pod_case(tmp_path, RECOVERIES["curve"])
    whole = raymine.solve(path, rounds=2)
    raymine.solve(path, rounds=1, out=tmp_path / "run")
    resumed = raymine.solve(path, rounds=2, out=tmp_path / "run", resume=True)
    assert np.array_equal(resumed.plan.period, whole.plan.period)


def test_a_blend_under_a_recovery_curve_leaves_the_relaxation_solvable(tmp_path):
    """The tangent gives a blend's row a constant that is only rounding, which must not set the row's scale."""
    problem = raymine.load(write_case(45, tmp_path).path)
    relaxation = Relaxation(relaxed.RelaxedProblem(problem, fit_clusters(problem)))
    relaxation.solve(Budget(Monitor(), work=10), 1e-3)
    assert relaxation.gap < 0.01


def test_waste_takes_the_direct_route_where_an_overflow_is_worth_the_same(tmp_path):
    problem = raymine.load(graded_case(tmp_path, graded_spec()))
    relaxation = Relaxation(relaxed.RelaxedProblem(problem, fit_clusters(problem)))
    poorest, (_, dump) = 0, range(2)  # the mill, which overflows to the dump, is named first
    assert (relaxation.choice[poorest, :, 0] == dump).all()

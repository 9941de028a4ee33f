"""The start on several cores, the bound that it leaves for later, and the rough plan that is made beside it."""

import threading
import time

import numpy as np
import pytest

import raymine
from raymine.examples import write_example
from raymine.methods import choose
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.pit.arcs import among, by_period
from raymine.pit.closure import maximum_closure
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.relaxation.schedule_closure import ScheduleClosure
from raymine.search.starts import start, stopgap
from raymine.solver import Options, optimise
from tests.islands.cases import pile_case


@pytest.fixture(scope="module")
def three_pits(tmp_path_factory):
    return raymine.load(write_example("three-pits", tmp_path_factory.mktemp("three-pits"), "small"))


def make_start(problem, budget):
    rng, empty = np.random.default_rng(0), empty_plan(problem, fit_clusters(problem))
    context = make_context(problem, empty.clusters, rng)
    return start.start_from_relaxation(context, empty, None, budget, rng, "rounding", False)


def test_the_mines_closures_are_the_closure_of_all(three_pits):
    rng = np.random.default_rng(0)
    blocks = np.flatnonzero(maximum_closure(three_pits.arcs, rng.normal(0.1, 1, three_pits.block_count)))
    assert len(set(three_pits.mine_of[blocks])) == 3
    weights, free = rng.integers(-9, 10, (4, len(blocks))).astype(float), rng.random((4, len(blocks))) < 0.9
    whole = maximum_closure(by_period(among(three_pits.arcs, blocks, 0), 4), weights.ravel(), free.ravel())
    assert 0 < whole.sum() < free.sum()
    assert (
        ScheduleClosure(three_pits, blocks, 4).solve(weights, free, Budget(Monitor(), cores=3)).ravel() == whole
    ).all()


def test_the_cores_change_no_start_by_rounds(three_pits):
    one, three = (make_start(three_pits, Budget(Monitor(), cores=cores)).state for cores in (1, 3))
    assert (one.best.plan.period == three.best.plan.period).all()
    assert (one.best.value, one.bound) == (three.best.value, three.bound)


def test_a_timed_start_leaves_its_bound_to_another_core(tmp_path):
    problem, monitor = raymine.load(pile_case(tmp_path)), Monitor()
    monitor.start_clock(1e4)
    alone, beside = (make_start(problem, Budget(monitor, 0.0, 1e4, cores=cores)) for cores in (1, 2))
    assert (alone.owes_bound, beside.owes_bound, beside.state.bound) == (False, True, None)
    assert alone.state.best.value <= beside.tighten(Budget(monitor, 0.0, 1e4)) <= alone.state.bound * (1 + 1e-9)


def test_a_slow_start_has_a_plan_beside_it_that_a_stopped_run_keeps(tmp_path, monkeypatch):
    """The start proper stalls until a plan is reported. It is then interrupted, and makes no plan of its own."""
    problem, seen, make_plans = raymine.load(pile_case(tmp_path)), [], start.make_first_plans

    def stall(*arguments):
        if threading.current_thread() is not driver or not monitor.is_running:  # the warm-up also makes a start
            return make_plans(*arguments)
        while monitor.latest.objective is None and monitor.seconds < 90:
            time.sleep(0.01)
        seen.append(monitor.latest.objective)
        monitor.interrupt.set()
        return []

    driver, monitor = threading.current_thread(), Monitor()
    monkeypatch.setattr(start, "make_first_plans", stall)
    monkeypatch.setattr(stopgap, "PARAMETERS", stopgap.PARAMETERS._replace(patience=0.0))
    result = optimise(problem, Options(search=choose("auto", {}), seconds=1e4), monitor)
    assert result.feasible
    assert result.objective >= seen[0] * (1 - 1e-9) > 0
    assert raymine.evaluate(problem, result.plan).objective == pytest.approx(result.objective)

"""Hundreds of periods, which the relaxation pools into stages."""

import itertools
import tracemalloc

import numpy as np
import pytest

import raymine
from raymine.model.clusters import fit_clusters
from raymine.model.progress import Monitor
from raymine.run import Job, solve_job
from raymine.search.budget import Budget
from raymine.search.relaxation import master, stages
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from tests import oracle
from tests.marks import slow
from tests.search.deposits import graded_case, graded_spec
from tests.search.enumeration import best_objective, linear_case


def with_a_pile(periods):
    spec = graded_spec(periods)
    spec["mines"]["pit"]["materials"]["rock"]["to"].append("pile")
    spec["nodes"]["pile"] = {"stockpile": {"to": ["mill"]}, "cash": "-out.tonnes"}
    spec["nodes"]["mill"]["receives"] = f"period > {periods // 12}"
    return spec


def relaxed_of(folder, spec):
    problem = raymine.load(graded_case(folder, spec))
    return RelaxedProblem(problem, fit_clusters(problem))


def solved(relaxed, steps=30):
    relaxation = Relaxation(relaxed)
    relaxation.solve(Budget(Monitor(), work=steps), 1e-4)
    relaxation.prove_bound(Budget(Monitor()))
    return relaxation


@pytest.mark.parametrize("spec", [graded_spec(72), with_a_pile(30)], ids=["direct", "pile"])
@slow
def test_stages_give_nearly_the_bound_of_single_periods(spec, tmp_path, monkeypatch):
    relaxed = relaxed_of(tmp_path, spec)
    monkeypatch.setattr(stages, "PARAMETERS", stages.StageParameters(untimed=100))
    exact = solved(relaxed)
    monkeypatch.setattr(stages, "PARAMETERS", stages.StageParameters(untimed=15))
    pooled = solved(relaxed)
    assert exact.stages.are_periods and len(pooled.stages.length) <= 15
    assert exact.objective <= pooled.bound < 1.01 * exact.bound
    assert pooled.objective == pytest.approx(exact.objective, 0.02)


@pytest.mark.parametrize("seed", range(24))
@slow
def test_no_bound_from_stages_is_below_the_best_plan(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(stages, "PARAMETERS", stages.StageParameters(untimed=1))
    path = linear_case(seed, tmp_path)
    relaxation, best = solved(RelaxedProblem(raymine.load(path), {})), best_objective(path)
    assert len(relaxation.stages.length) == 1
    assert best is None or relaxation.bound >= best - 1e-6


@slow
def test_a_plan_of_many_periods_keeps_its_rules_and_is_near_its_bound(tmp_path):
    path = graded_case(tmp_path, with_a_pile(96))
    result = raymine.solve(path, rounds=1, out=tmp_path / "run")
    checked = oracle.value(path, tmp_path / "run")
    assert checked.feasible
    assert checked.objective == pytest.approx(result.objective)
    assert 0 < result.gap < 0.08


def test_the_relaxation_s_memory_grows_no_faster_than_the_periods(tmp_path):
    peaks = []
    for periods in (100, 400):
        relaxed = relaxed_of(tmp_path, with_a_pile(periods))
        tracemalloc.start()
        solved(relaxed, steps=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4 * peaks[0]


def test_ctrl_c_ends_the_master_programme_and_leaves_a_plan(tmp_path, monkeypatch):
    """It comes as HiGHS begins its first programme."""
    monitor, solvers, make_solver = Monitor(), [], master.make_solver

    def interrupted(options):
        if monitor.is_running:
            monitor.interrupt.set()
            solvers.append(make_solver(options))
            return solvers[-1]
        return make_solver(options)

    monkeypatch.setattr(master, "make_solver", interrupted)
    result = solve_job(monitor, graded_case(tmp_path, graded_spec(60)), Job(rounds=5))
    assert [solver.getModelStatus().name for solver in solvers] == ["kInterrupt"]
    assert result.interrupted and result.feasible and result.objective > 0


def test_the_time_limit_holds_for_the_first_programme(tmp_path, monkeypatch):
    """On a clock that jumps by ten seconds each time that it is read, there is never time for one."""
    ticks = itertools.count(0, 10.0)
    monkeypatch.setattr(Monitor, "seconds", property(lambda monitor: next(ticks) if monitor.is_running else 0.0))
    relaxation, monitor = Relaxation(relaxed_of(tmp_path, graded_spec(300)), 1.0), Monitor()
    monitor.start_clock(1.0)
    relaxation.solve(Budget(monitor, 0.0, 1.0), 1e-4)
    assert relaxation.steps == 0
    assert np.count_nonzero(relaxation.mined[-1]) > 100


def test_a_note_says_when_there_was_no_time_to_search(tmp_path):
    path = graded_case(tmp_path, graded_spec())
    short, long = raymine.solve(path, time=0), raymine.solve(path, rounds=1)
    assert [any("too short to search" in note for note in each.notes) for each in (short, long)] == [True, False]

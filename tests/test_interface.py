"""The public Python names."""

import json
import signal

import pytest

import raymine
from raymine import run
from tests.search.small import bench, small_case
from tests.search.test_options import complex_case, deposit


def test_the_public_names():
    assert sorted(raymine.__all__) == [
        "Client",
        "InputError",
        "Plan",
        "Problem",
        "Result",
        "evaluate",
        "load",
        "simulate",
        "solve",
    ]
    assert all(getattr(raymine, name).__doc__ for name in raymine.__all__)
    with pytest.raises(AttributeError):
        _ = raymine.optimise


def test_a_result_holds_what_its_summary_does_and_its_plan_can_be_valued_again(tmp_path):
    problem = raymine.load(str(complex_case(tmp_path, holdout=1)))
    result = raymine.solve(problem, rounds=1, out=str(tmp_path / "run"))
    assert (type(problem), type(result), type(result.plan)) == (raymine.Problem, raymine.Result, raymine.Plan)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    for key in ("objective", "feasible", "penalty", "deviations", "scenarios", "bound", "gap", "seed", "seconds"):
        assert getattr(result, key) == summary[key]
    assert (result.npv.p10, result.holdout.objective) == (summary["npv"]["p10"], summary["holdout"]["objective"])
    assert result.profiles["mill", "tonnes"].shape == (problem.periods, 4)
    assert raymine.evaluate(problem, result.plan).objective == result.objective
    with pytest.raises(raymine.InputError, match="Give its `plan`"):
        raymine.evaluate(problem, result)


def test_a_plan_for_another_problem_is_refused(tmp_path):
    plan = raymine.solve(complex_case(tmp_path / "one"), rounds=0).plan
    with pytest.raises(raymine.InputError, match="other blocks"):
        raymine.evaluate(small_case(tmp_path / "two", bench([1]), {"mill": {}}), plan)


def test_a_plan_for_as_many_blocks_in_other_places_is_refused(tmp_path):
    plan = raymine.solve(complex_case(tmp_path / "one"), rounds=0).plan
    turned = deposit(0) | {"x": deposit(0)["z"], "z": deposit(0)["x"]}
    with pytest.raises(raymine.InputError, match="other blocks"):
        raymine.evaluate(complex_case(tmp_path / "two", turned), plan)


def test_no_time_at_all_still_gives_a_feasible_plan(tmp_path):
    result = raymine.solve(complex_case(tmp_path), time=0, islands=2)
    assert result.feasible
    assert result.objective > 0


def test_ctrl_c_writes_the_best_plan_and_then_raises(tmp_path, monkeypatch):
    def press(progress):
        if progress.phase == "searching":
            signal.raise_signal(signal.SIGINT)

    monitor, handler = run.Monitor(press), signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(run, "Monitor", lambda: monitor)
    with pytest.raises(KeyboardInterrupt):
        raymine.solve(complex_case(tmp_path), time=3600, out=tmp_path / "run")
    assert json.loads((tmp_path / "run/summary.json").read_text())["interrupted"]
    assert signal.getsignal(signal.SIGINT) == handler

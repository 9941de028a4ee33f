"""Purchases, modes, open periods and steps are searched, and their bound holds for every choice."""

import json

import numpy as np
import pytest

import raymine
from benchmarks import business
from tests import oracle
from tests.cases import MONEYED, random_case
from tests.cli.conftest import command as command
from tests.marks import longest, slow
from tests.oracle.reading import read_rows
from tests.search.deposits import graded_case, graded_spec
from tests.search.enumeration import best_objective, linear_case, with_a_business_case
from tests.search.small import bench, mine, small_case


def decisions_in(run):
    rows = read_rows(run / "decisions.csv")
    return {name: [row["value"] for row in rows if row["name"] == name] for name in {row["name"] for row in rows}}


def expansion_spec(**mine_keys):
    """The mill is small, a second line is cheap, and the fixed cost soon outweighs the ore that is left."""
    spec = graded_spec(periods=8) | {"discount_rate": 0.1, "initial_capital": 5e6}
    spec["mines"]["pit"] |= mine_keys
    spec["targets"] = {"fleet": spec["mines"]["pit"].pop("targets")["fleet"] | {"of": "pit.tonnes", "max": 2e6}}
    spec["nodes"]["mill"] |= {"capacity": {"tonnes": "2e5 * (1 + line) * rate"}, "cash": "gain * gold - 14 * tonnes"}
    grind = {"fine": {"gain": 46, "rate": 0.9}, "coarse": {"gain": 44, "rate": 1.1}}
    spec |= {"investments": {"line": {"cost": 1e6, "lead": 1}}, "modes": {"grind": grind}}
    return spec | {"life": {"fixed_cost": 2e6, "closure_cost": 1e6}, "tax": {"rate": 0.3, "depreciation": 4}}


def test_a_line_is_bought_in_time_and_the_complex_closes_when_the_ore_is_gone(tmp_path):
    """Five blocks earn 100 each. Periods cost 60, so it pays to mill 1 + 2 + 2 of them rather than one in each."""
    nodes = {"mill": {"cash": "10 * metal", "capacity": {"tonnes": "10 + 10 * line"}}}
    keys = {"investments": {"line": {"cost": 50, "lead": 1}}, "life": {"fixed_cost": 60}}
    result = raymine.solve(
        small_case(tmp_path, bench([1] * 5), nodes, periods=6, **keys), rounds=3, out=tmp_path / "run"
    )
    assert result.objective == pytest.approx(500 - 3 * 60 - 50)
    assert decisions_in(tmp_path / "run") == {"line": list("100000"), "complex.open": list("111000")}


def test_it_says_when_no_plan_repays_the_capital(tmp_path):
    path = small_case(tmp_path, bench([1]), {"mill": {"cash": "metal"}}, initial_capital=50)
    result = raymine.solve(path, rounds=1)
    assert result.objective == -40
    assert any("repay" in note for note in result.notes), result.notes


@pytest.mark.parametrize("seed", range(500, 524))
@slow
@longest
def test_the_plan_is_the_best_of_all_strategies_and_plans_and_no_bound_is_below_it(seed, tmp_path):
    path = linear_case(seed, tmp_path, shares=False, edit=with_a_business_case)
    result, optimum = raymine.solve(path, rounds=10), best_objective(path)
    assert result.feasible == (optimum is not None)
    if result.feasible:
        assert result.bound >= optimum - 1e-6
        assert result.objective == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("seed", MONEYED[:4])
@slow
def test_the_oracle_agrees_with_what_is_solved_on_a_random_flowsheet(seed, tmp_path):
    path = random_case(seed, tmp_path)
    result = raymine.solve(path, time=3, out=tmp_path / "run")
    expected = oracle.value(path, tmp_path / "run")
    assert (result.objective, result.feasible) == (pytest.approx(expected.objective), expected.feasible)


@slow
def test_lanes_cut_offs_fall_and_match_a_dynamic_programme(tmp_path):
    path = business.write_lane_case(tmp_path, 100)
    result = raymine.solve(path, rounds=3)
    cut_offs = business.list_lane_cut_offs(path, result.plan)
    assert result.objective == pytest.approx(business.solve_lane_exactly(), rel=0.01)
    assert np.mean(cut_offs[:4]) > np.mean(cut_offs[-4:]) + 0.1


@pytest.mark.parametrize("step", ["-(9e6 if pit.tonnes > 0 else 0)", "-9e6 * (mill.tonnes + pit.tonnes > 0)"])
@slow
def test_a_fixed_cost_that_is_written_as_a_step_does_nearly_as_well_as_life(step, tmp_path, command):
    spec = graded_spec(periods=8) | {"discount_rate": 0.1}
    lived = raymine.solve(graded_case(tmp_path / "life", spec | {"life": {"fixed_cost": 9e6}}), rounds=3)
    path = graded_case(tmp_path, spec | {"cash": step})
    assert raymine.solve(path, rounds=12).objective > 0.98 * lived.objective > 0  # a step takes longer to search
    assert "`life" in "".join(command(f"check {path}")[1:])


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"mining_width": 40}, {}),
        ({"mining_width": 40, "phases": {"count": 2, "benches_per_period": 4}}, {"rounds": 5}),
        ({"holdout": 1}, {"islands": 2}),
        ({}, {"method": "swarm+tabu"}),
    ],
    ids=["width", "phases", "islands", "other methods"],
)
@slow
def test_strategies_go_with_the_other_features(keys, options, tmp_path):
    path, run = graded_case(tmp_path, expansion_spec(**keys)), tmp_path / "run"
    result = raymine.solve(path, out=run, **{"rounds": 2} | options)
    expected, chosen = oracle.value(path, run), decisions_in(run)
    assert expected.feasible and result.objective == pytest.approx(expected.objective)
    assert 0.75 * result.bound < result.objective <= result.bound
    assert ("1" in chosen["line"], chosen["complex.open"][0], chosen["complex.open"][-1]) == (True, "1", "0")


@slow
def test_an_earlier_plan_a_fixed_schedule_and_a_checkpoint_carry_the_strategy(tmp_path):
    path, run = graded_case(tmp_path, expansion_spec()), tmp_path / "run"
    first = raymine.solve(path, rounds=2, out=run)
    assert raymine.solve(path, rounds=0, start=run).objective >= first.objective - 1e-3
    fixed = raymine.solve(path, rounds=2, fix_schedule=run / "schedule.csv", out=tmp_path / "fixed")
    for name in ("line", "complex.open"):
        assert decisions_in(tmp_path / "fixed")[name] == decisions_in(run)[name]
    assert fixed.objective > 0.97 * first.objective  # it lacks the cluster centres that the schedule was fitted to
    assert raymine.solve(path, rounds=2, fix_schedule=run, start=run).objective >= first.objective - 1e-3
    assert raymine.solve(path, rounds=3, out=run, resume=True).objective >= first.objective - 1e-3
    assert json.loads((run / "summary.json").read_text())["irr"]["p50"] > 0


def test_a_closed_mine_digs_nothing(tmp_path):
    pit = mine(life={"opening_cost": {1: 500, 2: 5}, "fixed_cost": 1})
    path = small_case(tmp_path, bench([1, 1]), {"mill": {"cash": "metal"}}, pit, periods=3, discount_rate=0.25)
    result = raymine.solve(path, rounds=3, out=tmp_path / "run")
    assert result.objective == pytest.approx((20 - 5 - 1) / 1.25**2)
    assert decisions_in(tmp_path / "run") == {"pit.open": list("010")}

"""What `solve` promises about held-out realisations, seeds, earlier plans and scenarios that it does not search."""

import numpy as np
import pytest
from ruamel.yaml import YAML

import raymine
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.model.scenarios import balanced_subset
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.starts.rounding import round_relaxation
from tests import oracle
from tests.cases import write_case, write_table
from tests.marks import slow
from tests.search.small import mine, periods_in, plan_files, small_case

CELLS = [(x, z) for z in range(4) for x in range(10)]


def deposit(seed, realisations=4):
    rng = np.random.default_rng(seed)
    grades = rng.lognormal(-0.2, 0.6, len(CELLS)) * rng.lognormal(0, 0.3, (realisations, len(CELLS)))
    table = {"x": [x for x, _ in CELLS], "y": [0] * len(CELLS), "z": [z for _, z in CELLS]}
    return table | {f"g_{number}": row.round(3).tolist() for number, row in enumerate(grades, 1)}


def complex_case(folder, blocks=None, price=12, fleet=100, mill=40, reclaim="planned", **keys):
    materials = {"ore": {"where": "g > 0.4", "to": ["mill", "pile", "dump"], "clusters": 4, "by": ["g"]}}
    targets = {"fleet": {"of": "tonnes", "max": fleet}}
    pit = mine(materials=materials | {"waste": {"to": "dump"}}, cash="-1.5 * tonnes", targets=targets, **keys)
    nodes = {
        "mill": {"cash": f"{price} * metal - 6 * tonnes", "capacity": {"tonnes": mill}, "overflow": "pile"},
        "pile": {"stockpile": {"to": ["mill"], "reclaim": reclaim}, "cash": "-0.5 * out.tonnes"},
        "dump": {},
    }
    return small_case(folder, blocks or deposit(0), nodes, pit, periods=4, discount_rate=0.1)


@pytest.mark.parametrize("reclaim", ["fill", "per_scenario"])
def test_held_out_values_change_no_decision(reclaim, tmp_path):
    results = []
    for name, held_out in (("one", deposit(0)["g_4"]), ("two", [50 * grade for grade in deposit(1)["g_4"]])):
        path = complex_case(tmp_path / name, deposit(0) | {"g_4": held_out}, reclaim=reclaim, holdout=1)
        results.append(raymine.solve(path, rounds=1, out=tmp_path / name / "run"))
    assert plan_files(tmp_path / "one/run") == plan_files(tmp_path / "two/run")
    assert (results[0].objective, results[0].bound) == (results[1].objective, results[1].bound)
    assert results[0].holdout.objective < results[1].holdout.objective


def test_a_held_out_price_path_changes_no_decision(tmp_path):
    for name, last in (("one", 12), ("two", 900)):
        path = complex_case(tmp_path / name, price="price", holdout=1)
        spec = YAML(typ="safe").load(path) | {"scenarios": "paired", "parameters": {"price": {"paths": "paths.csv"}}}
        paths = {"a": [11] * 4, "b": [12] * 4, "c": [13] * 4, "d": [last] * 4}
        raymine.solve(write_case(path.parent, spec, paths=paths), rounds=1, out=tmp_path / name / "run")
    assert plan_files(tmp_path / "one/run") == plan_files(tmp_path / "two/run")


def test_a_seed_and_rounds_give_one_plan(tmp_path):
    problem = raymine.load(complex_case(tmp_path))
    for name, seed in (("first", 5), ("other", 6), ("again", 5)):
        raymine.solve(problem, rounds=2, seed=seed, out=tmp_path / name)
    assert plan_files(tmp_path / "first") == plan_files(tmp_path / "again") != plan_files(tmp_path / "other")


def test_a_fixed_schedule_is_kept_and_the_rest_is_optimised(tmp_path):
    path, periods = complex_case(tmp_path), [4 - z if z else 0 for _, z in CELLS]
    write_table(tmp_path / "fixed.csv", {"block": range(len(CELLS)), "period": periods})
    result = raymine.solve(path, rounds=2, fix_schedule=tmp_path / "fixed.csv", out=tmp_path / "run")
    assert periods_in(tmp_path / "run") == periods
    assert result.bound is None
    policy = tmp_path / "run/policy.csv"
    policy.write_text(policy.read_text().replace(",pile\n", ",mill\n").replace(",dump\n", ",mill\n"))
    assert result.objective > oracle.value(path, tmp_path / "run").objective + 50


def test_a_fixed_schedule_that_breaks_a_slope_is_kept_and_reported(tmp_path):
    write_table(tmp_path / "fixed.csv", {"block": [3], "period": [1]})
    result = raymine.solve(complex_case(tmp_path), rounds=1, fix_schedule=tmp_path / "fixed.csv")
    assert not result.feasible
    assert "slope" in result.violations[0]


@pytest.mark.parametrize("reclaim", ["planned", "per_scenario"])
@pytest.mark.parametrize("change", [{}, {"price": 9}, {"price": 20}, {"mill": 30}, {"fleet": 150}], ids=str)
@slow
def test_a_start_plan_is_never_made_worse(change, reclaim, tmp_path):
    earlier = raymine.solve(complex_case(tmp_path, reclaim=reclaim), rounds=5, out=tmp_path / "earlier")
    path = complex_case(tmp_path, reclaim=reclaim, **change)
    before = oracle.value(path, tmp_path / "earlier")
    assert before.feasible
    for start in (tmp_path / "earlier", earlier.plan):
        result = raymine.solve(path, rounds=0, seed=1, start=start)
        assert result.feasible
        assert result.objective >= before.objective - 1e-9


@pytest.mark.parametrize("change", [{"fleet": 60}, {"slope": 30}, {"earliest": "2 if x < 5 else 1"}], ids=str)
def test_a_start_plan_that_no_longer_keeps_the_rules_leads_to_one_that_does(change, tmp_path):
    cone = [block for block, (x, z) in enumerate(CELLS) if abs(x - 4) < z]  # 9 blocks, with walls at 45 degrees
    write_table(tmp_path / "cone.csv", {"block": cone, "period": [1] * len(cone)})
    earlier = raymine.solve(
        complex_case(tmp_path), rounds=1, fix_schedule=tmp_path / "cone.csv", out=tmp_path / "earlier"
    )
    assert earlier.feasible
    path = complex_case(tmp_path, **change)
    assert not oracle.value(path, tmp_path / "earlier").feasible
    raymine.solve(path, rounds=1, start=tmp_path / "earlier", out=tmp_path / "run")
    after = oracle.value(path, tmp_path / "run")
    assert after.feasible
    assert after.objective > 0


@pytest.mark.parametrize("seed", range(3))
@slow
def test_hard_targets_hold_in_scenarios_that_the_search_left_out(seed, tmp_path):
    names = ("north", "south", "east")
    mill = {"cash": "12 * metal - 6 * tonnes", "targets": {"metal": {"of": "metal", "min": 60, "max": 200}}}
    mines = {name: mine(blocks=f"{name}.csv", realisations=5) for name in names}
    spec = {"format": 1, "periods": 3, "discount_rate": 0.1, "mines": mines, "nodes": {"mill": mill}}
    path = write_case(tmp_path, spec, **{name: deposit(3 * seed + at, 5) for at, name in enumerate(names)})
    problem = raymine.load(path)
    assert len(balanced_subset(problem.scenarios, False, np.random.default_rng(0))) < 125
    result = raymine.solve(problem, rounds=2, out=tmp_path / "run")
    expected = oracle.value(path, tmp_path / "run")
    assert (result.scenarios, result.feasible, expected.feasible) == (125, True, True)
    assert result.objective == pytest.approx(expected.objective)
    assert expected.flows["mill", "metal"].max(axis=1).min() > 180  # the limit binds in every period


@pytest.mark.parametrize("counts", [(5, 5, 5), (10, 10, 10), (4, 6, 3), (7, 11)])
def test_the_searched_scenarios_use_each_realisation_about_equally(counts):
    scenarios = np.indices(counts).reshape(len(counts), -1)
    numbers = balanced_subset(scenarios, False, np.random.default_rng(1))
    assert len(set(numbers)) == len(numbers) < scenarios.shape[1]
    for picks, count in zip(scenarios[:, numbers], counts, strict=True):
        assert np.ptp(np.bincount(picks, minlength=count)) <= (len(numbers) % count > 0)


@pytest.mark.parametrize("periods", [5, 11, 18, 25])
def test_pushbacks_end_within_the_periods(periods, tmp_path):
    fleet = {"fleet": {"of": "tonnes", "max": 400 / periods + 5}}
    pit = mine(materials={}, cash="12 * metal - tonnes", targets=fleet, smoothing={"radius": 1, "penalty": 0.5})
    problem = raymine.load(small_case(tmp_path, deposit(0), {}, pit, periods=periods, discount_rate=0.1))
    relaxation = Relaxation(RelaxedProblem(problem, {}))
    relaxation.solve(Budget(Monitor(), work=10), 1e-4)
    for length in (periods / 3.5, periods - 1):
        plan, _ = round_relaxation(relaxation, empty_plan(problem, {}), np.random.default_rng(0), length)
        assert plan.period.max() <= periods
        assert raymine.evaluate(problem, plan).feasible
        assert np.count_nonzero(plan.period < periods) >= min(periods, 10)

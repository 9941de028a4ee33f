"""Both solvers against an enumeration and against the oracle, which checks the paper's constraints on written files."""

import re
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.analysis.evaluate import evaluate_plan
from raymine.examples import write_example
from raymine.formats.runs.run_folder import write_run
from raymine.methods.rolling_horizon import make_programme
from raymine.model.plan import empty_plan, splice_plans
from raymine.model.progress import Monitor
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun, anneal
from raymine.search.budget import Budget
from raymine.search.crossover.cross import cross_plans
from raymine.search.local.context import make_context
from raymine.search.mip.trips import fit_trips
from raymine.valuation.ledger import OBJECTIVE
from raymine.valuation.rail import RailAccounts
from tests import oracle
from tests.islands.cases import patch_time_slices, searched, without_ray
from tests.marks import slow
from tests.methods.cases import started
from tests.rail.cases import railed_case, tiny_case, tiny_optimum, tiny_spec
from tests.stored.write import SAMPLES


@pytest.fixture(scope="module")
def iron(tmp_path_factory):
    return write_example("iron", tmp_path_factory.mktemp("iron"))


def assert_true(path, result, folder):
    """The files keep every constraint, and are worth what the result says, to the oracle and to `evaluate`."""
    expected, again = oracle.value(path, folder), raymine.evaluate(path, folder)
    assert (expected.broken, result.violations) == (set(), ())
    assert result.objective == pytest.approx(expected.objective, 1e-9) == again.objective
    return expected


@pytest.mark.parametrize("seed", range(4))
@slow
def test_both_solvers_find_the_enumerated_optimum(seed, tmp_path):
    best = tiny_optimum(path := tiny_case(tmp_path, seed))
    found = raymine.solve(path, rounds=12, out=tmp_path / "auto")
    assert found.objective == pytest.approx(best) and found.bound >= best - 1e-6
    assert_true(path, found, tmp_path / "auto")
    settings = {"window": 3, "start": "empty", "warm": 0, "branches": 10**6}
    exact = raymine.solve(path, rounds=1, method="rolling-horizon", settings=settings, out=tmp_path / "milp")
    assert (exact.objective, exact.bound, exact.gap) == (pytest.approx(best), pytest.approx(best), 0)
    assert_true(path, exact, tmp_path / "milp")


@pytest.mark.parametrize("seed", range(3))
def test_any_plan_of_the_programme_is_worth_its_objective(seed, tmp_path):
    """Random rewards on the choices lead it to plans of every kind, with full piles among them."""
    problem, rng = raymine.load(path := tiny_case(tmp_path, seed)), np.random.default_rng(seed)
    for _ in range(6):
        programme = make_programme(make_context(problem, {}, rng), empty_plan(problem, {}), range(problem.periods))
        model, reclaims, budget = programme.model, programme.reclaimed[0].column, Budget(Monitor())
        choices = np.concatenate([programme.dug.column, reclaims, programme.rail.trips.ravel()])
        rewards = rng.normal(0, 150, len(choices)) + 150 * np.isin(choices, reclaims)
        model.gain(choices, rewards)
        levels = programme.complete_levels(model.solve(budget, 1, 0.2).levels, budget)
        write_run(tmp_path / "run", problem, result := evaluate_plan(problem, programme.plan_of(levels), "test"))
        assert result.objective == pytest.approx(model.objective(levels) - rewards @ levels[choices])
        assert_true(path, result, tmp_path / "run")


def test_the_rolling_horizon_reports_each_window(tmp_path):
    path = tiny_case(tmp_path, 1)
    result = raymine.solve(
        path, rounds=1, method="rolling-horizon", settings={"start": "empty", "warm": 0}, out=tmp_path / "run"
    )
    windows = re.findall(r"periods (\d) to (\d) has an objective of (\S+) and a gap of (\S+)%", " ".join(result.notes))
    assert [(first, last, gap) for first, last, _, gap in windows] == [("1", "2", "0.00"), ("2", "3", "0.00")]
    flows = assert_true(path, result, tmp_path / "run").flows
    later = flows["complex", "npv"][2] - flows["complex", "npv"][0] - flows["complex", "penalty"][1:].sum(axis=0)
    assert float(windows[1][2]) == pytest.approx(later.mean(), abs=0.006)


@slow
def test_iron_meets_its_demand_within_a_proven_gap(iron, tmp_path):
    result = raymine.solve(iron, rounds=1, out=tmp_path / "run")
    expected = assert_true(iron, result, tmp_path / "run")
    assert result.holdout.objective == pytest.approx(expected.holdout.objective, 1e-9)
    assert result.objective < result.bound < 0 < result.gap < 0.08
    for product, demand in (("premium", [5, 5, 4, 4, 4]), ("standard", [4, 4, 4, 3, 2])):
        assert expected.flows[product, "tonnes"][:, 0] == pytest.approx(np.multiply(demand, 9e4), rel=0.005)
    for key in expected.flows.keys() & result.profiles.keys():
        assert result.profiles[key][:, 0] == pytest.approx(expected.flows[key].mean(axis=1), 1e-9, 1e-6), key


def test_any_flowsheet_can_have_trains_and_annealing_keeps_true_accounts(tmp_path):
    problem = raymine.load(path := railed_case(3, tmp_path))
    result = raymine.solve(problem, rounds=1, out=tmp_path / "run")
    assert_true(path, result, tmp_path / "run")
    assert result.plan.trips.any()
    context = started(problem, "auto")[1]
    run = AnnealingRun(context, result.plan, None, Cooling(0.9, strict=True), np.random.default_rng(0))
    run.cool(Budget(Monitor(), work=5000), until=0.05)
    hot = context.evaluator.evaluate(run.current())
    assert run.ledger.totals[OBJECTIVE] == pytest.approx(hot.figures.objective, 1e-9)
    assert not [fault for fault in hot.figures.violations if "yard" in fault or "train" in fault or "segment" in fault]


def test_a_ledger_has_the_cost_of_trips_and_sees_stranded_loads():
    folder = SAMPLES / "0.1.0" / "railway"
    problem = raymine.load(folder / "problem.yaml")
    result = raymine.evaluate(problem, folder / "run")
    evaluator = make_context(problem, {}, np.random.default_rng(0)).evaluator
    assert result.plan.trips.any()
    assert evaluator.value_of(result.plan) == pytest.approx(
        oracle.value(folder / "problem.yaml", folder / "run").objective
    )
    assert evaluator.value_of(replace(result.plan, trips=0 * result.plan.trips)) == -np.inf


@slow
def test_a_child_of_two_plans_with_trains_takes_the_better_trips_of_each(iron, tmp_path):
    """Each parent runs needless trips in some periods."""
    problem, rng = raymine.load(iron), np.random.default_rng(0)
    _, context, state = started(problem, "auto")
    plan = anneal(context, state.current.plan, state.prices, Cooling(0.3), Budget(Monitor(), work=20_000), rng)
    wasteful, is_early = plan.trips.copy(), np.arange(problem.periods) < 2
    wasteful.reshape(problem.periods, -1)[
        np.arange(problem.periods), plan.trips.reshape(problem.periods, -1).argmax(axis=1)
    ] += 1
    parents = [splice_plans(plan, replace(plan, trips=wasteful), periods=own) for own in (is_early, ~is_early)]
    child = evaluate_plan(problem, cross_plans(context, *parents, Budget(Monitor()), rng), "test")
    write_run(tmp_path / "run", problem, child)
    assert_true(iron, child, tmp_path / "run")
    assert child.objective > max(raymine.evaluate(problem, each).objective for each in parents)
    assert child.objective >= raymine.evaluate(problem, plan).objective - 1e-3


@slow
def test_a_team_shares_a_run_with_trains(iron, tmp_path, monkeypatch):
    patch_time_slices(monkeypatch, least_team_decisions=0)
    problem = raymine.load(iron)
    with without_ray(2) as pool:
        result = searched(problem, pool, rounds=1)
    write_run(tmp_path / "run", problem, result)
    assert_true(iron, result, tmp_path / "run")
    assert result.history[-1].islands == () and result.gap < 0.08


@slow
def test_islands_repeat_and_a_checkpoint_resumes(tmp_path):
    problem = raymine.load(path := tiny_case(tmp_path, 2))
    with without_ray(2) as pool:
        result = searched(problem, pool, rounds=3)
    write_run(tmp_path / "two", problem, result)
    assert_true(path, result, tmp_path / "two")
    raymine.solve(path, rounds=3, out=tmp_path / "whole")
    raymine.solve(path, rounds=1, out=tmp_path / "parts")
    raymine.solve(path, rounds=3, out=tmp_path / "parts", resume=True)
    for name in ("schedule.csv", "trips.csv"):
        assert (tmp_path / "whole" / name).read_text() == (tmp_path / "parts" / name).read_text()
    before, spec = raymine.evaluate(path, tmp_path / "whole").objective, tiny_spec(2)
    spec["transport"]["fleet"]["spare"] = spec["transport"]["fleet"].pop("large")
    changed = tiny_case(tmp_path, 2, spec)
    with pytest.raises(raymine.InputError, match="`transport`"):
        raymine.solve(changed, rounds=4, out=tmp_path / "parts", resume=True)
    for name, options in (("start", {"start": tmp_path / "whole"}), ("fixed", {"fix_schedule": tmp_path / "whole"})):
        again = raymine.solve(changed, rounds=4, out=tmp_path / name, **options)
        assert_true(changed, again, tmp_path / name)
        assert again.objective >= before - 1e-6


def test_a_large_fleet_gets_whole_trips_that_carry_the_loads(tmp_path):
    spec = tiny_spec()
    train = {"capacity": 7, "hours": 90, "loading_rate": 9, "min_trips": 3}
    spec["transport"]["fleet"] = {f"train {number}": train | {"fixed_cost": 50 + number} for number in range(24)}
    del spec["transport"]["segments"][0]["capacity"]
    flowsheet = raymine.load(tiny_case(tmp_path, spec=spec)).flowsheet
    loads = np.array([[100.0, 50], [210, 95], [30, 0]])
    trips = fit_trips(flowsheet, loads, np.zeros(flowsheet.transport.shape, int), Budget(Monitor()))
    rail = RailAccounts(flowsheet.transport, trips)
    assert not [fault for at in range(3) for fault in rail.breaches(at, *rail.stranded(at, loads[at, :, None]))]
    # The loads take 88, 181 and 20 hours, and whole trips more.
    assert trips.any(axis=2).sum(axis=1).tolist() == [2, 3, 3]


def test_a_pile_of_whole_blocks_needs_no_trains(tmp_path):
    path = tiny_case(tmp_path, spec={key: value for key, value in tiny_spec().items() if key != "transport"})
    found = raymine.solve(path, rounds=3, out=tmp_path / "run")
    assert_true(path, found, tmp_path / "run")
    assert (found.plan.reclaim[found.plan.destination == 0] < 3).any()
    exact = raymine.solve(path, rounds=1, method="rolling-horizon", settings={"window": 3, "start": "empty"})
    assert (found.objective, exact.gap) == (pytest.approx(exact.objective), 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "tabu"}, "only `auto`, `annealing` and `rolling-horizon`"),
        ({"method": "rolling-horizon", "settings": {"overlap": 2}}, "`overlap` must be less than its `window`"),
    ],
)
def test_a_method_that_does_not_fit_says_why(options, message, tmp_path):
    with pytest.raises(raymine.InputError, match=message):
        raymine.solve(tiny_case(tmp_path), rounds=1, **options)

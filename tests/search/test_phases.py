"""`solve` with given and designed phases, judged by the plain statement of their rules."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.methods import choose
from raymine.model.plan import empty_plan
from raymine.model.problem import Phases
from raymine.model.progress import Monitor
from raymine.pit.arcs import undercuts
from raymine.run import Job
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.local.context import make_context
from raymine.search.local.fronts.fitting import mark_reserves
from raymine.search.phasing.sketches import design_roughly
from raymine.solver import Options, optimise
from raymine.studies import Question, run_study
from raymine.valuation.ledger import OBJECTIVE
from tests import oracle
from tests.cases import PHASED, random_case, write_case
from tests.marks import slow
from tests.oracle.reading import read_rows
from tests.search.phased import load_phased, plain_phase_faults
from tests.search.test_width import example_with, section_case
from tests.search.wide import plain_breaches, ragged_case, random_schedule

pytestmark = slow


def check_rules(problem, plan):
    assert (undercuts(problem.arcs, plan.period) < 0).all()
    assert (plan.period >= problem.earliest).all()
    assert plain_breaches(problem, plan.period) == []
    assert plain_phase_faults(problem, plan) == set()


def test_fitting_and_front_moves_keep_every_rule(tmp_path):
    moved = 0
    for seed in range(60):
        problem, rng = (
            load_phased(tmp_path / str(seed), seed, seed % 2, 1 + (seed % 5 == 0)),
            np.random.default_rng(seed),
        )
        context = make_context(problem, {}, rng)
        plan = design_roughly(context.space, replace(empty_plan(problem, {}), period=random_schedule(problem, rng)))
        run, before = AnnealingRun(context, mark_reserves(problem, plan), None, Cooling(), rng), None
        run.chain.temperature[:] = 1e9
        for _ in range(4):
            plan = run.current()
            check_rules(problem, plan)
            assert run.ledger.totals[OBJECTIVE] == pytest.approx(context.evaluator.evaluate(plan).figures.objective)
            moved, before = moved + (before is not None and (before != plan.period).any()), plan.period.copy()
            run._try_moves(150)
    assert moved > 90


@pytest.mark.parametrize("seed", range(8))
def test_the_enumerated_optimum_is_bounded_and_whole_benches_are_matched(seed, tmp_path):
    rules = {"of": "1 + (x + (z == 0) > 3)", "benches_per_period": 1 + seed % 2}
    problem = raymine.load(section_case(tmp_path, seed, phases=rules))
    plans, empty = np.array(list(itertools.product(range(3), repeat=10)), np.int16), empty_plan(problem, {})
    fleet = problem.flowsheet.targets["pit.fleet"].limits[0].bound[0]
    plans = plans[np.maximum((plans == 0).sum(axis=1), (plans == 1).sum(axis=1)) <= fleet]
    values, unit = (
        np.append(problem.flowsheet.discount, 0)[plans] @ problem.amounts[:, 0, 1],
        2 * empty.phase + (np.arange(10) < 4),
    )
    is_whole = (plans == plans[:, [list(unit).index(each) for each in unit]]).all(axis=1)

    def find_best(allowed):
        return next(
            values[at]
            for at in np.argsort(-values)
            if allowed[at]
            and (undercuts(problem.arcs, plans[at]) < 0).all()
            and not plain_phase_faults(problem, replace(empty, period=plans[at]))
        )

    result, best = raymine.solve(problem, rounds=2, seed=seed, islands=1), find_best(is_whole | True)
    assert find_best(is_whole) - 1e-9 <= result.objective <= best + 1e-9 <= result.bound + 2e-9


@pytest.mark.parametrize("seed", PHASED)
def test_any_flowsheet_gets_a_phased_plan(seed, tmp_path):
    path, run = random_case(seed, tmp_path), tmp_path / "run"
    result = raymine.solve(path, rounds=2, seed=seed, out=run, islands=1)
    expected = oracle.value(path, run)
    assert not [name for name in expected.broken if name.endswith((".slope", ".earliest", ".phases", ".mining_width"))]
    assert (result.objective, result.feasible) == (pytest.approx(expected.objective), expected.feasible)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("copper-gold", "mining_width: 50\n    phases: {count: 3, benches_per_period: 5, lead: {min: 1}}"),
        ("iron", "phases: {count: 2}"),
    ],
)
def test_examples_keep_their_phases_and_most_of_their_value(name, keys, tmp_path):
    problem = raymine.load(example_with(tmp_path, name, keys))
    result = raymine.solve(problem, rounds=2, islands=1, out=tmp_path / "run")
    assert result.feasible, result.violations
    check_rules(problem, result.plan)
    free = replace(problem, mines=tuple(replace(mine, phases=None, mining_width=None) for mine in problem.mines))
    reference = raymine.solve(free, rounds=1, islands=1).objective
    assert result.objective > reference - 0.3 * abs(reference)
    assert raymine.evaluate(problem, tmp_path / "run").objective == pytest.approx(result.objective)
    for given in ({"start": tmp_path / "run"}, {"fix_schedule": tmp_path / "run"}):
        again = raymine.solve(problem, rounds=1, islands=1, **given)
        assert again.feasible, again.violations
        assert "start" not in given or again.objective >= result.objective - 1e-9 * abs(reference)


def two_orebodies(folder, **keys):
    z, y, x = np.indices((5, 9, 30)).reshape(3, -1)
    grade = sum(rich * np.exp(-((x - at) ** 2 + (y - 4) ** 2 + (z - 2) ** 2) / 8) for at, rich in ((6, 9), (23, 14)))
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 55, "attributes": {"tonnes": 1, "value": "g - 1"}}
    mine |= {"cash": "value", "targets": {"fleet": {"of": "tonnes", "max": 70}}} | keys
    blocks = {"x": x.tolist(), "y": y.tolist(), "z": z.tolist(), "g": grade.round(2).tolist()}
    return write_case(folder, {"format": 1, "periods": 8, "discount_rate": 0.15, "mines": {"pit": mine}}, blocks=blocks)


def test_separate_orebodies_get_separate_phases_and_a_second_phase_earns(tmp_path):
    path, out = two_orebodies(tmp_path, phases={"count": 1}, mining_width=2), tmp_path / "sweep"
    rows = run_study(Question("sweep", "pit.phases.count=1,2"), path, out, Job(rounds=3), workers=1).findings.rows
    assert rows[1]["objective"] > 1.2 * rows[0]["objective"] > 0
    schedule = read_rows(out / "runs" / rows[1]["run"] / "schedule.csv")
    assert {(row["phase"], float(row["x"]) > 15) for row in schedule if row["period"] != "0"} == {
        ("1", True),
        ("2", False),
    }


def test_rounds_repeat_on_islands_and_a_checkpoint_goes_on(tmp_path):
    problem = raymine.load(two_orebodies(tmp_path, phases={"count": 3}, mining_width=2))
    whole = raymine.solve(problem, rounds=3, islands=2)
    raymine.solve(problem, rounds=2, islands=2, out=tmp_path / "run")
    resumed = raymine.solve(problem, rounds=3, out=tmp_path / "run", resume=True)
    check_rules(problem, whole.plan)
    assert np.array_equal(resumed.plan.phase, whole.plan.phase)
    assert resumed.objective == whole.objective > 0


@pytest.mark.parametrize("moves", [-1, 30_000, 300_000])
def test_a_run_that_is_cut_short_keeps_its_phases(moves, tmp_path):
    problem = raymine.load(two_orebodies(tmp_path, phases={"count": 3, "benches_per_period": 3}, mining_width=2))
    monitor = Monitor(lambda progress: progress.moves > moves and monitor.is_running and monitor.interrupt.set())
    result = optimise(problem, Options(search=choose("auto", {}), seconds=60), monitor)
    assert result.feasible
    assert moves < 0 or result.objective > 0
    check_rules(problem, result.plan)


def test_a_mine_with_phases_and_one_with_only_a_width_are_solved_together(tmp_path):
    problem = raymine.load(ragged_case(tmp_path, 3, mines=2, mining_width=16.0))
    phased = replace(problem.mines[0], phases=Phases(2, None, np.full(problem.periods, 3), None))
    problem = replace(problem, mines=(phased, problem.mines[1]))
    result = raymine.solve(problem, rounds=2, islands=1)
    check_rules(problem, result.plan)
    assert result.feasible
    assert all((result.plan.period[mine.blocks] < problem.periods).any() for mine in problem.mines)


def test_a_method_that_cannot_keep_phases_says_so(tmp_path):
    with pytest.raises(raymine.InputError, match="cannot keep `phases`"):
        raymine.solve(two_orebodies(tmp_path, phases={"count": 2}), method="tabu", rounds=1, islands=1)


@pytest.mark.parametrize("keys", ["phases: {count: 3}", "holdout: 1"])
def test_the_conventional_plan_has_fixed_cut_offs_and_is_beaten(keys, tmp_path):
    path, out = example_with(tmp_path, "copper-gold", keys), tmp_path / "study"
    run_study(Question("conventional"), path, out, Job(rounds=2), workers=1)
    study = json.loads((out / "study.json").read_text())
    usual, optimised = (row["objective"] for row in study["solves"])
    assert study["figures"]["gain"] == pytest.approx(optimised - usual)
    assert optimised > usual > 0.5 * optimised
    policy = read_rows(out / "runs" / "conventional" / "policy.csv")
    clusters = {(row["material"], row["cluster"]) for row in policy}
    assert len({(row["material"], row["cluster"], row["destination"]) for row in policy}) == len(clusters)
    assert not [name for name in oracle.value(path, out / "runs" / "conventional").broken if name.startswith("pit.")]

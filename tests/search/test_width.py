"""`solve` under a `mining_width` and a hard `sink_rate`, on every kind of problem, judged by the plain rule."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.analysis.diagnostics import diagnose
from raymine.examples import write_example
from raymine.methods import choose
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.pit.arcs import undercuts
from raymine.search.local.context import make_context
from raymine.search.tidying import tidy_plan
from raymine.solver import Options, optimise
from tests import oracle
from tests.cases import HARD_SHAPES, random_case, write_case
from tests.marks import slow
from tests.search.wide import load_ragged, plain_breaches, ragged_case


def section_case(folder, seed, periods=2, **keys):
    """Ten blocks in a section of two benches, in a model that is one block thick."""
    rng = np.random.default_rng(seed)
    cells = [(x, 1) for x in range(6)] + [(x, 0) for x in range(1, 5)]
    blocks = {"x": [x for x, _ in cells], "y": [0] * 10, "z": [z for _, z in cells]}
    blocks["v"] = [round(rng.normal(-1 if z else 4, 3), 2) for _, z in cells]
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 45, "attributes": {"tonnes": 1, "value": "v"}}
    mine |= {"cash": "value", "targets": {"fleet": {"of": "tonnes", "max": int(rng.integers(4, 8))}}} | keys
    return write_case(
        folder, {"format": 1, "periods": periods, "discount_rate": 0.3, "mines": {"pit": mine}}, blocks=blocks
    )


def example_with(folder, name, keys):
    path = write_example(name, folder / "case", "small")
    text = path.read_text()
    assert "    slope:" in text
    path.write_text(text.replace("    slope:", f"    {keys}\n    slope:"))
    return path


@pytest.mark.parametrize("seed", range(12))
@slow
def test_the_enumerated_optimum_is_found_and_bounded(seed, tmp_path):
    keys = {"mining_width": 2 + seed % 2} | ({"sink_rate": {"max": 0.5}} if seed % 3 == 0 else {})
    problem = raymine.load(section_case(tmp_path, seed, **keys))
    plans, fleet = (
        np.array(list(itertools.product(range(3), repeat=10)), np.int16),
        problem.flowsheet.targets["pit.fleet"],
    )
    plans = plans[np.maximum((plans == 0).sum(axis=1), (plans == 1).sum(axis=1)) <= fleet.limits[0].bound[0]]
    values = np.append(problem.flowsheet.discount, 0)[plans] @ problem.amounts[:, 0, 1]
    best = next(
        values[at]
        for at in np.argsort(-values)
        if (undercuts(problem.arcs, plans[at]) < 0).all() and not plain_breaches(problem, plans[at])
    )
    result = raymine.solve(problem, rounds=4, seed=seed, islands=1)
    assert (result.feasible, result.objective) == (True, pytest.approx(best))
    assert result.bound >= best - 1e-9


@pytest.mark.parametrize("seed", HARD_SHAPES)
@slow
def test_any_flowsheet_gets_a_plan_with_room(seed, tmp_path):
    path, run = random_case(seed, tmp_path), tmp_path / "run"
    result = raymine.solve(path, rounds=1, seed=seed, out=run, islands=1)
    expected = oracle.value(path, run)
    assert not [
        name for name in expected.broken if name.endswith((".slope", ".earliest", ".mining_width", ".sink_rate"))
    ]
    assert (result.objective, result.feasible) == (pytest.approx(expected.objective), expected.feasible)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("copper-gold", "mining_width: 75"), ("three-pits", "mining_width: 80"), ("iron", "mining_width: 50")],
)
@slow
def test_examples_keep_the_width_and_most_of_their_value(name, keys, tmp_path):
    problem = raymine.load(example_with(tmp_path, name, keys))
    free = raymine.solve(tmp_path / "case" / "problem.yaml", rounds=1, islands=1, out=tmp_path / "run")
    assert problem.has_hard_shapes
    assert free.feasible, free.violations
    assert plain_breaches(problem, free.plan.period) == []
    without = replace(problem, mines=tuple(replace(mine, mining_width=None) for mine in problem.mines))
    reference = raymine.solve(without, rounds=1, islands=1).objective
    assert free.objective > reference - 0.15 * abs(reference)
    assert raymine.evaluate(problem, tmp_path / "run").feasible


@pytest.mark.parametrize("moment", ["no time", "rounding", "searching"])
@slow
def test_a_run_that_is_cut_short_still_has_room(moment, tmp_path):
    problem = raymine.load(example_with(tmp_path, "gold", "mining_width: 60"))

    def interrupt(progress):
        if progress.phase == moment and (moment != "searching" or progress.moves > 100_000):
            monitor.interrupt.set()

    monitor = Monitor(interrupt)
    result = optimise(problem, Options(search=choose("auto", {}), seconds=0.01 if moment == "no time" else 60), monitor)
    assert result.feasible
    assert plain_breaches(problem, result.plan.period) == []
    assert moment != "searching" or result.objective > 0


@slow
def test_a_start_without_room_is_reshaped_and_one_with_room_is_never_lost(tmp_path):
    free, wide = ragged_case(tmp_path / "a", 4, earliest=1), ragged_case(tmp_path / "b", 4, mining_width=30)
    raymine.solve(free, rounds=1, islands=1, out=tmp_path / "free")
    assert not raymine.evaluate(wide, tmp_path / "free").feasible
    first = raymine.solve(wide, rounds=1, islands=1, start=tmp_path / "free", out=tmp_path / "wide")
    second = raymine.solve(wide, rounds=1, islands=1, seed=1, start=tmp_path / "wide")
    assert first.feasible and second.feasible
    assert second.objective >= first.objective > 0
    assert any("Against the best plan without `mining_width`" in note or "bound knows" in note for note in first.notes)


@slow
def test_islands_cross_their_plans_and_resume_with_room(tmp_path):
    problem = load_ragged(tmp_path, 4, mines=2, mining_width=30)
    whole = raymine.solve(problem, rounds=3, islands=2)
    raymine.solve(problem, rounds=2, islands=2, out=tmp_path / "run")
    resumed = raymine.solve(problem, rounds=3, islands=2, out=tmp_path / "run", resume=True)
    assert whole.feasible and plain_breaches(problem, whole.plan.period) == []
    assert np.array_equal(resumed.plan.period, whole.plan.period)


@pytest.mark.parametrize("method", ["tabu", "descent", "network-flow", "closures", "windows", "milp"])
def test_a_method_that_cannot_keep_the_width_says_so(method, tmp_path):
    with pytest.raises(raymine.InputError, match=rf"`{method}` does not fit .*cannot keep `mining_width`. Use `auto`"):
        raymine.solve(section_case(tmp_path, 0, mining_width=2), method=method, rounds=1, islands=1)


def test_a_width_of_one_block_gives_the_same_plan(tmp_path):
    free, narrow = ragged_case(tmp_path / "a", 4, earliest=1), ragged_case(tmp_path / "b", 4, mining_width=5)
    plans = [raymine.solve(path, rounds=1, islands=1).plan.period for path in (free, narrow)]
    assert np.array_equal(*plans)


def test_check_proves_that_a_width_leaves_too_little_for_a_minimum(tmp_path):
    """The lower bench has four blocks in a row between rock that is never mined, and a width of 9 takes five."""
    targets = {"fleet": {"of": "tonnes", "min": 8}}
    assert diagnose(raymine.load(section_case(tmp_path, 0, 1, mining_width=4, targets=targets))).conflicts == []
    conflicts = diagnose(raymine.load(section_case(tmp_path, 0, 1, mining_width=9, targets=targets))).conflicts
    assert "pit.fleet" in conflicts[0]
    assert "without `mining_width`" in conflicts[-1]


@slow
def test_solve_blames_the_width_for_a_minimum_that_only_slivers_meet(tmp_path):
    """Period 1 must take both blocks in the middle of the lower bench, and no more than their cones."""
    keys = {"attributes": {"tonnes": 1, "value": "v", "ore": "z == 0 and 2 <= x <= 3"}, "mining_width": 3}
    keys["targets"] = {"fleet": {"of": "tonnes", "max": 6}, "feed": {"of": "ore", "min": 2}}
    result = raymine.solve(section_case(tmp_path, 0, 1, **keys), rounds=1, islands=1)
    assert not result.feasible
    assert any("A plan that ignores `mining_width` keeps all other hard limits" in note for note in result.notes)


def test_tidying_drops_what_earns_nothing_and_keeps_what_pays(tmp_path):
    """A bench of 300 rich blocks, and three far from it: one that is worth nothing, one that pays and a late one."""
    blocks = {"x": [*range(300), 400, 500, 600], "y": [0] * 303, "z": [0] * 303, "v": [5] * 300 + [0, 1, 2]}
    mine = {"blocks": "blocks.csv", "block_size": 1, "slope": 45, "attributes": {"tonnes": 1, "value": "v"}}
    spec = {"format": 1, "periods": 4, "discount_rate": 0.1, "mines": {"pit": mine | {"cash": "value"}}}
    problem = raymine.load(write_case(tmp_path, spec, blocks=blocks))
    plan = replace(empty_plan(problem, {}), period=np.array([0] * 302 + [3], np.int16))
    tidy = tidy_plan(make_context(problem, {}, np.random.default_rng(0)), plan)
    assert tidy.period.tolist() == [0] * 300 + [4, 0, 0]

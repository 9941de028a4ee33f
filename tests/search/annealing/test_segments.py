"""Sharing an annealing run by periods, and crossing two plans, on random flowsheets."""

from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.examples import write_example
from raymine.methods.annealing import AnnealingMemory
from raymine.model.progress import Monitor
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.segments import begin_resumable_run
from raymine.search.budget import Budget
from raymine.search.crossover.cross import _changes, cross_plans
from raymine.search.local.move_registry import SHIFT
from raymine.search.resumable import Assignment, Division, RunPosition
from raymine.valuation.block_piles import find_pile_faults
from tests import oracle
from tests.cases import random_case
from tests.marks import slow
from tests.methods.cases import direct_case, started
from tests.rail.cases import railed_case
from tests.search.flowsheets import SEEDS
from tests.search.small import bench, mine, small_case


def work(moves):
    return Budget(Monitor(), work=moves)


def keeps_slopes(problem, plan):
    blocks = range(problem.block_count)
    is_late_enough = (plan.period >= problem.earliest).all()
    return is_late_enough and all((plan.period[problem.arcs.of(block)] <= plan.period[block]).all() for block in blocks)


def hot_run(problem, seed):
    _, context, state = started(problem, "annealing")
    rng = np.random.default_rng(seed)
    return (
        context,
        begin_resumable_run(context, state.current.plan, state.prices, Cooling(0.9, fall=1), work(np.inf), rng),
        rng,
    )


def test_windows_part_the_periods_into_runs():
    rng = np.random.default_rng(0)
    for _ in range(300):
        load = rng.exponential(size=rng.integers(2, 30)) ** 3 * rng.integers(2)
        wanted = int(rng.integers(1, 12))
        masks = np.array([each.window for each in RunPosition(0.0, np.inf, load, Division(99)).split(wanted, rng)])
        assert len(masks) == min(wanted, len(load) // 2)
        assert (masks.sum(axis=0) == 1).all()
        assert (masks.sum(axis=1) >= 2).all()
        assert (np.diff(masks.argmax(axis=0)) >= 0).all()


def write_any_case(seed, folder):
    if seed == "iron":
        return write_example("iron", folder)
    if seed == "trains":
        return railed_case(3, folder)
    return direct_case(folder, shape=(5, 5, 6), periods=7) if seed == "direct" else random_case(seed, folder)


@pytest.mark.parametrize("seed", [*SEEDS[:8], "direct", "iron", "trains"])
@slow
def test_a_segment_stays_in_its_window_and_the_merged_plan_has_every_change(seed, tmp_path):
    problem = raymine.load(write_any_case(seed, tmp_path))
    context, paused, rng = hot_run(problem, 0)
    first = paused.plan
    for step in range(1, 13):
        assignments = paused.position._replace(division=Division(3)).split(3, rng)
        parts = [paused.run_segment(context, each, step / 100, work(1500), rng) for each in assignments]
        before, paused = paused.plan, paused.merge(context, zip(parts, assignments, strict=True))
        for part, (window, *_) in zip((each.plan for each in parts), assignments, strict=True):
            inside, periods = window[before.period], window[:-1]
            assert window[part.period[inside]].all()
            for name in ("period", "destination", "reclaim", "onward")[: 4 if len(part.reclaim) else 2]:
                assert (getattr(part, name)[~inside] == getattr(before, name)[~inside]).all()
                assert (getattr(paused.plan, name)[inside] == getattr(part, name)[inside]).all()
            assert (part.policy[~periods] == before.policy[~periods]).all()
            assert (paused.plan.policy[periods] == part.policy[periods]).all()
            assert (paused.plan.trips[periods] == part.trips[periods]).all()
            assert part.shares[:, ~periods] == pytest.approx(before.shares[:, ~periods])
        assert keeps_slopes(problem, paused.plan)
        assert not list(find_pile_faults(problem, paused.plan))
    assert (paused.plan.period != first.period).any() or seed not in ("direct", "iron")


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_every_cross_keeps_the_slopes_and_a_child_is_no_worse(seed, tmp_path):
    problem = raymine.load(random_case(seed, tmp_path))
    context, paused, rng = hot_run(problem, seed)
    whole, plans = Assignment(np.ones(problem.periods + 1, bool)), []
    for _ in range(2):
        plans.append(paused.run_segment(context, whole, 1.0, work(3000), rng).plan)
    trial = plans[0]
    for change in _changes(context, *plans, 30, rng):
        trial = change(trial, plans[1])
        assert keeps_slopes(problem, trial)
    assert context.evaluator.value_of(cross_plans(context, *plans, work(np.inf), rng)) >= context.evaluator.value_of(
        plans[0]
    )


def test_a_child_takes_the_better_half_of_each_parent(tmp_path):
    """Each parent mines one of two blocks that pay. The overflow keeps integer programmes out."""
    nodes = {"mill": {"cash": "metal", "capacity": {"tonnes": 100}, "overflow": "dump"}, "dump": {}}
    path = small_case(tmp_path, bench([3, 2, -1]), nodes)
    _, context, state = started(raymine.load(path), "annealing")
    first, second = (replace(state.best.plan, period=np.array(row, np.int16)) for row in ([0, 1, 1], [1, 0, 0]))
    assert context.linearity.why_not_direct
    child = cross_plans(context, first, second, work(np.inf), np.random.default_rng(0))
    raymine.evaluate(path, child, out=tmp_path / "run")
    assert oracle.value(path, tmp_path / "run").objective == pytest.approx(50)


@pytest.mark.parametrize(("penalty", "binds"), [(2.0, True), (1e-4, False)])
def test_more_time_does_not_keep_shapes_molten_for_longer(penalty, binds, tmp_path):
    path = direct_case(tmp_path, shape=(5, 12, 12), periods=2, smoothing={"radius": 2, "penalty": penalty})
    method, context, state = started(raymine.load(path), "annealing")
    speed = context.space.decisions  # a move for each a second
    for cycles, may_melt in enumerate([True, False, False, True]):
        monitor = Monitor()
        monitor.start_clock(5000)
        begun = method.advance(
            context, state.remember(AnnealingMemory(speed, cycles)), Budget(monitor, 0.0, 5000, time_slice=1.0)
        )
        paused = begun.paused
        assert paused.end - monitor.seconds == pytest.approx(500 if binds else 5000, rel=0.05)
        assert (paused.progress.first_temperatures[SHIFT] < 0.81 * context.critical_temperature) == (
            binds and not may_melt
        )


def test_further_workers_share_the_windows_by_region():
    rng, position = np.random.default_rng(0), RunPosition(0.0, np.inf, np.ones(16), Division(5, 13))
    shapes = {wanted: position.split(wanted, rng) for wanted in (2, 5, 16, 64, 100)}
    assert {wanted: (len(own), own[0].regions) for wanted, own in shapes.items()} == {
        2: (2, 1),
        5: (5, 1),
        16: (16, 4),
        64: (60, 12),
        100: (65, 13),
    }


@pytest.mark.parametrize("seed", [*SEEDS[:8], "direct", "three-pits"])
@slow
def test_regions_part_the_ground_and_their_merged_plan_keeps_the_slopes(seed, tmp_path):
    problem = raymine.load(write_example(seed, tmp_path) if seed == "three-pits" else write_any_case(seed, tmp_path))
    context, paused, rng = hot_run(problem, 0)
    paused, moved = replace(paused, division=(1, 3)), np.zeros(3)
    for step in range(1, 9):
        assignments, before = paused.position.split(3, rng), paused.plan
        parts = [paused.run_segment(context, each, step / 100, work(1500), rng) for each in assignments]
        owners = [paused._find_territory(context, each) for each in assignments]
        assert (sum(own.blocks for own in owners) == 1).all()
        assert (sum(own.mines for own in owners) == 1).all()
        paused = paused.merge(context, zip(parts, assignments, strict=True))
        for region, (part, own) in enumerate(zip((each.plan for each in parts), owners, strict=True)):
            groups = own.mines[context.space.choices.mine_of]
            assert problem.flowsheet.decided or (part.period == before.period)[~own.blocks].all()
            assert (paused.plan.period >= part.period)[own.blocks].all()
            assert (paused.plan.policy == part.policy)[:, groups].all()
            assert keeps_slopes(problem, part)
            moved[region] += np.count_nonzero(part.period != before.period)
        assert keeps_slopes(problem, paused.plan)
    assert moved.all() or seed not in ("direct", "three-pits")


def test_workers_that_share_a_plant_do_not_each_fill_it(tmp_path):
    """Forty like blocks of 10 t, and a mill with room for 160 t in the first period."""
    table = {"x": list(range(40)), "y": [0] * 40, "z": [0] * 40, "g_1": [1.0] * 40}
    nodes = {"mill": {"cash": "10 * metal", "capacity": {"tonnes": {"max": {1: 160, 2: 400}, "penalty": 50}}}}
    problem = raymine.load(
        small_case(tmp_path, table, nodes, mine(materials={"rock": {"to": ["mill"]}}), periods=2, discount_rate=0.2)
    )
    context, paused, rng = hot_run(problem, 0)
    late = replace(paused.plan, period=np.ones_like(paused.plan.period))
    paused = replace(paused, plan=late, division=(1, 4), progress=paused.progress._replace(spent=0.99))
    assignments, budget = paused.position.split(4, rng), work(3000)
    parts = [(paused.run_segment(context, each, 1.0, budget, rng), each) for each in assignments]
    assert np.bincount(paused.merge(context, parts).plan.period).tolist() == [16, 24]
    assert budget.monitor.latest.objective is None  # a mirrored value is no plan's

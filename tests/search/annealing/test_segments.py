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
from raymine.search.resumable import RunPosition
from raymine.valuation.block_piles import find_pile_faults
from tests import oracle
from tests.cases import random_case
from tests.marks import slow
from tests.methods.cases import direct_case, started
from tests.rail.cases import railed_case
from tests.search.flowsheets import SEEDS
from tests.search.small import bench, small_case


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
        masks = np.array(RunPosition(0.0, np.inf, load).split(wanted, rng))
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
        windows = paused.position.split(3, rng)
        parts = [paused.run_segment(context, window, step / 100, work(1500), rng) for window in windows]
        before, paused = paused.plan, paused.merge(zip(parts, windows, strict=True))
        for part, window in zip((each.plan for each in parts), windows, strict=True):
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
    whole, plans = np.ones(problem.periods + 1, bool), []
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

"""Sharing a cycle by periods, and crossing two plans, on random flowsheets."""

from dataclasses import replace

import numpy as np
import pytest

import raymine
from raymine.model.progress import Monitor
from raymine.search.annealing.run import Cooling
from raymine.search.annealing.segments import begin_resumable_run, pause_run, windows
from raymine.search.budget import Budget
from raymine.search.crossover.cross import _changes, cross_plans
from raymine.search.local.moves import SHIFT
from tests import oracle
from tests.cases import random_case
from tests.methods.cases import direct_case, started
from tests.search.flowsheets import SEEDS
from tests.search.small import bench, small_case


def work(moves):
    return Budget(Monitor(), work=moves)


def keeps_slopes(problem, plan):
    blocks = range(problem.block_count)
    is_late_enough = (plan.period >= problem.earliest).all()
    return is_late_enough and all((plan.period[problem.arcs.of(block)] <= plan.period[block]).all() for block in blocks)


def hot_relay(problem, seed):
    _, space, state = started(problem, "annealing")
    rng = np.random.default_rng(seed)
    return (
        space,
        begin_resumable_run(space, state.current.plan, state.prices, Cooling(0.9, fall=1), work(np.inf), rng),
        rng,
    )


def test_windows_part_the_periods_into_runs():
    rng = np.random.default_rng(0)
    for _ in range(300):
        load = rng.exponential(size=rng.integers(2, 30)) ** 3 * rng.integers(2)
        wanted = int(rng.integers(1, 12))
        masks = np.array(windows(load, wanted, rng))
        assert len(masks) == min(wanted, len(load) // 2)
        assert (masks.sum(axis=0) == 1).all()
        assert (masks.sum(axis=1) >= 2).all()
        assert (np.diff(masks.argmax(axis=0)) >= 0).all()


@pytest.mark.parametrize("seed", [*SEEDS[:8], "direct"])
def test_a_leg_stays_in_its_window_and_the_joined_plan_has_every_change(seed, tmp_path):
    path = direct_case(tmp_path, shape=(5, 5, 6), periods=7) if seed == "direct" else random_case(seed, tmp_path)
    problem = raymine.load(path)
    space, relay, rng = hot_relay(problem, 0)
    first = relay.plan
    for position in range(1, 13):
        before = joined = relay
        for count, window in enumerate(windows(relay.heat.load, 3, rng), 1):
            cycle = before.taken_up(space, window, rng)
            cycle.run(work(1500), position / 100)
            part, outside = pause_run(cycle, np.inf), ~window[before.plan.period]
            assert window[part.plan.period[~outside]].all()
            joined = joined.joined(part, window, count)
            for name in ("period", "destination"):
                assert (getattr(part.plan, name)[outside] == getattr(before.plan, name)[outside]).all()
                assert (getattr(joined.plan, name)[~outside] == getattr(part.plan, name)[~outside]).all()
            assert (part.plan.policy[~window[:-1]] == before.plan.policy[~window[:-1]]).all()
            assert (joined.plan.policy[window[:-1]] == part.plan.policy[window[:-1]]).all()
            assert part.plan.shares[:, ~window[:-1]] == pytest.approx(before.plan.shares[:, ~window[:-1]])
        relay = joined
        assert keeps_slopes(problem, relay.plan)
    assert (relay.plan.period != first.period).any() or seed != "direct"


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_every_cross_keeps_the_slopes_and_a_child_is_no_worse(seed, tmp_path):
    problem = raymine.load(random_case(seed, tmp_path))
    space, relay, rng = hot_relay(problem, seed)
    whole, plans = np.ones(problem.periods + 1, bool), []
    for _ in range(2):
        cycle = relay.taken_up(space, whole, rng)
        plans.append(cycle.run(work(3000)))
    trial = plans[0]
    for change in _changes(space, *plans, 30, rng):
        trial = change(trial, plans[1])
        assert keeps_slopes(problem, trial)
    assert space.value_of(cross_plans(space, *plans, work(np.inf), rng)) >= space.value_of(plans[0])


def test_a_child_takes_the_better_half_of_each_parent(tmp_path):
    """Each parent mines one of two blocks that pay. The overflow keeps integer programmes out."""
    nodes = {"mill": {"cash": "metal", "capacity": {"tonnes": 100}, "overflow": "dump"}, "dump": {}}
    path = small_case(tmp_path, bench([3, 2, -1]), nodes)
    _, space, state = started(raymine.load(path), "annealing")
    first, second = (replace(state.best.plan, period=np.array(row, np.int16)) for row in ([0, 1, 1], [1, 0, 0]))
    assert space.coefficients is None
    child = cross_plans(space, first, second, work(np.inf), np.random.default_rng(0))
    raymine.evaluate(path, child, out=tmp_path / "run")
    assert oracle.value(path, tmp_path / "run").objective == pytest.approx(50)


@pytest.mark.parametrize(("penalty", "binds"), [(2.0, True), (1e-4, False)])
def test_more_time_does_not_keep_shapes_molten_for_longer(penalty, binds, tmp_path):
    path = direct_case(tmp_path, shape=(5, 12, 12), periods=2, smoothing={"radius": 2, "penalty": penalty})
    method, space, state = started(raymine.load(path), "annealing")
    state = state.remembering(pace=space.decisions)  # a sweep a second
    for cycles, may_melt in enumerate([True, False, False, True]):
        monitor = Monitor()
        monitor.start_clock(5000)
        begun = method.advance(space, state.remembering(cycles=cycles), Budget(monitor, 0.0, 5000, time_slice=1.0))
        relay = begun.memory["relay"]
        assert relay.end - monitor.seconds == pytest.approx(500 if binds else 5000, rel=0.05)
        assert (relay.heat.first[SHIFT] < 0.81 * space.melting_point) == (binds and not may_melt)

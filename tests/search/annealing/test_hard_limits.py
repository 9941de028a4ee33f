"""Annealing passes through plans that break hard limits, and must end within them with its gains."""

import numpy as np
import pytest

import raymine
from raymine.model.flowsheet import Limit
from raymine.search.annealing.deferral import defer_excess
from raymine.search.local.context import make_context
from raymine.valuation.whole_blocks import find_block_size, find_unusable_room
from tests.search.deposits import graded_case, graded_spec


def hard_mill(folder, periods=6, mill=4e5, fleet=1e6):
    spec = graded_spec(periods)
    spec["nodes"]["mill"] = {"cash": spec["nodes"]["mill"]["cash"], "capacity": {"tonnes": mill}}
    spec["mines"]["pit"]["targets"]["fleet"]["max"] = fleet
    return raymine.load(graded_case(folder, spec))


def test_limits_are_rounded_only_to_blocks_of_one_size():
    assert find_block_size(np.array([[10.0, 10.0], [0.0, 30.0]])) == 10
    assert find_block_size(np.array([[10.0, 10.0], [0.0, 25.1]])) == find_block_size(np.zeros((2, 2))) == 0
    bounds = np.array([99.0, 100.0, np.inf])
    assert find_unusable_room(Limit("over", bounds, None), 10.0).tolist() == [9, 0, 0]
    assert find_unusable_room(Limit("under", bounds, None), 10.0).tolist() == [1, 0, 0]
    assert not find_unusable_room(Limit("over", bounds, None), 0.0).any()


def test_limits_just_short_of_another_block_give_as_good_a_plan_as_whole_ones(tmp_path):
    whole = raymine.solve(hard_mill(tmp_path / "whole", 24, 1e5, 2.5e5), rounds=1)
    almost = raymine.solve(hard_mill(tmp_path / "almost", 24, 1.099e5, 2.599e5), rounds=1)
    assert almost.feasible and almost.objective > 0.997 * whole.objective
    assert almost.bound == pytest.approx(whole.bound, rel=1e-4)


def test_deferring_blocks_brings_an_overfull_plan_within_its_limits_at_little_loss(tmp_path):
    problem, looser = hard_mill(tmp_path / "true"), hard_mill(tmp_path / "looser", mill=4.3e5, fleet=1.02e6)
    overfull, rng = raymine.solve(looser, rounds=1), np.random.default_rng(0)
    plan = overfull.plan
    assert not raymine.evaluate(problem, plan).feasible
    context = make_context(problem, plan.clusters, rng)
    deferred = raymine.evaluate(problem, defer_excess(context, plan, rng))
    assert deferred.feasible and deferred.objective > 0.96 * raymine.solve(problem, rounds=1).objective

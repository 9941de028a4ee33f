"""Each decision of a plan is declared once, and splicing and storing follow from that."""

from dataclasses import fields, replace

import numpy as np
import pytest

import raymine
from raymine.islands.codec import decode, encode
from raymine.model.clusters import fit_clusters
from raymine.model.plan import DECISIONS, Plan, empty_plan, splice_plans
from tests.rail.cases import railed_case


@pytest.fixture
def plans(tmp_path):
    """One whose every decision is 0, and one whose every decision is 1."""
    problem = raymine.load(railed_case(3, tmp_path))
    empty = replace(empty_plan(problem, fit_clusters(problem)), shares=np.zeros((2, problem.periods)))
    arrays = [name for name in DECISIONS if name != "scenario_shares"]
    zeros, ones = (replace(empty, **{name: 0 * getattr(empty, name) + one for name in arrays}) for one in (0, 1))
    return replace(zeros, scenario_shares={0: zeros.shares + 5}), replace(ones, scenario_shares={1: ones.shares + 6})


def test_every_field_is_a_decision_or_shared_by_a_run():
    assert {each.name for each in fields(Plan)} - set(DECISIONS) == {"layout", "clusters"}


def test_a_splice_takes_every_decision_of_its_blocks_and_periods_and_no_other(plans):
    zeros, ones = plans
    blocks, periods = np.arange(len(zeros.period)) % 3 == 0, np.arange(len(zeros.policy)) == 1
    child = splice_plans(zeros, ones, blocks=blocks, periods=periods)
    for decided in (child.period, child.destination, child.reclaim, child.onward):
        assert decided.tolist() == blocks.tolist()
    for decided in (child.policy.T, child.shares, child.trips.T):
        assert decided.size and (decided == periods).all()
    assert (child.scenario_shares[0] == np.where(periods, 1, 5)).all()
    assert (child.scenario_shares[1] == np.where(periods, 7, 0)).all()


def test_a_stored_plan_has_every_decision(plans):
    zeros, ones = plans
    stored = decode(encode(ones), zeros)
    for name in DECISIONS:
        np.testing.assert_equal(getattr(stored, name), getattr(ones, name))

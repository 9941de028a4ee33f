"""Rules that no searched block meets, and rules that tie."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

import raymine
from raymine.model.clusters import Clusters, assign_groups, fit_clusters
from raymine.model.plan import empty_plan
from raymine.search.local.context import make_context
from raymine.search.policy import complete_policy
from tests.cases import random_case
from tests.marks import slow
from tests.search.deposits import graded_case, graded_spec
from tests.search.flowsheets import SEEDS
from tests.search.small import bench, mine, small_case

GRADES = [0.1, 0.4, 1, 2, 4, 8]
MILL, PILE, DUMP = range(3)


def complete_rail_plan(problem, plan, prices=0.0):
    context = make_context(problem, plan.clusters, np.random.default_rng(0))
    return complete_policy(
        context, plan, np.full((problem.periods, len(context.evaluator.ledgers.compiled.hard)), prices)
    )


def rules_for(folder, period, policy, mill=None, pile=None, prices=0.0):
    """Six blocks, each a cluster of its own. A block of 10 t pays at the mill from a grade of 0.6."""
    materials = {"ore": {"to": ["mill", "pile", "dump"], "clusters": 6, "by": ["g"]}}
    nodes = {
        "mill": {"cash": "10 * metal - 6 * tonnes"} | (mill or {}),
        "pile": {"stockpile": {"to": ["mill"]} | (pile or {}), "cash": "-out.tonnes"},
        "dump": {},
    }
    path = small_case(folder, bench(GRADES), nodes, mine(materials=materials), periods=2, discount_rate=0.1)
    problem = raymine.load(path)
    plan = empty_plan(problem, {0: Clusters(np.array(GRADES)[:, None], np.ones(1))})
    plan = replace(plan, period=np.array(period, np.int16), policy=np.array(policy, np.int16))
    after = complete_rail_plan(problem, plan, prices)
    assert raymine.evaluate(problem, after).objective >= raymine.evaluate(problem, plan).objective
    return after.policy.tolist()


def test_a_rule_that_is_not_met_gets_the_destination_that_pays(tmp_path):
    backwards = [[MILL, PILE, MILL, DUMP, PILE, DUMP]] * 2
    assert rules_for(tmp_path, [2, 2, 0, 2, 2, 2], backwards) == [[DUMP, DUMP, MILL, MILL, MILL, MILL]] * 2


@pytest.mark.parametrize("mixing", ["blend", "fifo"])
def test_it_pays_the_price_of_a_full_mill(mixing, tmp_path):
    """At 20 a tonne in either period, only grades above 2.6 pay. The pile then fills a mill that has room."""
    rules = rules_for(
        tmp_path, [2, 2, 2, 2, 0, 2], [[MILL] * 6] * 2, {"capacity": {"tonnes": 20}}, {"mixing": mixing}, 20
    )
    assert rules == [[DUMP, DUMP, PILE, PILE, MILL, MILL], [DUMP, DUMP, DUMP, DUMP, MILL, MILL]]


def test_it_is_treated_no_better_than_richer_rock_that_the_plan_sends_away(tmp_path):
    rules = rules_for(
        tmp_path, [2, 2, 2, 1, 1, 2], [[MILL] * 6, [MILL, MILL, MILL, DUMP, MILL, DUMP]], {"capacity": {"tonnes": 10}}
    )
    assert rules[1] == [DUMP, DUMP, DUMP, DUMP, MILL, MILL]


def test_of_rules_that_tie_the_simpler_stays(tmp_path):
    """Nothing leaves the pile after the last period, so it is then as good as the dump."""
    rules = rules_for(
        tmp_path, [1] * 6, [[MILL] * 6, [DUMP, PILE, DUMP, MILL, MILL, MILL]], {"capacity": {"tonnes": 30}}
    )
    assert len(set(rules[1][:3])) == 1
    assert rules[1][3:] == [MILL] * 3


def test_a_closed_node_is_never_chosen(tmp_path):
    rules = rules_for(tmp_path, [2] * 6, [[DUMP] * 6] * 2, {"receives": "period > 1"})
    assert rules[0] == [DUMP, DUMP, PILE, PILE, PILE, PILE]


@pytest.mark.parametrize("seed", SEEDS[:8])
@slow
def test_no_searched_scenario_loses_by_it(seed, tmp_path):
    problem = raymine.load(random_case(seed, tmp_path))
    plan = raymine.solve(problem, rounds=0).plan
    plan = replace(plan, policy=empty_plan(problem, plan.clusters).policy)
    before, after = (raymine.evaluate(problem, each) for each in (plan, complete_rail_plan(problem, plan)))
    assert after.objective >= before.objective - 1e-9 * abs(before.objective)
    assert after.feasible or not before.feasible


@pytest.mark.parametrize("seed", range(3))
def test_held_out_blocks_meet_ordered_cut_offs(seed, tmp_path):
    spec = graded_spec(periods=24, realisations=5)
    spec["mines"]["pit"] |= {
        "holdout": 3,
        "materials": {"rock": {"to": ["mill", "dump"], "clusters": 20, "by": ["au"]}},
    }
    problem = raymine.load(graded_case(tmp_path, spec))
    first = empty_plan(problem, fit_clusters(problem))  # whose centres are kept, so the richest cluster is a rare one
    plan = raymine.solve(problem, rounds=1, seed=seed, start=first).plan
    is_met = np.zeros((problem.periods + 1, plan.policy.shape[1]), bool)
    is_met[plan.period[:, None], assign_groups(problem, plan.clusters)[:, :2]] = True
    assert not is_met[:-1, -1].all(), "the case should leave the richest cluster's rule open somewhere"
    assert (plan.policy[:, -1] == 0).all() and (plan.policy[:, 0] == 1).all()
    for rules, met in zip(plan.policy, is_met, strict=False):
        assert len(list(groupby(rules))) <= max(len(list(groupby([1, *rules[met], 0]))), 2)

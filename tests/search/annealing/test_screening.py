"""The screening's estimate, against the full valuation of the same move."""

import numpy as np
import pytest
from numba import njit

import raymine
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.search.annealing.screening import estimate_loss, find_rates, new_screening
from raymine.search.local.context import make_context
from raymine.valuation.ledger import find_marginals
from tests.cases import write_case
from tests.methods.cases import pit_blocks

PROBLEM = """
format: 1
periods: 3
discount_rate: 0.1
mines:
  pit:
    blocks: blocks.csv
    realisations: 3
    slope: 45
    attributes: {tonnes: t, metal: t * g}
    materials:
      rock: {to: [mill, pile, dump], clusters: 4, by: [g]}
    cash: -1.5 * tonnes
    smoothing: {radius: 1, penalty: 0.7}
nodes:
  mill: {cash: 14 * metal - 4 * tonnes}
  pile: {stockpile: {to: [mill], reclaim: all}, cash: -0.3 * tonnes}
  dump: {}
"""


@njit
def estimated(ledger, screening, blocks):
    return estimate_loss(ledger, screening, blocks, len(blocks))


def test_it_is_exact_where_the_objective_is_linear(tmp_path):
    problem, rng = raymine.load(write_case(tmp_path, PROBLEM, blocks=pit_blocks())), np.random.default_rng(0)
    plan = empty_plan(problem, fit_clusters(problem))
    plan.period[:], plan.policy[:] = rng.integers(4, size=len(plan.period)), rng.integers(3, size=plan.policy.shape)
    context = make_context(problem, plan.clusters, rng)
    ledger, before = context.evaluator.open(plan), raymine.evaluate(problem, plan).objective
    find_marginals(ledger)
    find_rates(ledger, screening := new_screening(ledger), np.ones(4, bool))
    for size in (1, 2, 5, 5, 12):
        blocks = np.zeros((size, 4), np.int64)
        blocks[:, 0], blocks[:, 1] = rng.permutation(len(plan.period))[:size], rng.integers(4, size=size)
        guess, kept = estimated(ledger, screening, blocks), plan.period.copy()
        plan.period[blocks[:, 0]] = blocks[:, 1]
        assert guess == pytest.approx(before - raymine.evaluate(problem, plan).objective, abs=1e-4)
        plan.period[:] = kept

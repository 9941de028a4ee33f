"""A tighter relaxation, from targets that have a price in each class of scenarios and not one price for their mean.

Each attribute becomes one attribute per class, holding its mean there, and each target one target per class. The same
relaxation then solves that wider problem.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.classes import classify_scenarios, make_class_lots
from raymine.search.relaxation.problem import RelaxedProblem

_MOST_WORK = 1e9  # multiplications in valuing one routing
_MOST_ROWS = 1500  # of the programme
_TOLERANCE = 3e-4


def solve_with_scenario_duals(relaxed: RelaxedProblem, budget: Budget) -> Relaxation | None:
    """None unless each choice is for a single block, targets vary by realisation and the problem is small enough."""
    problem = relaxed.problem
    if not relaxed.is_exact or not len(relaxed.blocks) or budget.is_over():
        return None
    varies = _varying_terms(relaxed)
    nodes, rows = len(relaxed.blocks) * problem.periods, int(varies.sum())
    if not rows:
        return None
    affordable = min(
        np.sqrt(_MOST_WORK / (nodes * problem.amounts.shape[2] * rows)), _MOST_ROWS / rows / problem.periods
    )
    classes = classify_scenarios(problem, affordable)
    if not classes.any():
        return None
    relaxation = Relaxation(_widened(relaxed, classes, varies), budget.seconds_left)
    relaxation.solve(budget, _TOLERANCE)
    return relaxation


def _varying_terms(relaxed: RelaxedProblem) -> Array:
    """[term] bool: whether its excess may differ between scenarios."""
    problem = relaxed.problem
    differs = np.zeros(problem.amounts.shape[2], bool)
    for mine in problem.mines:
        amounts, material = (
            problem.amounts[mine.blocks, : mine.searched],
            problem.material[mine.blocks, : mine.searched],
        )
        differs |= (amounts != amounts[:, :1]).any(axis=(0, 1)) | (material != material[:, :1]).any()
    reads = relaxed.routes.usage[:, :, differs, 1:].any(axis=(0, 1, 2))
    return np.asarray(reads & relaxed.model.penalty.any(axis=0))


def _widened(relaxed: RelaxedProblem, classes: Array, varies: Array) -> RelaxedProblem:
    model, chance = relaxed.model, np.bincount(classes) / len(classes)
    count = len(chance)
    # Each new row has an old one, and a weight for each class: cash and steady targets take the mean.
    old = np.concatenate([[0], 1 + np.flatnonzero(~varies), np.repeat(1 + np.flatnonzero(varies), count)])
    steady = 1 + int(np.count_nonzero(~varies))
    weight = np.vstack([np.tile(chance, (steady, 1)), np.tile(np.eye(count), (varies.sum(), 1))])
    share = np.concatenate([np.ones(steady), np.tile(chance, varies.sum())])
    usage = np.einsum("otar,rk->otkar", relaxed.routes.usage[..., old], weight)

    parts = make_class_lots(relaxed, classes)
    wide = copy(relaxed)
    terms, penalty = [model.terms[row - 1] for row in old[1:]], model.penalty[:, old[1:] - 1] * share[1:]
    wide.model = replace(model, terms=terms, constant=model.constant[:, old], penalty=penalty)
    wide.routes = replace(relaxed.routes, usage=np.ascontiguousarray(usage.reshape(*usage.shape[:2], -1, len(old))))
    wide.lots = relaxed.lots._replace(
        amounts=np.hstack([part.amounts for part in parts]), typical=np.hstack([part.typical for part in parts])
    )
    return wide

"""A tighter relaxation, in which a target has a dual price in each class of scenarios and not one for their mean.

Each attribute becomes one attribute per class, which holds its mean in that class, and each target becomes one target
per class. The usual algorithm then solves that wider problem. This needs routes that are the same in all classes;
`scenario_routes.py` covers the other case.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.classes import classify_scenarios, make_class_lots
from raymine.search.relaxation.problem import RelaxedProblem


class ScenarioDualParameters(NamedTuple):
    """The limits on size that decide the number of classes, and when to stop."""

    most_work: float = 1e9  # multiplications in valuing one set of routes
    most_rows: int = 1500  # of the master programme, for the targets that vary
    gap: float = 3e-4  # relative, at which the relaxation counts as solved


PARAMETERS = ScenarioDualParameters()


def solve_with_scenario_duals(relaxed: RelaxedProblem, budget: Budget) -> Relaxation | None:
    """The relaxation with prices by class, solved as far as the budget allows. The budget's work is steps.

    The result is None unless `relaxed.is_exact`, some target varies by realisation, and the problem is small enough for
    two classes.
    """
    problem = relaxed.problem
    if not relaxed.is_exact or not len(relaxed.blocks) or budget.is_over():
        return None
    varies = _find_varying_terms(relaxed)
    nodes, rows = len(relaxed.blocks) * problem.periods, int(varies.sum())
    if not rows:
        return None
    affordable = min(
        np.sqrt(PARAMETERS.most_work / (nodes * problem.amounts.shape[2] * rows)),
        PARAMETERS.most_rows / rows / problem.periods,
    )
    classes = classify_scenarios(problem, affordable)
    if not classes.any():
        return None
    relaxation = Relaxation(_repeat_by_class(relaxed, classes, varies), budget.seconds_left)
    relaxation.solve(budget, PARAMETERS.gap)
    return relaxation


def _find_varying_terms(relaxed: RelaxedProblem) -> Array:
    """[term] bool: whether its excess may differ between scenarios."""
    problem = relaxed.problem
    differs = np.zeros(problem.amounts.shape[2], bool)
    for mine in problem.mines:
        amounts = problem.amounts[mine.blocks, : mine.searched]
        material = problem.material[mine.blocks, : mine.searched]
        differs |= (amounts != amounts[:, :1]).any(axis=(0, 1)) | (material != material[:, :1]).any()
    reads = relaxed.routes.usage[:, :, differs, 1:].any(axis=(0, 1, 2))
    return np.asarray(reads & relaxed.model.penalty.any(axis=0))


def _repeat_by_class(relaxed: RelaxedProblem, classes: Array, varies: Array) -> RelaxedProblem:
    """A copy of the problem with every attribute, and each term that `varies`, repeated for each class."""
    model, probability = relaxed.model, np.bincount(classes) / len(classes)
    count = len(probability)
    # Each new row copies an old one, with a weight on each class. Cash and the targets that do not vary take the mean.
    old = np.concatenate([[0], 1 + np.flatnonzero(~varies), np.repeat(1 + np.flatnonzero(varies), count)])
    steady = 1 + int(np.count_nonzero(~varies))
    weight = np.vstack([np.tile(probability, (steady, 1)), np.tile(np.eye(count), (varies.sum(), 1))])
    share = np.concatenate([np.ones(steady), np.tile(probability, varies.sum())])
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

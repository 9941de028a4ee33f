"""Divides the scenarios into classes, so that a relaxation can give the targets separate dual prices in each.

With one price for all scenarios, a shortfall in one cancels a surplus in another, which leaves the bound loose.
"""

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.search.relaxation.lots import Lots
from raymine.search.relaxation.problem import RelaxedProblem


def classify_scenarios(problem: Problem, most: float) -> Array:
    """[scenario]: its class, of at most `most`. It follows the realisation of the mine with the most realisations."""
    realisation = problem.scenarios[np.argmax([mine.searched for mine in problem.mines])]
    return realisation % max(int(min(most, realisation.max() + 1)), 1)


def make_class_lots(relaxed: RelaxedProblem, classes: Array) -> list[Lots]:
    """For each of the [scenario] `classes`, the relaxation's lots with their mean amounts over that class."""
    problem, parts = relaxed.problem, []
    for number in range(classes.max() + 1):
        amounts = problem.amounts.copy()
        for mine, picks in zip(problem.mines, problem.scenarios[:, classes == number], strict=False):
            amounts[mine.blocks] *= np.bincount(picks, minlength=amounts.shape[1])[:, None] * mine.searched / len(picks)
        parts.append(relaxed.make_block_lots(relaxed.blocks, amounts))
    return parts

"""Classes of scenarios, in each of which a relaxation may put its own prices on the targets."""

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.search.relaxation.lots import Lots
from raymine.search.relaxation.problem import RelaxedProblem


def classify_scenarios(problem: Problem, most: float) -> Array:
    """[scenario]: its class, by the realisation of the mine that has most."""
    realisation = problem.scenarios[np.argmax([mine.searched for mine in problem.mines])]
    return realisation % max(int(min(most, realisation.max() + 1)), 1)


def make_class_lots(relaxed: RelaxedProblem, classes: Array) -> list[Lots]:
    """For each class, the lots with their mean amounts in its scenarios."""
    problem, parts = relaxed.problem, []
    for number in range(classes.max() + 1):
        amounts = problem.amounts.copy()
        for mine, picks in zip(problem.mines, problem.scenarios[:, classes == number], strict=False):
            amounts[mine.blocks] *= np.bincount(picks, minlength=amounts.shape[1])[:, None] * mine.searched / len(picks)
        parts.append(relaxed.lots_of(relaxed.blocks, amounts))
    return parts

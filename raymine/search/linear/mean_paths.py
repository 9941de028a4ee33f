"""Replaces price paths by their mean for the search, where that changes no plan's objective.

No decision of a plan depends on the price. So where cash is linear in a parameter, and its paths are independent of all
else that is uncertain, the expected cash is the cash at the mean path. The search then has far fewer scenarios, and a
linear flowsheet keeps its bound. The final valuation still takes every path.
"""

from dataclasses import replace

import numpy as np

from raymine.model.problem import Problem
from raymine.search.linear.linearise import is_linear_in_parameter


def average_price_paths(problem: Problem) -> Problem:
    """The problem with the mean path of each such parameter, or `problem` itself if it has none.

    Every plan has the same objective in both, and keeps the same limits.
    """
    flowsheet, mines = problem.flowsheet, len(problem.mines)
    if problem.paired or flowsheet.has_recourse:  # a path would be tied to an orebody, or to shares of its own
        return problem
    paths = dict(zip(flowsheet.uncertain, problem.scenarios[mines:], strict=True))
    means = {
        name: flowsheet.parameters[name][:, np.unique(numbers)].mean(axis=1)
        for name, numbers in paths.items()
        if is_linear_in_parameter(flowsheet, name)
    }
    if not means:
        return problem
    sources = [True] * mines + [name not in means for name in paths]
    scenarios = np.ascontiguousarray(np.unique(problem.scenarios[sources], axis=1))
    flowsheet = replace(flowsheet, parameters=flowsheet.parameters | means)
    return replace(problem, flowsheet=flowsheet, scenarios=scenarios, held_out=None)

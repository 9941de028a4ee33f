"""Replaces price paths by their mean for the search, where that changes no plan's objective.

Where no decision depends on a parameter, cash is linear in it, and its paths are independent of all else that is
uncertain, the expected cash is the cash at the mean path. The search then has far fewer scenarios. The final valuation
still takes every path.
"""

from dataclasses import replace

import numpy as np

from raymine.model.problem import Problem
from raymine.search.linear.linearise import is_linear_in_parameters


def average_price_paths(problem: Problem) -> Problem:
    """The problem with the mean path of each such parameter, or `problem` itself if it has none.

    Every plan has the same objective in both, and keeps the same limits.
    """
    flowsheet, mines = problem.flowsheet, len(problem.mines)
    if problem.paired or flowsheet.has_recourse:  # a path would be tied to an orebody, or to shares of its own
        return problem
    if flowsheet.aversion:  # the CVaR depends on how the paths are spread
        return problem
    paths = dict(zip(flowsheet.uncertain, problem.scenarios[mines:], strict=True))
    means, watched = {}, {each.parameter for each in flowsheet.reactions}
    for name, numbers in paths.items():
        together = [other for other, own in paths.items() if np.array_equal(own, numbers)]
        if watched.isdisjoint(together) and is_linear_in_parameters(flowsheet, together):
            means[name] = problem.find_searched_paths(name).mean(axis=1)
    if not means:
        return problem
    sources = [True] * mines + [name not in means for name in paths]
    scenarios = np.ascontiguousarray(np.unique(problem.scenarios[sources], axis=1))
    flowsheet = replace(flowsheet, parameters=flowsheet.parameters | means)
    return replace(problem, flowsheet=flowsheet, scenarios=scenarios, held_out=None)

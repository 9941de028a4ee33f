"""Moment matching: shifts the prices in a sample's lanes, so that the search gains nothing by fitting the sample.

A sample pairs each realisation with only a few price paths. Where those happen to be high in some period, it pays to
mine then the blocks that are rich in that realisation, which earns nothing on other scenarios. So each realisation's
lanes are given the mean price of all paths, and so are the lanes of each class of price. The lanes keep their classes.
"""

import numpy as np

from raymine.jit import Array
from raymine.model.price_classes import fit_class_limits, list_limit_columns
from raymine.model.problem import Problem
from raymine.search.linear.linearise import is_read_by_cash_alone

_PASSES = 5  # over the groupings of lanes, each of which disturbs the others a little


def list_matched_parameters(problem: Problem) -> list[str]:
    """The uncertain ones that no limit or flow depends on; none if paths are tied to orebodies or to shares."""
    flowsheet = problem.flowsheet
    if problem.paired or flowsheet.has_recourse:
        return []
    return [name for name in flowsheet.uncertain if is_read_by_cash_alone(flowsheet, name)]


def match_prices(problem: Problem, numbers: Array, size: int) -> dict[str, Array]:
    """By such parameter, its [period, lane] values in the scenarios `numbers`. The first `size` lanes are shifted."""
    flowsheet, mines, matched = problem.flowsheet, len(problem.mines), dict[str, Array]()
    for name in list_matched_parameters(problem) if size < problem.scenarios.shape[1] else ():
        paths = problem.scenarios[mines + flowsheet.uncertain.index(name)]
        every, values = problem.find_searched_paths(name), flowsheet.parameters[name][:, paths[numbers]]
        counted = values[:, :size]
        groupings = [
            _group_by_class(counted, every, fit_class_limits(problem)[:, columns])
            for reaction, columns in list_limit_columns(flowsheet)
            if reaction.parameter == name
        ]
        for realisation in problem.scenarios[:mines, numbers[:size]]:
            members = realisation == np.unique(realisation)[:, None, None]
            groupings.append((members, every.mean(axis=1)))
        for members, means in groupings * _PASSES:
            counted += (members * (means - _average(counted, members))[:, :, None]).sum(axis=0)
        least = every.min(axis=1, keepdims=True)
        np.maximum(counted, least - np.abs(least) / 2, out=counted)  # a positive price stays so
        matched[name] = values
    return matched


def _group_by_class(lanes: Array, every: Array, limits: Array) -> tuple[Array, Array]:
    """[class, period, lane]: whether the lane is in the class; and [class, period]: the mean of its paths."""
    classes = np.arange(limits.shape[1] + 1)[:, None, None]
    own, theirs = ((prices[:, :, None] > limits[:, None]).sum(axis=2) == classes for prices in (lanes, every))
    return own, _average(every, theirs)


def _average(values: Array, members: Array) -> Array:
    """[group, period]: the mean of [period, column] values over each group's members."""
    return np.asarray((values * members).sum(axis=2) / np.maximum(members.sum(axis=2), 1))

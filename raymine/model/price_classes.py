"""The classes of a period's price that a material with `reacts_to` has a policy for.

A *reaction* is a parameter with its number of classes. A *market* is a class of every reaction in the flowsheet, so it
decides which of its policies each material follows. In market 0 all prices are in their lowest class, and a flowsheet
without `reacts_to` has no other.
"""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.clusters import Clusters, group_starts
from raymine.model.flowsheet import Flowsheet, Material, Reaction
from raymine.model.problem import Problem


def list_limit_columns(flowsheet: Flowsheet) -> Iterator[tuple[Reaction, slice]]:
    """Each reaction with its columns of a plan's `class_limits`, one for each class but the lowest."""
    first = 0
    for reaction in flowsheet.reactions:
        yield reaction, slice(first, first + reaction.classes - 1)
        first += reaction.classes - 1


def fit_class_limits(problem: Problem) -> Array:
    """[period, limit]: the prices that part the searched paths into equally likely classes, period by period."""
    limits = [
        np.quantile(problem.find_searched_paths(name), np.arange(1, classes) / classes, axis=1)
        for name, classes in problem.flowsheet.reactions
    ]
    return np.ascontiguousarray(np.vstack([np.zeros((0, problem.periods)), *limits]).T)


def find_markets(flowsheet: Flowsheet, class_limits: Array, scenarios: Array) -> Array:
    """[period, scenario] int32, from each period's own prices alone. It is empty without `reacts_to`."""
    markets = np.zeros((flowsheet.periods * bool(flowsheet.reactions), scenarios.shape[1]), np.int32)
    for (name, classes), columns in list_limit_columns(flowsheet):
        prices, limits = flowsheet.parameters[name], class_limits[:, columns]
        by_path = (prices[:, :, None] > limits[:, None]).sum(axis=2, dtype=np.int32)
        markets = markets * classes + by_path[:, scenarios[len(flowsheet.mines) + flowsheet.uncertain.index(name)]]
    return np.ascontiguousarray(markets)


def list_classes(material: Material) -> Array:
    """[policy, reaction]: the classes, from 0, for which each of the material's policies holds."""
    return np.array(list(np.ndindex(*(each.classes for each in material.reacts_to))), np.int64)


def list_policy_groups(problem: Problem, clusters: dict[int, Clusters], material: int) -> Array:
    """[policy, cluster]: the groups of a material."""
    first, end = group_starts(problem, clusters)[material : material + 2]
    return np.arange(first, end).reshape(problem.flowsheet.materials[material].policy_count, -1)


def map_groups(problem: Problem, clusters: dict[int, Clusters]) -> Array:
    """[market, group] int32: the group of the same cluster whose destination counts in that market."""
    flowsheet = problem.flowsheet
    markets = np.array(list(np.ndindex(*(each.classes for each in flowsheet.reactions))), np.int64)
    table = np.tile(np.arange(group_starts(problem, clusters)[-1], dtype=np.int32), (len(markets), 1))
    for number, material in enumerate(flowsheet.materials):
        if material.reacts_to:
            own = markets[:, [flowsheet.reactions.index(each) for each in material.reacts_to]]
            policy = np.ravel_multi_index(tuple(own.T), [each.classes for each in material.reacts_to])
            groups = list_policy_groups(problem, clusters, number)
            table[:, groups] = groups[policy, None]
    return table

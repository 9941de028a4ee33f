"""Optimal recombination: the best child of two plans, by an integer programme over the regions in which they differ.

A region is a set of blocks that slopes connect, and for which the parents differ in the same way. Its blocks share one
period in the child, which keeps the programme small.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.pit.arcs import Arcs, among
from raymine.search.budget import Budget
from raymine.search.linear.highs import QUICK
from raymine.search.local.context import SearchContext
from raymine.search.mip.schedule import ScheduleProgramme
from raymine.search.mip.window import make_window


class RecombinationParameters(NamedTuple):
    """The size of the programme, and the effort on it."""

    most_regions: int = 400  # that are decided separately; also the most blocks that get a new destination
    pools: int = 4  # into which the remaining small regions of each kind are gathered
    branches: int = 50  # nodes of branch and bound


PARAMETERS = RecombinationParameters()


def pick_best_with_child(context: SearchContext, plan: Plan, other: Plan, budget: Budget) -> Plan:
    """The best of two plans and their child by `recombine_plans`."""
    own, others = context.evaluator.value_of(plan), context.evaluator.value_of(other)
    better, worse = (plan, other) if own >= others else (other, plan)
    child = recombine_plans(context, better, worse, budget)
    return child if child is not better and context.evaluator.value_of(child) >= max(own, others) else better


def recombine_plans(context: SearchContext, better: Plan, other: Plan, budget: Budget) -> Plan:
    """A child in which each region has the period of either parent, or one between. The flowsheet must be direct.

    Blocks that the parents send to different destinations get theirs anew, and the better parent's policy stays. If
    HiGHS finds nothing, the result is `better` itself.
    """
    blocks = np.flatnonzero(better.period != other.period)
    own, mined = context.space.choices.own, np.maximum(better.period, other.period) < context.problem.periods
    rerouted = own[(better.destination[own] != other.destination[own]) & mined[own]][: PARAMETERS.most_regions]
    if not len(blocks) + len(rerouted):
        return better
    periods = np.stack([better.period[blocks], other.period[blocks]]).astype(np.int64)
    region = find_regions(
        among(context.problem.arcs, blocks, 0), periods[0] * (context.problem.periods + 1) + periods[1]
    )
    first, last = np.zeros((2, region.max(initial=-1) + 1), np.int64)
    first[region], last[region] = periods.min(axis=0), periods.max(axis=0)
    programme = ScheduleProgramme(context, better, make_window(better, blocks, first, last, rerouted, region))
    levels = programme.model.solve(budget, PARAMETERS.branches, **QUICK).levels
    return better if levels is None else programme.plan_of(levels)


def find_regions(arcs: Arcs, kind: Array) -> Array:
    """[block]: the number of its region, which is a connected component of the arcs between blocks of one `kind`.

    `kind` is a [block] integer. If there are too many regions, the smallest are pooled with others of their kind.
    """
    lower = np.repeat(np.arange(len(kind)), arcs.last - arcs.first)
    upper = lower + arcs.step
    alike = kind[lower] == kind[upper]
    graph = sparse.coo_array((np.ones(alike.sum(), bool), (lower[alike], upper[alike])), shape=(len(kind), len(kind)))
    count, region = connected_components(graph, directed=False)
    rank = np.argsort(np.argsort(-np.bincount(region), kind="stable"))[region]
    pool = count + kind * PARAMETERS.pools + region % PARAMETERS.pools
    return np.unique(np.where(rank < PARAMETERS.most_regions, region, pool), return_inverse=True)[1]

"""The best child of two plans, by an integer programme over the regions in which they differ."""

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

_MOST_REGIONS = 400
_BRANCHES = 50


def pick_best_with_child(context: SearchContext, plan: Plan, other: Plan, budget: Budget) -> Plan:
    """Of two plans and their child."""
    own, others = context.evaluator.value_of(plan), context.evaluator.value_of(other)
    better, worse = (plan, other) if own >= others else (other, plan)
    child = recombine_plans(context, better, worse, budget)
    return child if child is not better and context.evaluator.value_of(child) >= max(own, others) else better


def recombine_plans(context: SearchContext, better: Plan, other: Plan, budget: Budget) -> Plan:
    """Each region may take the period of either parent, or one between. The better parent's policy stays."""
    blocks = np.flatnonzero(better.period != other.period)
    own, mined = context.space.choices.own, np.maximum(better.period, other.period) < context.problem.periods
    rerouted = own[(better.destination[own] != other.destination[own]) & mined[own]][:_MOST_REGIONS]
    if not len(blocks) + len(rerouted):
        return better
    periods = np.stack([better.period[blocks], other.period[blocks]]).astype(np.int64)
    region = find_regions(
        among(context.problem.arcs, blocks, 0), periods[0] * (context.problem.periods + 1) + periods[1]
    )
    first, last = np.zeros((2, region.max(initial=-1) + 1), np.int64)
    first[region], last[region] = periods.min(axis=0), periods.max(axis=0)
    programme = ScheduleProgramme(context, better, make_window(better, blocks, first, last, rerouted, region))
    levels = programme.model.solve(budget, _BRANCHES, **QUICK).levels
    return better if levels is None else programme.plan_of(levels)


def find_regions(arcs: Arcs, kind: Array) -> Array:
    """[block]: its region, that is, blocks of one kind that slopes join. Beyond a limit, small ones are pooled."""
    lower = np.repeat(np.arange(len(kind)), arcs.last - arcs.first)
    upper = lower + arcs.step
    alike = kind[lower] == kind[upper]
    graph = sparse.coo_array((np.ones(alike.sum(), bool), (lower[alike], upper[alike])), shape=(len(kind), len(kind)))
    count, region = connected_components(graph, directed=False)
    rank = np.argsort(np.argsort(-np.bincount(region), kind="stable"))[region]
    pool = count + kind * 4 + region % 4
    return np.unique(np.where(rank < _MOST_REGIONS, region, pool), return_inverse=True)[1]

"""A child of two plans for any flowsheet: the better one takes over parts of the other wherever that gains."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, splice_plans
from raymine.pit.arcs import among
from raymine.search.budget import Budget
from raymine.search.crossover.recombine import find_regions, recombine_plans
from raymine.search.local.context import SearchContext
from raymine.search.mip.trips import refit_rail_quickly

_WORK = 1e7  # blocks times realisations that are valued, over all trials
_LEAST_TRIALS, _MOST_TRIALS = 6, 90


def cross_plans(context: SearchContext, better: Plan, other: Plan, budget: Budget, rng: np.random.Generator) -> Plan:
    """A child that is no worse than the better plan: by an integer programme where one is quick, else part by part."""
    if not context.linearity.why_not_direct:
        return recombine_plans(context, better, other, budget)
    trials = int(np.clip(_WORK / context.problem.material.size, _LEAST_TRIALS, _MOST_TRIALS))
    child, value = better, context.evaluator.value_of(better)
    for change in _changes(context, better, other, trials // 3, rng):
        if budget.is_over():
            break
        trial = refit_rail_quickly(context.evaluator, change(child, other), rng)
        if (worth := context.evaluator.value_of(trial)) > value:
            child, value = trial, worth
    return child


def _changes(
    context: SearchContext, better: Plan, other: Plan, each: int, rng: np.random.Generator
) -> Iterator[Callable[[Plan, Plan], Plan]]:
    """So many of each kind. The regions come first, since the other kinds move their blocks."""
    periods, blocks = context.problem.periods, np.flatnonzero(better.period != other.period)
    if len(blocks):
        region = find_regions(among(context.problem.arcs, blocks, 0), np.zeros(len(blocks), np.int64))
        for number in np.argsort(-np.bincount(region), kind="stable")[:each]:
            yield partial(_take_region, blocks[region == number])
    for cut in rng.permutation(2 * (periods - 1))[:each]:
        yield partial(_cut_and_join, cut // 2 + 1, cut % 2 == 0)
    for period in rng.permutation(periods)[:each]:
        yield partial(_take_period, period)


def _take_region(blocks: Array, own: Plan, other: Plan) -> Plan:
    """No slope joins a region to another, so it may come from either plan."""
    return splice_plans(own, other, blocks=np.isin(np.arange(len(own.period)), blocks))


def _cut_and_join(cut: int, own_first: bool, own: Plan, other: Plan) -> Plan:
    """One plan before a period and the other from then on, with what that one had mined sooner caught up at once."""
    early, late = (own, other) if own_first else (other, own)
    is_late = early.period >= cut
    child = splice_plans(early, late, blocks=is_late, periods=np.arange(len(own.policy)) >= cut)
    return replace(child, period=np.where(is_late, np.maximum(late.period, np.int16(cut)), early.period))


def _take_period(period: int, own: Plan, other: Plan) -> Plan:
    """The other plan's decisions in a period, and for the blocks that both mine in it."""
    alike = (own.period == period) & (other.period == period)
    return splice_plans(own, other, blocks=alike, periods=np.arange(len(own.policy)) == period)

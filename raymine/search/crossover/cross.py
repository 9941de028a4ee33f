"""Crossover of two plans for any flowsheet: the better parent takes over parts of the other wherever that gains.

A direct flowsheet leaves the choice of parts to an integer programme. Any other tries them one at a time, and values
each trial in full.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, splice_plans
from raymine.pit.arcs import among
from raymine.search.budget import Budget
from raymine.search.crossover.recombine import find_regions, recombine_plans
from raymine.search.local.context import SearchContext
from raymine.search.mip.trips import refit_rail_quickly


class CrossoverParameters(NamedTuple):
    """How many parts of the other parent are tried."""

    work: float = 1e7  # blocks times realisations that are valued, over all trials
    least_trials: int = 6  # however large the problem is
    most_trials: int = 90  # however small it is


PARAMETERS = CrossoverParameters()


def cross_plans(context: SearchContext, better: Plan, other: Plan, budget: Budget, rng: np.random.Generator) -> Plan:
    """A child of two plans that is no worse than the `better` one. It may be that plan itself."""
    if context.problem.has_phases and not context.space.schedule_is_fixed:
        return better  # a part of another plan would not keep the sequences
    if not np.array_equal(better.strategy, other.strategy):
        return better  # nor would it suit this one's capacities
    if not context.linearity.why_not_direct:
        return recombine_plans(context, better, other, budget)
    trials = int(
        np.clip(PARAMETERS.work / context.problem.material.size, PARAMETERS.least_trials, PARAMETERS.most_trials)
    )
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
    """Functions that make a trial from the child and the other parent, up to `each` of each of three kinds.

    The regions come first, since the other kinds move the blocks that they consist of.
    """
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
    """The plan with the other's decisions for a region's blocks. No slope joins two regions, so all slopes hold."""
    return splice_plans(own, other, blocks=np.isin(np.arange(len(own.period)), blocks))


def _cut_and_join(cut: int, own_first: bool, own: Plan, other: Plan) -> Plan:
    """One-point crossover in time: one plan before the period `cut`, and the other from then on.

    Blocks that are still in the ground at the cut, though the later plan had mined them, are mined in that period.
    """
    early, late = (own, other) if own_first else (other, own)
    is_late = early.period >= cut
    child = splice_plans(early, late, blocks=is_late, periods=np.arange(len(own.policy)) >= cut)
    return replace(child, period=np.where(is_late, np.maximum(late.period, np.int16(cut)), early.period))


def _take_period(period: int, own: Plan, other: Plan) -> Plan:
    """The plan with the other's decisions for one period, and for the blocks that both mine in that period."""
    alike = (own.period == period) & (other.period == period)
    return splice_plans(own, other, blocks=alike, periods=np.arange(len(own.policy)) == period)

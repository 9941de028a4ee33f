"""A child of two plans for any flowsheet: the better one takes over parts of the other wherever that gains."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.pit.arcs import among
from raymine.search.budget import Budget
from raymine.search.crossover.recombine import recombine_plans, regions
from raymine.search.local.workspace import Workspace

_WORK = 1e7  # blocks times realisations that are valued, over all trials
_LEAST_TRIALS, _MOST_TRIALS = 6, 90


def cross_plans(space: Workspace, better: Plan, other: Plan, budget: Budget, rng: np.random.Generator) -> Plan:
    """By an integer programme where one can state the problem, and else part by part.

    Hauls do not mix, since queues and trips rest on the whole schedule.
    """
    if better.haul:
        return better
    if space.coefficients is not None:
        return recombine_plans(space, better, other, budget)
    trials = int(np.clip(_WORK / space.problem.material.size, _LEAST_TRIALS, _MOST_TRIALS))
    child, value = better, space.value_of(better)
    for change in _changes(space, better, other, trials // 3, rng):
        if budget.is_over():
            break
        trial = change(child, other)
        if (worth := space.value_of(trial)) > value:
            child, value = trial, worth
    return child


def _changes(
    space: Workspace, better: Plan, other: Plan, each: int, rng: np.random.Generator
) -> Iterator[Callable[[Plan, Plan], Plan]]:
    """So many of each kind. The regions come first, since the other kinds move their blocks."""
    periods, blocks = space.problem.periods, np.flatnonzero(better.period != other.period)
    if len(blocks):
        region = regions(among(space.problem.arcs, blocks, 0), np.zeros(len(blocks), np.int64))
        for number in np.argsort(-np.bincount(region), kind="stable")[:each]:
            yield partial(_with_region, blocks[region == number])
    for cut in rng.permutation(2 * (periods - 1))[:each]:
        yield partial(_spliced, cut // 2 + 1, cut % 2 == 0)
    for period in rng.permutation(periods)[:each]:
        yield partial(_with_decisions, period)


def _with_region(blocks: Array, own: Plan, other: Plan) -> Plan:
    """No slope joins a region to another, so it may come from either plan."""
    period, destination = own.period.copy(), own.destination.copy()
    period[blocks], destination[blocks] = other.period[blocks], other.destination[blocks]
    return replace(own, period=period, destination=destination)


def _spliced(cut: int, own_first: bool, own: Plan, other: Plan) -> Plan:
    """One plan before a period and the other from then on, with what that one had mined sooner caught up at once."""
    early, late = (own, other) if own_first else (other, own)
    is_early = early.period < cut
    return replace(
        early.with_periods_of(late, np.arange(len(own.policy)) >= cut),
        period=np.where(is_early, early.period, np.maximum(late.period, np.int16(cut))),
        destination=np.where(is_early, early.destination, late.destination),
    )


def _with_decisions(period: int, own: Plan, other: Plan) -> Plan:
    alike = (own.period == period) & (other.period == period)
    plan = own.with_periods_of(other, np.arange(len(own.policy)) == period)
    return replace(plan, destination=np.where(alike, other.destination, own.destination))

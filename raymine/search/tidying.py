"""Tidies a finished plan: no stray last periods of a few blocks, and no small separate diggings that earn nothing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.model.problem import Problem
from raymine.pit.arcs import latest_above, reverse, top_down, undercuts
from raymine.search.local.context import SearchContext
from raymine.search.local.fronts.fitting import mark_reserves
from raymine.search.mip.trips import order_queues
from raymine.valuation.floors import BENCH
from raymine.valuation.mineability import label_patches
from raymine.valuation.phases import describe_phase_faults


class TidyingParameters(NamedTuple):
    """What counts as small, and what it may cost to be rid of it."""

    stray: float = 0.02  # of the mass of a mean period
    crumb: float = 0.01  # of the mined blocks
    sacrifice: float = 2e-4  # of the objective, in all; only under a `mining_width`, since else the plan may be optimal
    work: float = 3e7  # blocks times realisations that are valued, over all trials
    least_trials: int = 4
    most_trials: int = 200


PARAMETERS = TidyingParameters()


def tidy_plan(context: SearchContext, plan: Plan) -> Plan:
    """The plan without its strays and crumbs, as far as it stays feasible and loses next to nothing by it."""
    if context.problem.has_phases and not context.space.schedule_is_fixed:
        return _finish_phases(context, _drop_strays(context, plan))
    return _drop_strays(context, plan)


def _finish_phases(context: SearchContext, plan: Plan) -> Plan:
    """Blocks with no mass go with the first rock that needs them, and designed phases are numbered with no gaps."""
    problem, is_rock = context.problem, context.space.ground.floors.cell[:, BENCH] >= 0
    is_air = problem.is_phased & ~is_rock & ~problem.amounts.any(axis=(1, 2))
    period, phase = np.where(is_air, np.int16(problem.periods), plan.period), plan.phase.copy()
    if is_air.any():
        below = reverse(problem.arcs, plan.period < problem.periods)
        period = -latest_above(below, top_down(below, np.flatnonzero(is_air)), -period)
    plan = replace_closed_destinations(problem, replace(plan, period=np.where(is_air, period, plan.period)))
    for mine in problem.mines:
        if mine.has_designed_phases:
            own = phase[mine.blocks].clip(min=0)
            phase[mine.blocks] = np.searchsorted(np.union1d(0, own), own)
    plan = order_queues(problem, plan)
    return plan if any(describe_phase_faults(problem, plan.period, phase)) else replace(plan, phase=phase)


def _drop_strays(context: SearchContext, plan: Plan) -> Plan:
    problem, evaluator = context.problem, context.evaluator
    if (
        context.space.schedule_is_fixed or problem.flowsheet.has_rail_or_reclaim
    ):  # trips and queues would need refitting
        return plan
    value = evaluator.value_of(plan)
    if value == -np.inf:
        return plan
    trials = int(np.clip(PARAMETERS.work / problem.material.size, PARAMETERS.least_trials, PARAMETERS.most_trials))
    may_lose = any(mine.mining_width for mine in problem.mines) and context.space.has_many_blocks
    tidy, least = plan, value - abs(value) * PARAMETERS.sacrifice * may_lose

    def value_with(blocks: Array, period: int) -> tuple[float, Plan]:
        periods = tidy.period.copy()
        periods[blocks] = period
        trial = mark_reserves(problem, replace_closed_destinations(problem, replace(tidy, period=periods)))
        if any(describe_phase_faults(problem, trial.period, trial.phase)):
            return -np.inf, trial
        return evaluator.value_of(trial), trial

    while trials > 0 and (last := _find_stray_period(problem, tidy.period)):
        blocks, trials = np.flatnonzero(tidy.period == last), trials - 2
        periods = [problem.periods] + [last - 1] * bool(problem.earliest[blocks].max() < last)
        worth, trial = max((value_with(blocks, period) for period in periods), key=lambda each: each[0])
        if worth < least:
            break
        value, tidy = worth, trial
    for blocks, _ in zip(_list_crumbs(problem, tidy.period), range(max(trials, 2)), strict=False):
        worth, trial = value_with(blocks, problem.periods)
        if worth >= value and (undercuts(problem.arcs, trial.period) < 0).all():
            value, tidy = worth, trial
    if tidy is plan or evaluator.sees_all:
        return tidy
    before, after = evaluator.evaluate(plan).value, evaluator.evaluate(tidy).value
    is_as_good = (
        before is not None and after is not None and after >= before - abs(before) * PARAMETERS.sacrifice * may_lose
    )
    return tidy if is_as_good else plan


def _find_stray_period(problem: Problem, period: Array) -> int:
    """The last period in which anything is mined, if that is next to nothing; and else 0."""
    counts = np.bincount(period, minlength=problem.periods + 1)[:-1]
    if np.count_nonzero(counts) < 2:
        return 0
    last, mass = (
        int(np.flatnonzero(counts)[-1]),
        np.bincount(period, np.abs(problem.amounts[:, 0, problem.flowsheet.mass])),
    )
    return last if mass[last] < PARAMETERS.stray * mass[:last].sum() / np.count_nonzero(counts[:last]) else 0


def _list_crumbs(problem: Problem, period: Array) -> Iterator[Array]:
    """In each mine with a grid, the small sets of mined blocks that touch no others: all at once, and then each."""
    for mine in problem.mines:
        mined = np.flatnonzero(period[mine.blocks] < problem.periods)
        if mine.cells is None or not len(mined):
            continue
        part = label_patches(mine.cells, mine.cells.index[mined].astype(np.int64), np.zeros(len(mined), np.int8))
        sizes, blocks = np.bincount(part), mine.blocks.start + mined
        small = np.flatnonzero(sizes <= PARAMETERS.crumb * len(mined))
        if len(small) > 1:
            yield blocks[np.isin(part, small)]
        for number in small[np.argsort(-sizes[small], kind="stable")]:
            yield blocks[part == number]

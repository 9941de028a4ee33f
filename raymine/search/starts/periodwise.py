"""A sequential construction heuristic: one integer programme for each period, after de Freitas Silva et al. (2014)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.search.budget import Budget
from raymine.search.linear.coefficients import make_coefficients
from raymine.search.local.context import SearchContext
from raymine.search.mip.schedule import ScheduleProgramme
from raymine.search.mip.window import make_window
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.starts.rounding import find_overflowing_terms


class PeriodwiseParameters(NamedTuple):
    """The size of each period's integer programme, and the effort on it."""

    most_blocks: int = 1500  # that it decides on
    branches: int = 200  # nodes of branch and bound
    gap: float = 1e-4  # relative, at which it stops


PARAMETERS = PeriodwiseParameters()


def schedule_period_by_period(
    context: SearchContext, relaxation: Relaxation, guide: Plan, order: Array, budget: Budget
) -> Plan:
    """A plan in which each period in turn earns the most that it can, without regard to later ones.

    `guide` is a rounded plan, and `order` lists the blocks in its mining order. Where too many blocks are left, only
    those around the period's end in that order are decided, and those before them are mined. The guide's period also
    stands in when HiGHS finds nothing in time. Feed that overflows is charged the relaxation's price of that capacity.
    """
    problem, relaxed, periods = context.problem, relaxation.relaxed, context.problem.periods
    penalty = np.where(find_overflowing_terms(relaxed), relaxation.prices, relaxed.model.penalty)
    penalty[:, [term.is_cumulative for term in relaxed.model.terms]] = 0.0  # those are enforced afterwards
    coefficients = make_coefficients(problem, replace(relaxed.model, penalty=penalty), relaxed.routes)
    plan = replace(guide, period=np.full_like(guide.period, periods))
    for period in range(periods):
        left = order[(plan.period[order] == periods) & (context.space.earliest[order] <= period)]
        due = guide.period[left] <= period
        left = np.concatenate([left[due], left[~due]])
        start = np.clip(due.sum() - PARAMETERS.most_blocks // 2, 0, max(len(left) - PARAMETERS.most_blocks, 0))
        blocks, guess = left[start : start + PARAMETERS.most_blocks], plan.period.copy()
        guess[left[: due.sum()]] = period
        plan = replace_closed_destinations(context.problem, replace(plan, period=guess))
        if len(blocks) and not budget.is_over():
            first, last = np.full(len(blocks), period), np.full(len(blocks), periods)
            window = make_window(plan, blocks, first, last, np.intersect1d(context.space.choices.own, blocks))
            window = replace(window, periods=range(period + 1), counts_later_cash=True)
            programme = ScheduleProgramme(context, plan, window, coefficients=coefficients)
            answer = programme.model.solve(budget.part(1 / (periods - period)), PARAMETERS.branches, PARAMETERS.gap)
            plan = plan if answer.levels is None else programme.plan_of(answer.levels)
    return plan

"""A start that solves each period in turn as an integer programme, after de Freitas Silva et al. (2014)."""

from dataclasses import replace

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

_MOST_BLOCKS = 1500  # that a period decides on
_BRANCHES = 200
_GAP = 1e-4


def schedule_period_by_period(
    context: SearchContext, relaxation: Relaxation, guide: Plan, order: Array, budget: Budget
) -> Plan:
    """Each period takes the most that it can earn, with no thought of later ones.

    Where too many blocks are left, those of the guide's mining `order` around the period's end are decided and those
    before them are mined. The guide also stands in when HiGHS finds nothing in time. Feed that overflows is charged
    the relaxation's price of that capacity.
    """
    problem, relaxed, periods = context.problem, relaxation.relaxed, context.problem.periods
    penalty = np.where(find_overflowing_terms(relaxed), relaxation.prices, relaxed.model.penalty)
    coefficients = make_coefficients(problem, replace(relaxed.model, penalty=penalty), relaxed.routes)
    plan = replace(guide, period=np.full_like(guide.period, periods))
    for period in range(periods):
        left = order[(plan.period[order] == periods) & (context.space.earliest[order] <= period)]
        due = guide.period[left] <= period
        left = np.concatenate([left[due], left[~due]])
        start = np.clip(due.sum() - _MOST_BLOCKS // 2, 0, max(len(left) - _MOST_BLOCKS, 0))
        blocks, guess = left[start : start + _MOST_BLOCKS], plan.period.copy()
        guess[left[: due.sum()]] = period
        plan = replace_closed_destinations(context.problem, replace(plan, period=guess))
        if len(blocks) and not budget.is_over():
            first, last = np.full(len(blocks), period), np.full(len(blocks), periods)
            window = make_window(plan, blocks, first, last, np.intersect1d(context.space.choices.own, blocks))
            window = replace(window, periods=range(period + 1), counts_later_cash=True)
            programme = ScheduleProgramme(context, plan, window, coefficients=coefficients)
            answer = programme.model.solve(budget.part(1 / (periods - period)), _BRANCHES, _GAP)
            plan = plan if answer.levels is None else programme.plan_of(answer.levels)
    return plan

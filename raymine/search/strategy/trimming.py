"""The last touches to a strategy: what the finished plan does not need is not bought, or kept open."""

from dataclasses import replace

import numpy as np

from raymine.model.plan import Plan, replace_closed_destinations
from raymine.search.local.context import SearchContext
from raymine.search.strategy.neighbours import list_neighbours
from raymine.valuation.finance import find_sunk_cost

_WORK = 3e7  # blocks times realisations that are valued, over all trials
_TRIALS = 8, 60  # the least and the most


def trim_strategy(context: SearchContext, plan: Plan) -> Plan:
    """The plan with the same schedule, and with a cheaper strategy if one is better on all scenarios."""
    problem, evaluator = context.problem, context.evaluator
    if not problem.flowsheet.business.decisions:
        return plan
    best, trials = evaluator.evaluate(plan), int(np.clip(_WORK / problem.material.size, *_TRIALS))
    tried = set[bytes]()
    while len(tried) < trials and best.value is not None:
        value, cost = evaluator.value_of(best.plan), find_sunk_cost(problem.under(best.plan.strategy).flowsheet)
        near = list_neighbours(problem.flowsheet.business, best.plan.strategy)
        changes = {
            at: int(np.abs(each - best.plan.strategy).sum())
            for at, each in enumerate(near)
            if each.tobytes() not in tried
        }
        for strategy in (near[at] for at in sorted(changes, key=changes.__getitem__)):
            if len(tried) < trials and find_sunk_cost(problem.under(strategy).flowsheet) < cost:
                tried.add(strategy.tobytes())
                trial = replace_closed_destinations(problem, replace(best.plan, strategy=strategy))
                if evaluator.value_of(trial) > value and (found := evaluator.evaluate(trial)).beats(best):
                    best = found
                    break
        else:
            break
    return _clear_closed_periods(context, best.plan)


def _clear_closed_periods(context: SearchContext, plan: Plan) -> Plan:
    """Blocks with no mass break no `life`, but a schedule should not show them mined while their mine is closed."""
    problem, period = context.problem.under(plan.strategy), plan.period.copy()
    for mine in () if context.space.schedule_is_fixed else problem.mines:
        is_open = np.flatnonzero(np.append(problem.flowsheet.is_open(mine.name), True))
        period[mine.blocks] = is_open[np.searchsorted(is_open, period[mine.blocks])]
    if np.array_equal(period, plan.period):
        return plan
    cleared = replace_closed_destinations(problem, replace(plan, period=period))
    return plan if context.evaluator.evaluate(plan).beats(context.evaluator.evaluate(cleared)) else cleared

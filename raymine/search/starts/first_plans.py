"""The kinds of first schedule."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.pit.arcs import latest_above, top_down
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.starts.periodwise import schedule_period_by_period
from raymine.search.starts.rounding import place_within_limits, round_relaxation
from raymine.valuation.ledger import OBJECTIVE
from raymine.valuation.ledger_factory import read_excesses

STARTS = ("rounding", "rolling", "periods", "cones", "empty")

_ROUNDING_WORK = 3e6  # blocks times lanes, over all tries
_BATCH, _GRACE = 200, 2.0  # blocks that are placed between looks at the clock, and seconds that this may always take
_ROLLING_STEPS = 6  # of the relaxation, after each period is fixed

Ordered = tuple[Plan, Array]  # a plan, and its blocks in mining order


def make_first_plans(
    kind: str, context: SearchContext, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> list[Plan]:
    """The start, and any others that were found on the way, which may overstep hard limits."""
    if kind == "rounding":
        best, *others = _roundings(context, relaxation, empty, budget.part(0.2), rng)
        return [_within_limits(context, *best, budget), *(plan for plan, _ in others)]
    if kind == "rolling":
        return [_within_limits(context, *_rolling(context, relaxation, empty, budget, rng), budget)]
    plan, order = round_relaxation(relaxation, empty, rng, greedy=kind == "cones")
    if kind == "empty":
        return [replace(plan, period=empty.period)]
    if kind == "periods":
        order = top_down(context.problem.arcs, np.concatenate([order, relaxation.relaxed.blocks]))
        plan = schedule_period_by_period(context, relaxation, plan, order, budget)
    return [_within_limits(context, plan, order[np.argsort(plan.period[order], kind="stable")], budget)]


def _best_first(context: SearchContext, found: list[Ordered]) -> list[Ordered]:
    return sorted(found, key=lambda each: -context.evaluator.open(each[0]).totals[OBJECTIVE]) if found[1:] else found


def _roundings(
    context: SearchContext,
    relaxation: Relaxation,
    empty: Plan,
    budget: Budget,
    rng: np.random.Generator,
    most: int = 16,
) -> list[Ordered]:
    """Where the first cones go decides much and is hard to change later, so a small problem gets several tries.

    The first two measure cones in different ways, and the rest follow the better. The relaxation knows nothing of
    mineable shapes. Where they cost, wide pushbacks compete with its thin shells.
    """
    problem = context.problem
    tries = budget.part(1.0, np.clip(_ROUNDING_WORK / (problem.block_count * context.evaluator.ledgers.lanes), 2, most))
    found = [round_relaxation(relaxation, empty, rng, stripping=True)]
    if not tries.is_over(1):
        found.append(round_relaxation(relaxation, empty, rng))
    stripping = not tries.is_over(len(found)) and _best_first(context, found)[0] is found[0]
    while not tries.is_over(len(found)):
        found.append(round_relaxation(relaxation, empty, rng, stripping=stripping))
    if problem.has_shape_rules:
        found += [round_relaxation(relaxation, empty, rng, max(problem.periods / count, 1)) for count in (6, 3.5)]
    return _best_first(context, found)


def _rolling(
    context: SearchContext, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> Ordered:
    """Round, fix the first open period as the best rounding has it, solve the rest again, and so on."""
    best = _roundings(context, relaxation, empty, budget.part(0.1), rng, 4)[0]
    for period in range(context.problem.periods - 1):
        if budget.is_over() or not ((best[0].period > period) & (best[0].period < context.problem.periods)).any():
            break
        relaxation = relaxation.keeping(best[0].period, period, budget.part(0.3, _ROLLING_STEPS))
        best = _best_first(context, [best, *_roundings(context, relaxation, empty, budget.part(0.1), rng, 4)])[0]
    return best


def update_earlier_plan(context: SearchContext, plan: Plan, earliest: Array, budget: Budget) -> Plan:
    """An earlier plan, with each block put off as far as today's slopes, `earliest` and hard maximums demand."""
    arcs = context.problem.arcs
    period = latest_above(arcs, top_down(arcs, np.arange(len(earliest))), np.maximum(plan.period, earliest))
    mined = np.argsort(period, kind="stable")[: np.count_nonzero(period < context.problem.periods)]
    plan = replace_closed_destinations(context.problem, replace(plan, period=period))
    return _within_limits(context, plan, top_down(arcs, mined), budget)


def _within_limits(context: SearchContext, plan: Plan, order: Array, budget: Budget) -> Plan:
    """The plan with blocks put off until it keeps its hard maximums in every lane, not just on average.

    Blocks that it has no time for stay in the ground.
    """
    ceilings = [term.is_ceiling for term in context.evaluator.ledgers.compiled.hard]
    if not (read_excesses(context.evaluator.open(plan))[:, ceilings] > 0).any():
        return plan
    quickest = (
        context.evaluator.blending if context.evaluator.blending.ledgers.compiled.stocks_are_free else context.evaluator
    )
    ledger = quickest.open(replace(plan, period=np.full_like(plan.period, context.problem.periods)))
    deadline = budget.monitor.seconds + _GRACE
    for start in range(0, len(order), _BATCH):
        if budget.is_over() and budget.monitor.seconds > deadline:
            break
        place_within_limits(ledger, context.problem.arcs, order[start : start + _BATCH], plan.period)
    return replace_closed_destinations(context.problem, context.evaluator.read_plan(ledger, plan))

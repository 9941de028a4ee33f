"""Construction heuristics: the kinds of first schedule that the setting `start` chooses between.

- `rounding` rounds the relaxation to whole blocks, several times if the problem is small.
- `rolling` fixes one period at a time, and solves and rounds the relaxation again.
- `periods` solves an integer programme for each period in turn.
- `cones` takes the richest cone of a sample, again and again.
- `empty` mines nothing.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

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


Ordered = tuple[Plan, Array]  # a plan, and its blocks in mining order


class FirstPlanParameters(NamedTuple):
    """The effort for the first schedule. Shares are of the time that is left."""

    rounding_work: float = 3e6  # blocks times lanes (scenarios valued side by side), over all roundings
    most_roundings: int = 16  # however small the problem is
    rounding_share: float = 0.2  # for all of them
    pushback_counts: tuple[float, ...] = (6, 3.5)  # with shape rules, one more rounding has each number of pushbacks
    # `rolling`, after each period is fixed
    rolling_steps: int = 6  # the limit on the relaxation's steps
    rolling_share: float = 0.3  # for those steps
    rolling_roundings: int = 4  # the most roundings
    rolling_rounding_share: float = 0.1  # for those roundings
    # Putting blocks off until the hard maximums hold
    batch: int = 200  # blocks that are placed between looks at the clock
    grace: float = 2.0  # seconds that this may always take


PARAMETERS = FirstPlanParameters()


def make_first_plans(
    kind: str, context: SearchContext, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> list[Plan]:
    """The first plan of a `kind` in `STARTS`, followed by any other plans that were found on the way.

    Only the first is sure to keep the hard maximums. `relaxation` must be solved, and `empty` is a plan that mines
    nothing, which supplies the decisions that are not made here.
    """
    if kind == "rounding":
        part = budget.part(PARAMETERS.rounding_share)
        best, *others = _make_roundings(context, relaxation, empty, part, rng, PARAMETERS.most_roundings)
        return [_enforce_maximums(context, *best, budget), *(plan for plan, _ in others)]
    if kind == "rolling":
        return [_enforce_maximums(context, *_make_rolling_plan(context, relaxation, empty, budget, rng), budget)]
    plan, order = round_relaxation(relaxation, empty, rng, greedy=kind == "cones")
    if kind == "empty":
        return [replace(plan, period=empty.period)]
    if kind == "periods":
        order = top_down(context.problem.arcs, np.concatenate([order, relaxation.relaxed.blocks]))
        plan = schedule_period_by_period(context, relaxation, plan, order, budget)
    return [_enforce_maximums(context, plan, order[np.argsort(plan.period[order], kind="stable")], budget)]


def _sort_best_first(context: SearchContext, found: list[Ordered]) -> list[Ordered]:
    return sorted(found, key=lambda each: -context.evaluator.open(each[0]).totals[OBJECTIVE]) if found[1:] else found


def _make_roundings(
    context: SearchContext,
    relaxation: Relaxation,
    empty: Plan,
    budget: Budget,
    rng: np.random.Generator,
    most: int,
) -> list[Ordered]:
    """Several roundings of the relaxation, the best first.

    Where the first cones go decides much and is hard to change later, so a small problem gets up to `most` tries. The
    first two measure cones in different ways, and the rest use the better way. The relaxation knows nothing of mineable
    shapes, so where those have a cost, roundings into wide pushbacks are added.
    """
    problem = context.problem
    affordable = PARAMETERS.rounding_work / (problem.block_count * context.evaluator.ledgers.lanes)
    tries = budget.part(1.0, np.clip(affordable, 2, most))
    seeds = rng.integers(2**63, size=most + len(PARAMETERS.pushback_counts))  # so that the cores change no result

    def try_rounding(number: int, stripping: bool) -> list[Ordered]:
        if number and tries.is_over(number):
            return []
        return [round_relaxation(relaxation, empty, np.random.default_rng(seeds[number]), stripping=stripping)]

    def round_to_pushbacks(number: int) -> Ordered:
        length = max(problem.periods / PARAMETERS.pushback_counts[number], 1)
        return round_relaxation(relaxation, empty, np.random.default_rng(seeds[most + number]), length)

    found = list(chain(*budget.map(lambda number: try_rounding(number, stripping=number == 0), range(2))))
    if not tries.is_over(2):
        stripping = _sort_best_first(context, found)[0] is found[0]
        found += chain(*budget.map(partial(try_rounding, stripping=stripping), range(2, most)))
    if problem.has_shape_rules:
        found += budget.map(round_to_pushbacks, range(len(PARAMETERS.pushback_counts)))
    return _sort_best_first(context, found)


def _make_rolling_plan(
    context: SearchContext, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> Ordered:
    """Round the relaxation, fix the next period as the best rounding has it, solve the rest again, and so on."""
    share, most = PARAMETERS.rolling_rounding_share, PARAMETERS.rolling_roundings
    best = _make_roundings(context, relaxation, empty, budget.part(share), rng, most)[0]
    for period in range(context.problem.periods - 1):
        if budget.is_over() or not ((best[0].period > period) & (best[0].period < context.problem.periods)).any():
            break
        relaxation = relaxation.keeping(
            best[0].period, period, budget.part(PARAMETERS.rolling_share, PARAMETERS.rolling_steps)
        )
        best = _sort_best_first(
            context, [best, *_make_roundings(context, relaxation, empty, budget.part(share), rng, most)]
        )[0]
    return best


def update_earlier_plan(context: SearchContext, plan: Plan, earliest: Array, budget: Budget) -> Plan:
    """A plan from an earlier run, with each block put off as far as this problem demands.

    That is by its slopes, its hard maximums and the [block] `earliest` periods.
    """
    arcs = context.problem.arcs
    period = latest_above(arcs, top_down(arcs, np.arange(len(earliest))), np.maximum(plan.period, earliest))
    mined = np.argsort(period, kind="stable")[: np.count_nonzero(period < context.problem.periods)]
    plan = replace_closed_destinations(context.problem, replace(plan, period=period))
    return _enforce_maximums(context, plan, top_down(arcs, mined), budget)


def _enforce_maximums(context: SearchContext, plan: Plan, order: Array, budget: Budget) -> Plan:
    """The plan with blocks put off, in their mining `order`, until the hard maximums hold in each sampled scenario.

    A rounding keeps them only on average. Blocks for which the time does not suffice stay in the ground.
    """
    ceilings = [term.is_ceiling for term in context.evaluator.ledgers.compiled.hard]
    if not (read_excesses(context.evaluator.open(plan))[:, ceilings] > 0).any():
        return plan
    quickest = (
        context.evaluator.blending if context.evaluator.blending.ledgers.compiled.stocks_are_free else context.evaluator
    )
    ledger = quickest.open(replace(plan, period=np.full_like(plan.period, context.problem.periods)))
    deadline = budget.monitor.seconds + PARAMETERS.grace
    for start in range(0, len(order), PARAMETERS.batch):
        if budget.is_over() and budget.monitor.seconds > deadline:
            break
        place_within_limits(ledger, context.problem.arcs, order[start : start + PARAMETERS.batch], plan.period)
    return replace_closed_destinations(context.problem, context.evaluator.read_plan(ledger, plan))

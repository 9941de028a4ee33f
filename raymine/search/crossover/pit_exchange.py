"""New pits for the ends of a few adjacent periods, each the best of its size.

A schedule's value is a sum over its periods' ends, of what the pit gains by being dug then and not a period later. So
each pit is a knapsack of its own, but that they must nest. One leads, and its neighbours make the best of what is left.
This swaps whole pushbacks, which annealing would have to carry across a valley block by block.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.pit.arcs import among
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.crossover.knapsack import Knapsack
from raymine.search.crossover.recombine import pick_best_with_child
from raymine.search.local.context import SearchContext

_BRANCHES = 100
_LEAST_MOVED = 30  # blocks; fewer are annealing's work
_SWEEPS, _LEAST_MOVES = 20, 20_000  # of the cycle that fits new pits to the limits
_WORK = 20  # moves that take as long as one block of a knapsack does


def exchange_pits(
    context: SearchContext, plan: Plan, hard_prices: Array, budget: Budget, rng: np.random.Generator
) -> Plan:
    """Each period's end leads once, with or without its neighbours. The plan keeps whatever part of that gains."""
    periods, prices, work = context.problem.periods, make_row_prices(context, hard_prices), 0
    for lead in map(int, rng.permutation(periods)):
        if budget.is_over(work):
            break
        reach = int(rng.integers(2))
        ends = range(max(lead - reach, 0), min(lead + reach + 1, periods))
        found = find_best_pits(context, plan, prices, ends, lead, budget, rng)
        work += _WORK * len(_blocks_around(context, plan, ends))
        if np.count_nonzero(found.period != plan.period) >= _LEAST_MOVED:
            cooling = Cooling(rng.uniform(0.1, 0.3), fall=10, freeze=0.5, boundaries=range(ends.start, periods))
            moves = _SWEEPS * context.space.decisions + _LEAST_MOVES
            plan = pick_best_with_child(
                context, plan, anneal(context, found, hard_prices, cooling, budget.part(1.0, moves), rng), budget
            )
            work += moves
    return plan


def find_best_pits(
    context: SearchContext, plan: Plan, prices: Array, ends: range, lead: int, budget: Budget, rng: np.random.Generator
) -> Plan:
    """The plan with new pits of about the same sizes at the ends of some periods, if they look to gain."""
    blocks = _blocks_around(context, plan, ends)
    rows = cache(partial(_rows, context, plan, blocks))
    first, last = (
        np.maximum(context.space.earliest[blocks], ends.start),
        np.full(len(blocks), ends.stop),
    )  # each one's periods
    gain = 0.0
    for end in (*range(lead, ends.stop), *reversed(range(ends.start, lead))):
        old, pit = plan.period[blocks] <= end, last <= end
        free = np.flatnonzero(~pit & (first <= end))
        still_nests = (old >= pit).all() and (first[old] <= end).all()
        if still_nests and end != lead:
            pit = old
        else:
            value, use = _worth(rows(end), rows(end + 1), prices[end], prices[end + 1])
            room, before = use @ old - use @ pit, value @ old - value @ pit
            grain = np.median(use[use > 0]) if use.any() else 0.0
            knapsack = Knapsack(among(context.problem.arcs, blocks[free], 0), value[free], use[free], room, grain)
            after, chosen = knapsack.solve(before if still_nests else -np.inf, _BRANCHES, budget, rng)
            if chosen is None:
                return plan
            pit[free], gain = chosen, gain + after - before
        first, last = np.where(pit, first, np.maximum(first, end + 1)), np.where(pit, np.minimum(last, end), last)
    period = plan.period.copy()
    period[blocks] = last
    return replace_closed_destinations(context.problem, replace(plan, period=period)) if gain > 0 else plan


def _blocks_around(context: SearchContext, plan: Plan, ends: range) -> Array:
    return np.flatnonzero(
        (plan.period >= ends.start) & (plan.period <= ends.stop) & (context.space.earliest < ends.stop)
    )


def _worth(now: Array, later: Array, price: Array, later_price: Array) -> tuple[Array, Array]:
    """What blocks gain by coming a period sooner, and the capacity that they then use, in money.

    Limits that some block relieves, such as a grade's, are no capacity. They only charge their price.
    """
    is_capacity = (now[:, 1:] >= 0).all(axis=0)
    rent = is_capacity * (price - later_price).clip(min=0)
    rent = rent if rent.any() else is_capacity * price
    return now[:, 0] - now[:, 1:] @ (price - rent) - later[:, 0] + later[:, 1:] @ later_price, now[:, 1:] @ rent


def make_row_prices(context: SearchContext, hard_prices: Array) -> Array:
    """[period or unmined, row of the tariff after the first]"""
    hard = {
        (term.name, term.limit.side): own
        for term, own in zip(context.evaluator.ledgers.compiled.hard, hard_prices.T, strict=True)
    }
    prices = np.zeros((context.problem.periods + 1, context.linearity.coefficients.penalty.shape[1]))
    for row, key in enumerate(context.linearity.coefficients.limits):
        prices[:-1, row] = (
            hard[key]
            if key in hard
            else context.guidance.dual_ratios.get(key, 0.0) * context.linearity.coefficients.penalty[:, row]
        )
    return prices


def _rows(context: SearchContext, plan: Plan, blocks: Array, period: int) -> Array:
    """[block, row of the tariff]: what each would earn and use in a period, on average."""
    problem = context.problem
    total = np.zeros((len(blocks), context.linearity.coefficients.rate.shape[-1]))
    if period == problem.periods:
        return total
    rate = context.linearity.coefficients.rate[:, :, period].sum(axis=2)
    for number in context.evaluator.sample.counted:
        realisation = problem.scenarios[problem.mine_of[blocks], number]
        group = context.evaluator.ledgers.group[blocks, realisation]
        node = np.where(problem.by_block[blocks], plan.destination[blocks], plan.policy[period, group])
        own = rate[context.evaluator.ledgers.material_of[group], node]
        total += np.einsum("ba,bar->br", problem.amounts[blocks, realisation], own)
    return total / len(context.evaluator.sample.counted)

"""Pit exchange: a large move that replaces the pits at the ends of a few adjacent periods by the best of their size.

A schedule's value is a sum over the ends of its periods: at each, what the pit so far gains by being mined by then and
not a period later. So each pit is a knapsack problem of its own, except that the pits must nest. One pit, the lead, is
solved first. Its neighbours are solved again only where they no longer nest.

This can change which part of a deposit is mined first. Annealing could do so only block by block, through many worse
plans.
"""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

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


class PitExchangeParameters(NamedTuple):
    """The effort for new pits, and the short annealing run that fits them to the true limits."""

    branches: int = 100  # of each knapsack
    least_moved: int = 30  # blocks that must change their period; a smaller change is left to annealing
    block_work: int = 20  # moves that take as long as one block of a knapsack does
    # The annealing run
    moves_per_decision: int = 20  # its length
    extra_moves: int = 20_000  # on top of those, so that a small problem gets enough
    heats: tuple[float, float] = (0.1, 0.3)  # the range from which its `Cooling.hot` is drawn
    fall: int = 10  # as in `Cooling`
    freeze: float = 0.5  # as in `Cooling`


PARAMETERS = PitExchangeParameters()


def exchange_pits(
    context: SearchContext, plan: Plan, hard_prices: Array, budget: Budget, rng: np.random.Generator
) -> Plan:
    """Try a new pit for the end of each period in random order, and keep whatever part of each change gains.

    At random, the pits of the two neighbouring periods may change with it. `hard_prices` [period, hard limit] are dual
    prices. The budget's work is moves.
    """
    periods, prices, work = context.problem.periods, make_row_prices(context, hard_prices), 0
    for lead in map(int, rng.permutation(periods)):
        if budget.is_over(work):
            break
        reach = int(rng.integers(2))
        ends = range(max(lead - reach, 0), min(lead + reach + 1, periods))
        found = find_best_pits(context, plan, prices, ends, lead, budget, rng)
        work += PARAMETERS.block_work * len(_find_blocks_around(context, plan, ends))
        if np.count_nonzero(found.period != plan.period) >= PARAMETERS.least_moved:
            heat, boundaries = rng.uniform(*PARAMETERS.heats), range(ends.start, periods)
            cooling = Cooling(heat, fall=PARAMETERS.fall, freeze=PARAMETERS.freeze, boundaries=boundaries)
            moves = PARAMETERS.moves_per_decision * context.space.decisions + PARAMETERS.extra_moves
            plan = pick_best_with_child(
                context, plan, anneal(context, found, hard_prices, cooling, budget.part(1.0, moves), rng), budget
            )
            work += moves
    return plan


def find_best_pits(
    context: SearchContext, plan: Plan, prices: Array, ends: range, lead: int, budget: Budget, rng: np.random.Generator
) -> Plan:
    """The plan with new pits of about the same sizes at the ends of the periods `ends`, or `plan` if they gain nothing.

    `lead` is the one of those periods that is solved first, and `prices` are from `make_row_prices`. The gain is an
    estimate at those prices, and the new plan may break limits.
    """
    blocks = _find_blocks_around(context, plan, ends)
    rows = cache(partial(_find_block_rows, context, plan, blocks))
    # The earliest and the latest period that each block may still get.
    first, last = np.maximum(context.space.earliest[blocks], ends.start), np.full(len(blocks), ends.stop)
    gain = 0.0
    for end in (*range(lead, ends.stop), *reversed(range(ends.start, lead))):
        old, pit = plan.period[blocks] <= end, last <= end
        free = np.flatnonzero(~pit & (first <= end))
        still_nests = (old >= pit).all() and (first[old] <= end).all()
        if still_nests and end != lead:
            pit = old
        else:
            value, use = _value_mining_sooner(rows(end), rows(end + 1), prices[end], prices[end + 1])
            room, before = use @ old - use @ pit, value @ old - value @ pit
            grain = np.median(use[use > 0]) if use.any() else 0.0
            knapsack = Knapsack(among(context.problem.arcs, blocks[free], 0), value[free], use[free], room, grain)
            after, chosen = knapsack.solve(before if still_nests else -np.inf, PARAMETERS.branches, budget, rng)
            if chosen is None:
                return plan
            pit[free], gain = chosen, gain + after - before
        first, last = np.where(pit, first, np.maximum(first, end + 1)), np.where(pit, np.minimum(last, end), last)
    period = plan.period.copy()
    period[blocks] = last
    return replace_closed_destinations(context.problem, replace(plan, period=period)) if gain > 0 else plan


def _find_blocks_around(context: SearchContext, plan: Plan, ends: range) -> Array:
    """The blocks that could cross the end of one of some periods."""
    return np.flatnonzero(
        (plan.period >= ends.start) & (plan.period <= ends.stop) & (context.space.earliest < ends.stop)
    )


def _value_mining_sooner(now: Array, later: Array, price: Array, later_price: Array) -> tuple[Array, Array]:
    """[block] what each gains by being mined a period sooner, and [block] the capacity that it then uses, in money.

    `now` and `later` are the [block, row] coefficients in the two periods. A limit that some block relieves, such as
    one on a grade, does not count as a capacity. It only charges its price.
    """
    is_capacity = (now[:, 1:] >= 0).all(axis=0)
    rent = is_capacity * (price - later_price).clip(min=0)
    rent = rent if rent.any() else is_capacity * price
    return now[:, 0] - now[:, 1:] @ (price - rent) - later[:, 0] + later[:, 1:] @ later_price, now[:, 1:] @ rent


def make_row_prices(context: SearchContext, hard_prices: Array) -> Array:
    """[period or unmined, row of the route coefficients after the first]: the dual price of each row's excess.

    Hard limits take theirs from `hard_prices` [period, hard limit], and soft ones from the relaxation.
    """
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


def _find_block_rows(context: SearchContext, plan: Plan, blocks: Array, period: int) -> Array:
    """[block, row of the route coefficients]: what each would earn and use in a period, on average over the sample."""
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

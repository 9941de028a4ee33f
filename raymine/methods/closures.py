"""A large neighbourhood by maximum closure, which redraws the whole boundary between two adjacent periods at once.

Each block of the two periods is priced alone on the other side. The maximum closure at those values trades one region
for another. Unless that gains as it is, a price on mass is found by bisection that makes the trade even. A short, cold
annealing run then fits the plan to the limits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.jit import Array, lean, signed
from raymine.methods.method import ScheduleMethod
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.pit.arcs import among
from raymine.pit.closure import Closure
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.search_space import Choices
from raymine.search.local.trials import end_trial, price_trial, send_block
from raymine.search.state import State, offer_plan
from raymine.valuation.ledger import MULTIPLIER, Ledger


class ClosureParameters(NamedTuple):
    """How a trade is made even, and how it is then annealed."""

    bisections: int = 10  # of the price on mass
    hot: float = 0.1  # these three are as in `Cooling`
    fall: float = 10
    freeze: float = 0.5


PARAMETERS = ClosureParameters()


class Closures(ScheduleMethod):
    """Redraws boundaries, and keeps each plan that gains."""

    name = "closures"

    fitting: int = Field(default=30, ge=0, le=10**6)  # moves of annealing for each block of the two periods

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """Redraw each boundary once, in random order."""
        plan, work = state.current.plan, 0
        value = context.evaluator.value_of(plan)
        for boundary in map(int, rng.permutation(context.problem.periods)):
            if budget.is_over(work):
                break
            blocks = np.flatnonzero(((plan.period - boundary) // 2 == 0) & (context.space.earliest <= boundary))
            work += 5 * len(blocks) + 1000
            found = redraw_boundary(context, plan, state.prices, blocks, boundary, rng) if len(blocks) else None
            if found is None:
                continue
            moves = self.fitting * len(blocks) + 1000
            nearby = range(max(boundary - 1, 0), boundary + 2)
            cooling = Cooling(PARAMETERS.hot, fall=PARAMETERS.fall, freeze=PARAMETERS.freeze, boundaries=nearby)
            fitted = anneal(context, found, state.prices, cooling, budget.part(1.0, moves), rng)
            worth = context.evaluator.value_of(fitted)
            plan, value, work = (fitted, worth, work + moves) if worth > value else (plan, value, work + moves)
        return offer_plan(context, state, plan, budget, rng)


def redraw_boundary(
    context: SearchContext, plan: Plan, prices: Array, blocks: Array, boundary: int, rng: np.random.Generator
) -> Plan | None:
    """The plan with `blocks` divided anew between the period `boundary` and the next; None if that changes nothing.

    `prices` [period, hard limit] are guesses at the shadow prices. The new plan may break hard limits.
    """
    problem, ledger = context.problem, context.evaluator.open(plan)
    ledger.prices[:, :, MULTIPLIER] = prices
    is_early, gain = plan.period[blocks] == boundary, np.empty(len(blocks))
    _price_each_crossing(ledger, context.space.choices, blocks, boundary, gain)
    gain = np.nan_to_num(gain, neginf=0.0)
    typical, sign = np.abs(gain).mean(), np.where(is_early, -1.0, 1.0)
    mass = np.abs(problem.amounts[blocks, 0, problem.flowsheet.mass])
    mass /= mass.mean() or 1.0
    # The values hold only near the plan, so a charge on every change leaves only the trades that pay best.
    weights = sign * (gain - typical * 10 ** rng.uniform(-3, -0.5))
    closure, low, high = Closure(among(problem.arcs, blocks, 0)), -3 * typical, 3 * typical
    best, least = is_early, 1.0

    def divide_blocks(early: Array) -> Plan:
        period = plan.period.copy()
        period[blocks] = np.where(early, boundary, boundary + 1)
        return replace_closed_destinations(context.problem, replace(plan, period=period))

    for step in range(PARAMETERS.bisections):
        chosen = closure.solve(weights - (low + high) / 2 * mass)
        assert chosen is not None
        if step == 0 and context.evaluator.value_of(divide_blocks(chosen)) > context.evaluator.value_of(plan):
            return divide_blocks(chosen)
        come, gone = mass[chosen & ~is_early].sum(), mass[is_early & ~chosen].sum()
        if come + gone and abs(come - gone) / (come + gone) < least:
            best, least = chosen, abs(come - gone) / (come + gone)
        low, high = ((low + high) / 2, high) if come > gone else (low, (low + high) / 2)
    return None if best is is_early else divide_blocks(best)


@lean
def _price_each_crossing(ledger: Ledger, choices: Choices, blocks: Array, boundary: int, gains: Array) -> None:
    """Fill `gains` with what each block would gain alone on the other side of the boundary, ignoring slopes."""
    for index, block in enumerate(blocks):
        other = 2 * boundary + 1 - ledger.routing.period[block]
        send_block(ledger, choices, block, other, signed(ledger.routing.destination[block]))
        gains[index] = price_trial(ledger, np.inf)
        end_trial(ledger, False)

"""The state of a Metropolis chain: its temperatures, its statistics, and the prices that it puts on hard limits.

While the plan is hot, a hard limit has a multiplier and a quadratic cost (an augmented Lagrangian). As the plan
freezes, these give way to an exact penalty, whose weight grows for as long as the limit is broken.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline
from raymine.search.local.move_registry import KINDS, SHIFT
from raymine.valuation.ledger import (
    EXACT_PENALTY,
    FIRST,
    LAST,
    MULTIPLIER,
    OBJECTIVE,
    STIFFNESS,
    VALUED,
    Ledger,
    out_row,
)

BINS, BINS_PER_DOUBLING, LOWEST_DOUBLING = 480, 4, -50  # of the histograms of losses
# Entries of `control`: how far exact penalties have replaced multipliers, from 0 to 1; and whether moves are only
# probed, whether each is valued in full, and whether they are screened; a factor on the multipliers' steps; and, if the
# periods freeze in turn, the growth of exact penalties in the first broken one, or else 0.
FIRMNESS, PROBING, EXACT, SCREENING, PACE, IN_TURN = range(6)


class PenaltyParameters(NamedTuple):
    """How the prices of hard limits change, each time that they are updated."""

    rate: float = 0.05  # the step of a multiplier, as a share of its limit's stiffness times its excess
    growth: float = 0.02  # of an exact penalty while its limit is broken
    decay: float = 0.0002  # and while it holds
    lead: float = 3.0  # where periods freeze in turn: the exact penalties before the first broken one, over its own


PARAMETERS = PenaltyParameters()


@by_address
class Chain(NamedTuple):
    kinds: Array  # int8: kinds of move, each as often as it should be drawn
    temperature: Array  # [kind, period]
    discount: Array  # [period]
    worsening: Array  # [kind, bin]: a histogram of what rejected and accepted moves lose, undiscounted
    tried: Array  # [kind]
    effort: Array  # [kind]: draws, blocks moved and periods valued
    reward: Array  # [kind]: what its moves have gained, in the schedule's temperatures
    effect: Array  # [(shifts, others), hard limit, (sum, count)]: how far moves change an excess
    multiplier: Array  # [period, hard limit]: its shadow price
    penalty_weight: Array  # [period, hard limit]: what its exact penalty has above that
    rail_prices: Array  # [period, 2]: see `rail_pricing`
    control: Array


def new_chain(ledger: Ledger, discount: Array, multiplier: Array | None) -> Chain:
    """`multiplier` [period, hard limit] has first guesses at the shadow prices."""
    periods, limits = ledger.prices.shape[:2]
    return Chain(
        kinds=np.zeros(256, np.int8),
        temperature=np.zeros((len(KINDS), periods)),
        discount=discount,
        worsening=np.zeros((len(KINDS), BINS)),
        tried=np.zeros(len(KINDS)),
        effort=np.zeros(len(KINDS)),
        reward=np.zeros(len(KINDS)),
        effect=np.zeros((2, limits, 2)),
        multiplier=np.zeros((periods, limits)) if multiplier is None else multiplier.copy(),
        penalty_weight=np.zeros((periods, limits)),
        rail_prices=np.zeros((periods, 2)),
        control=np.array([0.0, 0.0, 0.0, 0.0, 1.0, 0.0]),
    )


@inline
def observe_move(ledger: Ledger, chain: Chain, kind: int, loss: float) -> None:
    """Learn from a priced trial what moves lose and how they bear on the hard limits."""
    if loss > 1e-12 * abs(ledger.totals[OBJECTIVE]):  # more than rounding
        chain.worsening[kind, min(max(int((np.log2(loss) - LOWEST_DOUBLING) * BINS_PER_DOUBLING), 0), BINS - 1)] += 1
    for period in range(ledger.counts[FIRST], ledger.counts[LAST] + 1):
        row = out_row(ledger, period)
        for limit in range(ledger.prices.shape[1] * ledger.marks[period + 1, VALUED]):
            at = ledger.sizes.totals_at + 1 + limit
            change = abs(ledger.out[row, at] - ledger.out[row ^ 1, at]) / ledger.sizes.mirrors
            if change:
                chain.effect[int(kind != SHIFT), limit, 0] += change
                chain.effect[int(kind != SHIFT), limit, 1] += 1


@inline
def reprice_limits(ledger: Ledger, chain: Chain, probing: bool) -> None:
    """Update each hard limit's multiplier or exact penalty by its excess, and hand them to the ledger."""
    prices, firmness = ledger.prices, chain.control[FIRMNESS]
    in_turn = chain.control[IN_TURN] != 0
    growth, turn = chain.control[IN_TURN] if in_turn else PARAMETERS.growth, ledger.sizes.periods
    for period in range(ledger.sizes.periods):
        row = out_row(ledger, period)
        for limit in range(prices.shape[1]):
            excess, stiffness = ledger.out[row, ledger.sizes.totals_at + 1 + limit], prices[period, limit, STIFFNESS]
            multiplier, weight = chain.multiplier[period, limit], chain.penalty_weight[period, limit]
            if probing:
                pass
            elif not firmness:
                multiplier = max(
                    multiplier + PARAMETERS.rate * chain.control[PACE] * max(stiffness * excess, -multiplier), 0.0
                )
            elif excess > 0 and period <= turn:
                turn = period if in_turn else turn
                weight = min(weight + growth * (weight + 0.1 * multiplier + stiffness * excess), 1e100)
            else:
                weight *= 1 - PARAMETERS.decay
            chain.multiplier[period, limit], chain.penalty_weight[period, limit] = multiplier, weight
            prices[period, limit, MULTIPLIER] = (1 - firmness) * multiplier
            prices[period, limit, EXACT_PENALTY] = firmness * (multiplier + weight)
    # A wide cut cannot be fitted to the last block, so an excess would wander for ever unless it can only go later.
    for period in range(turn if turn < ledger.sizes.periods else 0):
        for limit in range(prices.shape[1]):
            least = PARAMETERS.lead * prices[turn, limit, EXACT_PENALTY]
            prices[period, limit, EXACT_PENALTY] = max(prices[period, limit, EXACT_PENALTY], least)

"""The inner loop of annealing: draw a move, price it, keep it or not, and remember the best feasible plan."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.search.annealing.screening import DUE, Screening, estimate, find_rates, learn_error, passes
from raymine.search.local.frontier import Frontier
from raymine.search.local.incumbent import Incumbent, keep_if_best, note_changes
from raymine.search.local.moves import (
    DESTINATION,
    KINDS,
    SHIFT,
    Choices,
    MoveBuffer,
    draft_blocks,
    follow_blocks,
    move_downstream,
    move_drafted,
)
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import (
    BLOCKS,
    EXACT_PENALTY,
    FIRST,
    GAIN,
    LAST,
    MULTIPLIER,
    OBJECTIVE,
    STIFFNESS,
    VALUED,
    Ledger,
    accept,
    find_marginals,
    out_row,
    price,
    reject,
    touch_all,
)

BINS, BINS_PER_DOUBLING, LOWEST_DOUBLING = 480, 4, -50
FIRMNESS, PROBING, EXACT, SCREENING = range(4)  # entries of `control`

MOST_REWARD = 100.0  # for one move, so that no windfall decides the mix
_SCREENED = 0.25  # the effort of an estimate, against that of a valuation
_RATES_LAST = 8  # valued moves, for each valuation that finding the sieve's rates takes
_RATE = 0.05  # how fast a hard limit's price follows its excess
_GROWTH, _DECAY = 0.02, 0.0002  # of a wall, while its limit is broken and while it holds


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
    penalty_weight: Array  # [period, hard limit]: the wall that breaking it has built up
    control: Array
    steps: Array  # [3, 3]: scratch


def new_chain(ledger: Ledger, discount: Array, multiplier: Array | None) -> Chain:
    periods, limits = ledger.prices.shape[:2]
    return Chain(
        kinds=np.zeros(256, np.int8),
        temperature=np.zeros((KINDS, periods)),
        discount=discount,
        worsening=np.zeros((KINDS, BINS)),
        tried=np.zeros(KINDS),
        effort=np.zeros(KINDS),
        reward=np.zeros(KINDS),
        effect=np.zeros((2, limits, 2)),
        multiplier=np.zeros((periods, limits)) if multiplier is None else multiplier.copy(),
        penalty_weight=np.zeros((periods, limits)),
        control=np.zeros(4),
        steps=np.zeros((3, 3)),
    )


@inline
def observe(ledger: Ledger, chain: Chain, kind: int, loss: float) -> None:
    """Learn from a priced trial what moves lose and how they bear on the hard limits."""
    if loss > 1e-12 * abs(ledger.totals[OBJECTIVE]):  # more than rounding
        chain.worsening[kind, min(max(int((np.log2(loss) - LOWEST_DOUBLING) * BINS_PER_DOUBLING), 0), BINS - 1)] += 1
    for period in range(ledger.counts[FIRST], ledger.counts[LAST] + 1):
        row = out_row(ledger, period)
        for limit in range(ledger.prices.shape[1] * ledger.marks[period + 1, VALUED]):
            at = ledger.sizes.totals_at + 1 + limit
            change = abs(ledger.out[row, at] - ledger.out[row ^ 1, at])
            if change:
                chain.effect[int(kind != SHIFT), limit, 0] += change
                chain.effect[int(kind != SHIFT), limit, 1] += 1


@inline
def reprice_limits(ledger: Ledger, chain: Chain, probing: bool) -> None:
    """Move each hard limit's price with its excess. With FIRMNESS, the price gives way to a wall."""
    prices, firmness = ledger.prices, chain.control[FIRMNESS]
    for period in range(ledger.sizes.periods):
        row = out_row(ledger, period)
        for limit in range(prices.shape[1]):
            excess, stiffness = ledger.out[row, ledger.sizes.totals_at + 1 + limit], prices[period, limit, STIFFNESS]
            multiplier = chain.multiplier[period, limit]
            if probing:
                pass
            elif not firmness:
                multiplier = max(multiplier + _RATE * max(stiffness * excess, -multiplier), 0.0)
            elif excess > 0:
                chain.penalty_weight[period, limit] += _GROWTH * (
                    chain.penalty_weight[period, limit] + 0.1 * multiplier + stiffness * excess
                )
                chain.penalty_weight[period, limit] = min(chain.penalty_weight[period, limit], 1e100)
            else:
                chain.penalty_weight[period, limit] *= 1 - _DECAY
            chain.multiplier[period, limit] = multiplier
            prices[period, limit, MULTIPLIER] = (1 - firmness) * multiplier
            prices[period, limit, EXACT_PENALTY] = firmness * (multiplier + chain.penalty_weight[period, limit])


@lean
def run_chain(
    ledger: Ledger,
    frontier: Frontier,
    choices: Choices,
    buffer: MoveBuffer,
    chain: Chain,
    incumbent: Incumbent,
    screening: Screening,
    steps: int,
) -> bool:
    """Try so many moves. Returns False, with the trial still open, if one has no finite value."""
    random, probing, is_screening = buffer.random, chain.control[PROBING] != 0, chain.control[SCREENING] != 0
    every = 64 + 8 * len(ledger.prices) * (ledger.prices.shape[1] + ledger.marginal.shape[1] // ledger.sizes.width)
    countdown = 0.0  # in valued moves
    for step in range(steps + 1):
        if step and countdown <= 0:
            reprice_limits(ledger, chain, probing)
            if len(ledger.marginal):
                find_marginals(ledger)
            if is_screening and screening.counts[DUE] <= 0:
                screening.counts[DUE] = _RATES_LAST * find_rates(ledger, screening, choices.is_free)
            countdown, screening.counts[DUE] = every, screening.counts[DUE] - min(every, steps)
        kind, period, size = signed(chain.kinds[below(random, len(chain.kinds))]), 0, 0
        if step == 0:  # the softness may have changed
            touch_all(ledger)
        elif kind <= DESTINATION:
            size, period = draft_blocks(ledger, frontier, choices, buffer, kind)
        else:
            period = move_downstream(ledger, choices, buffer, kind, chain.steps)
        if period < 0:
            chain.effort[kind] += _SCREENED if is_screening else 1
            countdown -= _SCREENED if is_screening else 1
            continue
        patience, guess = -chain.temperature[kind, period] * np.log(1 - uniform(random)), np.nan
        exact = step & 63 == 0 or chain.control[EXACT] != 0  # now and then, trust no estimate
        chain.tried[kind] += step > 0
        if is_screening and size:
            guess = estimate(ledger, screening, buffer.blocks, size)
            chain.effort[kind] += _SCREENED * (1 + size)
            if not exact and not passes(screening, period, guess, patience):
                countdown -= _SCREENED
                continue
        move_drafted(ledger, buffer, size)
        loss = price(ledger, np.inf if exact else patience)
        if not np.isfinite(ledger.totals[GAIN]):
            return False
        loss -= ledger.totals[GAIN]
        if step:
            countdown -= 1
            chain.effort[kind] += 2 + ledger.counts[BLOCKS] + ledger.counts[LAST] - ledger.counts[FIRST]
            if probing or step & 63 == 0:
                observe(ledger, chain, kind, loss / chain.discount[period])
            if probing or loss > patience:
                reject(ledger)
                continue
            learn_error(screening, period, guess - loss, chain.temperature[kind, period])
            if loss < 0:
                chain.reward[kind] += min(-loss / chain.temperature[SHIFT, period], MOST_REWARD)
        note_changes(ledger, incumbent)
        follow_blocks(ledger, frontier)
        accept(ledger)
        keep_if_best(ledger, incumbent)
    return True

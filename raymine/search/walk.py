"""The inner loop of annealing: draw a move, price it, keep it or not, and remember the best feasible plan."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.search.chance import below, uniform
from raymine.search.frontier import Frontier
from raymine.search.moves import (
    DESTINATION,
    KINDS,
    SHIFT,
    Choices,
    Draft,
    draft_blocks,
    follow_blocks,
    move_downstream,
    move_drafted,
)
from raymine.search.record import Record, keep_if_best, note_changes
from raymine.search.sieve import DUE, Sieve, estimate, find_rates, learn_error, passes
from raymine.valuation.ledger import (
    BLOCKS,
    FIRST,
    GAIN,
    LAST,
    MULTIPLIER,
    OBJECTIVE,
    STIFFNESS,
    VALUED,
    WALL,
    Ledger,
    accept,
    find_marginals,
    out_row,
    price,
    reject,
    touch_all,
)

BINS, BINS_PER_DOUBLING, LOWEST_DOUBLING = 480, 4, -50
FIRMNESS, PROBING, EXACT, SIEVING = range(4)  # entries of `control`

MOST_REWARD = 100.0  # for one move, so that no windfall decides the mix
_SIEVED = 0.25  # the effort of an estimate, against that of a valuation
_RATES_LAST = 8  # valued moves, for each valuation that finding the sieve's rates takes
_RATE = 0.05  # how fast a hard limit's price follows its excess
_GROWTH, _DECAY = 0.02, 0.0002  # of a wall, while its limit is broken and while it holds


class Walk(NamedTuple):
    kinds: Array  # int8: kinds of move, each as often as it should be drawn
    temperature: Array  # [kind, period]
    discount: Array  # [period]
    worsening: Array  # [kind, bin]: a histogram of what rejected and accepted moves lose, undiscounted
    tried: Array  # [kind]
    effort: Array  # [kind]: draws, blocks moved and periods valued
    reward: Array  # [kind]: what its moves have gained, in the schedule's temperatures
    effect: Array  # [(shifts, others), hard limit, (sum, count)]: how far moves change an excess
    multiplier: Array  # [period, hard limit]: its shadow price
    pressure: Array  # [period, hard limit]: the wall that breaking it has built up
    control: Array
    steps: Array  # [3, 3]: scratch


def new_walk(ledger: Ledger, discount: Array, multiplier: Array | None) -> Walk:
    periods, limits = ledger.prices.shape[:2]
    return Walk(
        kinds=np.zeros(256, np.int8),
        temperature=np.zeros((KINDS, periods)),
        discount=discount,
        worsening=np.zeros((KINDS, BINS)),
        tried=np.zeros(KINDS),
        effort=np.zeros(KINDS),
        reward=np.zeros(KINDS),
        effect=np.zeros((2, limits, 2)),
        multiplier=np.zeros((periods, limits)) if multiplier is None else multiplier.copy(),
        pressure=np.zeros((periods, limits)),
        control=np.zeros(4),
        steps=np.zeros((3, 3)),
    )


@inline
def observe(ledger: Ledger, walk: Walk, kind: int, loss: float) -> None:
    """Learn from a priced trial what moves lose and how they bear on the hard limits."""
    if loss > 1e-12 * abs(ledger.totals[OBJECTIVE]):  # more than rounding
        walk.worsening[kind, min(max(int((np.log2(loss) - LOWEST_DOUBLING) * BINS_PER_DOUBLING), 0), BINS - 1)] += 1
    for period in range(ledger.counts[FIRST], ledger.counts[LAST] + 1):
        row = out_row(ledger, period)
        for limit in range(ledger.prices.shape[1] * ledger.marks[period + 1, VALUED]):
            at = ledger.sizes.totals_at + 1 + limit
            change = abs(ledger.out[row, at] - ledger.out[row ^ 1, at])
            if change:
                walk.effect[int(kind != SHIFT), limit, 0] += change
                walk.effect[int(kind != SHIFT), limit, 1] += 1


@inline
def reprice_limits(ledger: Ledger, walk: Walk, probing: bool) -> None:
    """Move each hard limit's price with its excess. With FIRMNESS, the price gives way to a wall."""
    prices, firmness = ledger.prices, walk.control[FIRMNESS]
    for period in range(ledger.sizes.periods):
        row = out_row(ledger, period)
        for limit in range(prices.shape[1]):
            excess, stiffness = ledger.out[row, ledger.sizes.totals_at + 1 + limit], prices[period, limit, STIFFNESS]
            multiplier = walk.multiplier[period, limit]
            if probing:
                pass
            elif not firmness:
                multiplier = max(multiplier + _RATE * max(stiffness * excess, -multiplier), 0.0)
            elif excess > 0:
                walk.pressure[period, limit] += _GROWTH * (
                    walk.pressure[period, limit] + 0.1 * multiplier + stiffness * excess
                )
                walk.pressure[period, limit] = min(walk.pressure[period, limit], 1e100)
            else:
                walk.pressure[period, limit] *= 1 - _DECAY
            walk.multiplier[period, limit] = multiplier
            prices[period, limit, MULTIPLIER] = (1 - firmness) * multiplier
            prices[period, limit, WALL] = firmness * (multiplier + walk.pressure[period, limit])


@lean
def take_steps(
    ledger: Ledger,
    frontier: Frontier,
    choices: Choices,
    draft: Draft,
    walk: Walk,
    record: Record,
    sieve: Sieve,
    steps: int,
) -> bool:
    """Try so many moves. Returns False, with the trial still open, if one has no finite value."""
    random, probing, sieving = draft.random, walk.control[PROBING] != 0, walk.control[SIEVING] != 0
    every = 64 + 8 * len(ledger.prices) * (ledger.prices.shape[1] + ledger.marginal.shape[1] // ledger.sizes.width)
    countdown = 0.0  # in valued moves
    for step in range(steps + 1):
        if step and countdown <= 0:
            reprice_limits(ledger, walk, probing)
            if len(ledger.marginal):
                find_marginals(ledger)
            if sieving and sieve.counts[DUE] <= 0:
                sieve.counts[DUE] = _RATES_LAST * find_rates(ledger, sieve, choices.is_free)
            countdown, sieve.counts[DUE] = every, sieve.counts[DUE] - min(every, steps)
        kind, period, size = signed(walk.kinds[below(random, len(walk.kinds))]), 0, 0
        if step == 0:  # the softness may have changed
            touch_all(ledger)
        elif kind <= DESTINATION:
            size, period = draft_blocks(ledger, frontier, choices, draft, kind)
        else:
            period = move_downstream(ledger, choices, draft, kind, walk.steps)
        if period < 0:
            walk.effort[kind] += _SIEVED if sieving else 1
            countdown -= _SIEVED if sieving else 1
            continue
        patience, guess = -walk.temperature[kind, period] * np.log(1 - uniform(random)), np.nan
        exact = step & 63 == 0 or walk.control[EXACT] != 0  # now and then, trust no estimate
        walk.tried[kind] += step > 0
        if sieving and size:
            guess = estimate(ledger, sieve, draft.blocks, size)
            walk.effort[kind] += _SIEVED * (1 + size)
            if not exact and not passes(sieve, period, guess, patience):
                countdown -= _SIEVED
                continue
        move_drafted(ledger, draft, size)
        loss = price(ledger, np.inf if exact else patience)
        if not np.isfinite(ledger.totals[GAIN]):
            return False
        loss -= ledger.totals[GAIN]
        if step:
            countdown -= 1
            walk.effort[kind] += 2 + ledger.counts[BLOCKS] + ledger.counts[LAST] - ledger.counts[FIRST]
            if probing or step & 63 == 0:
                observe(ledger, walk, kind, loss / walk.discount[period])
            if probing or loss > patience:
                reject(ledger)
                continue
            learn_error(sieve, period, guess - loss, walk.temperature[kind, period])
            if loss < 0:
                walk.reward[kind] += min(-loss / walk.temperature[SHIFT, period], MOST_REWARD)
        note_changes(ledger, record)
        follow_blocks(ledger, frontier)
        accept(ledger)
        keep_if_best(ledger, record)
    return True

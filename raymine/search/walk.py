"""The inner loop of annealing: draw a move, price it, keep it or not, and remember the best feasible plan."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.search.chance import below, uniform
from raymine.search.frontier import Frontier
from raymine.search.moves import (
    DESTINATION,
    KINDS,
    POLICY,
    SHIFT,
    Choices,
    Draft,
    follow_blocks,
    move_blocks,
    move_clusters,
    move_shares,
)
from raymine.valuation.ledger import (
    BLOCKS,
    BROKEN,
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
    feed_row,
    find_marginals,
    out_row,
    price,
    reject,
    touch_all,
)

BINS, BINS_PER_DOUBLING, LOWEST_DOUBLING = 480, 4, -50
FIRMNESS, PROBING, EXACT = range(3)  # entries of `control`

_RATE = 0.05  # how fast a hard limit's price follows its excess
_GROWTH, _DECAY = 0.02, 0.0002  # of a wall, while its limit is broken and while it holds


class Record(NamedTuple):
    """The best feasible plan of a walk, brought up to date from a list of what has changed since."""

    objective: Array  # [1]
    period: Array
    destination: Array
    policy: Array
    shares: Array  # [period, rows of lanes]
    changed: Array  # [block] int32
    is_listed: Array  # [block] bool
    pending: Array  # int64: how many blocks are listed, and whether the policy or shares have changed


class Walk(NamedTuple):
    kinds: Array  # int8: kinds of move, each as often as it should be drawn
    temperature: Array  # [kind, period]
    discount: Array  # [period]
    worsening: Array  # [kind, bin]: a histogram of what rejected and accepted moves lose, undiscounted
    tried: Array  # [kind]
    effect: Array  # [(shifts, others), hard limit, (sum, count)]: how far moves change an excess
    multiplier: Array  # [period, hard limit]: its shadow price
    pressure: Array  # [period, hard limit]: the wall that breaking it has built up
    control: Array
    steps: Array  # [3, 3]: scratch


def new_record(ledger: Ledger, shares: Array) -> Record:
    routing, count = ledger.routing, len(ledger.routing.period)
    plan = (routing.period.copy(), routing.destination.copy(), routing.policy.copy(), shares)
    return Record(np.array([-np.inf]), *plan, np.empty(count, np.int32), np.zeros(count, bool), np.zeros(2, np.int64))


def new_walk(ledger: Ledger, discount: Array, multiplier: Array | None) -> Walk:
    periods, limits = ledger.prices.shape[:2]
    return Walk(
        kinds=np.zeros(256, np.int8),
        temperature=np.zeros((KINDS, periods)),
        discount=discount,
        worsening=np.zeros((KINDS, BINS)),
        tried=np.zeros(KINDS),
        effect=np.zeros((2, limits, 2)),
        multiplier=np.zeros((periods, limits)) if multiplier is None else multiplier.copy(),
        pressure=np.zeros((periods, limits)),
        control=np.zeros(3),
        steps=np.zeros((3, 3)),
    )


@inline
def note_changes(ledger: Ledger, record: Record) -> None:
    for change in range(ledger.counts[BLOCKS]):
        block = ledger.block_log[change, 0]
        if not record.is_listed[block]:
            record.is_listed[block], record.changed[record.pending[0]] = True, block
            record.pending[0] += 1
    record.pending[1] |= ledger.counts[BLOCKS] == 0


@inline
def keep_if_best(ledger: Ledger, record: Record) -> None:
    if ledger.counts[BROKEN] or ledger.numbers[0, 0] or ledger.totals[OBJECTIVE] <= record.objective[0]:
        return
    routing, record.objective[0] = ledger.routing, ledger.totals[OBJECTIVE]
    for block in record.changed[: record.pending[0]]:
        record.period[block], record.destination[block] = routing.period[block], routing.destination[block]
        record.is_listed[block] = False
    for period in range(ledger.sizes.periods if record.pending[1] else 0):
        for group in range(record.policy.shape[1]):
            record.policy[period, group] = routing.policy[period, group]
        feed = ledger.feed[feed_row(ledger, period)]
        for index in range(record.shares.shape[1]):
            record.shares[period, index] = feed[index]
    record.pending[0] = record.pending[1] = 0


@inline
def _observe(ledger: Ledger, walk: Walk, kind: int, loss: float) -> None:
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
def _reprice_limits(ledger: Ledger, walk: Walk, probing: bool) -> None:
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
    ledger: Ledger, frontier: Frontier, choices: Choices, draft: Draft, walk: Walk, record: Record, steps: int
) -> bool:
    """Try so many moves. Returns False, with the trial still open, if one has no finite value."""
    random, every = (
        draft.random,
        64 + 8 * len(ledger.prices) * (ledger.prices.shape[1] + ledger.marginal.shape[1] // ledger.sizes.width),
    )
    countdown, probing = 0, walk.control[PROBING] != 0
    for step in range(steps + 1):
        if countdown == 0:
            _reprice_limits(ledger, walk, probing)
            if len(ledger.marginal):
                find_marginals(ledger)
            countdown = every
        countdown -= 1
        kind, period = signed(walk.kinds[below(random, len(walk.kinds))]), 0
        if step == 0:  # the softness may have changed
            touch_all(ledger)
        elif kind <= DESTINATION:
            period = move_blocks(ledger, frontier, choices, draft, kind)
        elif kind == POLICY:
            period = move_clusters(ledger, choices, random)
        else:
            period = move_shares(ledger, choices, random, walk.steps)
        if period < 0:
            continue
        patience = -walk.temperature[kind, period] * np.log(1 - uniform(random))
        exact = step & 63 == 0 or walk.control[EXACT] != 0  # now and then, trust no estimate
        loss = price(ledger, np.inf if exact else patience)
        if not np.isfinite(ledger.totals[GAIN]):
            return False
        loss -= ledger.totals[GAIN]
        if step:
            walk.tried[kind] += 1
            if probing or step & 63 == 1:
                _observe(ledger, walk, kind, loss / walk.discount[period])
            if probing or loss > patience:
                reject(ledger)
                continue
        note_changes(ledger, record)
        follow_blocks(ledger, frontier)
        accept(ledger)
        keep_if_best(ledger, record)
    return True

"""The inner loop of annealing: draw a move, price it, keep it or not, and remember the best feasible plan."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean
from raymine.search.chance import below, uniform
from raymine.search.frontier import Frontier
from raymine.search.moves import (
    DESTINATION,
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
    out_row,
    price,
    reject,
)

BINS, BINS_PER_DOUBLING, LOWEST_DOUBLING = 480, 4, -50
TRIED, KEPT, CHURN = range(3)  # columns of `tally`
RATE, FIRMNESS, GROWTH, DECAY = range(4)  # entries of `control`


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
    tally: Array  # [kind, 3]
    effect: Array  # [(shifts, others), hard limit, (sum, count)]: how far moves change an excess
    multiplier: Array  # [period, hard limit]: its shadow price
    pressure: Array  # [period, hard limit]: the wall that breaking it has built up
    control: Array
    steps: Array  # [3, 3]: scratch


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
    if ledger.counts[BROKEN] or ledger.totals[OBJECTIVE] <= record.objective[0]:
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
    if loss > 0:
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
def _reprice_limits(ledger: Ledger, walk: Walk) -> None:
    """Move each hard limit's price with its excess. With FIRMNESS, the price gives way to a wall."""
    prices, rate, firmness = ledger.prices, walk.control[RATE], walk.control[FIRMNESS]
    for period in range(ledger.sizes.periods):
        row = out_row(ledger, period)
        for limit in range(prices.shape[1]):
            excess, stiffness = ledger.out[row, ledger.sizes.totals_at + 1 + limit], prices[period, limit, STIFFNESS]
            multiplier = walk.multiplier[period, limit]
            if not firmness:
                multiplier = max(multiplier + rate * max(stiffness * excess, -multiplier), 0.0)
            elif excess > 0:
                walk.pressure[period, limit] += walk.control[GROWTH] * (walk.pressure[period, limit] + 0.1 * multiplier + stiffness * excess)
                walk.pressure[period, limit] = min(walk.pressure[period, limit], 1e100)
            else:
                walk.pressure[period, limit] *= 1 - walk.control[DECAY]
            walk.multiplier[period, limit] = multiplier
            prices[period, limit, MULTIPLIER] = (1 - firmness) * multiplier
            prices[period, limit, WALL] = firmness * (multiplier + walk.pressure[period, limit])


@lean
def take_steps(
    ledger: Ledger, frontier: Frontier, choices: Choices, draft: Draft, walk: Walk, record: Record, steps: int
) -> bool:
    """Try so many moves. Returns False, with the trial still open, if one has no finite value."""
    random, every = draft.random, 64 + 8 * ledger.prices.shape[0] * ledger.prices.shape[1]
    countdown = 0
    for step in range(steps + 1):
        if countdown == 0:
            _reprice_limits(ledger, walk)
            countdown = every
        countdown -= 1
        if step:  # step 0 only records the plan as it comes
            kind = np.int64(walk.kinds[below(random, len(walk.kinds))])
            if kind <= DESTINATION:
                period = move_blocks(ledger, frontier, choices, draft, kind)
            elif kind == POLICY:
                period = move_clusters(ledger, choices, random)
            else:
                period = move_shares(ledger, choices, random, walk.steps)
            if period < 0:
                continue
            loss = price(ledger)
            if not np.isfinite(ledger.totals[GAIN]):
                return False
            loss -= ledger.totals[GAIN]
            walk.tally[kind, TRIED] += 1
            if step & 7 == 1 or kind >= POLICY:
                _observe(ledger, walk, kind, loss / walk.discount[period])
            temperature = walk.temperature[kind, period]
            if loss > 0 and (loss > 16 * temperature or uniform(random) >= np.exp(-loss / temperature)):
                reject(ledger)
                continue
            walk.tally[kind, KEPT] += 1
            walk.tally[kind, CHURN] += abs(loss)
            note_changes(ledger, record)
            follow_blocks(ledger, frontier)
            accept(ledger)
        keep_if_best(ledger, record)
    return True

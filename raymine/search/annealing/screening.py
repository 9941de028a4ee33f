"""Move screening: rejects most losing moves of blocks on a first-order estimate, before they are valued in full.

A block is a small part of its period's feed, so the objective's rates of change price it well. A move that passes is
still valued in full before it is kept. The estimate's errors are measured on kept moves, and set a safety margin.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, lean, signed, unsigned
from raymine.valuation.ledger import Ledger, feed_row, limit_cost, nudged_gain, out_row, value_spare
from raymine.valuation.routing import market_of
from raymine.valuation.shapes import shape_cost_in

# Entries of a screening's `counts`
DRAWN = 0  # moves that were screened in this batch
PASSED = 1  # how many of those passed
DUE = 2  # valued moves until the rates must be found again


class ScreeningParameters(NamedTuple):
    """How far an estimate is trusted, and when screening pays."""

    margin: float = 4.0  # times the mean by which estimates overstate the losses of kept moves
    memory: float = 0.02  # the weight of one kept move in that mean
    most_passed: float = 0.6  # if a larger share of a batch's moves passes, screening pauses
    rest: int = 10  # batches that such a pause lasts


PARAMETERS = ScreeningParameters()


@by_address
class Screening(NamedTuple):
    """The rates of change at the current plan, and the statistics of the estimates."""

    rate: Array  # [period or unmined, mine, node or none, market * realisation, attribute]: the gain per unit sent
    strain: Array  # [period or unmined, hard limit, mine, node or none, attribute]: the same for an excess
    worst: Array  # [period or unmined, hard limit] int64: the lane with the greatest excess
    change: Array  # [period or unmined, hard limit]: scratch, all 0 between moves
    error: Array  # [period]: the running mean by which estimates overstate the losses of kept moves
    counts: Array  # int64: see DRAWN to DUE above


class ScreeningSwitch:
    """Decides before each batch of moves whether they are screened."""

    def __init__(self, screening: Screening, is_possible: bool) -> None:
        """`is_possible` says that rates of change exist, and that one block is a small part of its period."""
        self._counts, self._is_possible, self._rest = screening.counts, is_possible, 0

    def choose(self) -> bool:
        """Whether to screen the next batch. It starts the batch's counts again."""
        counts = self._counts
        if counts[PASSED] > PARAMETERS.most_passed * counts[DRAWN]:
            self._rest, counts[DUE] = PARAMETERS.rest, 0
        is_on = self._is_possible and not self._rest
        self._rest, counts[:DUE] = max(self._rest - 1, 0), 0
        return is_on


def new_screening(ledger: Ledger) -> Screening:
    """A screening for the ledger, whose rates are due at once."""
    periods, limits = ledger.prices.shape[:2]
    (mines, attributes, nodes), depth = ledger.starts[..., :-1].shape, ledger.routing.amounts.shape[1]
    return Screening(
        np.zeros((periods + 1, mines, nodes, len(ledger.routing.in_market) * depth, attributes)),
        np.zeros((periods + 1, limits, mines, nodes, attributes)),
        np.zeros((periods + 1, limits), np.int64),
        np.zeros((periods + 1, limits)),
        np.zeros(periods),
        np.zeros(3, np.int64),
    )


@lean
def find_rates(ledger: Ledger, screening: Screening, is_free: Array) -> int:
    """Find the rates of change by finite differences, in the periods of the mask `is_free`.

    Call it between trials, after `find_marginals`. Returns how many valuations of a period it took.
    """
    sizes, feed, out, calls = ledger.sizes, ledger.feed, ledger.out, 0
    (mines, attributes, routes), depth = ledger.starts.shape, ledger.routing.amounts.shape[1]
    for period in range(sizes.periods):
        if not is_free[period]:
            continue
        source, result = feed_row(ledger, period), out_row(ledger, period)
        _reset_period(ledger, screening, period)
        for index in range(feed.shape[1]):
            feed[source ^ 1, index] = feed[source, index]
        for mine in range(mines):
            for attribute in range(attributes):
                for route in range(routes):
                    start, step = ledger.starts[mine, attribute, route], 1e-3
                    if start >= sizes.spare_at:
                        continue
                    for lane in range(sizes.width):
                        step = max(step, 1e-6 * abs(feed[source, start + lane]))
                    for lane in range(sizes.width):
                        feed[source ^ 1, start + lane] += step
                    value_spare(ledger, period, source ^ 1, out_row(ledger, period - 1))
                    calls += 1
                    for lane in range(sizes.width):
                        feed[source ^ 1, start + lane] = feed[source, start + lane]
                    nodes = range(routes - 1) if route == routes - 1 else range(route, route + 1)
                    for lane in range(sizes.lanes):
                        gain = nudged_gain(ledger, period, lane) / step
                        variant = market_of(ledger.routing, period, lane) * depth + ledger.realisation[mine, lane]
                        for node in nodes:
                            screening.rate[period, mine, node, variant, attribute] += gain
                    for limit in range(screening.worst.shape[1]):
                        at = (1 + limit) * sizes.width + screening.worst[period, limit]
                        for node in nodes:
                            screening.strain[period, limit, mine, node, attribute] += (
                                out[result ^ 1, at] - out[result, at]
                            ) / step
    return calls


@inline
def _reset_period(ledger: Ledger, screening: Screening, period: int) -> None:
    """Set a period's rates to 0, and find each hard limit's worst lane."""
    for table in (screening.rate[period], screening.strain[period]):
        for index in np.ndindex(table.shape):
            table[index] = 0.0
    for limit in range(screening.worst.shape[1]):
        excess, worst = ledger.out[out_row(ledger, period), (1 + limit) * ledger.sizes.width :], 0
        for lane in range(ledger.sizes.lanes):
            worst = lane if excess[lane] > excess[worst] else worst
        screening.worst[period, limit] = worst


@inline
def _estimate_block_value(
    ledger: Ledger, screening: Screening, block: int, period: int, destination: int, sign: float
) -> float:
    """What the block earns in a period. What it adds to each excess, times the sign, goes into `change`."""
    routing, index, when = ledger.routing, unsigned(block), unsigned(period)
    mine, amounts, group = unsigned(routing.mine_of[index]), routing.amounts[index], routing.group[index]
    policy, rate, worth = routing.policy[when], screening.rate[when, mine], 0.0
    for market in range(len(routing.in_market)):
        counting, first = routing.in_market[market], market * len(amounts)
        for realisation in range(routing.realisations[mine]):
            column = unsigned(group[realisation])
            node = policy[unsigned(counting[column]) if market else column]
            own, part = rate[unsigned(node if node >= 0 else destination), unsigned(first + realisation)], 0.0
            for attribute in range(amounts.shape[1]):
                part += own[attribute] * amounts[realisation, attribute]
            worth += part
    for limit in range(screening.worst.shape[1]):
        lane = unsigned(screening.worst[when, limit])
        seen, market = unsigned(ledger.realisation[mine, lane]), market_of(routing, when, lane)
        node = policy[unsigned(routing.in_market[market, group[seen]] if market else group[seen])]
        own, part = screening.strain[when, limit, mine, unsigned(node if node >= 0 else destination)], 0.0
        for attribute in range(amounts.shape[1]):
            part += own[attribute] * amounts[seen, attribute]
        screening.change[when, limit] += sign * part
    if len(ledger.shapes.column):
        worth -= shape_cost_in(ledger.shapes, routing.period, mine, block, period)
    return worth


@inline
def estimate_loss(ledger: Ledger, screening: Screening, blocks: Array, size: int) -> float:
    """What the first `size` rows of a buffer's `blocks` would lose, with the cost of hard limits."""
    routing, unmined, loss = ledger.routing, ledger.sizes.periods, 0.0
    first, last = unmined, 0
    for change in range(size):
        block = signed(blocks[change, 0])
        period, node = signed(routing.period[block]), signed(routing.destination[block])
        blocks[change, 3] = period
        for sign in (-1.0, 1.0):
            if period < unmined:
                loss -= sign * _estimate_block_value(ledger, screening, block, period, node, sign)
                first, last = min(first, period), max(last, period)
            period, node = signed(blocks[change, 1]), signed(blocks[change, 2])
        routing.period[block] = period  # the next block's shapes depend on it
    for change in range(size):
        routing.period[blocks[change, 0]] = blocks[change, 3]
    for period in range(first, last + 1):
        for limit in range(screening.change.shape[1]):
            if screening.change[period, limit]:
                was = ledger.out[out_row(ledger, period), ledger.sizes.totals_at + 1 + limit]
                loss += limit_cost(ledger.prices, period, limit, was + screening.change[period, limit])
                loss -= limit_cost(ledger.prices, period, limit, was)
                screening.change[period, limit] = 0.0
    return loss


@inline
def find_margin(screening: Screening, period: int) -> float:
    """By how much an estimate may overstate the loss of a move in a period."""
    return PARAMETERS.margin * screening.error[period]


@inline
def passes_screening(screening: Screening, period: int, guess: float, threshold: float) -> bool:
    """Whether a move's estimated loss, less the margin, is within the acceptance threshold. A guess of NaN passes."""
    is_lost = guess - find_margin(screening, period) > threshold
    screening.counts[DRAWN] += 1
    screening.counts[PASSED] += not is_lost
    return not is_lost


@inline
def learn_error(screening: Screening, period: int, overstated: float, temperature: float) -> None:
    """Update `error` from a kept move whose loss was `overstated` by so much, or NaN if it was not estimated.

    One move's effect is capped, since an exact penalty can make any error huge.
    """
    if overstated == overstated:
        most = 30 * (screening.error[period] + temperature)
        screening.error[period] += PARAMETERS.memory * (min(max(overstated, 0.0), most) - screening.error[period])


@lean
def estimate_shifts(
    ledger: Ledger, screening: Screening, blocks: Array, target: int, scratch: Array, gains: Array
) -> None:
    """Add to `gains` what each of the `blocks` would gain alone in period `target`. `scratch` is a buffer's rows."""
    for place, block in enumerate(blocks):
        scratch[0, 0], scratch[0, 1], scratch[0, 2] = block, target, ledger.routing.destination[block]
        gains[place] -= estimate_loss(ledger, screening, scratch, 1)

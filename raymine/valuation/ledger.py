"""The ledger: a plan with its value, which prices a change by valuing only the periods that it touches.

Every cost of a plan is in its objective: the flowsheet's cash and penalties, shapes, and trains.
A trial is any number of `move_block`, `move_policy` and `move_share` calls, then `price`, then `accept` or `reject`.
Each period's tables exist twice. A trial writes to the spare copy, and accepting it swaps the two.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, kernel, lean, signed, unsigned
from raymine.valuation.fifo import Queues, count_block_at, reroute_at, settle_at
from raymine.valuation.native import add_freely, address_of, call_period, prefetch
from raymine.valuation.routing import Routing
from raymine.valuation.shapes import Shapes, shape_cost_in

FEED_SIDE, TOUCHED, OUT_SIDE, VALUED = range(4)  # columns of `marks`
FIRST, LAST, BLOCKS, POLICIES, BROKEN, NEW_BROKEN, RAISED, BROKEN_ELSEWHERE = range(8)  # entries of `counts`
OBJECTIVE, SHAPE_COST, GAIN = range(3)  # entries of `totals`
MULTIPLIER, STIFFNESS, EXACT_PENALTY, IS_CEILING = range(4)  # columns of `prices`
_DOUBT = 0.03  # the share by which a marginal value may be off


class Sizes(NamedTuple):
    code: int  # the address of the compiled flowsheet
    packed: int  # the address of the packed queues, or 0 without any
    periods: int
    lanes: int
    width: int
    totals_at: int  # where the single numbers start in a row of `out`
    weights_at: int  # where the lanes' weights start in a row of `feed`
    spare_at: int  # and where the rows start that nothing reads


class Ledger(NamedTuple):
    sizes: Sizes
    routing: Routing
    realisation: Array  # [mine, lane] int32
    read: Array  # [mine, entry] int64: the attributes that the flowsheet reads, then -1
    starts: Array  # [mine, attribute, node, none or all] int64: where that row starts in the feed; if unread, a spare
    routes: Array  # [lane] int64: scratch
    by_group: Array  # [period or unmined, group, realisation, attribute]
    feed: Array  # [2 * period + side, rows of lanes]
    out: Array  # [2 * (period + 1) + side, rows of lanes]
    numbers: Array  # [period, number]
    marks: Array  # [period + 1, 4] int64; OUT_SIDE and VALUED are one row down, like `out`
    prices: Array  # [period, hard limit, 4]: see `limit_cost`
    block_log: Array  # [change, 3] int32: a block, its old period and its old destination
    policy_log: Array  # [change, 3] int32: a group, a period and the old node
    counts: Array  # int64
    totals: Array
    shapes: Shapes
    queues: Queues  # here to stay alive; kernels reach it by its address
    marginal: Array  # [period, carried rows of lanes]: what more of each is worth from then on; empty if not usable


@lean
def is_feasible(ledger: Ledger) -> bool:
    """Whether its plan keeps the flowsheet's hard limits in every lane, and the rules beyond those, as for trains."""
    return ledger.counts[BROKEN] == 0 and ledger.counts[BROKEN_ELSEWHERE] == 0


@inline
def feed_row(ledger: Ledger, period: int) -> int:
    """The row of `feed` that holds the period, the trial's changes included."""
    return 2 * period + (ledger.marks[period, FEED_SIDE] ^ ledger.marks[period, TOUCHED])


@inline
def out_row(ledger: Ledger, period: int) -> int:
    """The row of `out` that holds the period under the current plan. Its spare is that row ^ 1."""
    return 2 * (period + 1) + ledger.marks[period + 1, OUT_SIDE]


@inline
def touch_period(ledger: Ledger, period: int) -> int:
    """Have the trial value a period again. Returns the row of `feed` that it may change."""
    row = 2 * period + (ledger.marks[period, FEED_SIDE] ^ 1)
    if not ledger.marks[period, TOUCHED]:
        ledger.marks[period, TOUCHED] = 1
        for index in range(ledger.feed.shape[1]):
            ledger.feed[unsigned(row), index] = ledger.feed[unsigned(row ^ 1), index]
        ledger.counts[FIRST] = min(ledger.counts[FIRST], period)
        ledger.counts[LAST] = max(ledger.counts[LAST], period)
    return row


@inline
def touch_all(ledger: Ledger) -> None:
    """Start a trial that changes nothing, but values every period again."""
    for period in range(ledger.sizes.periods):
        touch_period(ledger, period)


@inline
def _post(ledger: Ledger, block: int, sign: float) -> None:
    """Add a block to its period's feed, or with a sign of -1 take it out."""
    routing, index = ledger.routing, unsigned(block)
    period, mine = routing.period[index], unsigned(routing.mine_of[index])
    if period == ledger.sizes.periods:
        return
    feed = ledger.feed[unsigned(touch_period(ledger, period))]
    policy, amounts, group = routing.policy[unsigned(period)], routing.amounts[index], routing.group[index]
    lanes, routes, realisations = ledger.sizes.lanes, ledger.routes, ledger.realisation[mine]
    for lane in range(lanes):
        node = policy[unsigned(group[unsigned(realisations[lane])])]
        routes[lane] = node if node >= 0 else routing.destination[index]
    for entry in range(ledger.read.shape[1]):
        attribute = ledger.read[mine, entry]
        if attribute < 0:
            break
        starts, whole = ledger.starts[mine, unsigned(attribute)], ledger.starts[mine, unsigned(attribute), -1]
        for lane in range(lanes):
            amount = sign * amounts[unsigned(realisations[lane]), unsigned(attribute)]
            feed[unsigned(starts[unsigned(routes[lane])] + lane)] += amount
            feed[unsigned(whole + lane)] += amount
    if len(ledger.shapes.column):
        ledger.totals[SHAPE_COST] += sign * shape_cost_in(ledger.shapes, routing.period, mine, block, period)
    if ledger.sizes.packed:
        count_block_at(ledger.sizes.packed, block, sign)


@inline
def expect_block(ledger: Ledger, block: int) -> None:
    """Ask for a block's data ahead of its move, which would otherwise wait for memory a line at a time."""
    amounts, group = ledger.routing.amounts, ledger.routing.group
    for address in range(address_of(group, block), address_of(group, block + 1) + 63, 64):
        prefetch(address)
    for address in range(address_of(amounts, block), address_of(amounts, block + 1) + 63, 64):
        prefetch(address)


@inline
def expect_place(ledger: Ledger, block: int) -> None:
    """The same for its route and its surroundings, which are read while its move is drafted."""
    prefetch(address_of(ledger.routing.destination, block))
    prefetch(address_of(ledger.routing.mine_of, block))
    shapes = ledger.shapes
    if len(shapes.column):
        prefetch(address_of(shapes.column, block))
        prefetch(address_of(shapes.near.first, block))
        prefetch(address_of(shapes.near.last, block))


@inline
def move_block(ledger: Ledger, block: int, period: int, destination: int) -> None:
    """Slopes are the caller's concern. A trial moves a block at most once, and does not also move a policy."""
    routing, log, change = ledger.routing, ledger.block_log, ledger.counts[BLOCKS]
    log[change, 0], log[change, 1], log[change, 2] = block, routing.period[block], routing.destination[block]
    ledger.counts[BLOCKS] += 1
    for sign in (-1.0, 1.0):
        _post(ledger, block, sign)
        routing.period[block], routing.destination[block] = period, destination


@inline
def move_policy(ledger: Ledger, mine: int, group: int, period: int, node: int) -> None:
    log, change, old = ledger.policy_log, ledger.counts[POLICIES], ledger.routing.policy[period, group]
    log[change, 0], log[change, 1], log[change, 2] = group, period, old
    ledger.counts[POLICIES] += 1
    ledger.routing.policy[period, group] = node
    feed, amounts = ledger.feed[touch_period(ledger, period)], ledger.by_group[period, group]
    for route, sign in ((signed(old), -1.0), (signed(node), 1.0)):
        for attribute in range(amounts.shape[1]):
            start = ledger.starts[mine, attribute, route]
            for lane in range(ledger.sizes.lanes):
                feed[unsigned(start + lane)] += sign * amounts[unsigned(ledger.realisation[mine, lane]), attribute]
    if ledger.sizes.packed:
        reroute_at(ledger.sizes.packed, signed(period), signed(old), signed(node))


@inline
def add_to_feed(ledger: Ledger, mine: int, period: int, node: int, amounts: Array) -> None:
    """Try [attribute] amounts that are no block of the plan, alike in all lanes. The trial must be rejected."""
    feed = ledger.feed[touch_period(ledger, period)]
    for attribute in range(len(amounts)):
        for start in (ledger.starts[mine, attribute, node], ledger.starts[mine, attribute, -1]):
            for lane in range(ledger.sizes.lanes):
                feed[unsigned(start + lane)] += amounts[attribute]


@inline
def share_of(ledger: Ledger, row: int, period: int, lane: int) -> float:
    return ledger.feed[feed_row(ledger, period), row * ledger.sizes.width + lane]


@inline
def move_share(ledger: Ledger, row: int, period: int, lane: int, share: float) -> None:
    ledger.feed[touch_period(ledger, period), row * ledger.sizes.width + lane] = share


@inline
def limit_cost(prices: Array, period: int, limit: int, excess: float) -> float:
    """What the search pays for a hard limit: an augmented Lagrangian, plus a wall that rises with any excess."""
    stiffness = prices[period, limit, STIFFNESS]
    beyond = max(excess, -prices[period, limit, MULTIPLIER] / stiffness)
    cost = beyond * (prices[period, limit, MULTIPLIER] + 0.5 * stiffness * beyond)
    return cost + prices[period, limit, EXACT_PENALTY] * max(excess, 0.0)


@inline
def _later_gain(ledger: Ledger, period: int, row: int) -> tuple[float, float]:
    """To first order, what the trial's change in a row of `out` gains from the period on, and its terms' size."""
    marginal, start = ledger.marginal[unsigned(period)], ledger.sizes.totals_at - ledger.marginal.shape[1]
    before, after = ledger.out[unsigned(row), start:], ledger.out[unsigned(row ^ 1), start:]
    gain, size = 0.0, 0.0
    for index in range(len(marginal)):
        term = marginal[index] * (after[index] - before[index])
        gain, size = add_freely(gain, term), add_freely(size, abs(term))
    return gain, size


@inline
def value_spare(ledger: Ledger, period: int, feed: int, before: int) -> int:
    """Value a period from a row of `feed` and one of `out`, into its spare. Returns whether it hands on a change."""
    row, out = out_row(ledger, period), ledger.out
    return call_period(
        ledger.sizes.code,
        address_of(ledger.feed, feed),
        address_of(out, before),
        address_of(out, row ^ 1),
        address_of(out, row),
        address_of(ledger.numbers, period),
        period,
        ledger.sizes.packed,
    )


@inline
def nudged_gain(ledger: Ledger, period: int, lane: int) -> float:
    """What a lane gains in the period's spare, with the marginal value of what it hands on."""
    sizes, out, marginal, row = ledger.sizes, ledger.out, ledger.marginal, out_row(ledger, period)
    start = sizes.totals_at - marginal.shape[1]
    gain = (out[row ^ 1, lane] - out[row, lane]) * ledger.feed[feed_row(ledger, period), sizes.weights_at + lane]
    for index in range(start + lane, sizes.totals_at if period + 1 < len(marginal) else 0, sizes.width):
        gain += marginal[period + 1, index - start] * (out[row ^ 1, index] - out[row, index])
    return gain


@lean
def find_marginals(ledger: Ledger) -> None:
    """Bring `marginal` up to date, between trials, by nudging each carried row in all lanes at once."""
    sizes, out, marginal, width = ledger.sizes, ledger.out, ledger.marginal, ledger.sizes.width
    start = sizes.totals_at - marginal.shape[1]
    for period in range(len(marginal) - 1, 0, -1):
        source = out_row(ledger, period - 1)
        for index in range(start, sizes.totals_at):
            out[source ^ 1, index] = out[source, index]
        for row in range(start, sizes.totals_at, width):
            step = 1e-3
            for lane in range(width):
                step = max(step, 1e-5 * abs(out[source, row + lane]))
            for lane in range(width):
                out[source ^ 1, row + lane] += step
            value_spare(ledger, period, feed_row(ledger, period), source ^ 1)
            for lane in range(width):
                out[source ^ 1, row + lane] = out[source, row + lane]
                marginal[period, row - start + lane] = nudged_gain(ledger, period, lane) / step


@inline
def price(ledger: Ledger, patience: float = np.inf) -> float:
    """Value the trial. Sets GAIN, the change in objective, and returns the change in what hard limits cost.

    A changed stock reaches into all later periods. If its marginal value shows that the trial loses clearly more than
    `patience`, those are not valued: GAIN is then an estimate, and the trial must be rejected.
    """
    sizes, marks, counts, out = ledger.sizes, ledger.marks, ledger.counts, ledger.out
    gain, cost, broken, raised = -ledger.totals[SHAPE_COST], 0.0, counts[BROKEN], 0
    period, last, changed = counts[FIRST], counts[LAST], 0
    while period < sizes.periods and (changed or period <= last):
        if changed or marks[period, TOUCHED]:
            old = out_row(ledger, period)
            source = out_row(ledger, period - 1) ^ marks[period, VALUED]
            changed = value_spare(ledger, period, feed_row(ledger, period), source)
            marks[period + 1, VALUED] = 1
            before, after = out[unsigned(old), sizes.totals_at :], out[unsigned(old ^ 1), sizes.totals_at :]
            gain += after[0] - before[0]
            for limit in range(ledger.prices.shape[1]):
                was, now = before[limit + 1], after[limit + 1]
                if now != was:
                    cost += limit_cost(ledger.prices, period, limit, now) - limit_cost(
                        ledger.prices, period, limit, was
                    )
                    broken += int(now > 0) - int(was > 0)
                    raised += (now > max(was, 0.0)) & (ledger.prices[period, limit, IS_CEILING] != 0)
            counts[LAST] = max(period, last)
            if changed and period == last and period + 1 < len(ledger.marginal) and patience < np.inf:
                estimate, size = _later_gain(ledger, period + 1, old)
                if cost - gain - estimate - _DOUBT * size > patience:
                    gain, changed = gain + estimate, 0
        period += 1
    ledger.totals[GAIN], counts[NEW_BROKEN], counts[RAISED] = gain, broken, raised
    return cost


@inline
def charge(ledger: Ledger, cost: float) -> None:
    """Add to a priced trial a cost that follows from its flows but lies outside the flowsheet, as that of trips."""
    ledger.totals[GAIN] -= cost


@inline
def _close(ledger: Ledger, keep: int) -> None:
    marks, counts = ledger.marks, ledger.counts
    for period in range(counts[FIRST], counts[LAST] + 1):
        marks[period, FEED_SIDE] ^= marks[period, TOUCHED] & keep
        marks[period + 1, OUT_SIDE] ^= marks[period + 1, VALUED] & keep
        marks[period, TOUCHED] = marks[period + 1, VALUED] = 0
    if ledger.sizes.packed:
        settle_at(ledger.sizes.packed, counts[FIRST], counts[LAST], keep != 0)
    counts[FIRST], counts[LAST], counts[BLOCKS], counts[POLICIES] = ledger.sizes.periods, -1, 0, 0
    ledger.totals[SHAPE_COST] = 0.0


@inline
def accept(ledger: Ledger) -> None:
    routing = ledger.routing
    for change in range(ledger.counts[BLOCKS] if len(ledger.by_group) else 0):
        block, old = ledger.block_log[change, 0], ledger.block_log[change, 1]
        for realisation in range(routing.realisations[routing.mine_of[block]]):
            group, amounts = routing.group[block, realisation], routing.amounts[block, realisation]
            left, joined = (
                ledger.by_group[old, group, realisation],
                ledger.by_group[routing.period[block], group, realisation],
            )
            for attribute in range(len(amounts)):
                left[attribute] -= amounts[attribute]
                joined[attribute] += amounts[attribute]
    ledger.totals[OBJECTIVE] += ledger.totals[GAIN]
    ledger.counts[BROKEN] = ledger.counts[NEW_BROKEN]
    _close(ledger, 1)


@inline
def reject(ledger: Ledger) -> None:
    routing, queued = ledger.routing, ledger.sizes.packed
    for change in range(ledger.counts[BLOCKS]):
        block = signed(ledger.block_log[change, 0])
        if queued:
            count_block_at(ledger.sizes.packed, block, -1.0)
        routing.period[block], routing.destination[block] = ledger.block_log[change, 1], ledger.block_log[change, 2]
        if queued:
            count_block_at(ledger.sizes.packed, block, 1.0)
    for change in range(ledger.counts[POLICIES] - 1, -1, -1):
        group, period, old = ledger.policy_log[change, 0], ledger.policy_log[change, 1], ledger.policy_log[change, 2]
        tried, routing.policy[period, group] = routing.policy[period, group], old
        if queued:
            reroute_at(queued, signed(period), signed(old), signed(tried))
    _close(ledger, 0)


@kernel
def group_totals(routing: Routing) -> Array:
    """[period or unmined, group, realisation, attribute]."""
    _, depth, attributes = routing.amounts.shape
    totals = np.zeros((len(routing.policy) + 1, routing.policy.shape[1], depth, attributes))
    for block in range(len(routing.period)):
        for realisation in range(routing.realisations[routing.mine_of[block]]):
            into = totals[routing.period[block], routing.group[block, realisation], realisation]
            for attribute in range(attributes):
                into[attribute] += routing.amounts[block, realisation, attribute]
    return totals


@lean
def value_all(sizes: Sizes, feed: Array, out: Array, numbers: Array) -> None:
    """Value every period of a new ledger, whose tables are all on side 0."""
    for period in range(sizes.periods):
        before, after = address_of(out, 2 * period), address_of(out, 2 * period + 2)
        row = address_of(feed, 2 * period)
        call_period(sizes.code, row, before, after, after, address_of(numbers, period), period, sizes.packed)

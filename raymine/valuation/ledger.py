"""Incremental (delta) evaluation of a plan, which prices a change by valuing only the periods that it affects.

- A *ledger* holds one plan with each period's inputs and results. Its objective includes every cost: the flowsheet's
  cash and penalties, the shape rules and the trains.
- A *lane* is one scenario in a ledger. The tables keep a quantity's lanes side by side, so that the processor computes
  several at once.
- A *trial* is a tentative change: any number of calls of `move_block`, `move_policy` and `move_share`, then `price`,
  then `accept` or `reject`.

Each period has two rows in the tables `feed` and `out`, called its sides. One holds the current plan. A trial writes to
the other, the spare, and accepting the trial swaps the two.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, kernel, lean, signed, unsigned
from raymine.valuation.fifo import Queues, count_block_at, reroute_at, settle_at
from raymine.valuation.native import add_freely, address_of, call_period, prefetch
from raymine.valuation.routing import Routing, market_of
from raymine.valuation.shapes import Shapes, shape_cost_in
from raymine.valuation.tail import CHANGE, WEIGHT, add_period_change, keep_lanes, reweigh_lanes

# Columns of a ledger's `marks`, each 0 or 1 for a period
FEED_SIDE = 0  # which of its two rows of `feed` holds the current plan
TOUCHED = 1  # whether the trial has written to its spare row of `feed`
OUT_SIDE = 2  # which of its two rows of `out` holds the current plan
VALUED = 3  # whether `price` has written the trial's result to its spare row of `out`

# Entries of `counts`
FIRST = 0  # the first period that the trial has touched; the number of periods if there is none
LAST = 1  # the last period that it has touched or valued; -1 if there is none
BLOCKS = 2  # how many blocks it has moved, which are the rows of `block_log` in use
POLICIES = 3  # how many entries of the policy it has changed, which are the rows of `policy_log` in use
BROKEN = 4  # how many pairs of a period and a hard limit the current plan breaks
NEW_BROKEN = 5  # how many the priced trial breaks
RAISED = 6  # how many pairs of a period and a ceiling the priced trial breaks anew or further
BROKEN_ELSEWHERE = 7  # how many periods break a rule outside the flowsheet, such as the room in trains
WITHOUT_ROOM = 8  # how many blocks break a `mining_width` or a hard `sink_rate`

# Entries of `totals`, in discounted money
OBJECTIVE = 0  # the current plan's objective
SHAPE_COST = 1  # how much the trial adds to the cost of `smoothing` and `sink_rate`
GAIN = 2  # how much the priced trial adds to the objective

# Columns of `prices`, which say what the search pays for a hard limit's excess: see `limit_cost`
MULTIPLIER = 0  # the Lagrange multiplier, per unit of excess
STIFFNESS = 1  # the weight of the quadratic term; it must be above 0
EXACT_PENALTY = 2  # the weight of the exact penalty, per unit of positive excess
IS_CEILING = 3  # 1 if the limit is a ceiling, that is a maximum on a plain quantity

_MARGINAL_ERROR = 0.03  # the share by which a marginal value may be wrong


class Sizes(NamedTuple):
    """The addresses, sizes and offsets by which kernels find their way in a ledger's tables."""

    code: int  # the address of the compiled flowsheet
    packed: int  # the address of the packed first-in-first-out queues, or 0 without any
    periods: int
    lanes: int
    width: int  # the length of a row of lanes: `lanes`, padded to fill whole vector instructions
    totals_at: int  # where the totals over all lanes start in a row of `out`
    spare_at: int  # where the dummy rows start in a row of `feed`; they take amounts that nothing reads
    has_tail: int  # 1 if the CVaR has a weight in the objective, and else 0
    mirrors: int = 1  # how many times a change of blocks or of the policy counts in the feed: see `price`


@by_address
class Ledger(NamedTuple):
    """A plan with its value in every period and lane. `LedgerFactory.open` makes one.

    "Rows of lanes" is a flat axis that holds `width` numbers for each quantity in turn. `CompiledFlowsheet` says which
    quantities those are.
    """

    sizes: Sizes
    routing: Routing  # the blocks, and the plan's periods, destinations and policy, which a trial changes in place
    realisation: Array  # [mine, lane] int32: the mine's realisation in that lane
    read: Array  # [mine, entry] int64: the attributes that the flowsheet reads, then -1
    starts: Array  # [mine, attribute, node, none or all] int64: where that row of lanes starts in a row of `feed`
    routes: Array  # [lane] int64: scratch, for the node that a block goes to
    by_group: Array  # [period or unmined, group, realisation, attribute]: total amounts; empty without clusters
    feed: Array  # [2 * period + side, rows of lanes]: the inputs of the compiled flowsheet
    out: Array  # [2 * (period + 1) + side, rows of lanes]: its results; the first two rows are the opening stocks
    numbers: Array  # [period, number]: its constants, as in `CompiledFlowsheet.numbers`
    marks: Array  # [period + 1, 4] int64; OUT_SIDE and VALUED are one row down, like `out`
    prices: Array  # [period, hard limit, 4]: see `limit_cost`
    block_log: Array  # [change, 3] int32: a block that the trial has moved, its old period and its old destination
    policy_log: Array  # [change, 3] int32: a group, a period and the old node
    counts: Array  # int64: see FIRST to WITHOUT_ROOM above
    totals: Array  # see OBJECTIVE to GAIN above
    by_lane: Array  # [row, lane]: their weights in the objective, and more under `risk`; see `tail`
    shapes: Shapes
    queues: Queues  # held only to keep its arrays alive; kernels reach it by its address
    # [period, carried rows of lanes]: what one more unit of each stock at the period's start adds to the objective. It
    # is empty unless something is carried and the flowsheet has `stocks_are_free`.
    marginal: Array


@lean
def is_feasible(ledger: Ledger) -> bool:
    """Whether the current plan keeps the flowsheet's hard limits in every lane, and all other hard rules."""
    return ledger.counts[BROKEN] == 0 and ledger.counts[BROKEN_ELSEWHERE] == 0 and ledger.counts[WITHOUT_ROOM] == 0


@inline
def feed_row(ledger: Ledger, period: int) -> int:
    """The row of `feed` that holds the period, the trial's changes included."""
    return 2 * period + (ledger.marks[period, FEED_SIDE] ^ ledger.marks[period, TOUCHED])


@inline
def out_row(ledger: Ledger, period: int) -> int:
    """The row of `out` that holds the period under the current plan. Its spare is that row ^ 1."""
    return 2 * (period + 1) + ledger.marks[period + 1, OUT_SIDE]


@lean
def _copy_to_spare(ledger: Ledger, row: int) -> None:
    for index in range(ledger.feed.shape[1]):
        ledger.feed[unsigned(row), index] = ledger.feed[unsigned(row ^ 1), index]


@inline
def touch_period(ledger: Ledger, period: int) -> int:
    """Mark a period for the trial to value again. Returns the row of `feed` that the trial may change."""
    row = 2 * period + (ledger.marks[period, FEED_SIDE] ^ 1)
    if not ledger.marks[period, TOUCHED]:
        ledger.marks[period, TOUCHED] = 1
        _copy_to_spare(ledger, row)
        ledger.counts[FIRST] = min(ledger.counts[FIRST], period)
        ledger.counts[LAST] = max(ledger.counts[LAST], period)
    return row


@inline
def touch_all(ledger: Ledger) -> None:
    """Start a trial that changes nothing, but values every period again."""
    for period in range(ledger.sizes.periods):
        touch_period(ledger, period)


@lean
def _add_block_to_feed(ledger: Ledger, block: int, sign: float) -> None:
    """Add a block to its period's feed, or with a sign of -1 take it out."""
    routing, index = ledger.routing, unsigned(block)
    period, mine = routing.period[index], unsigned(routing.mine_of[index])
    if period == ledger.sizes.periods:
        return
    feed = ledger.feed[unsigned(touch_period(ledger, period))]
    policy, amounts, group = routing.policy[unsigned(period)], routing.amounts[index], routing.group[index]
    mirrored = sign * ledger.sizes.mirrors
    lanes, routes, realisations = ledger.sizes.lanes, ledger.routes, ledger.realisation[mine]
    for lane in range(lanes):
        column = unsigned(group[unsigned(realisations[lane])])
        if len(routing.market):
            column = unsigned(routing.in_market[unsigned(routing.market[unsigned(period), lane]), column])
        node = policy[column]
        routes[lane] = node if node >= 0 else routing.destination[index]
    for entry in range(ledger.read.shape[1]):
        attribute = ledger.read[mine, entry]
        if attribute < 0:
            break
        starts, whole = ledger.starts[mine, unsigned(attribute)], ledger.starts[mine, unsigned(attribute), -1]
        for lane in range(lanes):
            amount = mirrored * amounts[unsigned(realisations[lane]), unsigned(attribute)]
            feed[unsigned(starts[unsigned(routes[lane])] + lane)] += amount
            feed[unsigned(whole + lane)] += amount
    if len(ledger.shapes.column):
        ledger.totals[SHAPE_COST] += sign * shape_cost_in(ledger.shapes, routing.period, mine, block, period)
    if ledger.sizes.packed:
        count_block_at(ledger.sizes.packed, block, sign)


@inline
def prefetch_block(ledger: Ledger, block: int) -> None:
    """Prefetch a block's amounts and groups, since its move would otherwise wait for one cache line after another."""
    amounts, group = ledger.routing.amounts, ledger.routing.group
    for address in range(address_of(group, block), address_of(group, block + 1) + 63, 64):
        prefetch(address)
    for address in range(address_of(amounts, block), address_of(amounts, block + 1) + 63, 64):
        prefetch(address)


@inline
def prefetch_surroundings(ledger: Ledger, block: int) -> None:
    """Prefetch a block's destination, mine and neighbours, which are read while its move is drawn."""
    prefetch(address_of(ledger.routing.destination, block))
    prefetch(address_of(ledger.routing.mine_of, block))
    shapes = ledger.shapes
    if len(shapes.column):
        prefetch(address_of(shapes.column, block))
        prefetch(address_of(shapes.near.first, block))
        prefetch(address_of(shapes.near.last, block))


@inline
def move_block(ledger: Ledger, block: int, period: int, destination: int) -> None:
    """Add to the trial that a block is mined in a period, and goes to a node wherever the policy leaves that open.

    The caller must keep the slopes. A trial may move a block at most once, and may not also change the policy.
    """
    routing, log, change = ledger.routing, ledger.block_log, ledger.counts[BLOCKS]
    log[change, 0], log[change, 1], log[change, 2] = block, routing.period[block], routing.destination[block]
    ledger.counts[BLOCKS] += 1
    for sign in (-1.0, 1.0):
        _add_block_to_feed(ledger, block, sign)
        routing.period[block], routing.destination[block] = period, destination


@inline
def counts_in_lane(ledger: Ledger, group: int, period: int, lane: int) -> bool:
    """Whether a group's destination counts in a lane's market. Without `reacts_to` it always does."""
    return ledger.routing.in_market[market_of(ledger.routing, period, lane), group] == group


@inline
def find_rock_group(ledger: Ledger, group: int) -> int:
    """The group that holds the blocks to which a group's destination applies. Without `reacts_to` it is the same."""
    return signed(ledger.routing.in_market[0, group])


@lean
def move_policy(ledger: Ledger, mine: int, group: int, period: int, node: int) -> None:
    """Add to the trial that a group of a mine goes to another node in a period."""
    log, change, old = ledger.policy_log, ledger.counts[POLICIES], ledger.routing.policy[period, group]
    log[change, 0], log[change, 1], log[change, 2] = group, period, old
    ledger.counts[POLICIES] += 1
    ledger.routing.policy[period, group] = node
    feed, amounts = ledger.feed[touch_period(ledger, period)], ledger.by_group[period, find_rock_group(ledger, group)]
    for lane in range(ledger.sizes.lanes):
        for attribute in range(amounts.shape[1] if counts_in_lane(ledger, group, period, lane) else 0):
            amount = ledger.sizes.mirrors * amounts[unsigned(ledger.realisation[mine, lane]), attribute]
            feed[unsigned(ledger.starts[mine, attribute, unsigned(old)] + lane)] -= amount
            feed[unsigned(ledger.starts[mine, attribute, unsigned(node)] + lane)] += amount
    if ledger.sizes.packed:
        reroute_at(ledger.sizes.packed, signed(period), signed(old), signed(node))


@inline
def add_to_feed(ledger: Ledger, mine: int, group: int, period: int, node: int, amounts: Array) -> None:
    """Add to the trial [attribute] amounts that a group of a mine sends to a node, in all lanes in which it counts.

    They belong to no block of the plan, so the trial must be rejected.
    """
    feed = ledger.feed[touch_period(ledger, period)]
    for attribute in range(len(amounts)):
        for start in (ledger.starts[mine, attribute, node], ledger.starts[mine, attribute, -1]):
            for lane in range(ledger.sizes.lanes):
                feed[unsigned(start + lane)] += amounts[attribute] * counts_in_lane(ledger, group, period, lane)


@inline
def share_of(ledger: Ledger, row: int, period: int, lane: int) -> float:
    """A row of the feed, usually a share, in one period and lane. The trial's changes are included."""
    return ledger.feed[feed_row(ledger, period), row * ledger.sizes.width + lane]


@inline
def move_share(ledger: Ledger, row: int, period: int, lane: int, share: float) -> None:
    """Add to the trial that a row of the feed, usually a share, has a new value in one period and lane."""
    ledger.feed[touch_period(ledger, period), row * ledger.sizes.width + lane] = share


@inline
def limit_cost(prices: Array, period: int, limit: int, excess: float) -> float:
    """What the search pays for a hard limit's excess: an augmented Lagrangian term plus an exact (linear) penalty."""
    stiffness = prices[period, limit, STIFFNESS]
    beyond = max(excess, -prices[period, limit, MULTIPLIER] / stiffness)
    cost = beyond * (prices[period, limit, MULTIPLIER] + 0.5 * stiffness * beyond)
    return cost + prices[period, limit, EXACT_PENALTY] * max(excess, 0.0)


@inline
def _estimate_later_gain(ledger: Ledger, period: int, row: int) -> tuple[float, float]:
    """To first order, what the trial's changed stocks in a row of `out` gain from `period` on.

    Also returns the sum of the terms' absolute values, which scales the estimate's error.
    """
    marginal, start = ledger.marginal[unsigned(period)], ledger.sizes.totals_at - ledger.marginal.shape[1]
    before, after = ledger.out[unsigned(row), start:], ledger.out[unsigned(row ^ 1), start:]
    gain, size = 0.0, 0.0
    for index in range(len(marginal)):
        term = marginal[index] * (after[index] - before[index])
        gain, size = add_freely(gain, term), add_freely(size, abs(term))
    return gain, size


@inline
def value_spare(ledger: Ledger, period: int, feed: int, before: int) -> int:
    """Value a period into its spare row of `out`, from the row `feed` of `feed` and the row `before` of `out`.

    Returns 1 if it carries anything else into the next period than the current plan does, and otherwise 0.
    """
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
    """What a lane gains, weighted, in the period's spare row of `out`, with its stocks at their marginal values."""
    sizes, out, marginal, row = ledger.sizes, ledger.out, ledger.marginal, out_row(ledger, period)
    start = sizes.totals_at - marginal.shape[1]
    gain = (out[row ^ 1, lane] - out[row, lane]) * ledger.by_lane[WEIGHT, lane]
    for index in range(start + lane, sizes.totals_at if period + 1 < len(marginal) else 0, sizes.width):
        gain += marginal[period + 1, index - start] * (out[row ^ 1, index] - out[row, index])
    return gain


@lean
def find_marginals(ledger: Ledger) -> None:
    """Update `marginal` by finite differences, for each carried row in all lanes at once. No trial may be open."""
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
            for lane in range(sizes.lanes):
                marginal[period, row - start + lane] = nudged_gain(ledger, period, lane) / step


@inline
def price(ledger: Ledger, threshold: float = np.inf) -> float:
    """Value the trial. Sets GAIN, the change in objective, and returns the change in what hard limits cost.

    A changed stock affects all later periods. If its marginal value shows that the trial loses clearly more than the
    acceptance `threshold`, those are not valued. GAIN is then an estimate, and the trial must be rejected.

    With `mirrors`, the trial is valued as if so many workers each made a like change, and gets its share of that.
    """
    sizes, marks, counts, out = ledger.sizes, ledger.marks, ledger.counts, ledger.out
    gain, cost, broken, raised = -sizes.mirrors * ledger.totals[SHAPE_COST], 0.0, counts[BROKEN], 0
    period, last, changed, is_whole = counts[FIRST], counts[LAST], 0, True
    for lane in range(sizes.lanes * sizes.has_tail):
        ledger.by_lane[CHANGE, lane] = 0.0
    while period < sizes.periods and (changed or period <= last):
        if changed or marks[period, TOUCHED]:
            old = out_row(ledger, period)
            source = out_row(ledger, period - 1) ^ marks[period, VALUED]
            changed = value_spare(ledger, period, feed_row(ledger, period), source)
            marks[period + 1, VALUED] = 1
            before, after = out[unsigned(old), sizes.totals_at :], out[unsigned(old ^ 1), sizes.totals_at :]
            if sizes.has_tail:
                gain += add_period_change(ledger.by_lane, out[unsigned(old)], out[unsigned(old ^ 1)])
            else:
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
            if changed and period == last and period + 1 < len(ledger.marginal) and threshold < np.inf:
                estimate, size = _estimate_later_gain(ledger, period + 1, old)
                if cost - gain - estimate - _MARGINAL_ERROR * size > sizes.mirrors * threshold:
                    gain, changed, is_whole = gain + estimate, 0, False
        period += 1
    if sizes.has_tail and is_whole:
        gain += reweigh_lanes(ledger.by_lane)
    ledger.totals[GAIN], counts[NEW_BROKEN], counts[RAISED] = gain / sizes.mirrors, broken, raised
    return cost / sizes.mirrors


@inline
def charge(ledger: Ledger, cost: float) -> None:
    """Add to a priced trial a discounted cost that lies outside the flowsheet, such as that of trips."""
    ledger.totals[GAIN] -= cost


@inline
def _close_trial(ledger: Ledger, keep: int) -> None:
    """Clear the trial's marks and logs. If `keep` is 1, its spare rows become the current ones."""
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
    """Make the priced trial the current plan."""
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
    if ledger.sizes.has_tail:
        keep_lanes(ledger.by_lane)
    ledger.totals[OBJECTIVE] += ledger.totals[GAIN]
    ledger.counts[BROKEN] = ledger.counts[NEW_BROKEN]
    _close_trial(ledger, 1)


@inline
def reject(ledger: Ledger) -> None:
    """Undo the trial, whether it was priced or not."""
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
    _close_trial(ledger, 0)


@kernel
def group_totals(routing: Routing) -> Array:
    """[period or unmined, group, realisation, attribute]: the total amounts of the blocks."""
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

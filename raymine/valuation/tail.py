"""The objective of a ledger under `risk`, which depends on each lane's total over all periods.

It is a weighted sum of those totals. Each lane has a weight for the mean, and the weight of the CVaR is handed out from
the worst lane up. All that is kept in one table, with a column for each lane.
"""

import numpy as np

from raymine.jit import Array, inline, lean, unsigned

# Rows of the table
WEIGHT = 0  # the lane's weight in the current plan's objective; without `risk`, no other row is used
MEAN_WEIGHT = 1  # the part of that which it has in any case
TAIL_WEIGHT = 2  # what it gets besides if it is wholly in the tail
TOTAL = 3  # its value over all periods
CHANGE = 4  # what the trial adds to that
NEW_WEIGHT = 5  # its weight after the trial
ORDER = 6  # the lanes from the worst to the best, as of the latest trial
SORTED = 7  # scratch: their totals in that order


def make_lane_table(weights: Array, tail_weights: Array | None, totals: Array) -> Array:
    """The table for [lane] weights of the mean and of the tail, if there is `risk`, and the lanes' `totals`."""
    table = np.zeros((SORTED + 1, len(weights)))
    table[WEIGHT] = table[MEAN_WEIGHT] = table[NEW_WEIGHT] = weights
    table[TOTAL], table[ORDER] = totals, np.argsort(totals)
    if tail_weights is not None:
        table[TAIL_WEIGHT] = tail_weights
        reweigh_lanes(table)
        table[WEIGHT] = table[NEW_WEIGHT]
    return table


@inline
def add_period_change(table: Array, before: Array, after: Array) -> float:
    """Add a period's change in each lane's value to the trial's. Returns the gain at the current weights."""
    gain = 0.0
    for lane in range(table.shape[1]):
        change = after[lane] - before[lane]
        table[CHANGE, lane] += change
        gain += table[WEIGHT, lane] * change
    return gain


@lean
def reweigh_lanes(table: Array) -> float:
    """Find the weights after the trial. Returns what changing to them adds to the objective, which is 0 or less.

    A trial hardly changes the lanes' order, so sorting by insertion takes about one pass.
    """
    order, totals, left = table[ORDER], table[SORTED], 1.0
    for place in range(len(order)):
        lane = order[place]
        total = table[TOTAL, unsigned(lane)] + table[CHANGE, unsigned(lane)]
        while place and totals[unsigned(place - 1)] > total:
            order[unsigned(place)], totals[unsigned(place)] = order[unsigned(place - 1)], totals[unsigned(place - 1)]
            place -= 1
        order[unsigned(place)], totals[unsigned(place)] = lane, total
        left -= table[MEAN_WEIGHT, unsigned(lane)]
    gain = 0.0
    for place in range(len(order)):
        own = unsigned(order[place])
        in_tail = min(table[TAIL_WEIGHT, own], max(left, 0.0))
        table[NEW_WEIGHT, own], left = table[MEAN_WEIGHT, own] + in_tail, left - in_tail
        gain += (table[NEW_WEIGHT, own] - table[WEIGHT, own]) * (totals[place] - totals[0])
    return gain


@inline
def keep_lanes(table: Array) -> None:
    """Make the priced trial's totals and weights the current ones."""
    for lane in range(table.shape[1]):
        table[TOTAL, lane] += table[CHANGE, lane]
        table[WEIGHT, lane] = table[NEW_WEIGHT, lane]

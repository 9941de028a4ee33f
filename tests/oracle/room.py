"""`mining_width` and a hard `sink_rate`, as the manual words them, one cell at a time.

A schedule is a dict from the (x, y, z) cell of each block with mass to its period, which is infinite if it is not
mined.
"""

import math
from fractions import Fraction

AIR = None


def template(width, size):
    columns, rows = (math.ceil(round(width / side, 9)) for side in size[:2])

    def offset(at, count):
        return Fraction(2 * at + 1 - count, count)

    cells = [(x, y) for x in range(columns) for y in range(rows)]
    return [(x, y) for x, y in cells if offset(x, columns) ** 2 + offset(y, rows) ** 2 <= 1]


def reader(schedule):
    """A function from any cell to its period, or AIR."""
    columns = {}
    for x, y, z in schedule:
        columns.setdefault((x, y), []).append(z)

    def period_at(x, y, z):
        if (x, y, z) in schedule:
            return schedule[x, y, z]
        above = [other for other in columns.get((x, y), ()) if other > z]
        if not above or z < 0:
            return AIR
        return schedule[x, y, min(above)] if min(columns[x, y]) < z else math.inf

    return period_at


def without_room(schedule, width, size):
    period_at, cells = reader(schedule), template(width, size)

    def can_stand(x, y, z, period):
        own, beneath = period_at(x, y, z), period_at(x, y, z - 1)
        return (own is AIR or own <= period) and (beneath is AIR or beneath >= period)

    def has_room(x, y, z, period):
        return any(all(can_stand(x - i + a, y - j + b, z, period) for a, b in cells) for i, j in cells)

    return {cell for cell, period in schedule.items() if period < math.inf and not has_room(*cell, period)}


def too_deep(schedule, most_in, height):
    """`most_in` gives the rate's `max` in a period."""
    found = set()
    for (x, y, z), period in schedule.items():
        if period < math.inf:
            far = [c for a, b, c in schedule if (a, b) == (x, y) and (c - z) * height > most_in(period) + 1e-9]
            found |= {(x, y, z)} if far and schedule[x, y, min(far)] == period else set()
    return found

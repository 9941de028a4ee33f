"""The rules of `phases`, as the manual words them.

`period` and `phase` are dicts from the (x, y, z) cell of each block with mass. An unmined block's period is infinite.
"""

import itertools
import math

from tests.oracle import room


def split_bodies(cells):
    """The sets of cells that are joined face to face."""
    left, bodies = set(cells), []
    while left:
        body = [left.pop()]
        for x, y, z in body:
            near = {(x + 1, y, z), (x - 1, y, z), (x, y + 1, z), (x, y - 1, z), (x, y, z + 1), (x, y, z - 1)}
            body += near & left
            left -= near
        bodies.append(set(body))
    return bodies


def is_behind_a_line(mined, rest):
    """If any line parts two convex hulls, one does that is along or across the way between two of their points."""
    ways = {(b[0] - a[0], b[1] - a[1]) for a, b in itertools.permutations(mined | rest, 2)}
    return any(
        max(p * x + q * y for x, y, _ in mined) < min(p * x + q * y for x, y, _ in rest)
        for dx, dy in ways
        for p, q in ((dx, dy), (-dy, dx))
    )


def broken_in_schedule(period, phase, periods, rate_in, lead):
    """The names of the broken rules among those for all phases. `rate_in` gives a period's rate, or None."""
    members = {number: [cell for cell in phase if phase[cell] == number] for number in set(phase.values()) - {0}}
    broken = set()
    for number, cells in members.items():
        if any(a[2] < b[2] and period[a] < period[b] for a in cells for b in cells):
            broken.add("order")
        for now in periods:
            if len({cell[2] for cell in cells if period[cell] == now}) > (rate_in(now) or math.inf):
                broken.add("rate")
            pair = [cells, members.get(number + 1, [])]
            begun = [[cell[2] for cell in own if period[cell] <= now] for own in pair]
            if lead and all(0 < len(done) < len(own) for done, own in zip(begun, pair, strict=True)):
                ahead = min(begun[1]) - min(begun[0])
                broken |= set() if lead.get("min", -math.inf) <= ahead <= lead.get("max", math.inf) else {"lead"}
        for level, now in itertools.product({cell[2] for cell in cells}, periods):
            for piece in split_bodies(cell for cell in cells if cell[2] == level):
                mined = {cell for cell in piece if period[cell] <= now}
                if len(split_bodies(mined)) > 1 and not is_behind_a_line(mined, piece - mined):
                    broken.add("fronts")
    return broken


def broken_in_design(period, phase, count, above, width, size):
    """The same for the rules of designed phases. `above` gives all the cells with mass that a cell needs."""
    rank = {cell: number or math.inf for cell, number in phase.items()}
    rules = {
        "count": max(phase.values(), default=0) > count,
        "membership": any((period[cell] < math.inf) != (phase[cell] > 0) for cell in phase),
        "nesting": any(rank[other] > rank[cell] for cell in phase if phase[cell] for other in above(cell)),
        "one body": any(
            len(split_bodies(cell for cell in phase if phase[cell] == own)) > 1 for own in set(phase.values()) - {0}
        ),
        "width": width and room.without_room(rank, width, size),
    }
    return {name for name, is_broken in rules.items() if is_broken}

"""The partition of (period, block) nodes that Bienstock and Zuckerberg's algorithm refines.

A part is a set of nodes of one period, whose blocks are all mined to the same share by that period's end. A cell is the
set of blocks that are in one part in a period and in one part in the period before. The same share of each of them is
mined in that period, so the master programme routes a cell as a whole.

Where the relaxation has stages, each period here is a stage.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, lean, signed, unsigned32
from raymine.pit.arcs import Arcs

NEVER = -1  # the part of the nodes before a block's earliest period


class Cells(NamedTuple):
    """The cells of a partition."""

    of: Array  # [period, block] int32: its cell, or -1 for none
    parts: Array  # [cell, (before, now)]: its parts in the period before, which may be NEVER, and in its own
    period: Array  # [cell]


def split_parts(part: Array, key: Array, keys: int) -> tuple[Array, int]:
    """Split each part by period and by a key below `keys`. Returns each node's new part, and the count of parts.

    `part`, `key` and the result are [period, block].
    """
    new = np.empty(part.shape, np.int32)
    return new, _number_parts(part, key, np.empty((part.max() + 1, keys), np.int32), new)


@lean
def _number_parts(part: Array, key: Array, number: Array, new: Array) -> int:
    count = 0
    for period in range(len(part)):
        number[:] = -1
        for block in range(part.shape[1]):
            old, own = part[period, block], signed(key[period, block])
            if old != NEVER and number[old, own] < 0:
                number[old, own] = count
                count += 1
            new[period, block] = NEVER if old == NEVER else number[old, own]
    return count


def find_cells(part: Array, count: int) -> Cells:
    """The cells of a partition, from each [period, block] node's part and the count of parts."""
    number, cell = np.zeros((count + 1, count), np.int32), np.full(part.shape, -1, np.int32)
    table = np.empty((min(number.size, part.size), 3), np.int64)
    table = table[: _number_cells(part, number, cell, table)]
    return Cells(cell, table[:, :2].copy(), table[:, 2].copy())


@lean
def _number_cells(part: Array, number: Array, cell: Array, table: Array) -> int:
    found = 0
    for period in range(len(part)):
        for block in range(part.shape[1]):
            before, now = signed(part[period - 1, block]) if period else NEVER, signed(part[period, block])
            if now != NEVER:
                if not number[before + 1, now]:
                    table[found, 0], table[found, 1], table[found, 2] = before, now, period
                    number[before + 1, now] = found = found + 1
                cell[period, block] = number[before + 1, now] - 1
    return found


def find_part_precedences(part: Array, count: int, arcs: Arcs) -> Array:
    """[part, part] bool: whether a block of the first part needs a block of the second, in the same period.

    `part` is [period, block], with `count` parts. A pair that follows from two others is left out, which spares the
    master programme most of its rows.
    """
    table = np.zeros((count, count), bool)
    _mark_precedences(part, arcs, table, np.empty(count, np.int64))
    return table


@lean
def _mark_precedences(part: Array, arcs: Arcs, table: Array, uppers: Array) -> None:
    for parts in part:
        for block in range(len(parts)):
            own = parts[block]
            if own != NEVER:
                for arc in range(arcs.first[block], arcs.last[block]):
                    other = parts[unsigned32(block + arcs.step[unsigned32(arc)])]
                    if other != own:
                        table[own, other] = True
    for lower in range(len(table)):
        count = 0
        for upper in range(len(table)):
            uppers[count] = upper
            count += table[lower, upper]
        for upper in uppers[:count]:
            for between in uppers[:count]:
                if table[lower, between] and table[between, upper]:
                    table[lower, upper] = False
                    break

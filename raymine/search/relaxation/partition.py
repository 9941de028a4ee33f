"""The partition of (period, block) nodes that Bienstock and Zuckerberg's method refines."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel, signed, unsigned32
from raymine.pit.arcs import Arcs

NEVER = -1  # the part of the nodes before a block's earliest period


class Cells(NamedTuple):
    """The blocks that are in one part in a period and in one part in the period before: they are mined together."""

    of: Array  # [period, block] int32, -1 for none
    parts: Array  # [cell, (before, now)]
    period: Array  # [cell]


@kernel
def split(part: Array, key: Array, keys: int) -> tuple[Array, int]:
    """Split each part by period and by a key below `keys`, both [period, block]. Also counts the new parts."""
    new = np.empty(part.shape, np.int32)
    number = np.empty((part.max() + 1, keys), np.int32)
    count = 0
    for period in range(len(part)):
        number[:] = -1
        for block in range(part.shape[1]):
            old, own = part[period, block], signed(key[period, block])
            if old != NEVER and number[old, own] < 0:
                number[old, own] = count
                count += 1
            new[period, block] = NEVER if old == NEVER else number[old, own]
    return new, count


@kernel
def find_cells(part: Array, count: int) -> Cells:
    number = np.zeros((count + 1, count), np.int32)
    cell = np.full(part.shape, -1, np.int32)
    found = []
    for period in range(len(part)):
        for block in range(part.shape[1]):
            before, now = signed(part[period - 1, block]) if period else NEVER, signed(part[period, block])
            if now != NEVER:
                if not number[before + 1, now]:
                    found.append((before, now, period))
                    number[before + 1, now] = len(found)
                cell[period, block] = number[before + 1, now] - 1
    table = np.array(found)
    return Cells(cell, table[:, :2].copy(), table[:, 2].copy())


@kernel
def find_part_precedences(part: Array, count: int, arcs: Arcs) -> Array:
    """[part, part] bool: whether the second holds a block that precedes one of the first, in the same period.

    A pair that follows from two others is left out, which spares the master programme most of its rows.
    """
    table = np.zeros((count, count), np.bool_)
    for parts in part:
        for block in range(len(parts)):
            own = parts[block]
            if own != NEVER:
                for arc in range(arcs.first[block], arcs.last[block]):
                    other = parts[unsigned32(block + arcs.step[unsigned32(arc)])]
                    if other != own:
                        table[own, other] = True
    for lower in range(count):
        uppers = np.flatnonzero(table[lower])
        for upper in uppers:
            for between in uppers:
                if table[lower, between] and table[between, upper]:
                    table[lower, upper] = False
                    break
    return table

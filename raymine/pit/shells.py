"""Nested pit shells."""

from collections.abc import Callable

import numpy as np

from raymine.jit import Array
from raymine.pit.arcs import Arcs, among
from raymine.pit.closure import maximum_closure


def nested_shells(arcs: Arcs, weights: Callable[[int, Array], Array], count: int) -> Array:
    """For each block the first of `count` shells that holds it, from 0, or `count` if none does.

    `weights(shell, blocks)` gives the blocks' values for a shell, and must not fall as `shell` rises. Each closure
    then splits the blocks between the shells below and above it, so all cost about log2(count) closures.
    """
    shell_of = np.full(len(arcs.first), count, np.int32)
    pending = [(np.arange(len(arcs.first)), arcs, 0, count)]
    while pending:
        blocks, graph, low, high = pending.pop()
        middle = high - 1 if high == count else (low + high) // 2
        inside = maximum_closure(graph, weights(middle, blocks))
        shell_of[blocks[inside]] = middle
        for side, start, end in ((inside, low, middle), (~inside, middle + 1, high)):
            if start < end and side.any():
                pending.append((blocks[side], among(graph, np.flatnonzero(side), 0), start, end))
    return shell_of

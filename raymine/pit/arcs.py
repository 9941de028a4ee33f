"""Precedence graphs: which blocks must be mined no later than which."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, kernel


class Arcs(NamedTuple):
    """Block `b` points to the blocks `b + step[first[b]:last[b]]`. All three arrays are int32.

    Steps are relative, so the blocks of a regular grid share a few short lists, and so do a block's copies in
    the block-by-period graph. Unless reversed, arcs point from a block to those that precede it.
    """

    first: Array
    last: Array
    step: Array

    def of(self, block: int) -> Array:
        return block + self.step[self.first[block] : self.last[block]]


def from_lists(counts: Array, targets: Array) -> Arcs:
    """Arcs from the number of targets of each block and all the targets in block order."""
    last = np.cumsum(counts).astype(np.int32)
    owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return Arcs((last - counts).astype(np.int32), last, targets.astype(np.int32) - owner)


def joined(graphs: list[Arcs]) -> Arcs:
    """Separate graphs as one, their blocks numbered in turn."""
    if len(graphs) == 1:
        return graphs[0]
    starts = np.cumsum([0] + [len(arcs.step) for arcs in graphs[:-1]]).astype(np.int32)
    return Arcs(
        np.concatenate([arcs.first + start for arcs, start in zip(graphs, starts, strict=True)]),
        np.concatenate([arcs.last + start for arcs, start in zip(graphs, starts, strict=True)]),
        np.concatenate([arcs.step for arcs in graphs]),
    )


@kernel
def with_room(step: Array, needed: int) -> Array:
    if needed <= len(step):
        return step
    longer = np.empty(2 * needed, np.int32)
    for index in range(len(step)):
        longer[index] = step[index]
    return longer


@inline
def close_list(first: Array, last: Array, step: Array, block: int, start: int, end: int) -> int:
    """Give the block the list `step[start:end]`, or the previous block's if it is equal. Returns the used length."""
    same = block > 0 and last[block - 1] - first[block - 1] == end - start
    index = 0
    while same and index < end - start:
        same = step[start + index] == step[first[block - 1] + index]
        index += 1
    first[block], last[block] = (first[block - 1], last[block - 1]) if same else (np.int32(start), np.int32(end))
    return start if same else end


@kernel
def among(arcs: Arcs, blocks: Array, spare: int) -> Arcs:
    """The arcs between the given blocks, renumbered in their order, with `spare` unset steps before each list."""
    number = np.full(len(arcs.first), -1, np.int32)
    size = 0
    for new, block in enumerate(blocks):
        number[block] = new
        size += arcs.last[block] - arcs.first[block] + spare
    first, last = np.empty(len(blocks), np.int32), np.empty(len(blocks), np.int32)
    step = np.empty(size, np.int32)
    size = 0
    for new, block in enumerate(blocks):
        size += spare
        first[new] = size
        for arc in range(arcs.first[block], arcs.last[block]):
            target = number[block + arcs.step[arc]]
            if target >= 0:
                step[size] = target - new
                size += 1
        last[new] = size
    return Arcs(first, last, step[:size])


def by_period(arcs: Arcs, periods: int) -> Arcs:
    """The graph of nodes `period * blocks + block`, each meaning that the block is mined by the end of the period."""
    count = len(arcs.first)
    first, last, step = among(arcs, np.arange(count), 1)
    step[first - 1] = count  # mined by this period, so mined by the next
    return Arcs(np.concatenate([*[first - 1] * (periods - 1), first]), np.tile(last, periods), step)


@kernel
def reverse(arcs: Arcs, keep: Array) -> Arcs:
    """The arcs of the blocks that `keep` marks, turned round."""
    count = len(arcs.first)
    last = np.zeros(count, np.int32)
    for block in range(count):
        if keep[block]:
            for arc in range(arcs.first[block], arcs.last[block]):
                last[block + arcs.step[arc]] += 1
    first = np.empty(count, np.int32)
    size = 0
    for block in range(count):
        first[block] = size
        size += last[block]
        last[block] = first[block]
    step = np.empty(size, np.int32)
    for block in range(count):
        if keep[block]:
            for arc in range(arcs.first[block], arcs.last[block]):
                target = block + arcs.step[arc]
                step[last[target]] = -arcs.step[arc]
                last[target] += 1
    size = 0
    for block in range(count):  # equal lists are shared again
        start, length = first[block], last[block] - first[block]
        for index in range(length):
            step[size + index] = step[start + index]
        size = close_list(first, last, step, block, size, size + length)
    return Arcs(first, last, step[:size].copy())


@kernel
def top_down(arcs: Arcs, wanted: Array) -> Array:
    """The wanted blocks in their order, each after the blocks that it needs.

    On meeting a cycle it returns one number instead: -1 minus a block of the cycle.
    """
    count = len(arcs.first)
    cursor = np.full(count, -1, np.int32)
    done = np.zeros(count, np.bool_)
    stack, order = np.empty(count, np.int32), np.empty(count, np.int64)
    size = 0
    for start in wanted:
        if done[start]:
            continue
        stack[0], depth = start, 1
        cursor[start] = arcs.first[start]
        while depth:
            block = stack[depth - 1]
            if cursor[block] == arcs.last[block]:
                done[block] = True
                order[size] = block
                size += 1
                depth -= 1
                continue
            above = block + arcs.step[cursor[block]]
            cursor[block] += 1
            if cursor[above] < 0:
                cursor[above] = arcs.first[above]
                stack[depth] = above
                depth += 1
            elif not done[above]:
                order[0] = -1 - above
                return order[:1]
    return order[:size]


@kernel
def latest_above(arcs: Arcs, order: Array, period: Array) -> Array:
    """Each block's period, raised to the latest of all that precede it. `order` is top-down."""
    raised = period.copy()
    for block in order:
        for arc in range(arcs.first[block], arcs.last[block]):
            raised[block] = max(raised[block], raised[block + arcs.step[arc]])
    return raised


@kernel
def undercuts(arcs: Arcs, period: Array) -> Array:
    """For each block, one that precedes it but has a later period, or -1."""
    found = np.full(len(period), -1, np.int32)
    for block in range(len(period)):
        for arc in range(arcs.first[block], arcs.last[block]):
            if period[block + arcs.step[arc]] > period[block]:
                found[block] = block + arcs.step[arc]
    return found

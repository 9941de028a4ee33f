"""Sums of an upper envelope: each block's best separable value on each price path, without visiting every pair."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.valuation.separable import Separable


class EnvelopeParameters(NamedTuple):
    """When it is quicker to work out every pair of a path and a block than to bound them."""

    few_pairs: int = 1 << 15  # up to so many pairs
    few_paths: int = 8  # or up to so many paths, with any number of blocks


PARAMETERS = EnvelopeParameters()


def stack_factors(values: Sequence[Separable]) -> tuple[Array, Array]:
    """The factors of some values: [path, term], which they share, and [value, term, block] for the decided blocks."""
    table = values[0].table
    shared = {each.tobytes(): each for each in (table.ones, *(term.by_path for own in values for term in own.terms))}
    by_block = np.zeros((len(values), len(shared), len(table.is_undecided)))
    for own, value in zip(by_block, values, strict=True):
        for term in value.terms:
            own[list(shared).index(term.by_path.tobytes())] = term.by_block
    return np.column_stack(list(shared.values())), by_block.compress(~table.is_undecided, axis=2)


def sum_best(by_path: Array, by_block: Array, weights: Array) -> tuple[Array, Array]:
    """Sum the greatest of some values, as `stack_factors` returns them, for each pair of a path and a block.

    Returns [block] the sums over paths with their [path] `weights`, and [path] the plain sums over blocks.

    The paths' factors lie in a box. Where one value is a block's best all over the box, the sums are linear. For the
    other blocks the paths are halved, so only those near a block's cut-off are ever taken one by one.
    """
    block_sums, path_sums = np.zeros(by_block.shape[2]), np.zeros(len(by_path))
    sizes = np.abs(by_block).max(axis=0).sum(axis=1)  # of each term, for a unit of its factor
    pending = [(np.arange(len(by_path)), np.arange(by_block.shape[2]), by_block)]
    while pending:
        paths, blocks, own = pending.pop()
        factors = by_path[paths]
        if len(paths) * len(blocks) <= PARAMETERS.few_pairs or len(paths) <= PARAMETERS.few_paths:
            best = (factors @ own).max(axis=0)
            block_sums[blocks] += weights[paths] @ best
            path_sums[paths] += best.sum(axis=1)
            continue
        low, high = factors.min(axis=0), factors.max(axis=0)
        central, radius = (low + high) / 2 @ own, (high - low) / 2
        leader = np.take_along_axis(own, central.argmax(axis=0)[None, None], axis=0)[0]
        is_open = (central + radius @ np.abs(own - leader) > central.max(axis=0)).any(axis=0)
        settled = leader.compress(~is_open, axis=1)
        block_sums[blocks[~is_open]] += weights[paths] @ factors @ settled
        path_sums[paths] += factors @ settled.sum(axis=1)
        if is_open.any():
            order = paths[np.argpartition(factors[:, (radius * sizes).argmax()], len(paths) // 2)]
            blocks, own = blocks[is_open], own.compress(is_open, axis=2)
            pending += [(half, blocks, own) for half in np.array_split(order, 2)]
    return block_sums, path_sums

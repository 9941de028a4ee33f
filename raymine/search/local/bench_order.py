"""What the order and the rate of a given design imply for every plan, in a form that the relaxation can use."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Mine, Problem
from raymine.pit.arcs import Arcs, top_down
from raymine.valuation.floors import find_massive_blocks

_SPREAD = 3  # blocks of the bench above that each block is tied to


def imply_bench_order(problem: Problem) -> Problem:
    """The problem with more arcs and later `earliest` periods. It has the same feasible plans.

    The order ties each block to all of its phase's bench above, which are far too many arcs. So a block is tied to a
    few of those and to a *hub* on that bench, and only the hub is tied to the whole bench above it.
    """
    earliest, pairs = problem.earliest.copy(), []
    for mine in problem.mines:
        for benches in _list_benches(problem, mine):
            for upper, lower in pairwise(benches):
                places = np.arange(len(lower)) * len(upper) // len(lower)
                ties = [(places + step * len(upper) // _SPREAD) % len(upper) for step in range(_SPREAD)]
                pairs += [np.stack([lower, upper[tie]]) for tie in (*ties, 0 * places)]
                pairs.append(np.stack([np.full(len(upper), lower[0]), upper]))
            if mine.phases and mine.phases.benches_per_period is not None:
                starts = np.searchsorted(np.cumsum(mine.phases.benches_per_period), np.arange(len(benches)), "right")
                for blocks, first in zip(benches, starts, strict=True):
                    earliest[blocks] = np.maximum(earliest[blocks], first)
    if not pairs:
        return problem
    arcs = _add_arcs(problem.arcs, np.concatenate(pairs, axis=1))
    has_cycle = top_down(arcs, np.arange(problem.block_count))[0] < 0  # which a `precedence` file can bring about
    return replace(problem, arcs=problem.arcs if has_cycle else arcs, earliest=earliest)


def _list_benches(problem: Problem, mine: Mine) -> list[list[Array]]:
    """For each given phase, the blocks of its benches from the top."""
    if not (mine.phases and mine.cells) or mine.phases.design is None:
        return []
    design, phases = mine.phases.design * find_massive_blocks(problem, mine), []
    for phase in np.unique(design[design > 0]):
        blocks = np.flatnonzero(design == phase)
        bench = mine.cells.index[blocks] // (mine.cells.shape[1] * mine.cells.shape[2])
        phases.append(np.split(mine.blocks.start + blocks, np.flatnonzero(np.diff(bench)) + 1)[::-1])
    return phases


def _add_arcs(arcs: Arcs, pairs: Array) -> Arcs:
    """With the arcs of [(from, to), pair] too. The blocks that gain any get lists of their own."""
    blocks, count = np.unique(pairs[0]), len(arcs.first)
    sizes = (arcs.last - arcs.first)[blocks].astype(np.int64)
    owner = np.repeat(blocks, sizes)
    steps = arcs.step[np.repeat(arcs.first[blocks] - (np.cumsum(sizes) - sizes), sizes) + np.arange(len(owner))]
    sources, targets = np.divmod(
        np.unique(np.append(owner * count + owner + steps, pairs[0] * count + pairs[1])), count
    )
    first, last = arcs.first.copy(), arcs.last.copy()
    first[blocks], last[blocks] = (
        len(arcs.step) + np.searchsorted(sources, blocks, side) for side in ("left", "right")
    )
    return Arcs(first, last, np.append(arcs.step, targets - sources).astype(np.int32))

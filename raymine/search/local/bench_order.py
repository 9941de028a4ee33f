"""What the order and the rate of a given design imply for every plan, in a form that the relaxation can use."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Mine, Problem
from raymine.pit.arcs import Arcs, top_down
from raymine.valuation.floors import find_massive_blocks
from raymine.valuation.whole_blocks import list_mine_maximums

_SPREAD = 3  # blocks of the bench above that each block is tied to
_MOST_WORK = 3e8  # benches times blocks, beyond which the rock above each bench is not weighed
_SLACK = 1e-6  # well beyond the tolerance of a hard limit


def imply_bench_order(problem: Problem) -> Problem:
    """The problem with more arcs and later `earliest` periods. It has the same feasible plans.

    The order ties each block to all of its phase's bench above, which are far too many arcs. So a block is tied to a
    few of those and to a *hub* on that bench, and only the hub is tied to the whole bench above it.
    """
    phases, pairs = [(mine, benches) for mine in problem.mines for benches in _list_benches(problem, mine)], []
    for upper, lower in (pair for _, benches in phases for pair in pairwise(benches)):
        places = np.arange(len(lower)) * len(upper) // len(lower)
        ties = [(places + step * len(upper) // _SPREAD) % len(upper) for step in range(_SPREAD)]
        pairs += [np.stack([lower, upper[tie]]) for tie in (*ties, 0 * places)]
        pairs.append(np.stack([np.full(len(upper), lower[0]), upper]))
    if not pairs:
        return problem
    arcs, earliest = _add_arcs(problem.arcs, np.concatenate(pairs, axis=1)), problem.earliest.copy()
    if top_down(arcs, np.arange(problem.block_count))[0] < 0:  # a cycle, which a `precedence` file can bring about
        arcs = problem.arcs
    weighs_cones = sum(len(benches) for _, benches in phases) * problem.block_count <= _MOST_WORK
    names = {mine.name for mine, _ in phases if weighs_cones}
    by_mine = {name: list_mine_maximums(problem, name) for name in names}
    for mine, benches in phases:
        maximums = by_mine.get(mine.name, [])
        for blocks, first in zip(benches, _find_early_starts(problem, arcs, mine, benches, maximums), strict=True):
            earliest[blocks] = np.maximum(earliest[blocks], first)
    return replace(problem, arcs=arcs, earliest=earliest)


def _find_early_starts(
    problem: Problem, arcs: Arcs, mine: Mine, benches: list[Array], maximums: list[tuple[int, Array]]
) -> list[int]:
    """For each bench of a phase, the first period in which it can be begun.

    All above it must fit within the hard `maximums` by then, and the rate must leave time for it.
    """
    assert mine.phases
    rate, never = mine.phases.benches_per_period, problem.periods
    starts, ends = list[int](), list[int]()
    for at in range(len(benches)):
        start = ends[-1] if ends else 0
        while rate is not None and start < never and at >= rate[start] and ends[at - rate[start]] >= start:
            start += 1
        cone, end = top_down(arcs, np.concatenate(benches[: at + 1])) if maximums else benches[at], start
        for attribute, bound in maximums:
            load = problem.amounts[cone, : mine.searched, attribute].sum(axis=0).max()
            end = max(end, int(np.count_nonzero(np.cumsum(bound.clip(min=0)) * (1 + _SLACK) + _SLACK < load)))
        starts.append(start)
        ends.append(end)
    return starts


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

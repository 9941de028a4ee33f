"""The life-of-mine table: what a plan mines by phase, bench and period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Mine, Problem


class PhaseTable(NamedTuple):
    """One mine's rows, in the order of phase, bench from the top, and period."""

    mine: Mine
    phase: Array  # from 1
    bench: Array  # its `z`
    period: Array  # from 0
    amounts: Array  # [row, attribute]: the mean over the searched realisations


def tabulate_phases(problem: Problem, plan: Plan) -> Iterator[PhaseTable]:
    """For each mine that has phases. Blocks that hold nothing are left out."""
    for mine in problem.mines:
        if not (mine.phases and mine.cells):
            continue
        period, phase = plan.period[mine.blocks], plan.phase[mine.blocks].clip(min=0)
        blocks = np.flatnonzero(period < problem.periods)
        amounts = problem.amounts[mine.blocks.start + blocks, : mine.searched].mean(axis=1)
        blocks, amounts = blocks[amounts.any(axis=1)], amounts[amounts.any(axis=1)]
        depth = mine.cells.shape[0] - np.unravel_index(mine.cells.index[blocks], mine.cells.shape)[0]
        keys = (phase[blocks].astype(np.int64) * (mine.cells.shape[0] + 1) + depth) * problem.periods + period[blocks]
        _, sample, row = np.unique(keys, return_index=True, return_inverse=True)
        totals, first = np.column_stack([np.bincount(row, each) for each in amounts.T]), blocks[sample]
        yield PhaseTable(mine, phase[first], mine.find_levels(first), period[first], totals)

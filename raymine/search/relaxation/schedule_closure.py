"""The maximum closure over periods and blocks. No slope joins two mines, so each is solved on its own core."""

from itertools import pairwise

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.pit.arcs import among, by_period
from raymine.pit.closure import Closure
from raymine.search.budget import Budget


class ScheduleClosure:
    """For some `blocks`, listed in rising order, and so many periods or stages."""

    def __init__(self, problem: Problem, blocks: Array, periods: int) -> None:
        edges = np.searchsorted(blocks, [*(mine.blocks.start for mine in problem.mines), problem.block_count])
        spans = [slice(first, end) for first, end in pairwise(edges) if end > first]
        spans.sort(key=lambda span: span.start - span.stop)  # the largest first, so that the cores end together
        self._mines = [(span, Closure(by_period(among(problem.arcs, blocks[span], 0), periods))) for span in spans]

    def solve(self, weights: Array, free: Array, budget: Budget) -> Array | None:
        """As `Closure.solve`, with [period, block] tables. None if the time ran out."""
        chosen = np.zeros(weights.shape, bool)

        def solve_mine(mine: tuple[slice, Closure]) -> bool:
            span, closure = mine
            own = closure.solve(weights[:, span].ravel(), free[:, span].ravel(), budget.is_over)
            if own is not None:
                chosen[:, span] = own.reshape(len(chosen), -1)
            return own is not None

        return chosen if all(budget.map(solve_mine, self._mines)) else None

"""Variable neighbourhood descent, after the outline in de Freitas Silva (2014).

It explores a neighbourhood until that gives no gain, goes on to the next, and ends when none of the three does.
"""

from dataclasses import replace
from itertools import cycle

import numpy as np
from pydantic import Field

from raymine.jit import Array, lean
from raymine.methods.method import ScheduleMethod
from raymine.search.budget import Budget
from raymine.search.frontier import EARLIER, LATER
from raymine.search.state import State, offer
from raymine.search.trials import Bench, keep_if_better, set_up, try_cones
from raymine.search.workspace import Workspace
from raymine.valuation.ledger import find_marginals

EXCHANGE, SHIFT_AFTER, SHIFT_BEFORE = range(3)
_BATCH = 2000  # trials between looks at the clock


class Descent(ScheduleMethod):
    name = "descent"

    cone: int = Field(default=40, ge=1, le=10_000)  # the most blocks in a shift
    partners: int = Field(default=30, ge=1, le=10_000)  # how many blocks each is tried in exchange for

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        bench, plan = set_up(space, state.current.plan, rng, 2 * self.cone + 4), state.current.plan
        work, barren, neighbourhoods = 0, 0, cycle(range(3))
        neighbourhood = next(neighbourhoods)
        while barren < 3 and not budget.is_over(work):
            gains = 0
            for boundary in range(space.problem.periods):
                moves = self._moves(bench, neighbourhood, boundary, rng)
                for start in range(0, len(moves), _BATCH):
                    if budget.is_over(work):
                        break
                    find_marginals(bench.ledger)
                    batch = moves[start : start + _BATCH]
                    gains += _descend(bench, batch, 1 if neighbourhood == EXCHANGE else self.cone)
                    work += len(batch)
                    space.report(budget.monitor, bench.ledger, len(batch))
            barren, neighbourhood = (0, neighbourhood) if gains else (barren + 1, next(neighbourhoods))
        is_settled = not budget.is_over(work)
        return replace(offer(space, state, space.plan_of(bench.ledger, plan), budget, rng), is_settled=is_settled)

    def _moves(self, bench: Bench, neighbourhood: int, boundary: int, rng: np.random.Generator) -> Array:
        """[move, seed, (block, period)] between a period and the next, in random order."""
        frontier, periods = bench.frontier, bench.ledger.routing.period
        if neighbourhood == EXCHANGE:
            rows = 2 * boundary + LATER, 2 * (boundary + 1) + EARLIER
            leaving, coming = (rng.permutation(frontier.members[row, : frontier.sizes[row]]) for row in rows)
            own, offset = np.indices((len(leaving), min(self.partners, len(coming)))).reshape(2, -1)
            blocks = np.column_stack([leaving[own], coming[(own * self.partners + offset) % max(len(coming), 1)]])
            targets = [boundary + 1, boundary]
        else:
            source, target = (boundary, boundary + 1) if neighbourhood == SHIFT_AFTER else (boundary + 1, boundary)
            blocks = rng.permutation(np.flatnonzero((periods == source) & (frontier.earliest <= boundary)))[:, None]
            targets = [target]
        return np.stack(np.broadcast_arrays(blocks, np.array(targets)), axis=2).astype(np.int64)


@lean
def _descend(bench: Bench, moves: Array, largest: int) -> int:
    """Take each move that gains, and count them."""
    gains = 0
    for seeds in moves:
        gains += keep_if_better(bench, try_cones(bench, seeds, largest, 0.0))
    return gains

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
from raymine.search.local.context import SearchContext
from raymine.search.local.frontier import EARLIER, LATER
from raymine.search.local.move_kind import TrialPlan
from raymine.search.local.trials import keep_if_better, make_strict_trial, try_cones
from raymine.search.state import State, offer_plan
from raymine.valuation.ledger import find_marginals

EXCHANGE, SHIFT_AFTER, SHIFT_BEFORE = range(3)  # the neighbourhoods: swap two blocks, defer a cone, advance a cone
_BATCH = 2000  # trials between checks of the budget


class Descent(ScheduleMethod):
    """Takes only moves that gain, so it ends in a local optimum."""

    name = "descent"

    cone: int = Field(default=40, ge=1, le=10_000)  # the most blocks in a shift
    partners: int = Field(default=30, ge=1, le=10_000)  # how many partners each block is tried with in an exchange

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        trial, plan = make_strict_trial(context, state.current.plan, rng, 2 * self.cone + 4), state.current.plan
        work, failures, neighbourhoods = 0, 0, cycle(range(3))
        neighbourhood = next(neighbourhoods)
        while failures < 3 and not budget.is_over(work):
            gains = 0
            for boundary in range(context.problem.periods):
                moves = self._list_moves(trial, neighbourhood, boundary, rng)
                for start in range(0, len(moves), _BATCH):
                    if budget.is_over(work):
                        break
                    find_marginals(trial.ledger)
                    batch = moves[start : start + _BATCH]
                    gains += _take_gaining_moves(trial, batch, 1 if neighbourhood == EXCHANGE else self.cone)
                    work += len(batch)
                    context.evaluator.report(budget.monitor, trial.ledger, len(batch))
            failures, neighbourhood = (0, neighbourhood) if gains else (failures + 1, next(neighbourhoods))
        is_settled = not budget.is_over(work)
        return replace(
            offer_plan(context, state, context.evaluator.read_plan(trial.ledger, plan), budget, rng),
            is_settled=is_settled,
        )

    def _list_moves(self, trial: TrialPlan, neighbourhood: int, boundary: int, rng: np.random.Generator) -> Array:
        """[move, seed, (block, period)] between a period and the next, in random order."""
        frontier, periods = trial.frontier, trial.ledger.routing.period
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
def _take_gaining_moves(trial: TrialPlan, moves: Array, largest: int) -> int:
    """Take each move that gains, and count them."""
    gains = 0
    for seeds in moves:
        gains += keep_if_better(trial, try_cones(trial, seeds, largest, 0.0))
    return gains

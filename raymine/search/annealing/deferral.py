"""A repair heuristic for a plan that is slightly over some hard maximums: it defers blocks to the next period.

Where every period is full, one block too many must be handed on from each period to the next, up to the first with
room. Annealing seldom finds such a chain by chance.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, lean
from raymine.model.plan import Plan
from raymine.search.local.block_moves import follow_blocks
from raymine.search.local.context import SearchContext
from raymine.search.local.frontier import LATER
from raymine.search.local.move_kind import TrialPlan
from raymine.search.local.trials import end_trial, make_strict_trial, try_cones
from raymine.valuation.ledger import EXACT_PENALTY, find_marginals, out_row
from raymine.valuation.ledger_factory import read_excesses


class DeferralParameters(NamedTuple):
    """How much work a repair may take."""

    tried: int = 48  # random blocks that are priced for each that is deferred
    most_deferred: int = 3000  # cones in one repair, which takes under a second
    largest_cone: int = 100  # blocks


PARAMETERS = DeferralParameters()


def defer_excess(context: SearchContext, plan: Plan, rng: np.random.Generator) -> Plan:
    """The plan after each period in turn has deferred the blocks that lose least for the excess that they remove.

    It may still break limits, where no deferral helps.
    """
    trial = make_strict_trial(context, plan, rng)
    ledger, frontier = trial.ledger, trial.frontier
    ceilings = np.flatnonzero([term.is_ceiling for term in context.evaluator.ledgers.compiled.hard])
    ledger.prices[:, :, EXACT_PENALTY] = 0.0
    find_marginals(ledger)

    def defer_one(blocks: Array, period: int, limit: int) -> bool:
        seeds = np.stack(np.broadcast_arrays(rng.permutation(blocks)[: PARAMETERS.tried], period + 1), axis=1)
        return _defer_best_cone(trial, seeds.astype(np.int64), period, limit)

    left = PARAMETERS.most_deferred
    for period in np.flatnonzero(
        np.logical_or.accumulate((read_excesses(ledger)[:, ceilings] > 0).any(axis=1))
    ).tolist():
        row = 2 * period + LATER
        for limit in ceilings.tolist():
            while read_excesses(ledger)[period, limit] > 0 and (left := left - 1) > 0:
                if defer_one(frontier.members[row, : frontier.sizes[row]], period, limit):
                    continue
                # The blocks that fill a plant may all lie above waste of their own period.
                if not defer_one(np.flatnonzero(ledger.routing.period == period), period, limit):
                    break
    return context.evaluator.read_plan(ledger, plan)


@lean
def _defer_best_cone(trial: TrialPlan, seeds: Array, period: int, limit: int) -> bool:
    """Defer the best of some [seed, (block, period)], with all under it in its period. Returns whether any helped."""
    ledger, best, most = trial.ledger, -1, -np.inf
    row, start = out_row(ledger, period), (1 + limit) * ledger.sizes.width
    for seed in range(len(seeds)):
        merit = try_cones(trial, seeds[seed : seed + 1], PARAMETERS.largest_cone, -np.inf)
        relief = 0.0
        for at in range(start, start + ledger.sizes.lanes):  # a block may be ore in only some of the worst scenarios
            relief += max(ledger.out[row, at], 0.0) - max(ledger.out[row ^ 1, at], 0.0)
        if merit > -np.inf and relief > 0 and merit / relief > most:
            best, most = seed, merit / relief
        end_trial(ledger, False)
    if best < 0:
        return False
    is_finite = try_cones(trial, seeds[best : best + 1], PARAMETERS.largest_cone, np.inf) > -np.inf
    if is_finite:
        follow_blocks(ledger, trial.frontier)
    end_trial(ledger, is_finite)
    return is_finite


def compile_deferral(context: SearchContext, plan: Plan) -> None:
    """Compile the kernels of `defer_excess`, which a short warm-up run might not reach."""
    trial = make_strict_trial(context, plan, np.random.default_rng(0))
    _defer_best_cone(trial, np.zeros((0, 2), np.int64), 0, 0)
    find_marginals(trial.ledger)

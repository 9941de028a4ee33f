"""Brings a plan that is slightly over some hard maximums within them, by putting blocks off.

Where every period is full, one block too many must be handed on from each period to the next, up to the first with
room. Annealing seldom finds such a chain by chance.
"""

import numpy as np

from raymine.jit import Array, lean, signed
from raymine.model.plan import Plan
from raymine.search.frontier import LATER
from raymine.search.moves import follow_blocks
from raymine.search.trials import Bench, end_trial, merit_of, send_block, set_up
from raymine.search.workspace import Workspace
from raymine.valuation.book import excesses
from raymine.valuation.ledger import GAIN, WALL, find_marginals, out_row

_TRIED = 48  # blocks, for each that is put off
_MOST_DEFERRED = 3000  # which takes under a second


def defer_excess(space: Workspace, plan: Plan, rng: np.random.Generator) -> Plan:
    """Each period in turn hands on the blocks that lose least for the excess that they remove, as far as that helps."""
    bench = set_up(space, plan, rng)
    ledger, frontier = bench.ledger, bench.frontier
    ceilings = np.flatnonzero([term.is_ceiling for term in space.book.compiled.hard])
    ledger.prices[:, :, WALL] = 0.0
    find_marginals(ledger)
    left = _MOST_DEFERRED
    for period in np.flatnonzero(np.logical_or.accumulate((excesses(ledger)[:, ceilings] > 0).any(axis=1))):
        row = 2 * period + LATER
        for limit in ceilings:
            while excesses(ledger)[period, limit] > 0 and (left := left - 1) > 0:
                blocks = rng.permutation(frontier.members[row, : frontier.sizes[row]])[:_TRIED].astype(np.int64)
                if not _defer_best(bench, blocks, int(period), int(limit)):
                    break
    return space.plan_of(ledger, plan)


@lean
def _defer_best(bench: Bench, blocks: Array, period: int, limit: int) -> bool:
    """Put off one of some blocks, none of which has another of its period under it. Returns whether any helped."""
    ledger, best, most = bench.ledger, -1, -np.inf
    row, at = out_row(ledger, period), ledger.sizes.totals_at + 1 + limit
    for block in blocks:
        send_block(ledger, bench.choices, block, period + 1, signed(ledger.routing.destination[block]))
        merit = merit_of(ledger, -np.inf)
        relief = ledger.out[row, at] - max(ledger.out[row ^ 1, at], 0.0)
        if relief > 0 and merit / relief > most:
            best, most = block, merit / relief
        end_trial(ledger, False)
    if best < 0:
        return False
    send_block(ledger, bench.choices, best, period + 1, signed(ledger.routing.destination[best]))
    merit_of(ledger, np.inf)
    is_finite = np.isfinite(ledger.totals[GAIN])
    if is_finite:
        follow_blocks(ledger, bench.frontier)
    end_trial(ledger, is_finite)
    return is_finite


def compile_deferral(space: Workspace, plan: Plan) -> None:
    bench = set_up(space, plan, np.random.default_rng(0))
    _defer_best(bench, np.zeros(0, np.int64), 0, 0)
    find_marginals(bench.ledger)

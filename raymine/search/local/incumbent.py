"""The incumbent: the best feasible plan that a search has met in one ledger."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline
from raymine.model.plan import Plan
from raymine.search.local.evaluator import Evaluator
from raymine.valuation.ledger import BLOCKS, BROKEN, BROKEN_ELSEWHERE, OBJECTIVE, WITHOUT_ROOM, Ledger, feed_row


@by_address
class Incumbent(NamedTuple):
    """A copy of the best plan. It lists the blocks that have moved since, so that an update copies only those."""

    objective: Array  # [1]; minus infinity until there is a plan
    period: Array  # these three are as in a `Routing`
    destination: Array
    policy: Array
    shares: Array  # [period, rows of lanes]
    changed: Array  # [block] int32: the list of blocks that have moved
    is_listed: Array  # [block] bool: whether it is on that list
    pending: Array  # [2] int64: how many blocks are listed, and whether the policy or shares have changed


def new_incumbent(ledger: Ledger, shares: Array) -> Incumbent:
    """An incumbent that any feasible plan beats. `shares` are the ledger's `LedgerFactory.share_rows`."""
    routing, count = ledger.routing, len(ledger.routing.period)
    plan = (routing.period.copy(), routing.destination.copy(), routing.policy.copy(), shares)
    return Incumbent(
        np.array([-np.inf]), *plan, np.empty(count, np.int32), np.zeros(count, bool), np.zeros(2, np.int64)
    )


def read_incumbent(evaluator: Evaluator, incumbent: Incumbent, plan: Plan) -> Plan:
    """The incumbent as a plan. `plan` is the one that its ledger was opened with."""
    plan = replace(plan, period=incumbent.period, destination=incumbent.destination, policy=incumbent.policy)
    return evaluator.read_shares(incumbent.shares, plan)


@inline
def note_changes(ledger: Ledger, incumbent: Incumbent) -> None:
    """List what the open trial changes. Call it before each trial is accepted."""
    for change in range(ledger.counts[BLOCKS]):
        block = ledger.block_log[change, 0]
        if not incumbent.is_listed[block]:
            incumbent.is_listed[block], incumbent.changed[incumbent.pending[0]] = True, block
            incumbent.pending[0] += 1
    incumbent.pending[1] |= ledger.counts[BLOCKS] == 0


@inline
def beats_incumbent(ledger: Ledger, incumbent: Incumbent) -> bool:
    """Whether the ledger's plan is feasible and better. While penalties are smoothed, its value proves nothing."""
    if ledger.numbers[0, 0] or ledger.counts[BROKEN] or ledger.counts[BROKEN_ELSEWHERE] or ledger.counts[WITHOUT_ROOM]:
        return False
    return ledger.totals[OBJECTIVE] > incumbent.objective[0]


@inline
def keep_if_best(ledger: Ledger, incumbent: Incumbent) -> None:
    """Copy the ledger's current plan into the incumbent if it beats that."""
    if not beats_incumbent(ledger, incumbent):
        return
    routing, incumbent.objective[0] = ledger.routing, ledger.totals[OBJECTIVE]
    for block in incumbent.changed[: incumbent.pending[0]]:
        incumbent.period[block], incumbent.destination[block] = routing.period[block], routing.destination[block]
        incumbent.is_listed[block] = False
    for period in range(ledger.sizes.periods if incumbent.pending[1] else 0):
        for group in range(incumbent.policy.shape[1]):
            incumbent.policy[period, group] = routing.policy[period, group]
        feed = ledger.feed[feed_row(ledger, period)]
        for index in range(incumbent.shares.shape[1]):
            incumbent.shares[period, index] = feed[index]
    incumbent.pending[0] = incumbent.pending[1] = 0

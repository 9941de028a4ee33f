"""The best feasible plan that a ledger has passed through."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline
from raymine.valuation.ledger import BLOCKS, BROKEN, OBJECTIVE, Ledger, feed_row


class Record(NamedTuple):
    """It is brought up to date from a list of what has changed since."""

    objective: Array  # [1]; minus infinity until there is a plan
    period: Array
    destination: Array
    policy: Array
    shares: Array  # [period, rows of lanes]
    changed: Array  # [block] int32
    is_listed: Array  # [block] bool
    pending: Array  # int64: how many blocks are listed, and whether the policy or shares have changed


def new_record(ledger: Ledger, shares: Array) -> Record:
    routing, count = ledger.routing, len(ledger.routing.period)
    plan = (routing.period.copy(), routing.destination.copy(), routing.policy.copy(), shares)
    return Record(np.array([-np.inf]), *plan, np.empty(count, np.int32), np.zeros(count, bool), np.zeros(2, np.int64))


@inline
def note_changes(ledger: Ledger, record: Record) -> None:
    for change in range(ledger.counts[BLOCKS]):
        block = ledger.block_log[change, 0]
        if not record.is_listed[block]:
            record.is_listed[block], record.changed[record.pending[0]] = True, block
            record.pending[0] += 1
    record.pending[1] |= ledger.counts[BLOCKS] == 0


@inline
def keep_if_best(ledger: Ledger, record: Record) -> None:
    if ledger.counts[BROKEN] or ledger.numbers[0, 0] or ledger.totals[OBJECTIVE] <= record.objective[0]:
        return
    routing, record.objective[0] = ledger.routing, ledger.totals[OBJECTIVE]
    for block in record.changed[: record.pending[0]]:
        record.period[block], record.destination[block] = routing.period[block], routing.destination[block]
        record.is_listed[block] = False
    for period in range(ledger.sizes.periods if record.pending[1] else 0):
        for group in range(record.policy.shape[1]):
            record.policy[period, group] = routing.policy[period, group]
        feed = ledger.feed[feed_row(ledger, period)]
        for index in range(record.shares.shape[1]):
            record.shares[period, index] = feed[index]
    record.pending[0] = record.pending[1] = 0

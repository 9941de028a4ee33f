"""The mine-to-port part of a plan under trial: its reclaims and trips, which the ledger does not hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address
from raymine.model.plan import Plan
from raymine.search.local.rail.fleet import Fleet, make_fleet
from raymine.search.local.rail.queues import PileQueues, make_pile_queues
from raymine.valuation.ledger_factory import LedgerFactory


@by_address
class Rail(NamedTuple):
    """The current reclaims and trips, and those of the incumbent."""

    queues: PileQueues
    fleet: Fleet
    is_rerouted: Array  # [1] bool: whether the open trial has moved trips itself
    best_reclaim: Array  # these three belong to the incumbent
    best_onward: Array
    best_trips: Array


def make_rail(ledgers: LedgerFactory, plan: Plan) -> Rail | None:
    """The plan's reclaims and trips, or None for a problem that has no such decisions."""
    flowsheet = ledgers.problem.flowsheet
    if not flowsheet.has_rail_or_reclaim:
        return None
    best = plan.reclaim.copy(), plan.onward.copy(), plan.trips.copy()
    return Rail(make_pile_queues(ledgers, plan), make_fleet(flowsheet, plan.trips), np.zeros(1, bool), *best)


def read_rail(rail: Rail | None, plan: Plan, best: bool = False) -> Plan:
    """The plan with the rail's current decisions, or with the incumbent's if `best` is set."""
    if rail is None:
        return plan
    if best:
        return replace(plan, reclaim=rail.best_reclaim, onward=rail.best_onward, trips=rail.best_trips)
    queues = rail.queues
    return replace(plan, reclaim=queues.reclaim.copy(), onward=queues.onward.copy(), trips=rail.fleet.trips.copy())

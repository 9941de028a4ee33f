"""The Metropolis loop's steps for trains and for piles of whole blocks. Without those, they compile to nothing.

After each move, the queues of piles follow the blocks and the trips follow the loads. What trips cost goes into the
ledger's objective. A hot plan may strand loads, at a price that rises as it cools.
"""

from typing import NamedTuple

from raymine.jit import Array, inline
from raymine.search.annealing.chain import FIRMNESS, Chain
from raymine.search.local.incumbent import Incumbent, beats_incumbent
from raymine.search.local.rail.fleet import COST, REFUNDED, SAVING, STIFFNESS, Fleet, refit_trips, settle_trips
from raymine.search.local.rail.queues import ANY, undo_queues, update_queues
from raymine.search.local.rail.state import Rail
from raymine.valuation.ledger import BROKEN_ELSEWHERE, FIRST, LAST, VALUED, Ledger, charge, out_row

# Columns of a chain's `rail_prices`: for a unit that is stranded, and for the hours of a unit from the nearest stop.
STRANDING, HOURS = range(2)


class RailParameters(NamedTuple):
    """How annealing gets past whole trips and full trains."""

    refund: float = 0.95  # the share of what unused capacity costs that a plan gets back, until it has half cooled
    rate: float = 0.05  # the step of a price while the plan is hot, as a share of the stiffness times the excess
    growth: float = 0.02  # of the price of stranding while the plan freezes
    decay: float = 0.002  # of that price while nothing is stranded


PARAMETERS = RailParameters()


def ease_trains(rail: Rail, cooled: float, stiffness: float) -> None:
    """Set the refund for a plan that has cooled so far, from 0 to 1, and the quadratic cost of stranding a trainload.

    Beyond a few trainloads, stranding has a price as well. With a stiffness of 0, no move may strand more.
    """
    rail.fleet.tally[REFUNDED] = PARAMETERS.refund * min(2 - 2 * cooled, 1)
    rail.fleet.tally[STIFFNESS] = stiffness / rail.fleet.trainload**2


@inline
def _leeway(fleet: Fleet, chain: Chain) -> float:
    """What a hot plan strands at no price, since whole trips to each stop may leave that much by chance."""
    return len(fleet.turn) * fleet.trainload * (1 - chain.control[FIRMNESS])


@inline
def reprice_trains(rail: Rail | None, chain: Chain) -> None:
    """It takes many loads from nearer stops to make time for one more trip, so hours have a price of their own."""
    if rail is None:
        return
    fleet = rail.fleet
    for period in range(len(fleet.trips) if len(fleet.turn) else 0):
        prices, stranded = chain.rail_prices[period], fleet.stranded[period, 0]
        excess = stranded - _leeway(fleet, chain)
        growth = (
            PARAMETERS.rate * fleet.tally[STIFFNESS] * excess
            + PARAMETERS.growth * chain.control[FIRMNESS] * prices[STRANDING]
        )
        prices[STRANDING] = (
            min(prices[STRANDING] + growth, 1e100) if excess > 0 else prices[STRANDING] * (1 - PARAMETERS.decay)
        )
        lacking = stranded
        for train in range(len(fleet.capacity)):
            idle = fleet.spare[period, train] - fleet.reach[period, train, -1] / fleet.rate[train]
            trips = max(idle, 0.0) / fleet.quickest
            lacking -= trips * fleet.capacity[train] if fleet.is_used[period, train] else 0.0
        prices[HOURS] = max(prices[HOURS] + PARAMETERS.rate * fleet.tally[STIFFNESS] * lacking, 0.0)


@inline
def _stranding_cost(fleet: Fleet, chain: Chain, more: float) -> float:
    """Of a trial that strands so much more in all."""
    if not fleet.tally[STIFFNESS]:
        return 1e100 * more if abs(more) > 1e-12 * fleet.trainload else 0.0
    cost, leeway = 0.0, _leeway(fleet, chain)
    for period in range(len(fleet.stranded)):
        was, now = fleet.stranded[period, 0], fleet.stranded[period, 1]
        cost += (max(now, leeway) - max(was, leeway)) * chain.rail_prices[period, STRANDING]
        cost += 0.5 * fleet.tally[STIFFNESS] * (now - was) * (now + was)
    return cost


@inline
def drop_wishes(rail: Rail | None) -> None:
    """After a move was refused in its drafting, so that the next does not inherit its ways off a pile."""
    if rail is not None:
        for change in range(2):
            rail.queues.wishes[change, 0] = rail.queues.wishes[change, 1] = ANY


@inline
def follow_queues(rail: Rail | None, ledger: Ledger, is_free: Array, random: Array) -> bool:
    """Before a trial is priced: take its blocks off and on to their piles. Returns whether that is allowed."""
    if rail is None:
        return True
    return update_queues(ledger, rail.queues, is_free, random)


@inline
def price_trips(rail: Rail | None, ledger: Ledger, chain: Chain, is_fresh: bool, random: Array) -> tuple[float, float]:
    """After a trial is priced: refit the trips where it has changed the loads, or everywhere, and charge the ledger.

    Returns what counts only for the search: the refunds less the price of hours, and the cost of stranding.
    """
    if rail is None:
        return 0.0, 0.0
    fleet, stops, is_rerouted = rail.fleet, len(rail.fleet.turn), rail.is_rerouted[0]
    start, more, rail.is_rerouted[0] = ledger.sizes.totals_at + 1 + ledger.prices.shape[1], 0.0, False
    for period in range(ledger.counts[FIRST], ledger.counts[LAST] + 1 if stops else 0):
        row = out_row(ledger, period)
        before = ledger.out[row, start : start + stops]
        after = ledger.out[row ^ ledger.marks[period + 1, VALUED], start : start + stops]
        lighter, is_changed = -1 if is_rerouted else 0, is_fresh or is_rerouted
        for stop in range(stops):
            lighter |= (after[stop] < before[stop]) << stop
            is_changed |= after[stop] != before[stop]
            toll = fleet.turn[stop] / fleet.quickest * chain.rail_prices[period, HOURS] * (1 - chain.control[FIRMNESS])
            fleet.tally[SAVING] -= (after[stop] - before[stop]) * (fleet.refund[period] * fleet.tally[REFUNDED] + toll)
        if is_changed:
            refit_trips(fleet, period, after, lighter, random)
            more += fleet.stranded[period, 1] - fleet.stranded[period, 0]
    charge(ledger, fleet.tally[COST])
    return fleet.tally[SAVING], _stranding_cost(fleet, chain, more) if more else 0.0


@inline
def reject_rail(rail: Rail | None, ledger: Ledger) -> None:
    """Before the ledger rejects a trial."""
    if rail is not None:
        undo_queues(ledger, rail.queues)
        settle_trips(rail.fleet, False)


@inline
def accept_trips(rail: Rail | None, ledger: Ledger) -> None:
    """Before the ledger accepts a trial."""
    if rail is not None:
        settle_trips(rail.fleet, True)
        ledger.counts[BROKEN_ELSEWHERE] = 0
        for period in range(len(rail.fleet.stranded)):
            ledger.counts[BROKEN_ELSEWHERE] += rail.fleet.stranded[period, 0] > 0


@inline
def keep_rail_if_best(rail: Rail | None, ledger: Ledger, incumbent: Incumbent) -> None:
    """Before the incumbent takes the ledger's plan."""
    if rail is None:
        return
    if not beats_incumbent(ledger, incumbent):
        return
    queues, trips = rail.queues, rail.fleet.trips
    for block in incumbent.changed[: incumbent.pending[0]]:
        rail.best_reclaim[block], rail.best_onward[block] = queues.reclaim[block], queues.onward[block]
    for period in range(trips.shape[0]):
        for train in range(trips.shape[1]):
            for path in range(trips.shape[2]):
                rail.best_trips[period, train, path] = trips[period, train, path]

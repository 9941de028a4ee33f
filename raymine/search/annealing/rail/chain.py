"""The inner loop of annealing where plans have a haul: the usual moves and trades, with queues and trips in step."""

import numpy as np

from raymine.jit import Array, inline, lean, signed
from raymine.model.plan import Haul, Plan
from raymine.model.transport import in_use
from raymine.search.annealing.metropolis import FIRMNESS, MOST_REWARD, PROBING, Chain, observe, reprice_limits
from raymine.search.annealing.rail.fleet import (
    COST,
    REFUNDED,
    SAVING,
    STIFFNESS,
    Fleet,
    make_fleet,
    refit,
    reroute,
    settle_trips,
)
from raymine.search.annealing.rail.queues import PileQueues, make_pile_queues, restack, unstack
from raymine.search.annealing.rail.trades import trade
from raymine.search.local.frontier import Frontier
from raymine.search.local.incumbent import Incumbent, keep_if_best, note_changes
from raymine.search.local.moves import DESTINATION, SHIFT, SWAP, Choices, MoveBuffer, follow_blocks, start_move
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import (
    BLOCKS,
    BROKEN,
    FIRST,
    GAIN,
    LAST,
    OBJECTIVE,
    VALUED,
    Ledger,
    accept,
    out_row,
    price,
    reject,
    touch_all,
)
from raymine.valuation.ledger_factory import LedgerFactory

STRANDING, HOURS = -1, -2  # further columns of a walk's multipliers; the latter is for a unit from the nearest stop
_REROUTES, _TRADES = 0.02, 0.8  # shares: of all moves; of swaps and changes of destination
_RATE, _GROWTH, _DECAY = 0.05, 0.02, 0.002  # of the price of stranding: while hot, while freezing, and while none is


class Hauling:
    """A plan's haul beside its ledger, whose objective then includes what the trips cost."""

    def __init__(self, ledgers: LedgerFactory, ledger: Ledger, plan: Plan, haul: Haul) -> None:
        flowsheet = ledgers.problem.flowsheet
        self.queues, self.fleet = make_pile_queues(ledgers, plan, haul), make_fleet(flowsheet, haul.trips)
        self.recorded = self.current()
        if flowsheet.transport:
            fixed = (in_use(haul.trips) * flowsheet.transport.fixed_cost).sum(axis=1) @ flowsheet.discount
            ledger.totals[OBJECTIVE] -= fixed + (self.fleet.cost * haul.trips).sum()

    def current(self) -> Haul:
        return Haul(self.queues.reclaim.copy(), self.queues.onward.copy(), self.fleet.trips.copy())

    def ease(self, refund: float, stiffness: float) -> None:
        """Let a hot plan pass whole trips and full trains.

        It gets back a share of what unused capacity costs. It may strand loads, at a quadratic cost of that `stiffness`
        for a trainload, and beyond a few trainloads at a price as well. With a stiffness of 0 it may not.
        """
        self.fleet.tally[REFUNDED] = refund
        self.fleet.tally[STIFFNESS] = stiffness / self.fleet.trainload**2


@inline
def _leeway(fleet: Fleet, chain: Chain) -> float:
    """What a hot plan strands at no price, since whole trips to each stop may leave that much by chance."""
    return len(fleet.turn) * fleet.trainload * (1 - chain.control[FIRMNESS])


@inline
def _reprice_trains(fleet: Fleet, chain: Chain) -> None:
    """It takes many loads from nearer stops to make time for one more trip, so hours have a price of their own."""
    for period in range(len(fleet.trips) if len(fleet.turn) else 0):
        prices, stranded = chain.multiplier[period], fleet.stranded[period, 0]
        excess = stranded - _leeway(fleet, chain)
        growth = _RATE * fleet.tally[STIFFNESS] * excess + _GROWTH * chain.control[FIRMNESS] * prices[STRANDING]
        prices[STRANDING] = min(prices[STRANDING] + growth, 1e100) if excess > 0 else prices[STRANDING] * (1 - _DECAY)
        lacking = stranded
        for train in range(len(fleet.capacity)):
            idle = fleet.spare[period, train] - fleet.reach[period, train, -1] / fleet.rate[train]
            trips = max(idle, 0.0) / fleet.quickest
            lacking -= trips * fleet.capacity[train] if fleet.is_used[period, train] else 0.0
        prices[HOURS] = max(prices[HOURS] + _RATE * fleet.tally[STIFFNESS] * lacking, 0.0)


@inline
def _stranding_cost(fleet: Fleet, chain: Chain, more: float) -> float:
    """Of a trial that strands so much more in all."""
    if not fleet.tally[STIFFNESS]:
        return 1e100 * more if abs(more) > 1e-12 * fleet.trainload else 0.0
    cost, leeway = 0.0, _leeway(fleet, chain)
    for period in range(len(fleet.stranded)):
        was, now = fleet.stranded[period, 0], fleet.stranded[period, 1]
        cost += (max(now, leeway) - max(was, leeway)) * chain.multiplier[period, STRANDING]
        cost += 0.5 * fleet.tally[STIFFNESS] * (now - was) * (now + was)
    return cost


@inline
def _follow_loads(ledger: Ledger, fleet: Fleet, chain: Chain, rerouted: int, is_fresh: bool, random: Array) -> float:
    """Refit the trips of the periods that a priced trial has changed. Returns how much more is stranded."""
    stops = len(fleet.turn)
    start, more = ledger.sizes.totals_at + 1 + ledger.prices.shape[1], 0.0
    first, last = (rerouted, rerouted) if rerouted >= 0 else (ledger.counts[FIRST], ledger.counts[LAST])
    for period in range(first, last + 1 if stops else 0):
        row = out_row(ledger, period)
        before = ledger.out[row, start : start + stops]
        after = ledger.out[row ^ ledger.marks[period + 1, VALUED], start : start + stops]
        eased, is_changed = -1 if rerouted >= 0 else 0, is_fresh or rerouted >= 0
        for stop in range(stops):
            eased |= (after[stop] < before[stop]) << stop
            is_changed |= after[stop] != before[stop]
            toll = fleet.turn[stop] / fleet.quickest * chain.multiplier[period, HOURS] * (1 - chain.control[FIRMNESS])
            fleet.tally[SAVING] -= (after[stop] - before[stop]) * (fleet.refund[period] * fleet.tally[REFUNDED] + toll)
        if is_changed:
            refit(fleet, period, after, eased, random)
            more += fleet.stranded[period, 1] - fleet.stranded[period, 0]
    return more


@inline
def _keep_if_best(ledger: Ledger, incumbent: Incumbent, queues: PileQueues, fleet: Fleet, kept: Haul) -> None:
    if ledger.counts[BROKEN] or ledger.numbers[0, 0] or ledger.totals[OBJECTIVE] <= incumbent.objective[0]:
        return
    for period in range(len(fleet.stranded)):
        if fleet.stranded[period, 0] > 0:
            return
    for block in incumbent.changed[: incumbent.pending[0]]:
        kept.reclaim[block], kept.onward[block] = queues.reclaim[block], queues.onward[block]
    for period in range(fleet.trips.shape[0]):
        for train in range(fleet.trips.shape[1]):
            for path in range(fleet.trips.shape[2]):
                kept.trips[period, train, path] = fleet.trips[period, train, path]
    keep_if_best(ledger, incumbent)


@lean
def take_haul_steps(
    ledger: Ledger,
    frontier: Frontier,
    choices: Choices,
    buffer: MoveBuffer,
    chain: Chain,
    incumbent: Incumbent,
    queues: PileQueues,
    fleet: Fleet,
    kept: Haul,
    steps: int,
) -> bool:
    """As `run_chain`."""
    random, every = buffer.random, 64 + 8 * ledger.prices.shape[0] * ledger.prices.shape[1]
    probing = chain.control[PROBING] != 0
    for step in range(steps + 1):
        if step % every == 0:
            reprice_limits(ledger, chain, probing)
            _reprice_trains(fleet, chain)
        kind, draw, period, rerouted, is_allowed = (
            signed(chain.kinds[below(random, len(chain.kinds))]),
            uniform(random),
            0,
            -1,
            True,
        )
        if step == 0:
            touch_all(ledger)
        elif draw > 1 - _REROUTES and len(fleet.capacity) and not probing:
            kind, period = DESTINATION, below(random, ledger.sizes.periods)
            rerouted, is_allowed = period, reroute(fleet, period, random)
        elif (draw < _TRADES and SWAP <= kind <= DESTINATION) or (kind == DESTINATION and not len(choices.own)):
            period = trade(ledger, frontier, choices, buffer, queues, kind == SWAP)
        else:
            period = start_move(ledger, frontier, choices, buffer, kind, chain.steps)
        if period < 0:
            chain.effort[kind] += 1
            continue
        is_allowed &= restack(ledger, queues, random)
        is_allowed &= (
            choices.is_free[period] and choices.is_free[ledger.counts[FIRST]]
        )  # a window leaves out early ones
        loss = price(ledger)
        if not np.isfinite(ledger.totals[GAIN]):
            return False
        stranded = _follow_loads(ledger, fleet, chain, rerouted, step == 0, random)
        loss += fleet.tally[COST] - fleet.tally[SAVING] - ledger.totals[GAIN]
        if step:
            chain.tried[kind] += 1
            chain.effort[kind] += 2 + ledger.counts[BLOCKS] + max(ledger.counts[LAST] - ledger.counts[FIRST], 0)
            if probing or step & 63 == 1:
                observe(ledger, chain, kind, loss / chain.discount[period])
            loss += _stranding_cost(fleet, chain, stranded) if stranded else 0.0
            if probing or not is_allowed or loss > -chain.temperature[kind, period] * np.log(1 - uniform(random)):
                unstack(ledger, queues)
                settle_trips(fleet, False)
                reject(ledger)
                continue
            if loss < 0:
                chain.reward[kind] += min(-loss / chain.temperature[SHIFT, period], MOST_REWARD)
        ledger.totals[GAIN] -= fleet.tally[COST]
        settle_trips(fleet, True)
        note_changes(ledger, incumbent)
        follow_blocks(ledger, frontier)
        accept(ledger)
        _keep_if_best(ledger, incumbent, queues, fleet, kept)
    return True

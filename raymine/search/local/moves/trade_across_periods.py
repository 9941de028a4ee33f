"""Swap move for mine-to-port problems: two blocks on the frontier trade periods and destinations.

It is the main move where products have a set demand.
"""

from raymine.jit import inline, signed
from raymine.search.local.frontier import LATER, Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, Openings, TrialPlan
from raymine.search.local.rail.state import Rail
from raymine.search.local.search_space import Choices
from raymine.search.local.trades import can_move, draw_from_frontier, exchange_places
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import Ledger


@inline
def _draw_pair(ledger: Ledger, frontier: Frontier, buffer: MoveBuffer) -> tuple[int, int]:
    """Two blocks on the frontier that may have each other's periods; the second is -1 if they are not found."""
    periods, random, never = ledger.routing.period, buffer.random, ledger.sizes.periods
    row = signed(buffer.rows[below(random, len(buffer.rows))])
    one, period, direction = draw_from_frontier(frontier, row, random), row >> 1, row & 1
    farthest = never - period if direction == LATER else period
    if one < 0 or not farthest:
        return one, -1
    target = period + (2 * direction - 1) * (1 + below(random, farthest) * (uniform(random) < 0.25))
    other = draw_from_frontier(frontier, 2 * target + 1 - direction, random)
    if other < 0 or not can_move(frontier, periods, one, target):
        return one, -1
    periods[one] = target
    fits = can_move(frontier, periods, other, period)
    periods[one] = period
    return one, other if fits else -1


@inline
def _draft_trade(ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, rail: Rail | None) -> int:
    if rail is None:
        return NO_MOVE
    one, other = _draw_pair(ledger, frontier, buffer)
    return exchange_places(ledger, choices, buffer, rail.queues, one, other) if other >= 0 else NO_MOVE


@inline
def draft(trial: TrialPlan) -> int:
    """Write the two blocks into the buffer and return 2, or NO_MOVE."""
    return _draft_trade(trial.ledger, trial.frontier, trial.choices, trial.buffer, trial.rail)


def _find_weight(openings: Openings) -> float:
    return 0.8 * (openings.problem.flowsheet.has_rail_or_reclaim and openings.frontier_blocks > 0)


KIND = MoveKind(Family.SCHEDULE, draft, _find_weight, sets_temperature=True)

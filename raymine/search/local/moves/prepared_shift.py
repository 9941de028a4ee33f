"""Prepared move: the next of some sets of blocks that were worked out between batches goes to another period."""

from raymine.jit import Array, inline
from raymine.search.local.floor_moves import draft_prepared
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, TrialPlan
from raymine.valuation.room import Room


@inline
def _draft_next(periods: Array, frontier: Frontier, buffer: MoveBuffer, room: Room | None) -> int:
    if room is None:
        return NO_MOVE
    return draft_prepared(frontier, periods, buffer)


@inline
def draft(trial: TrialPlan) -> int:
    """Write the blocks into the buffer and return their number, or NO_MOVE."""
    return _draft_next(trial.ledger.routing.period, trial.frontier, trial.buffer, trial.room)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.0)  # it is called for, and never drawn

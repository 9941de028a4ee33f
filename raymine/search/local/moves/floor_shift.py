"""Floor move: a block on the frontier goes to another period, with all that it takes to give it room there."""

from raymine.jit import inline
from raymine.search.local.block_moves import draw_crossing
from raymine.search.local.floor_moves import Reach, draft_floor
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, TrialPlan
from raymine.valuation.ledger import Ledger
from raymine.valuation.room import Room

_REACH = Reach(size=1.2, tail=0.5, mending=0.7)


@inline
def _draft_shift(ledger: Ledger, frontier: Frontier, buffer: MoveBuffer, room: Room | None) -> int:
    if room is None:
        return NO_MOVE
    block, target = draw_crossing(ledger, frontier, buffer)
    if block < 0:
        return NO_MOVE
    return draft_floor(room, frontier, ledger.routing.period, buffer, block, target, _REACH)


@inline
def draft(trial: TrialPlan) -> int:
    """Write the blocks into the buffer and return their number, or NO_MOVE."""
    return _draft_shift(trial.ledger, trial.frontier, trial.buffer, trial.room)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.7 * openings.has_room)

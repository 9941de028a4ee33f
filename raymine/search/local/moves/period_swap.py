"""Swap move: a block goes to another period and one or two come back, so that both periods stay about as full."""

from raymine.jit import inline, signed
from raymine.search.local.block_moves import LARGEST_CONE, drag_cone, draw_block, draw_crossing, undo_drags
from raymine.search.local.frontier import EARLIER, LATER
from raymine.search.local.move_kind import NO_MOVE, Family, MoveKind, TrialPlan
from raymine.search.rng import uniform

_TWO_BACK = 0.3  # the chance that two come back


@inline
def draft(trial: TrialPlan) -> int:
    """Write the blocks, with any that their slopes take along, into the buffer and return their number, or NO_MOVE."""
    ledger, frontier, buffer, periods = trial.ledger, trial.frontier, trial.buffer, trial.ledger.routing.period
    block, target = draw_crossing(ledger, frontier, buffer)
    if block < 0:
        return NO_MOVE
    period, size = signed(periods[block]), 0
    row = 2 * target + (LATER if target < period else EARLIER)
    for _ in range(2 + (uniform(buffer.random) < _TWO_BACK)):
        if size:
            if not frontier.sizes[row]:
                break
            block = draw_block(ledger, frontier, row, buffer.random)
            if periods[block] != target:
                break
        size = drag_cone(frontier, periods, buffer.blocks, size, block, period if size else target, LARGEST_CONE)
        if size < 0:
            break
    return undo_drags(periods, buffer.blocks, size)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.3 * (openings.frontier_blocks > 0))

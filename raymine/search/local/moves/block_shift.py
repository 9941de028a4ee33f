"""Shift move: one block on the frontier goes to another period."""

from raymine.jit import inline
from raymine.search.local.block_moves import draw_crossing, put_block
from raymine.search.local.move_kind import ANY_NODE, NO_MOVE, Family, MoveKind, TrialPlan


@inline
def draft(trial: TrialPlan) -> int:
    """Write the block into the buffer and return 1, or NO_MOVE."""
    block, target = draw_crossing(trial.ledger, trial.frontier, trial.buffer)
    if block < 0:
        return NO_MOVE
    put_block(trial.buffer.blocks, 0, block, target, ANY_NODE)
    return 1


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.6 * (openings.frontier_blocks > 0))

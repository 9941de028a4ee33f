"""Cone move: a block behind the frontier goes to another period, with all the blocks that its slopes take along."""

from raymine.jit import inline
from raymine.search.local.block_moves import LARGEST_CONE, drag_cone, draw_crossing, draw_deeper_block, undo_drags
from raymine.search.local.frontier import EARLIER, LATER
from raymine.search.local.move_kind import NO_MOVE, Family, MoveKind, TrialPlan


@inline
def draft(trial: TrialPlan) -> int:
    """Write the cone into the buffer and return its number of blocks, or NO_MOVE."""
    frontier, buffer, periods = trial.frontier, trial.buffer, trial.ledger.routing.period
    block, target = draw_crossing(trial.ledger, frontier, buffer)
    if block < 0:
        return NO_MOVE
    apex = draw_deeper_block(frontier, periods, block, EARLIER if target < periods[block] else LATER, buffer.random)
    return undo_drags(
        periods, buffer.blocks, drag_cone(frontier, periods, buffer.blocks, 0, apex, target, LARGEST_CONE)
    )


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.1 * (openings.frontier_blocks > 0))

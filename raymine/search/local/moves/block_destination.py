"""Destination move: sends a block whose destination is its own to another node.

Half the time, another block of its period and material goes the opposite way, so that both nodes stay about as full.
"""

from raymine.jit import inline
from raymine.search.local.block_moves import draw_other_node, put_block
from raymine.search.local.move_kind import NO_MOVE, Family, MoveKind, TrialPlan
from raymine.search.rng import below, uniform


@inline
def draft(trial: TrialPlan) -> int:
    """Write one or two blocks into the buffer and return their number, or NO_MOVE if the drawn block is not mined."""
    routing, choices, random, periods = (
        trial.ledger.routing,
        trial.choices,
        trial.buffer.random,
        trial.ledger.sizes.periods,
    )
    block = choices.own[below(random, len(choices.own))]
    period, old, group = routing.period[block], routing.destination[block], routing.group[block, 0]
    if period == periods:
        return NO_MOVE
    new = draw_other_node(choices, period, group, old, random)
    put_block(trial.buffer.blocks, 0, block, period, new)
    for _ in range(3 * periods if uniform(random) < 0.5 else 0):
        other = choices.own[below(random, len(choices.own))]
        is_alike = routing.period[other] == period and routing.group[other, 0] == group
        if is_alike and other != block and routing.destination[other] == new:
            put_block(trial.buffer.blocks, 1, other, period, old)
            return 2
    return 1


KIND = MoveKind(Family.DESTINATION, draft, weight=lambda openings: 0.2 * (len(openings.within.own) > 0))

"""Reclaim move: a block leaves its pile sooner, later or for another product.

Mostly a second block, straight from a mine, makes up for it, so that the products keep their tonnage.
"""

from raymine.jit import inline, signed
from raymine.search.local.block_moves import put_block
from raymine.search.local.frontier import EARLIER, Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, Openings, TrialPlan
from raymine.search.local.rail.queues import ANY, block_at, count_gone_by
from raymine.search.local.rail.state import Rail
from raymine.search.local.search_space import Choices, is_open
from raymine.search.local.trades import can_move, draw_from_frontier, draw_partner
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import Ledger


@inline
def _draft_reclaim(ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, rail: Rail | None) -> int:
    if rail is None:
        return NO_MOVE
    queues = rail.queues
    routing, random, never = ledger.routing, buffer.random, ledger.sizes.periods
    # `way` is 0 to reclaim sooner the first block that is left after the period `cut`, 1 to reclaim later the last
    # one that is gone by then, and 2 to send any block to another product.
    pile, cut, way = below(random, len(queues.length)), below(random, never), below(random, 3)
    place = below(random, queues.length[pile]) if way == 2 else count_gone_by(queues, pile, cut) - way
    if not 0 <= place < queues.length[pile]:
        return NO_MOVE
    block = block_at(queues, pile, place)
    old, product = signed(queues.reclaim[block]), signed(queues.onward[block])
    new = old if way == 2 else cut if way == EARLIER else old + 1 + below(random, never - old)
    put_block(buffer.blocks, 0, block, routing.period[block], routing.destination[block])
    queues.wishes[0, 0], queues.wishes[0, 1] = new, below(random, len(queues.pile_of)) if way == 2 else ANY
    if uniform(random) < 0.3 or new == never or not len(choices.own):
        return 1
    period = new if old == never or way == 2 else old
    if period == new:
        other = draw_partner(ledger, choices, new, product if way == 2 else -1, random)
    else:
        other = draw_from_frontier(frontier, 2 * new + 1 - way, random)
    if other < 0 or other == block or (period != new and not can_move(frontier, routing.period, other, period)):
        return 1
    if routing.policy[0, routing.group[other, 0]] >= 0:
        return 1
    node = signed(routing.destination[block]) if old == never else product
    if not is_open(choices, period, choices.material_of[routing.group[other, 0]], node):
        return 1
    queues.wishes[0, 1] = routing.destination[other]
    put_block(buffer.blocks, 1, other, period, node)
    return 2


@inline
def draft(trial: TrialPlan) -> int:
    """Write one or two blocks into the buffer and return their number, or NO_MOVE. The reclaim goes into `wishes`."""
    return _draft_reclaim(trial.ledger, trial.frontier, trial.choices, trial.buffer, trial.rail)


def _find_weight(openings: Openings) -> float:
    return 0.15 * bool(openings.problem.flowsheet.block_piles)


KIND = MoveKind(Family.SCHEDULE, draft, _find_weight, sets_temperature=True)

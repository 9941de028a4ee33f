"""Repair move: a block that has no room gets some, in its own period or in a neighbour's."""

from raymine.jit import Array, inline, signed
from raymine.search.local.floor_moves import Reach, draft_floor, draw_neighbour
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, TrialPlan
from raymine.search.rng import below, uniform
from raymine.valuation.room import BREACHES, Room

_REACH = Reach(size=2.0, tail=0.8, mending=0.3)
_STUBBORNNESS = 0.25  # a breach may move more blocks by this power of its weight
_OWN_PERIOD = 0.3  # the chance that it stays in its period
_NEXT_PERIOD = 0.3  # and else that it goes to an adjacent one, whether or not a neighbour is mined then


@inline
def _draft_repair(periods: Array, frontier: Frontier, is_free: Array, buffer: MoveBuffer, room: Room | None) -> int:
    if room is None:
        return NO_MOVE
    if not room.counts[BREACHES]:
        return NO_MOVE
    random = buffer.random
    block = signed(room.members[below(random, room.counts[BREACHES])])
    other = signed(room.members[below(random, room.counts[BREACHES])])
    block = other if room.weight[other] > room.weight[block] else block
    target = signed(periods[block])
    if uniform(random) >= _OWN_PERIOD:
        other = draw_neighbour(room.floors, block, random)
        if other < 0 or periods[other] == target or uniform(random) < _NEXT_PERIOD:
            target = max(target + 2 * below(random, 2) - 1, 0)
        else:
            target = signed(periods[other])
    if not (is_free[periods[block]] and is_free[target]):
        return NO_MOVE
    reach = Reach(_REACH.size * room.weight[block] ** _STUBBORNNESS, _REACH.tail, _REACH.mending)
    return draft_floor(room, frontier, periods, buffer, block, target, reach)


@inline
def draft(trial: TrialPlan) -> int:
    """Write the blocks into the buffer and return their number, or NO_MOVE."""
    return _draft_repair(trial.ledger.routing.period, trial.frontier, trial.choices.is_free, trial.buffer, trial.room)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.1 * openings.has_room)

"""Crossing move: a block anywhere on a wall between two periods goes over to the other side, with a floor and cones."""

from raymine.jit import Array, inline, signed
from raymine.search.local.floor_moves import Reach, draft_floor, draw_neighbour
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, TrialPlan
from raymine.search.rng import below, uniform
from raymine.valuation.room import Room

_REACH = Reach(size=1.0, tail=0.6, mending=0.7)
_TRIES = 16  # to find a block on a wall
_STEP = 8  # the most blocks from one try to the next, so that they lie together in memory
_JUMP = 0.002  # the chance of trying somewhere else


@inline
def _draft_wall(periods: Array, frontier: Frontier, is_free: Array, buffer: MoveBuffer, room: Room | None) -> int:
    if room is None:
        return NO_MOVE
    for _ in range(_TRIES):
        place = buffer.cursor[0] + 1 + below(buffer.random, _STEP)
        if place >= len(buffer.seeds) or uniform(buffer.random) < _JUMP:
            place = below(buffer.random, len(buffer.seeds))
        block, buffer.cursor[0] = signed(buffer.seeds[place]), place
        other = draw_neighbour(room.floors, block, buffer.random) if is_free[periods[block]] else -1
        if other >= 0 and periods[other] != periods[block] and is_free[periods[other]]:
            return draft_floor(room, frontier, periods, buffer, block, signed(periods[other]), _REACH)
    return NO_MOVE


@inline
def draft(trial: TrialPlan) -> int:
    """Write the blocks into the buffer and return their number, or NO_MOVE."""
    return _draft_wall(trial.ledger.routing.period, trial.frontier, trial.choices.is_free, trial.buffer, trial.room)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.2 * openings.has_room)

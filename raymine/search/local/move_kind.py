"""The interface of a neighbourhood operator, called a kind of move.

Each file in `moves/` defines one as its `KIND`, and no other file needs to know of it. To *draft* a move is to draw it
at random and describe it, before it is priced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from raymine.jit import Array, by_address
from raymine.model.problem import Problem
from raymine.search.local.frontier import Frontier
from raymine.search.local.fronts.state import Fronts
from raymine.search.local.rail.state import Rail
from raymine.search.local.search_space import Choices
from raymine.valuation.ledger import Ledger
from raymine.valuation.room import Room

NO_MOVE, STARTED = 0, -1  # what `draft` may return in place of a number of blocks: see `MoveKind`
BLOCK, PERIOD, NODE, OLD_PERIOD = range(4)  # columns of a buffer's `blocks`
ANY_NODE = -1  # as a destination in a buffer: `complete_block_move` chooses, and mostly keeps the block's own


@by_address
class MoveBuffer(NamedTuple):
    """Scratch space in which a move is drafted."""

    blocks: Array  # [change, 4] int32: a block, its new period, its new destination, its old period
    rows: Array  # int32: rows of the frontier's `members`, each as often as it should be drawn
    steps: Array  # [step, 3]: up to three changes of shares, each a stream, an option and a step
    random: Array  # the state of the random numbers
    # These are empty unless the trial has a `room`.
    seeds: Array  # int32: the blocks that may be mined
    cursor: Array  # [1] int64: the place in `seeds` that was drawn last
    prepared: Array  # int32: see `queue_prepared`


@by_address
class TrialPlan(NamedTuple):
    """A plan that moves are tried on, with all that a move may read."""

    ledger: Ledger
    frontier: Frontier
    choices: Choices
    buffer: MoveBuffer
    rail: Rail | None  # None without trains and piles of whole blocks. Kernels then hold no code for those.
    room: Room | None = None  # likewise without a `mining_width` or a hard `sink_rate`
    fronts: Fronts | None = None  # likewise without `phases`


class Family(IntEnum):
    """What a kind of move mainly changes, which decides its annealing temperature."""

    SCHEDULE = 0  # when blocks are mined, reclaimed and carried; all these kinds share one temperature
    DESTINATION = 1  # where single blocks go; it has its own temperature, no higher than the schedule's
    DOWNSTREAM = 2  # the policy and the shares; it has its own temperature, up to several times the schedule's


class Openings(NamedTuple):
    """What the problem and the plan leave open to change. A kind of move works out its weight from this."""

    problem: Problem
    frontier_blocks: int  # how many blocks can change their period alone; 0 while the schedule is held
    choices: Choices  # in all periods
    within: Choices  # in the periods that may change
    has_fronts: bool  # whether any phase may change its pace

    @property
    def has_room(self) -> bool:
        """Whether the schedule may change, under a `mining_width` or a hard `sink_rate`."""
        return self.problem.needs_room and self.frontier_blocks > 0


@dataclass(frozen=True)
class MoveKind:
    """A neighbourhood of the local search.

    `draft` is an inline kernel that draws one move at random. A move of blocks writes them into the trial's buffer and
    returns their number; the caller screens, prices and applies it. Any other move makes its changes in the ledger and
    returns `STARTED`. It must keep the slopes and `earliest`, and returns `NO_MOVE` if its draw does not.

    `weight` says how often to draw it before anything is learnt; all usual kinds together have about 1.
    The schedule's temperature comes from what shifts of one block lose, or from kinds with `sets_temperature`.
    """

    family: Family
    draft: Callable[[TrialPlan], int]
    weight: Callable[[Openings], float]
    sets_temperature: bool = False

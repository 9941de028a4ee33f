"""What a kind of move is. Each file in `moves/` defines one as its `KIND`, and nothing else needs to know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.search.local.frontier import Frontier
from raymine.search.local.rail.state import Rail
from raymine.search.local.search_space import Choices
from raymine.valuation.ledger import Ledger

NO_MOVE, STARTED = 0, -1  # what `draft` returns in place of a number of blocks
BLOCK, PERIOD, NODE, OLD_PERIOD = range(4)  # columns of a buffer's `blocks`
ANY_NODE = -1  # in a buffer: the block mostly keeps its destination, if that is open


class MoveBuffer(NamedTuple):
    """Scratch space in which a move is drafted."""

    blocks: Array  # [change, 4] int32: a block, its new period, its new destination, its old period
    rows: Array  # int32: rows of the frontier's `members`, each as often as it should be drawn
    steps: Array  # [3, 3]: changes of shares
    random: Array  # the state of the random numbers


class TrialPlan(NamedTuple):
    """A plan that moves are tried on, with all that a move may read."""

    ledger: Ledger
    frontier: Frontier
    choices: Choices
    buffer: MoveBuffer
    rail: Rail | None  # None without trains and piles of whole blocks. Kernels then hold no code for those.


class Family(IntEnum):
    """What a kind of move mainly changes, which decides its temperature."""

    SCHEDULE = 0  # when blocks are mined, reclaimed and carried; all share one temperature
    DESTINATION = 1  # its own, but no higher than the schedule's
    DOWNSTREAM = 2  # its own, up to several times the schedule's


class Openings(NamedTuple):
    """What there is to move."""

    problem: Problem
    frontier_blocks: int  # how many can change their period alone; 0 while the schedule is held
    choices: Choices  # in all periods
    within: Choices  # in the periods that may change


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

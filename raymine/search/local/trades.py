"""What trades have in common: two blocks take each other's place, so that every product keeps its tonnage."""

from raymine.jit import Array, inline, signed
from raymine.search.local.block_moves import put_block
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import MoveBuffer
from raymine.search.local.rail.queues import PileQueues, pile_at
from raymine.search.local.search_space import Choices, is_open
from raymine.search.rng import below
from raymine.valuation.ledger import Ledger

_LOOKS = 4  # for a partner, per period


@inline
def can_move(frontier: Frontier, periods: Array, block: int, target: int) -> bool:
    """Whether a block can go to a period without dragging another along."""
    is_earlier = target < periods[block]
    arcs, fits = frontier.above if is_earlier else frontier.below, target >= frontier.earliest[block]
    for arc in range(arcs.first[block], arcs.last[block]):
        other = periods[block + arcs.step[arc]]
        fits &= (other <= target) if is_earlier else (other >= target)
    return fits


@inline
def draw_from_frontier(frontier: Frontier, row: int, random: Array) -> int:
    """A block of a row of the frontier, or -1 if that is empty."""
    return signed(frontier.members[row, below(random, frontier.sizes[row])]) if frontier.sizes[row] else -1


@inline
def _draft(
    ledger: Ledger, choices: Choices, buffer: MoveBuffer, change: int, block: int, period: int, like: int
) -> None:
    """Draft a block for a period, to go where another goes, or else where that one's `to` has it in the same place."""
    routing = ledger.routing
    node = signed(routing.destination[block])
    if period < ledger.sizes.periods and routing.policy[0, routing.group[block, 0]] < 0:
        own, theirs = choices.material_of[routing.group[block, 0]], choices.material_of[routing.group[like, 0]]
        node, count = signed(routing.destination[like]), choices.node_count[period, own]
        if not is_open(choices, period, own, node):
            chosen = below(buffer.random, count)
            for option in range(min(count, choices.node_count[period, theirs])):
                chosen = option if choices.nodes[period, theirs, option] == node else chosen
            node = signed(choices.nodes[period, own, chosen])
    put_block(buffer.blocks, change, block, period, node)


@inline
def exchange_places(
    ledger: Ledger, choices: Choices, buffer: MoveBuffer, queues: PileQueues, one: int, other: int
) -> int:
    """Draft two blocks for each other's period, destination and way off a pile. Returns their number."""
    routing = ledger.routing
    for change, (block, like) in enumerate(((one, other), (other, one))):
        _draft(ledger, choices, buffer, change, block, signed(routing.period[like]), like)
        if pile_at(queues, signed(routing.period[like]), signed(routing.destination[like])) >= 0:
            queues.wishes[change, 0], queues.wishes[change, 1] = queues.reclaim[like], queues.onward[like]
    return 2


@inline
def draw_partner(ledger: Ledger, choices: Choices, period: int, unlike: int, random: Array) -> int:
    """A block of a period that goes elsewhere than to a node, or -1."""
    for _ in range(_LOOKS * ledger.sizes.periods if period < ledger.sizes.periods else 0):
        block = choices.own[below(random, len(choices.own))]
        if ledger.routing.period[block] == period and ledger.routing.destination[block] != unlike:
            return block
    return -1

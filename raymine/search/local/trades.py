"""The shared steps of swap moves, or trades: two blocks take each other's place, so every product keeps its tonnage."""

from raymine.jit import Array, inline, signed
from raymine.search.local.block_moves import put_block
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import MoveBuffer
from raymine.search.local.rail.queues import PileQueues, pile_at
from raymine.search.local.search_space import Choices, is_open
from raymine.search.rng import below
from raymine.valuation.ledger import Ledger

_DRAWS_PER_PERIOD = 4  # times the number of periods: how many random blocks are tried in looking for a partner


@inline
def can_move(frontier: Frontier, periods: Array, block: int, target: int) -> bool:
    """Whether a block can go to the period `target` alone, given the [block] `periods`."""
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
def _put_block_like(
    ledger: Ledger, choices: Choices, buffer: MoveBuffer, change: int, block: int, period: int, like: int
) -> None:
    """Write into row `change` of the buffer that a block goes to a period, and to the destination of the block `like`.

    If that is closed to it, as in another mine, it takes the destination at the same position in its material's list.
    """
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
    """Draft a move in which two blocks swap periods, destinations and reclaims. Returns the number of blocks, 2."""
    routing = ledger.routing
    for change, (block, like) in enumerate(((one, other), (other, one))):
        _put_block_like(ledger, choices, buffer, change, block, signed(routing.period[like]), like)
        if pile_at(queues, signed(routing.period[like]), signed(routing.destination[like])) >= 0:
            queues.wishes[change, 0], queues.wishes[change, 1] = queues.reclaim[like], queues.onward[like]
    return 2


@inline
def draw_partner(ledger: Ledger, choices: Choices, period: int, unlike: int, random: Array) -> int:
    """A random block of a period whose destination is its own and not the node `unlike`; -1 if none is found."""
    for _ in range(_DRAWS_PER_PERIOD * ledger.sizes.periods if period < ledger.sizes.periods else 0):
        block = choices.own[below(random, len(choices.own))]
        if ledger.routing.period[block] == period and ledger.routing.destination[block] != unlike:
            return block
    return -1

"""Moves in which two blocks take each other's place, so that every product keeps its tonnage."""

from raymine.jit import Array, inline, signed
from raymine.search.annealing.rail.queues import ANY, PileQueues, block_at, gone_by, pile_at
from raymine.search.local.frontier import EARLIER, LATER, Frontier
from raymine.search.local.moves import Choices, MoveBuffer, is_open
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import Ledger, move_block

_LOOKS = 4  # for a partner, per period


@inline
def _can_move(frontier: Frontier, periods: Array, block: int, target: int) -> bool:
    is_earlier = target < periods[block]
    arcs, fits = frontier.above if is_earlier else frontier.below, target >= frontier.earliest[block]
    for arc in range(arcs.first[block], arcs.last[block]):
        other = periods[block + arcs.step[arc]]
        fits &= (other <= target) if is_earlier else (other >= target)
    return fits


@inline
def _on_frontier(frontier: Frontier, row: int, random: Array) -> int:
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
    buffer.blocks[change, 0], buffer.blocks[change, 1], buffer.blocks[change, 2] = block, period, node


@inline
def _exchange(ledger: Ledger, choices: Choices, buffer: MoveBuffer, queues: PileQueues, one: int, other: int) -> int:
    routing = ledger.routing
    for change, (block, like) in enumerate(((one, other), (other, one))):
        _draft(ledger, choices, buffer, change, block, signed(routing.period[like]), like)
        if pile_at(queues, signed(routing.period[like]), signed(routing.destination[like])) >= 0:
            queues.wishes[change, 0], queues.wishes[change, 1] = queues.reclaim[like], queues.onward[like]
    return 2


@inline
def _across_periods(ledger: Ledger, frontier: Frontier, buffer: MoveBuffer) -> tuple[int, int]:
    """Two blocks on the frontier that may have each other's periods; the second is -1 if they are not found."""
    periods, random, never = ledger.routing.period, buffer.random, ledger.sizes.periods
    row = signed(buffer.rows[below(random, len(buffer.rows))])
    one, period, direction = _on_frontier(frontier, row, random), row >> 1, row & 1
    farthest = never - period if direction == LATER else period
    if one < 0 or not farthest:
        return one, -1
    target = period + (2 * direction - 1) * (1 + below(random, farthest) * (uniform(random) < 0.25))
    other = _on_frontier(frontier, 2 * target + 1 - direction, random)
    if other < 0 or not _can_move(frontier, periods, one, target):
        return one, -1
    periods[one] = target
    fits = _can_move(frontier, periods, other, period)
    periods[one] = period
    return one, other if fits else -1


@inline
def _partner(ledger: Ledger, choices: Choices, period: int, unlike: int, random: Array) -> int:
    """A block of a period that goes elsewhere than to a node, or -1."""
    for _ in range(_LOOKS * ledger.sizes.periods if period < ledger.sizes.periods else 0):
        block = choices.own[below(random, len(choices.own))]
        if ledger.routing.period[block] == period and ledger.routing.destination[block] != unlike:
            return block
    return -1


@inline
def _off_a_pile(ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, queues: PileQueues) -> int:
    """A block leaves its pile sooner, later or for another product. Mostly one from a mine makes up for it."""
    routing, random, never = ledger.routing, buffer.random, ledger.sizes.periods
    pile, cut, way = below(random, len(queues.length)), below(random, never), below(random, 3)
    place = below(random, queues.length[pile]) if way == 2 else gone_by(queues, pile, cut) - way
    if not 0 <= place < queues.length[pile]:
        return 0
    block = block_at(queues, pile, place)
    old, product = signed(queues.reclaim[block]), signed(queues.onward[block])
    new = old if way == 2 else cut if way == EARLIER else old + 1 + below(random, never - old)
    buffer.blocks[0, 0], buffer.blocks[0, 1], buffer.blocks[0, 2] = (
        block,
        routing.period[block],
        routing.destination[block],
    )
    queues.wishes[0, 0], queues.wishes[0, 1] = new, below(random, len(queues.pile_of)) if way == 2 else ANY
    if uniform(random) < 0.3 or new == never or not len(choices.own):
        return 1
    period = new if old == never or way == 2 else old
    if period == new:
        other = _partner(ledger, choices, new, product if way == 2 else -1, random)
    else:
        other = _on_frontier(frontier, 2 * new + 1 - way, random)
    if other < 0 or other == block or (period != new and not _can_move(frontier, routing.period, other, period)):
        return 1
    if routing.policy[0, routing.group[other, 0]] >= 0:
        return 1
    node = signed(routing.destination[block]) if old == never else product
    if not is_open(choices, period, choices.material_of[routing.group[other, 0]], node):
        return 1
    queues.wishes[0, 1] = routing.destination[other]
    buffer.blocks[1, 0], buffer.blocks[1, 1], buffer.blocks[1, 2] = other, period, node
    return 2


@inline
def trade(
    ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, queues: PileQueues, across: bool
) -> int:
    """Start a trial, `across` periods or within them. Returns its first period, or -1 if it found no move."""
    routing, random, size, one, other = ledger.routing, buffer.random, 0, -1, -1
    if across:
        one, other = _across_periods(ledger, frontier, buffer)
    elif len(queues.length) and (uniform(random) < 0.25 or not len(choices.own)):
        size = _off_a_pile(ledger, frontier, choices, buffer, queues)
    elif len(choices.own):
        one = choices.own[below(random, len(choices.own))]
        other = _partner(ledger, choices, signed(routing.period[one]), signed(routing.destination[one]), random)
    if other >= 0:
        size = _exchange(ledger, choices, buffer, queues, one, other)
    first = ledger.sizes.periods if size else -1
    for change in range(size):
        block, period = signed(buffer.blocks[change, 0]), signed(buffer.blocks[change, 1])
        first = min(first, period)
        move_block(ledger, block, period, signed(buffer.blocks[change, 2]))
    return first

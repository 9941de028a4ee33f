"""The neighbourhoods: random changes to the schedule, to destinations and to planned shares."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, signed, unsigned32
from raymine.search.local.frontier import EARLIER, Frontier, draw, shift
from raymine.search.rng import bell, below, uniform
from raymine.valuation.ledger import (
    BLOCKS,
    Ledger,
    expect_block,
    expect_place,
    move_block,
    move_policy,
    move_share,
    share_of,
)
from raymine.valuation.native import address_of, prefetch

SHIFT, CONE, SWAP, DESTINATION, POLICY, SHARE = range(6)
KINDS = 6
_LARGEST_CONE = 40
_RANDOM_RULES = 2.0  # periods' worth of the rules that no rock meets change at random
MOST_BLOCKS = 3 * (_LARGEST_CONE + 1)  # in a move


class Choices(NamedTuple):
    """What a plan may decide besides its periods."""

    nodes: Array  # [period, material, option] int16: the open destinations
    node_count: Array  # [period, material] int64
    material_of: Array  # [group] int64
    mine_of: Array  # [group] int64
    clusters: Array  # int64: the groups whose policy is a decision
    own: Array  # int64: the blocks whose destination is a decision
    planned: Array  # [stream and period, 4] int64: the first share, how many, whether they sum to 1, the period
    recourse: Array  # the same for per-scenario streams
    is_free: Array  # [period or unmined] bool: whether blocks may come and go there
    periods: Array  # int64: the free periods, whose policy may change


class MoveBuffer(NamedTuple):
    """Scratch space for a move."""

    blocks: Array  # [change, 4] int32: a block, its new period, its new destination, its old period
    rows: Array  # int32: rows of the frontier's `members`, each as often as it should be drawn
    random: Array


def new_buffer(periods: int, random: Array, most_blocks: int = MOST_BLOCKS) -> MoveBuffer:
    """Its `rows` have room for every boundary between periods, several times over."""
    return MoveBuffer(np.zeros((most_blocks, 4), np.int32), np.zeros(max(1024, 16 * periods), np.int32), random)


@inline
def drag(frontier: Frontier, periods: Array, buffer: Array, size: int, seed: int, target: int, largest: int) -> int:
    """Add to the draft a block and all that its slopes drag to the target period, and write that into `periods`.

    Returns the draft's new size, negated if the move is too large or not allowed.
    """
    earlier = target < periods[seed]
    arcs = frontier.above if earlier else frontier.below
    start = done = size
    buffer[size, 0], buffer[size, 1], buffer[size, 3], periods[seed] = seed, target, periods[seed], target
    size += 1
    while done < size:
        block = buffer[done, 0]
        done += 1
        if target < frontier.earliest[block] or size - start > largest:
            return -size
        for earlier_change in range(start):
            if buffer[earlier_change, 0] == block:
                return -size
        for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
            other = unsigned32(block + arcs.step[arc])
            if (periods[other] > target) if earlier else (periods[other] < target):
                if size - start > largest:
                    return -size
                buffer[size, 0], buffer[size, 1], buffer[size, 3], periods[other] = (
                    other,
                    target,
                    periods[other],
                    target,
                )
                size += 1
    return size


@inline
def undo_drags(periods: Array, buffer: Array, size: int) -> None:
    for change in range(size - 1, -1, -1):
        periods[buffer[change, 0]] = buffer[change, 3]


@inline
def _farthest(frontier: Frontier, periods: Array, block: int, direction: int, unmined: int) -> int:
    """The farthest period that a block can move to alone."""
    arcs = frontier.above if direction == EARLIER else frontier.below
    period = frontier.earliest[block] if direction == EARLIER else unmined
    for arc in range(unsigned32(arcs.first[block]), unsigned32(arcs.last[block])):
        other = periods[unsigned32(block + arcs.step[arc])]
        period = max(period, other) if direction == EARLIER else min(period, other)
    return period


@inline
def deeper(frontier: Frontier, periods: Array, block: int, direction: int, random: Array) -> int:
    """A block of the same period a step or more behind one on the frontier."""
    arcs = frontier.below if direction == EARLIER else frontier.above
    seed = block
    for _ in range(1 + below(random, 4)):
        count = arcs.last[seed] - arcs.first[seed]
        if count:
            other = seed + arcs.step[arcs.first[seed] + below(random, count)]
            if periods[other] == periods[block]:
                seed = other
    return seed


@inline
def _draw(ledger: Ledger, frontier: Frontier, row: int, random: Array) -> int:
    """A block of the frontier. The data of the row's next is asked for meanwhile."""
    block, following = draw(frontier, row, random)
    if following >= 0:
        expect_block(ledger, following)
        expect_place(ledger, following)
        for table in (frontier.above.first, frontier.above.last, frontier.below.first, frontier.below.last):
            prefetch(address_of(table, following))
    return block


@inline
def _draft_extraction(ledger: Ledger, frontier: Frontier, buffer: MoveBuffer, kind: int) -> int:
    random, periods, unmined = buffer.random, ledger.routing.period, ledger.sizes.periods
    row = buffer.rows[below(random, len(buffer.rows))]
    if not frontier.sizes[row]:
        return 0
    block = _draw(ledger, frontier, row, random)
    period, direction = row >> 1, row & 1
    target = period + 2 * direction - 1
    if uniform(random) < (0.7 if period == unmined else 0.1):
        farthest = _farthest(frontier, periods, block, direction, unmined)
        target = (
            farthest if uniform(random) < 0.5 else min(target, farthest) + below(random, abs(target - farthest) + 1)
        )
    if kind == SHIFT:
        buffer.blocks[0, 0], buffer.blocks[0, 1] = block, target
        return 1
    size = 0
    for _ in range(1 if kind == CONE else 2 + (uniform(random) < 0.3)):
        if size:  # in a swap, something comes back the other way
            row = 2 * target + 1 - direction
            if not frontier.sizes[row]:
                break
            block = _draw(ledger, frontier, row, random)
            if periods[block] != row >> 1:
                break
        if kind == CONE:
            block = deeper(frontier, periods, block, direction, random)
        size = drag(frontier, periods, buffer.blocks, size, block, period if size else target, _LARGEST_CONE)
        if size < 0:
            break
    undo_drags(periods, buffer.blocks, abs(size))
    return max(size, 0)


@inline
def is_open(choices: Choices, period: int, material: int, node: int) -> bool:
    found = False
    for option in range(choices.node_count[period, material]):
        found |= choices.nodes[period, material, option] == node
    return found


@inline
def _other_node(choices: Choices, period: int, group: int, node: int, random: Array) -> int:
    """An open destination, and another than `node` if there is one."""
    material = choices.material_of[group]
    count = choices.node_count[period, material]
    other = choices.nodes[period, material, below(random, max(count - 1, 1))]
    return choices.nodes[period, material, count - 1] if other == node else other


@inline
def _draft_destinations(ledger: Ledger, choices: Choices, buffer: MoveBuffer) -> int:
    """One block goes elsewhere, and half the time another of its period goes where it went."""
    routing, random, blocks = ledger.routing, buffer.random, buffer.blocks
    block = choices.own[below(random, len(choices.own))]
    period, node = routing.period[block], routing.destination[block]
    if period == ledger.sizes.periods:
        return 0
    blocks[0, 0], blocks[0, 1] = block, period
    blocks[0, 2] = _other_node(choices, period, routing.group[block, 0], node, random)
    for _ in range(3 * ledger.sizes.periods if uniform(random) < 0.5 else 0):
        other = choices.own[below(random, len(choices.own))]
        same = routing.period[other] == period and routing.group[other, 0] == routing.group[block, 0]
        if same and other != block and routing.destination[other] == blocks[0, 2]:
            blocks[1, 0], blocks[1, 1], blocks[1, 2] = other, period, node
            return 2
    return 1


@inline
def draft_blocks(
    ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, kind: int
) -> tuple[int, int]:
    """Draft a move of blocks. Returns their count and the first period that it touches, or -1 if it found no move."""
    routing, random, unmined = ledger.routing, buffer.random, ledger.sizes.periods
    if kind == DESTINATION:
        size = _draft_destinations(ledger, choices, buffer)
    else:
        size = _draft_extraction(ledger, frontier, buffer, kind)
    first = unmined if size else -1
    for change in range(size):
        block, period = signed(buffer.blocks[change, 0]), signed(buffer.blocks[change, 1])
        if not (choices.is_free[period] and choices.is_free[routing.period[block]]):
            return 0, -1
        first = min(first, period, routing.period[block])
    for change in range(size if ledger.sizes.lanes > 1 else 0):
        expect_block(ledger, signed(buffer.blocks[change, 0]))
    for change in range(size if kind != DESTINATION else 0):
        block, period = signed(buffer.blocks[change, 0]), signed(buffer.blocks[change, 1])
        node = signed(routing.destination[block])
        if len(choices.own) and period < unmined and routing.policy[0, routing.group[block, 0]] < 0:
            group = routing.group[block, 0]
            if not is_open(choices, period, choices.material_of[group], node) or uniform(random) < 0.2 / size:
                node = _other_node(choices, period, group, node, random)
        buffer.blocks[change, 2] = node
    return size, first


@inline
def move_drafted(ledger: Ledger, buffer: MoveBuffer, size: int) -> None:
    for change in range(size):
        block, period, node = buffer.blocks[change, 0], buffer.blocks[change, 1], buffer.blocks[change, 2]
        move_block(ledger, signed(block), signed(period), signed(node))


@inline
def move_blocks(ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, kind: int) -> int:
    """Start a trial on blocks. Returns the first period that it touches, or -1 if it found no move."""
    size, first = draft_blocks(ledger, frontier, choices, buffer, kind)
    move_drafted(ledger, buffer, size)
    return first


@inline
def follow_blocks(ledger: Ledger, frontier: Frontier) -> None:
    """Bring the frontier up to date with a trial that is about to be accepted."""
    periods, log = ledger.routing.period, ledger.block_log
    for change in range(ledger.counts[BLOCKS]):
        periods[log[change, 0]], log[change, 1] = log[change, 1], periods[log[change, 0]]
    for change in range(ledger.counts[BLOCKS]):
        block, new, log[change, 1] = log[change, 0], log[change, 1], periods[log[change, 0]]
        if new != periods[block]:
            shift(frontier, periods, signed(block), signed(new))


@inline
def _is_met(ledger: Ledger, period: int, group: int) -> bool:
    """Whether a group has any rock in a period."""
    amounts, found = ledger.by_group[period, group], False
    for realisation in range(amounts.shape[0]):
        for attribute in range(amounts.shape[1]):
            found |= amounts[realisation, attribute] != 0
    return found


@inline
def move_clusters(ledger: Ledger, choices: Choices, random: Array) -> int:
    """Start a trial in which a cluster goes elsewhere in a period, and sometimes another goes where it went.

    A rule that no rock meets can change for free, and a random one would keep blocks out of its period. The more
    periods there are, the more often it copies that of the period before or after.
    """
    policy, period = ledger.routing.policy, choices.periods[below(random, len(choices.periods))]
    group = choices.clusters[below(random, len(choices.clusters))]
    old = signed(policy[period, group])
    new = _other_node(choices, period, group, old, random)
    if not _is_met(ledger, period, group) and uniform(random) * len(policy) > _RANDOM_RULES:
        new = signed(policy[min(max(period + 2 * below(random, 2) - 1, 0), len(policy) - 1), group])
    if new == old or not is_open(choices, period, choices.material_of[group], new):
        return -1
    for attempt in range(9 if uniform(random) < 0.4 else 1):
        other, node = (choices.clusters[below(random, len(choices.clusters))], old) if attempt else (group, new)
        allowed = attempt == 0
        if attempt and other != group and policy[period, other] == new:
            allowed = is_open(choices, period, choices.material_of[other], old)
        if allowed:
            move_policy(ledger, choices.mine_of[other], other, period, node)
            if attempt:
                break
    return period


@inline
def nudge_share(ledger: Ledger, stream: Array, option: int, lane: int, step: float) -> None:
    """Change one share of a stream, a row of `Choices.planned`, and scale its others as far as the sum demands."""
    first, count, whole, period = stream[0], stream[1], stream[2], stream[3]
    share = min(max(share_of(ledger, first + option, period, lane) + step, 0.0), 1.0)
    others = 0.0
    for row in range(first, first + count):
        others += share_of(ledger, row, period, lane) if row != first + option else 0.0
    for row in range(first, first + count):
        own = share_of(ledger, row, period, lane)
        if row == first + option:
            own = share
        elif whole or share + others > 1:
            own = (1 - share) * (own / others if others > 0 else 1 / (count - 1))
        move_share(ledger, row, period, lane, own)


@inline
def draw_share_steps(streams: Array, random: Array, steps: Array) -> int:
    """Fill `steps` with one to three (stream, option, step), of any size from coarse to fine, and count them.

    Further steps go to streams of the same or the next period, to make up for the first. `streams` is by period.
    """
    index, size = below(random, len(streams)), 10.0 ** (-4.5 * uniform(random) ** 2)
    steps[0, 0], steps[0, 1], steps[0, 2] = index, below(random, streams[index, 1]), size * bell(random)
    count, reach = 1, len(streams) // (streams[-1, 3] + 1) + 1
    for _ in range(below(random, 3)):
        other = index + below(random, 3 * reach) - reach
        if 0 <= other < len(streams):
            steps[count, 0], steps[count, 1] = other, below(random, streams[other, 1])
            steps[count, 2] = -steps[0, 2] * (1 + bell(random))
            count += 1
    return count


@inline
def move_shares(ledger: Ledger, choices: Choices, random: Array, steps: Array) -> int:
    """Start a trial on planned shares, the same in every lane."""
    first = ledger.sizes.periods
    for change in range(draw_share_steps(choices.planned, random, steps)):
        stream = choices.planned[int(steps[change, 0])]
        first = min(first, stream[3])
        nudge_share(ledger, stream, int(steps[change, 1]), 0, steps[change, 2])
        for row in range(stream[0], stream[0] + stream[1]):
            for lane in range(1, ledger.sizes.lanes):
                move_share(ledger, row, stream[3], lane, share_of(ledger, row, stream[3], 0))
    return first


@inline
def move_downstream(ledger: Ledger, choices: Choices, buffer: MoveBuffer, kind: int, steps: Array) -> int:
    if kind == POLICY:
        return move_clusters(ledger, choices, buffer.random)
    return move_shares(ledger, choices, buffer.random, steps)


@inline
def start_move(
    ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, kind: int, steps: Array
) -> int:
    """Start a trial of any kind. Returns the first period that it touches, or -1 if it found no move."""
    if kind <= DESTINATION:
        return move_blocks(ledger, frontier, choices, buffer, kind)
    return move_downstream(ledger, choices, buffer, kind, steps)

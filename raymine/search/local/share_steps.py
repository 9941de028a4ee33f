"""Random steps in the shares of streams, both for planned shares and for per-scenario ones."""

from raymine.jit import Array, inline
from raymine.search.rng import below, draw_normal, uniform
from raymine.valuation.ledger import Ledger, move_share, share_of


@inline
def nudge_share(ledger: Ledger, stream: Array, option: int, lane: int, step: float) -> None:
    """Add to the trial a step in one share of a stream, in one lane, and rescale its others if their sum demands it.

    `stream` is a row of `Choices.planned` or `Choices.recourse`, and `option` counts among its shares.
    """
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
    """Fill `steps` with one to three rows (stream, option, step), of any size from coarse to fine, and count them.

    `streams` is `Choices.planned` or `Choices.recourse`. Further steps go to streams of about the same period, and
    mostly the other way, to make up for the first.
    """
    index, size = below(random, len(streams)), 10.0 ** (-4.5 * uniform(random) ** 2)
    steps[0, 0], steps[0, 1], steps[0, 2] = index, below(random, streams[index, 1]), size * draw_normal(random)
    count, reach = 1, len(streams) // (streams[-1, 3] + 1) + 1
    for _ in range(below(random, 3)):
        other = index + below(random, 3 * reach) - reach
        if 0 <= other < len(streams):
            steps[count, 0], steps[count, 1] = other, below(random, streams[other, 1])
            steps[count, 2] = -steps[0, 2] * (1 + draw_normal(random))
            count += 1
    return count

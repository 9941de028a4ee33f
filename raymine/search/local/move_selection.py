"""Which moves to draw, and where."""

import numpy as np

from raymine.jit import Array
from raymine.search.local.frontier import Frontier
from raymine.search.local.moves import CONE, DESTINATION, KINDS, POLICY, SHARE, SHIFT, SWAP, Choices, MoveBuffer
from raymine.search.local.workspace import Workspace

_PRIOR = 5.0  # a reward that every kind starts with, in temperatures
_MOST_PAY = 16.0  # against the mean


def usual_mix(space: Workspace, frontier: Frontier, schedule: bool = True, within: Choices | None = None) -> Array:
    """[kind]: how often to draw each kind of move before anything is learnt. `within` is a part of the choices."""
    choices, periods, within = space.choices, space.problem.periods, within or space.choices
    blocks = frontier.sizes.sum() * schedule
    mix = np.zeros(KINDS)
    if blocks:
        mix[[SHIFT, CONE, SWAP]] = 0.6, 0.1, 0.3
    if len(within.own) or space.problem.flowsheet.block_piles:
        mix[DESTINATION] = 0.2
    if len(choices.clusters):
        mix[POLICY] = np.clip(0.2 * len(choices.clusters) * periods / max(blocks, 1), 0.02, 0.3)
    if len(within.planned):
        mix[SHARE] = np.clip(10 * choices.planned[:, 1].sum() / max(blocks, 1), 0.02, 0.5)
    return mix


def learnt_mix(usual: Array, reward: Array, effort: Array, learning: float) -> Array:
    """Each kind more often, within limits, the more it has gained for its effort."""
    if not reward.any():
        return usual
    pay = (reward + _PRIOR) / (reward.sum() / effort.sum() * effort + _PRIOR)
    return usual * pay.clip(1 / _MOST_PAY, _MOST_PAY) ** learning


def attention(frontier: Frontier, discount: Array) -> Array:
    """[row of the frontier]: its blocks count alike, but for a lean towards the early periods, which count for more."""
    return (frontier.sizes + 0.03 * frontier.sizes.mean()) * np.repeat(np.append(discount, discount[-1]), 2) ** 0.5


def aim(
    buffer: MoveBuffer,
    frontier: Frontier,
    discount: Array,
    boundaries: range | None = None,
    window: Array | None = None,
) -> None:
    """Choose where blocks are drawn: only across some `boundaries`, or only within a mask [period or unmined]."""
    weight = attention(frontier, discount)
    if boundaries:
        weight[: 2 * boundaries.start + 1] = weight[2 * boundaries.stop + 1 :] = 0.0
    if window is not None and not window.all():
        weight[1:-1] *= np.repeat(window[:-1] & window[1:], 2)
        weight[[0, -1]] = 0.0
    if weight.any():
        buffer.rows[:] = spread(weight, len(buffer.rows))


def spread(weights: Array, count: int) -> Array:
    """So many indices, each as often as its weight says."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count)

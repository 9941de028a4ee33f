"""Adaptive operator selection: how often each kind of move is drawn, and at which boundaries between periods."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import MoveBuffer, Openings, TrialPlan
from raymine.search.local.move_registry import KINDS
from raymine.search.local.search_space import SearchSpace


class SelectionParameters(NamedTuple):
    """How far the mix of moves follows what they have gained."""

    prior_reward: float = 5.0  # the reward that every kind starts with, in temperatures
    most_pay: float = 16.0  # a kind's reward per effort counts as within this factor of the mean


PARAMETERS = SelectionParameters()


def make_usual_mix(space: SearchSpace, trial: TrialPlan, schedule: bool = True) -> Array:
    """[kind]: how often to draw each kind of move before anything is learnt. Without `schedule`, periods stay."""
    blocks, has_fronts = (
        int(trial.frontier.sizes.sum()) * schedule,
        bool(schedule and trial.fronts and len(trial.fronts.order)),
    )
    openings = Openings(space.problem, blocks, space.choices, trial.choices, has_fronts)
    return np.array([kind.weight(openings) for kind in KINDS.values()])


def adapt_mix(usual: Array, reward: Array, effort: Array, learning: float) -> Array:
    """[kind]: the `usual` mix, with each kind drawn more often the more `reward` it has had for its `effort`.

    The three arrays are [kind]. `learning`, from 0 to 1, is the power to which a kind's relative pay is raised.
    """
    if not reward.any():
        return usual
    pay = (reward + PARAMETERS.prior_reward) / (reward.sum() / effort.sum() * effort + PARAMETERS.prior_reward)
    return usual * pay.clip(1 / PARAMETERS.most_pay, PARAMETERS.most_pay) ** learning


def weigh_frontier_rows(frontier: Frontier, discount: Array) -> Array:
    """[row of the frontier]: how often to draw from it, given the [period] discount factors.

    Every block counts about alike, with a bias towards the early periods, whose cash is worth more.
    """
    return (frontier.sizes + 0.03 * frontier.sizes.mean()) * np.repeat(np.append(discount, discount[-1]), 2) ** 0.5


def aim_draws(
    buffer: MoveBuffer,
    frontier: Frontier,
    discount: Array,
    boundaries: range | None = None,
    window: Array | None = None,
) -> None:
    """Fill the buffer's `rows`, which decide where on the frontier blocks are drawn.

    With `boundaries`, blocks only cross between those periods and the next. With a `window`, a mask
    [period or unmined], they only cross between periods within it.
    """
    weight = weigh_frontier_rows(frontier, discount)
    if boundaries:
        weight[: 2 * boundaries.start + 1] = weight[2 * boundaries.stop + 1 :] = 0.0
    if window is not None and not window.all():
        weight[1:-1] *= np.repeat(window[:-1] & window[1:], 2)
        weight[[0, -1]] = 0.0
    if weight.any():
        buffer.rows[:] = spread(weight, len(buffer.rows))


def spread(weights: Array, count: int) -> Array:
    """`count` indices into `weights`, in which each occurs in proportion to its weight."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count)

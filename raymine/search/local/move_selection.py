"""Adaptive choice of moves: how often each kind is drawn, and at which boundaries between periods."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import MoveBuffer, Openings, TrialPlan
from raymine.search.local.move_registry import KINDS
from raymine.search.local.search_space import SearchSpace


class SelectionParameters(NamedTuple):
    """How far the mix of moves follows what they have gained."""

    prior_reward: float = 5.0  # that every kind starts with, in temperatures
    most_pay: float = 16.0  # a kind's reward per effort counts as at most so many times the mean, or as little


PARAMETERS = SelectionParameters()


def make_usual_mix(space: SearchSpace, trial: TrialPlan, schedule: bool = True) -> Array:
    """[kind]: how often to draw each kind of move before anything is learnt. Without `schedule`, periods stay."""
    openings = Openings(space.problem, int(trial.frontier.sizes.sum()) * schedule, space.choices, trial.choices)
    return np.array([kind.weight(openings) for kind in KINDS.values()])


def adapt_mix(usual: Array, reward: Array, effort: Array, learning: float) -> Array:
    """Each kind more often, within limits, the more it has gained for its effort."""
    if not reward.any():
        return usual
    pay = (reward + PARAMETERS.prior_reward) / (reward.sum() / effort.sum() * effort + PARAMETERS.prior_reward)
    return usual * pay.clip(1 / PARAMETERS.most_pay, PARAMETERS.most_pay) ** learning


def weigh_frontier_rows(frontier: Frontier, discount: Array) -> Array:
    """[row of the frontier]: its blocks count alike, but for a bias towards the early periods, which count for more."""
    return (frontier.sizes + 0.03 * frontier.sizes.mean()) * np.repeat(np.append(discount, discount[-1]), 2) ** 0.5


def aim_draws(
    buffer: MoveBuffer,
    frontier: Frontier,
    discount: Array,
    boundaries: range | None = None,
    window: Array | None = None,
) -> None:
    """Choose where blocks are drawn: only across some `boundaries`, or only within a mask [period or unmined]."""
    weight = weigh_frontier_rows(frontier, discount)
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

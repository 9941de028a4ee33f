"""Runs of periods that the relaxation treats as one, so that its programme stays small however many there are.

Whatever is mined in a stage is spread evenly over its periods. It still takes the routes of the true periods, with
their lags and closed nodes. Each target holds for the stage as a whole, and so has one undiscounted price in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.linear.linearise import LinearModel

_FEWEST, _MOST, _UNTIMED = 24, 80, 40  # stages that may be afforded
_TOLERATED = 1.5  # times as many periods still each have their own, since that proves a better bound
_PER_ROOT_SECOND = 13  # the programme's time grows with about the square of its stages


class Stages(NamedTuple):
    first: Array  # [stage + 1]: its first period
    of: Array  # [period]: its stage

    @property
    def length(self) -> Array:
        return np.diff(self.first)

    @property
    def are_periods(self) -> bool:
        """Whether each has one period, so that nothing is approximated."""
        return len(self.first) > len(self.of)

    def total(self, table: Array) -> Array:
        """[stage, ...] from [period, ...]."""
        return table if self.are_periods else np.add.reduceat(table, self.first[:-1])

    def mean(self, table: Array) -> Array:
        """[stage, column] from [period, column]."""
        return table if self.are_periods else self.total(table) / self.length[:, None]

    def interpolate(self, mined: Array) -> Array:
        """[period, block] from [stage, block], both the share that is mined by its end."""
        if self.are_periods:
            return mined
        table = np.empty((len(self.of), mined.shape[1]), mined.dtype)
        for stage, (first, length) in enumerate(zip(self.first, self.length, strict=False)):
            before = mined[stage - 1] if stage else 0.0
            table[first : first + length] = before + np.outer(np.arange(1, length + 1) / length, mined[stage] - before)
        return table


def make_stages(first: Array, periods: int) -> Stages:
    """With the given first periods, which include 0."""
    edges = np.union1d(first, [periods]).astype(np.int64)
    return Stages(edges, np.repeat(np.arange(len(edges) - 1), np.diff(edges)))


def divide_periods(model: LinearModel, is_open: Array, seconds: float) -> Stages:
    """As many stages as the time allows. One begins wherever a limit or an open way changes, if few do.

    `is_open` is [option, period].
    """
    periods = len(model.penalty)
    most = _UNTIMED if seconds == np.inf else int(np.clip(_PER_ROOT_SECOND * np.sqrt(seconds), _FEWEST, _MOST))
    if periods <= _TOLERATED * most:
        return make_stages(np.arange(periods), periods)
    rules = np.vstack([is_open, *(term.limit.bound for term in model.terms)])
    changes = 1 + np.flatnonzero((rules[:, 1:] != rules[:, :-1]).any(axis=0))
    changes = changes if len(changes) <= most // 2 else changes[:0]
    even = np.linspace(0, periods, most - len(changes), endpoint=False).astype(int)
    return make_stages(np.concatenate([even, changes]), periods)


def pool_rows(model: LinearModel, stages: Stages, discount: Array) -> tuple[LinearModel, Array]:
    """The model with its constants and penalties by stage, and the weight [period, row] of each period in its stage.

    A period's price is its stage's times its weight, and so never exceeds its own penalty.
    """
    weight = np.ones_like(model.constant)
    if stages.are_periods:
        return model, weight
    fall = discount / stages.mean(discount[:, None])[stages.of, 0]
    weight[:, 1:] = fall[:, None] * (model.penalty > 0)
    most = np.divide(model.penalty, weight[:, 1:], out=np.full_like(model.penalty, np.inf), where=weight[:, 1:] > 0)
    power = np.array([term.exponent for term in model.terms])
    penalty = np.minimum.reduceat(most, stages.first[:-1]) / stages.length[:, None] ** (power - 1).clip(min=0)
    penalty[stages.total(weight[:, 1:]) == 0] = 0.0
    return replace(model, constant=stages.total(model.constant * weight), penalty=penalty), weight


def smooth_prices(prices: Array, stages: Stages, discount: Array, penalty: Array) -> Array:
    """[period, term] prices without their steps between stages. They mostly prove a lower bound."""
    middle, level = stages.first[:-1] + (stages.length - 1) / 2, stages.mean(prices / discount[:, None])
    smooth = np.empty_like(prices)
    for term in range(prices.shape[1]):
        smooth[:, term] = np.interp(np.arange(len(prices)), middle, level[:, term]) * discount
    return np.minimum(smooth, penalty)

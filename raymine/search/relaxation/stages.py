"""Time aggregation for the relaxation: a stage is a run of consecutive periods that it treats as one.

That keeps the master programme small however many periods there are. Whatever is mined in a stage is spread evenly over
its periods. It still takes the routes of the true periods, with their lags and closed nodes. Each target holds for the
stage as a whole, and so has one undiscounted price in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.linear.linearise import LinearModel


class StageParameters(NamedTuple):
    """How many stages a relaxation can afford. Its time grows with about the square of their number."""

    per_root_second: int = 13  # stages, times the square root of the seconds that it has
    fewest: int = 24  # however short the time is
    most: int = 80  # however long it is
    untimed: int = 40  # where there is no time limit
    tolerated: float = 1.5  # up to so many times as many periods stay single, since that proves a better bound


PARAMETERS = StageParameters()


class Stages(NamedTuple):
    """A division of the periods into stages."""

    first: Array  # [stage + 1]: its first period
    of: Array  # [period]: its stage

    @property
    def length(self) -> Array:
        """[stage]: its number of periods."""
        return np.diff(self.first)

    @property
    def are_periods(self) -> bool:
        """Whether each stage has one period, so that nothing is approximated."""
        return len(self.first) > len(self.of)

    def total(self, table: Array) -> Array:
        """[stage, ...]: the sums of a [period, ...] table over each stage."""
        return table if self.are_periods else np.add.reduceat(table, self.first[:-1])

    def mean(self, table: Array) -> Array:
        """[stage, column]: the means of a [period, column] table over each stage."""
        return table if self.are_periods else self.total(table) / self.length[:, None]

    def interpolate(self, mined: Array) -> Array:
        """[period, block]: the share mined by each period's end, from the [stage, block] share by each stage's end."""
        if self.are_periods:
            return mined
        table = np.empty((len(self.of), mined.shape[1]), mined.dtype)
        for stage, (first, length) in enumerate(zip(self.first, self.length, strict=False)):
            before = mined[stage - 1] if stage else 0.0
            table[first : first + length] = before + np.outer(np.arange(1, length + 1) / length, mined[stage] - before)
        return table


def make_stages(first: Array, periods: int) -> Stages:
    """Stages that begin at the periods `first`, which must include 0."""
    edges = np.union1d(first, [periods]).astype(np.int64)
    return Stages(edges, np.repeat(np.arange(len(edges) - 1), np.diff(edges)))


def make_period_stages(periods: int) -> Stages:
    """A stage for each single period."""
    return make_stages(np.arange(periods), periods)


def divide_periods(model: LinearModel, is_open: Array, seconds: float) -> Stages:
    """As many stages as a relaxation can solve in so many seconds.

    If the limits and the open options change in only a few periods, a stage begins at each change. `is_open`
    [option, period] is that of the routes' network.
    """
    periods = len(model.penalty)
    if seconds == np.inf:
        most = PARAMETERS.untimed
    else:
        most = int(np.clip(PARAMETERS.per_root_second * np.sqrt(seconds), PARAMETERS.fewest, PARAMETERS.most))
    if periods <= PARAMETERS.tolerated * most:
        return make_period_stages(periods)
    rules = np.vstack([is_open, *(term.limit.bound for term in model.terms)])
    changes = 1 + np.flatnonzero((rules[:, 1:] != rules[:, :-1]).any(axis=0))
    changes = changes if len(changes) <= most // 2 else changes[:0]
    even = np.linspace(0, periods, most - len(changes), endpoint=False).astype(int)
    return make_stages(np.concatenate([even, changes]), periods)


def pool_rows(model: LinearModel, stages: Stages, discount: Array) -> tuple[LinearModel, Array]:
    """The model with its constants and penalties by stage, and the [period, row] weight of each period in its stage.

    A period's price is its stage's price times its weight. The stage's penalty is so low that this never exceeds the
    period's own penalty. `discount` [period] are the discount factors.
    """
    weight = np.ones_like(model.constant)
    if stages.are_periods:
        return model, weight
    fall = discount / stages.mean(discount[:, None])[stages.of, 0]
    weight[:, 1:] = fall[:, None] * (model.penalty > 0)
    is_summed = np.array([term.is_cumulative for term in model.terms], bool)  # those hold at each stage's end
    weight[:, 1:][:, is_summed] = 1.0
    most = np.divide(model.penalty, weight[:, 1:], out=np.full_like(model.penalty, np.inf), where=weight[:, 1:] > 0)
    power = np.array([term.exponent for term in model.terms])
    penalty = np.minimum.reduceat(most, stages.first[:-1]) / stages.length[:, None] ** (power - 1).clip(min=0)
    penalty[stages.total(weight[:, 1:]) == 0] = 0.0
    penalty[:, is_summed] = model.penalty[stages.first[1:] - 1][:, is_summed]
    return replace(model, constant=stages.total(model.constant * weight), penalty=penalty), weight


def smooth_prices(prices: Array, stages: Stages, discount: Array, penalty: Array) -> Array:
    """The [period, term] prices, interpolated between the middles of the stages and capped at `penalty`.

    They usually prove a tighter bound than prices that jump from stage to stage.
    """
    middle, level = stages.first[:-1] + (stages.length - 1) / 2, stages.mean(prices / discount[:, None])
    smooth = np.empty_like(prices)
    for term in range(prices.shape[1]):
        smooth[:, term] = np.interp(np.arange(len(prices)), middle, level[:, term]) * discount
    return np.minimum(smooth, penalty)

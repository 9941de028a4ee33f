"""The strategies that differ from one by a single step."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP, Business


def list_neighbours(business: Business, strategy: Array) -> list[Array]:
    """Each keeps the rules, is in its plain form, and is listed once."""
    found = {strategy.tobytes(): strategy}
    for other in (
        *_vary_purchases(business, strategy),
        *_vary_modes(business, strategy),
        *_vary_lives(business, strategy),
    ):
        if other.min() >= 0 and not business.find_fault(other):
            other = business.tidy_strategy(other)
            found.setdefault(other.tobytes(), other)
    return list(found.values())[1:]


def _change(strategy: Array, column: int, values: Array) -> Array:
    other = strategy.copy()
    other[:, column] = values
    return other


def _vary_purchases(business: Business, strategy: Array) -> Iterator[Array]:
    """A unit more or less, a unit bought a period sooner or later, and none at all."""
    unit = np.eye(len(strategy) + 1, len(strategy), dtype=np.int64)
    for column, investment in enumerate(business.investments.values()):
        bought, is_useful = strategy[:, column], np.append(investment.serves.any(axis=0), False)
        yield _change(strategy, column, 0 * bought)
        for period in np.flatnonzero(bought):
            for to in (-1, period - 1, period + 1):
                yield _change(strategy, column, bought - unit[period] + unit[to] * is_useful[to])
        yield from (_change(strategy, column, bought + unit[period]) for period in np.flatnonzero(is_useful))


def _vary_modes(business: Business, strategy: Array) -> Iterator[Array]:
    """Another option in one period, or from a period on."""
    period = np.arange(len(strategy))
    for column, mode in enumerate(business.modes.values(), len(business.investments)):
        for option, at in np.ndindex(len(mode.options), len(period)):
            for mask in (period == at, period >= at) if strategy[at, column] != option else ():
                yield _change(strategy, column, np.where(mask, option, strategy[:, column]))


def _vary_lives(business: Business, strategy: Array) -> Iterator[Array]:
    """A run that begins or ends a period sooner or later, or both; none; and some runs for a place that has none."""
    period, count = np.arange(len(strategy)), len(strategy)
    for name, column in business.life_columns.items():
        if len(own := np.flatnonzero(strategy[:, column])):
            runs = [(own[0] + early, own[-1] + late) for early, late in np.array(list(np.ndindex(3, 3))) - 1] + [
                (0, -1)
            ]
        else:
            marks = np.unique(np.linspace(0, count - 1, 5).astype(int))
            runs = [(first, last) for first in marks for last in marks if first <= last]
        for first, last in runs:
            other = strategy.copy()
            if name == TOP:  # what was in force at the end goes on
                carried = slice(len(business.investments), None)
                other[len(own) :, carried] = (
                    other[len(own) - 1, carried] if len(own) else business.make_strategy(1, True)[0, carried]
                )
            yield _change(other, column, (first <= period) & (period <= last))

"""Proposes other fleets for annealing to try. A fleet says which trains are in use in each period.

An annealing run keeps its fleet, since no move of one block could pay for another train or make one unnecessary.
"""

import numpy as np

from raymine.jit import Array
from raymine.model.transport import in_use

_WHOLE_FLEET_PROBABILITY = 0.3  # that a drawn fleet has every train in every period


def drop_idlest_train(trips: Array) -> Array:
    """[period, train] bool: the fleet of some [period, train, path] trips, less the train with the fewest trips."""
    use, work = in_use(trips), trips.sum(axis=(0, 2))
    use[:, np.where(work, work, np.inf).argmin()] = False
    return use


def draw_other_fleet(use: Array, rng: np.random.Generator) -> Array:
    """A random neighbour of the fleet `use`. Both are [period, train] bool.

    One or two trains begin in another period. That is most likely a near one, the first one, or never. Sometimes the
    result is the whole fleet instead.
    """
    if rng.uniform() < _WHOLE_FLEET_PROBABILITY and not use.all():
        return np.ones_like(use)
    periods, first = len(use), (~use).sum(axis=0)
    for train in rng.permutation(len(first))[: rng.integers(1, 3)]:
        others = np.delete(np.arange(periods + 1), first[train])
        odds = 1 / np.abs(others - first[train]) + (others % periods == 0)
        first[train] = rng.choice(others, p=odds / odds.sum())
    return np.arange(periods)[:, None] >= first

"""Other fleets for annealing to try. A run keeps its trains, since no one block could pay for a train or spare one."""

import numpy as np

from raymine.jit import Array
from raymine.model.transport import in_use

_WHOLE = 0.3  # the chance that a drawn fleet is the whole one


def drop_idlest_train(trips: Array) -> Array:
    """[period, train] bool: the trains that some trips use, but for the one that makes fewest."""
    use, work = in_use(trips), trips.sum(axis=(0, 2))
    use[:, np.where(work, work, np.inf).argmin()] = False
    return use


def draw_other_fleet(use: Array, rng: np.random.Generator) -> Array:
    """[period, train] bool. One or two trains begin in another period: mostly a near one, the first, or none."""
    if rng.uniform() < _WHOLE and not use.all():
        return np.ones_like(use)
    periods, first = len(use), (~use).sum(axis=0)
    for train in rng.permutation(len(first))[: rng.integers(1, 3)]:
        others = np.delete(np.arange(periods + 1), first[train])
        odds = 1 / np.abs(others - first[train]) + (others % periods == 0)
        first[train] = rng.choice(others, p=odds / odds.sum())
    return np.arange(periods)[:, None] >= first

"""Normal scores, and the way back to grades."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from raymine.jit import Array, lean, unsigned

_TAIL = 0.1  # how far a tail reaches beyond the extreme sample, as a share of that sample's distance from the median


@dataclass(frozen=True)
class Scores:
    """A rising table. It is flat across tied values, and beyond both ends."""

    scores: Array
    grades: Array

    @cached_property
    def _index(self) -> Array:
        """The row at or before each of evenly spaced scores. It spares a search for every simulated point."""
        even = np.linspace(self.scores[0], self.scores[-1], 8 * len(self.scores) + 1)
        return (np.searchsorted(self.scores, even) - 1).clip(0).astype(np.int32)

    def back(self, scores: Array) -> Array:
        values = np.array(scores, float, order="C")
        _look_up(self.scores.copy(), self.grades.copy(), self._index.copy(), values.reshape(-1))  # all writable
        return values

    def above(self, grades: Array) -> Array:
        """The scores beyond which those grades are exceeded."""
        return np.interp(grades, self.grades, self.scores)


@lean
def _look_up(scores: Array, grades: Array, index: Array, values: Array) -> None:
    low, high = scores[0], scores[-1]
    density = (len(index) - 1) / (high - low)
    for number in range(len(values)):
        score = min(max(values[number], low), high)
        row = index[unsigned((score - low) * density)]
        while scores[row + 1] < score:
            row += 1
        share = max(score - scores[row], 0.0) / max(scores[row + 1] - scores[row], 1e-300)
        values[number] = grades[row] + share * (grades[row + 1] - grades[row])


def normal_scores(positions: Array, grades: Array, weights: Array) -> tuple[Array, Scores]:
    """[sample] scores that are standard normal under the weights, and their table."""
    order = np.lexsort((_surroundings(positions, grades), grades))
    share, rising = weights[order] / weights.sum(), grades[order]
    ordered = ndtri(np.cumsum(share) - share / 2)
    scores = np.empty(len(grades))
    scores[order] = ordered

    # Tied extremes are a detection limit, a cap or an absent layer, which nothing passes.
    median = np.interp(0, ordered, rising)
    low = rising[0] - _TAIL * (median - rising[0]) * (rising[0] < rising[1])
    high = rising[-1] + _TAIL * (rising[-1] - median) * (rising[-1] > rising[-2])
    low, high = max(low, 0) if rising[0] >= 0 else low, min(high, 100) if rising[-1] <= 100 else high
    steps = np.diff(rising) > 0
    knots = np.r_[True, steps] | np.r_[steps, True]
    return scores, Scores(np.r_[ordered[0] - 1, ordered[knots], ordered[-1] + 1], np.r_[low, rising[knots], high])


def _surroundings(positions: Array, grades: Array) -> Array:
    """What orders tied samples: the grades around them, and some chance.

    Chance alone would add a nugget, and the surroundings alone would make a spike smoother than the rest.
    """
    if len(np.unique(grades)) == len(grades):
        return grades
    ranks = rankdata(grades) / len(grades)
    near = cKDTree(positions).query(positions, min(24, len(grades)))[1]
    closeness = 1 / np.arange(1, near.shape[1])
    local = ndtri(rankdata(ranks[near[:, 1:]] @ closeness) / (len(grades) + 1))
    return local + 0.4 * np.random.default_rng(0).standard_normal(len(grades))


def pass_on(grades: Array, weights: Array, bounds: Array, their_weights: Array) -> Array:
    """`weights`, after each sample known only to exceed its bound has shared its weight among those that do.

    This is Kaplan and Meier's estimate of the distribution.
    """
    weights = weights.copy()
    for bound, weight in sorted(zip(bounds, their_weights, strict=True), reverse=True):
        larger = grades >= min(bound, grades.max())
        weights[larger] *= 1 + weight / weights[larger].sum()
    return weights

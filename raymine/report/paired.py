"""The difference between two plans on the same scenarios, with an interval that tells gain from noise."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from raymine.jit import Array
from raymine.model.scenarios import list_sources

CONFIDENCE = 0.95

Verdict = Literal["real", "noise", "untested"]


class Difference(NamedTuple):
    """A mean difference and its confidence interval, which one scenario cannot give."""

    mean: float
    low: float | None
    high: float | None

    @property
    def is_clear(self) -> bool:
        return self.low is not None and self.high is not None and (self.low > 0 or self.high < 0)

    @property
    def verdict(self) -> Verdict:
        """No difference at all counts as within noise, even with no interval."""
        return "real" if self.is_clear else "untested" if self.low is None and self.mean else "noise"


def paired_difference(first: Array, second: Array, scenarios: Array) -> Difference:
    """`second` less `first`, both [scenario], on `scenarios` [source, scenario].

    Scenarios that share a realisation are not independent: three mines of 10 realisations are 30 draws, not 1,000.
    So each source adds the variance of the mean of its realisations' own mean differences, with Satterthwaite's
    degrees of freedom. That counts interactions more than once, and so errs on the wide side.
    """
    change = np.asarray(second, float) - first
    change[np.abs(change) <= 1e-12 * np.abs(first)] = 0.0  # rounding alone
    mean = float(change.mean())
    if len(change) == 1:
        return Difference(mean, None, None)
    sources = [np.unique(row, return_inverse=True)[1] for row in list_sources(scenarios) if row.min() < row.max()]
    if math.prod(int(draw.max()) + 1 for draw in sources) != len(change):  # matched first with first
        sources = [np.arange(len(change))]
    means = [np.bincount(draw, change) / np.bincount(draw) for draw in sources]
    variances = np.array([each.var(ddof=1) / len(each) for each in means])
    if not variances.any():
        variances = np.full(len(means), change.var(ddof=1) / len(change))
    if not variances.any():
        return Difference(mean, mean, mean)
    freedom = 1 / sum((variances / variances.sum()) ** 2 / [len(each) - 1 for each in means])
    half = float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variances.sum()))
    return Difference(mean, mean - half, mean + half)

"""Min/max autocorrelation factors (Desbarats and Dimitrakopoulos, 2000): uncorrelated at no lag and at one other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raymine.geostat.pairs import Pairs
from raymine.geostat.scores import Scores
from raymine.jit import Array

_FEW_PAIRS = 30
_NEAR_ENOUGH, _MOST_SHIFT = 0.04, 0.1  # of a correlation


@dataclass(frozen=True)
class Factors:
    """The most continuous factor is first. Variables that follow from the others add no factor."""

    to_factors: Array  # [variable, factor]
    loadings: Array  # [factor, variable], the way back
    lag: float
    distances: Array  # [ring]
    left: Array  # [ring, factor, factor] the correlation of their increments, which should be near 0


def correlations(values: Array, weights: Array | None = None) -> Array:
    """[variable, variable] over the columns of values [variable, point] that are whole; NaN for a constant."""
    whole = ~np.isnan(values).any(axis=0)
    covariance = np.atleast_2d(np.cov(values[:, whole], aweights=None if weights is None else weights[whole], ddof=0))
    spread = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))
    return covariance / np.outer(spread, spread)


def matched(correlation: Array, tables: Sequence[Scores], wanted: Array) -> Array:
    """The scores' correlations, moved a little where they would not give the grades those that are wanted.

    Grades that are extreme together correlate more than Gaussian scores can explain. A larger move would spoil the
    ranks' correlations for the sake of a few samples.
    """
    variances, turn = np.linalg.eigh(correlation)
    draws = turn * np.sqrt(variances.clip(0)) @ np.random.default_rng(0).standard_normal((len(tables), 50_000))
    miss = np.nan_to_num(
        wanted - correlations(np.array([table.back(own) for table, own in zip(tables, draws, strict=True)]))
    )
    shift = np.sign(miss) * np.clip(1.5 * (np.abs(miss) - _NEAR_ENOUGH), 0, _MOST_SHIFT)
    for share in (1, 0.75, 0.5, 0.25):
        if np.linalg.eigvalsh(0.6 * correlation + share * shift)[0] > 0:  # each factor keeps 40 % of its variance
            return correlation + share * shift
    return correlation


def find_factors(scores: Array, correlation: Array, pairs: Pairs, lag: float | None = None) -> Factors:
    """From scores [sample, variable], at the lag that leaves the least correlation at all lags unless one is given."""
    variances, turn = np.linalg.eigh(correlation)
    whiten = turn[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
    white, distances, count = scores @ whiten, pairs.distances(), np.bincount(pairs.ring)
    by_ring, lengths = pairs.variograms(white, pairs.ring), np.linalg.norm(pairs.lags, axis=1)

    def at(distance: float) -> Factors:
        miss = np.abs(lengths - distance)
        near = miss <= max(distance / 4, np.sort(miss)[:_FEW_PAIRS][-1])
        steps = white[pairs.head[near]] - white[pairs.tail[near]]
        to_factors = whiten @ (rotation := np.linalg.eigh(steps.T @ steps)[1])
        loadings = np.linalg.pinv(to_factors)
        signs = np.sign(loadings[np.arange(len(loadings)), np.abs(loadings).argmax(axis=1)])
        turned = (rotation * signs).T @ by_ring @ (rotation * signs)
        scale = np.sqrt(np.maximum(np.einsum("rff->rf", turned), 1e-12))
        left = turned / scale[:, None] / scale[:, :, None]
        return Factors(to_factors * signs, loadings * signs[:, None], distance, distances, left)

    trust = np.minimum(count, 10 * _FEW_PAIRS)
    lags = [lag] if lag else [float(f"{each:.3g}") for each in distances[count >= min(_FEW_PAIRS, count.max())]]
    return min(map(at, lags), key=lambda factors: float(trust @ (factors.left**2).sum(axis=(1, 2))))

"""Scores for the variables that a sample lacks, drawn anew for each realisation by sequential co-simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from raymine.geostat.neighbours import build_tree, nearest, search_metric
from raymine.geostat.variogram import Variogram
from raymine.jit import Array

_OWN, _OTHER = 12, 3  # neighbours of the missing variable, and of each other one
_BATCH = 500


@dataclass(frozen=True)
class Gaps:
    """Entries are indices into the flattened scores [sample, variable], in the order in which they are drawn."""

    entries: Array  # [gap]
    sources: Array  # [gap, neighbour] entries that are known by then
    weights: Array  # [gap, neighbour]
    spread: Array  # [gap]
    floor: Array  # [gap] what the score is known to exceed, or -inf

    def fill(self, scores: Array, rng: np.random.Generator) -> Array:
        filled = np.nan_to_num(scores).ravel()
        chances = np.log1p(-rng.random(len(self.entries)))
        for gap, entry in enumerate(self.entries):
            mean, spread = self.weights[gap] @ filled[self.sources[gap]], self.spread[gap]
            filled[entry] = mean - spread * ndtri_exp(
                chances[gap] + log_ndtr((mean - self.floor[gap]) / spread) - 1e-15
            )
        return filled.reshape(scores.shape)


def plan_gaps(positions: Array, scores: Array, floors: Array, loadings: Array, variograms: Sequence[Variogram]) -> Gaps:
    """`scores` are NaN in the gaps, and `floors` are laid out like them."""
    known, count = ~np.isnan(scores), scores.shape[1]
    points, rng = positions @ search_metric(variograms), np.random.default_rng(0)
    entries, sources = [np.empty(0, int)], [np.empty((0, _OWN + _OTHER * (count - 1)), int)]
    for variable in np.argsort(-known.sum(axis=0), kind="stable"):
        rows = rng.permutation(np.flatnonzero(~known[:, variable]))
        if not len(rows):
            continue
        near = []
        for other in range(count):
            among = np.flatnonzero(known[:, other])
            before: Array | int = len(among)
            if other == variable:
                among, before = np.r_[among, rows], len(among) + np.arange(len(rows))
            found = nearest(build_tree(points[among]), points[rows], before, _OWN if other == variable else _OTHER)
            near.append(np.where(found < 0, -1, among[found] * count + other))
        entries.append(rows * count + variable)
        sources.append(np.hstack(near))
        known[:, variable] = True
    entry, source = np.concatenate(entries), np.vstack(sources)
    weights, spread = np.empty(source.shape), np.empty(len(entry))
    for first in range(0, len(entry), _BATCH):
        batch = slice(first, first + _BATCH)
        own = np.column_stack([source[batch], entry[batch]])
        at, shares = positions[own // count], loadings[:, own % count] * (own >= 0)
        lags = at[:, :, None] - at[:, None]
        covariance = np.sum(
            [
                share[:, None] * share[:, :, None] * each.covariance(lags)
                for share, each in zip(shares, variograms, strict=True)
            ],
            axis=0,
        )
        weights[batch], spread[batch] = krige(covariance, 1e-3)
    return Gaps(entry, source, weights, spread, floors.ravel()[entry])


def krige(covariance: Array, error: Array | float) -> tuple[Array, Array]:
    """Simple kriging of the last point of each system [system, point, point]: weights and standard deviations.

    `error` is the variance of the other points' values.
    """
    among, towards = covariance[:, :-1, :-1].copy(), covariance[:, :-1, -1]
    np.einsum("spp->sp", among)[...] += error
    weights = np.linalg.solve(among, towards[:, :, None])[:, :, 0]
    return weights, np.sqrt(np.maximum(covariance[:, -1, -1] - (weights * towards).sum(axis=1), 1e-12))

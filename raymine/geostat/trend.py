"""A trend of normal scores. Taking it out there, and not from grades, keeps grades within their bounds."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from raymine.jit import Array


@dataclass(frozen=True)
class Trend:
    """A quadratic in some measures, such as depth, that is level beyond the samples."""

    low: Array  # [measure]
    high: Array
    coefficients: Array  # [term, variable]

    def __call__(self, measures: Array) -> Array:
        """[..., variable] at [..., measure]."""
        return _terms(measures, self.low, self.high) @ self.coefficients


def fit_trend(measures: Array, scores: Array, weights: Array) -> Trend:
    """`scores` and `weights` are [sample, variable]; a weight is 0 where there is no score."""
    low, high = measures.min(axis=0), measures.max(axis=0)
    terms, roots = _terms(measures, low, high), np.sqrt(weights)
    fits = [
        np.linalg.lstsq(terms * root[:, None], np.nan_to_num(own) * root, rcond=1e-6)[0]
        for own, root in zip(scores.T, roots.T, strict=True)
    ]
    return Trend(low, high, np.column_stack(fits))


def _terms(measures: Array, low: Array, high: Array) -> Array:
    scaled = (2 * np.clip(measures, low, high) - low - high) / np.where(high > low, high - low, 1)
    linear = [np.ones(measures.shape[:-1]), *np.moveaxis(scaled, -1, 0)]
    return np.stack([one * other for one, other in combinations_with_replacement(linear, 2)], axis=-1)

"""Statistics by which realisations are compared with the samples, and the samples with each other."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from raymine.geostat.field import Field
from raymine.geostat.gaps import krige
from raymine.geostat.neighbours import SampleSearch, search_metric
from raymine.jit import Array

_ANCHORS = 3000
_FEW = 20  # pairs or triples, below which a statistic is not shown
_FOLDS, _TESTED, _DRAWS, _NEIGHBOURS = 10, 1000, 200, 24


class Lattice:
    """Finds, among scattered points, those that lie whole steps apart, to within half a step on each axis."""

    def __init__(self, positions: Array, steps: Array) -> None:
        self._points = (positions - positions[0]) / steps
        self._tree = cKDTree(self._points)
        self.anchors = np.random.default_rng(0).permutation(len(positions))[:_ANCHORS]

    def partners(self, axis: int, lag: int, most: int = 1) -> Array:
        """[anchor, most] the points that are `lag` steps along the axis, or -1."""
        if lag == 0:
            return self.anchors[:, None]
        targets = self._points[self.anchors] + lag * np.eye(3)[axis]
        found = self._tree.query(targets, range(1, most + 1), p=np.inf, distance_upper_bound=0.499)[1]
        return np.where(found < len(self._points), found, -1)

    def variograms(self, values: Array, axis: int, lags: int, partners_each: int) -> Array:
        """[lag, variable, variable, realisation] of values [variable, point, realisation], from one step on."""
        found = np.full((lags, len(values), len(values), values.shape[2]), np.nan)
        for lag in range(lags):
            partners = self.partners(axis, lag + 1, partners_each)
            anchors = np.broadcast_to(self.anchors[:, None], partners.shape)
            steps = values[:, anchors[partners >= 0]].astype(float) - values[:, partners[partners >= 0]]
            known, steps = np.isfinite(steps).astype(float), np.nan_to_num(steps)
            count = np.einsum("apr,bpr->abr", known, known)
            found[lag] = np.einsum("apr,bpr->abr", steps, steps) / np.where(count >= _FEW, 2 * count, np.nan)
        return found

    def cumulants(self, values: Array, axes: tuple[int, int], lags: int) -> Array:
        """[variable, lag on the second axis, lag on the first] third-order cumulants of standardised values.

        Each is the mean product at a point and at one along each axis (Dimitrakopoulos, Mustapha and Gloaguen, 2010).
        """
        spread = np.nanstd(values, axis=1, keepdims=True)
        scaled = (values - np.nanmean(values, axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
        scaled = np.column_stack([scaled, np.full(len(values), np.nan)])
        first, second = (scaled[:, np.hstack([self.partners(axis, lag) for lag in range(lags)])] for axis in axes)
        first = first * scaled[:, self.anchors, None]
        count = np.einsum("vpa,vpb->vba", np.isfinite(first).astype(float), np.isfinite(second).astype(float))
        total = np.einsum("vpa,vpb->vba", np.nan_to_num(first), np.nan_to_num(second))
        return total / np.where(count >= _FEW, count, np.nan)


@dataclass(frozen=True)
class CrossValidation:
    """Each is [variable, tested sample]."""

    truth: Array
    mean: Array
    rank: Array  # the share of draws below the truth; ties fall at random

    def cover(self, width: float) -> Array:
        """[variable] the share of samples within the middle `width` of their draws."""
        return (np.abs(self.rank - 0.5) <= width / 2).mean(axis=1)


def cross_validate(field: Field, hole: Array) -> CrossValidation:
    """Draw samples from the others, with a tenth of the holes left out at a time. The model is not fitted again."""
    rng, metric = np.random.default_rng(0), search_metric(field.variograms)
    group = np.unique(hole, return_inverse=True)[1]
    group = group if group.max() > 0 else np.arange(len(hole))
    fold, known = rng.permutation(group.max() + 1)[group] % _FOLDS, field.known(rng)
    tested = rng.permutation(np.flatnonzero(~np.isnan(field.grades).any(axis=1)))[:_TESTED]
    draws = rng.standard_normal((len(known), len(tested), _DRAWS))
    for number in np.unique(fold[tested]):
        here, others = fold[tested] == number, np.flatnonzero(fold != number)
        targets = field.positions[tested[here]] @ metric
        near = others[SampleSearch(field.positions[others] @ metric).around(targets, _NEIGHBOURS)]
        at = field.positions[np.column_stack([near, tested[here]])]
        for own, variogram, values, errors in zip(draws, field.variograms, known, field.errors, strict=True):
            weights, spread = krige(variogram.covariance(at[:, :, None] - at[:, None]), errors[near] + 1e-9)
            own[here] = own[here] * spread[:, None] + (weights * values[near]).sum(axis=1, keepdims=True)
    grades, truth = field.back(draws, field.drift(field.positions[tested])[:, None]), field.grades[tested].T
    below, equal = (grades < truth[..., None]).mean(axis=2), (grades == truth[..., None]).mean(axis=2)
    return CrossValidation(truth, grades.mean(axis=2), below + equal * rng.random(truth.shape))


def grade_tonnage(grades: Array, tonnes: Array, cut_offs: Array) -> tuple[Array, Array]:
    """Tonnes [cut-off] where the first of grades [variable, block] is at least that, and their mean grades."""
    step = np.searchsorted(cut_offs, grades[0], side="right")
    sums = [np.bincount(step, tonnes * own, len(cut_offs) + 1) for own in (1, *grades)]
    above = np.cumsum(np.array(sums)[:, :0:-1], axis=1)[:, ::-1]
    return above[0], above[1:] / np.where(above[0] > 0, above[0], np.nan)

"""A nugget and two nested structures, fitted to the experimental variogram in all directions at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from raymine.geostat.pairs import Pairs, means
from raymine.geostat.variogram import Structure, Variogram
from raymine.jit import Array

LEAST_NUGGET = 1e-3  # of a Gaussian structure's sill; without it neighbours extrapolate wildly
_NESTS = (("spherical", "spherical"), ("exponential", "spherical"), ("gaussian", "spherical"), ("gaussian", "gaussian"))
_HANDICAP = (1.0, 1.0, 1.15, 1.3)  # smooth models promise much at short lags, so they must fit clearly better
_ENOUGH_PAIRS = 300  # in a ring; more do not make it more certain, since they reuse the same samples

# The numbers of a model: the nugget, the first structure's share of the rest, each structure's logarithms of its range
# in plan, of its range in height and of its elongation in plan, and the angles in radians.
_PLAN, _HEIGHT, _LONG, _AZIMUTH, _TILT = [2, 5], [3, 6], [4, 7], [8], [9, 10]


@dataclass(frozen=True)
class _Points:
    """An experimental variogram."""

    lags: Array
    values: Array
    weights: Array


def fit_variogram(pairs: Pairs, values: Array) -> Variogram:
    """The variogram of values [sample] whose variance is 1, which is its sill."""
    ring_count = np.bincount(pairs.ring)
    weights = np.bincount(pairs.cell, (np.minimum(ring_count, _ENOUGH_PAIRS) / ring_count)[pairs.ring])
    # A class's mean lag is stretched to its mean lengths, which opposite signs would cancel.
    lags = np.column_stack([means(along, pairs.cell) for along in pairs.lags.T])
    plan = means(np.hypot(pairs.lags[:, 0], pairs.lags[:, 1]), pairs.cell)
    lags[:, :2] *= (plan / np.maximum(np.hypot(lags[:, 0], lags[:, 1]), 1e-12))[:, None]
    lags[:, 2] = np.copysign(means(np.abs(pairs.lags[:, 2]), pairs.cell), lags[:, 2])
    points = _Points(lags, pairs.variograms(values[:, None], pairs.cell)[:, 0, 0], weights / weights.sum())

    distances, solid = pairs.distances(), bool(lags[:, 2].any())
    shortest, longest = np.log(distances[0]), np.log(distances[-1])
    low = np.array([0, 0, *[shortest, shortest, -1.5] * 2, -9, -9, -9])
    high = np.array([1, 1, *[longest + 2, longest + 2, 1.5] * 2, 9, 9, 9])
    near, far = (shortest + longest) / 2, (shortest + 5 * longest) / 6

    def refine(nest: tuple[str, str], start: Array, free: list[int]) -> tuple[float, Array]:
        def misfit(chosen: Array) -> Array:
            numbers = start.copy()
            numbers[free] = chosen
            return _misfit(points, nest, numbers, solid)

        fit = least_squares(misfit, start[free], bounds=(low[free], high[free]), ftol=2e-3, max_nfev=25)
        numbers = start.copy()
        numbers[free] = fit.x
        return fit.cost, numbers

    free = [0, 1, *_PLAN, *_HEIGHT * solid]
    fits = [refine(nest, np.array([0.15, 0.5, near, near, 0, far, far, 0, 0, 0, 0]), free) for nest in _NESTS]
    best = int(np.argmin([cost * handicap for (cost, _), handicap in zip(fits, _HANDICAP, strict=True)]))
    nest, (cost, level) = _NESTS[best], fits[best]
    numbers, gain = level, max(0.12, 5 / np.sqrt(len(values)))  # what anisotropy must save of the misfit to be believed
    for more in [_LONG + _AZIMUTH, _LONG + _AZIMUTH + _TILT][: 1 + solid]:
        starts = np.tile(level, (3, 1))
        starts[:, _LONG], starts[:, _AZIMUTH[0]] = 0.2, np.radians([10, 70, 130])
        own_cost, own = min((refine(nest, start, free + more) for start in starts), key=lambda fit: fit[0])
        if own_cost < (1 - gain) * cost:
            cost, numbers = own_cost, own
    fitted = _model(nest, numbers, solid)
    return standardised(replace(fitted, structures=tuple(each for each in fitted.structures if each.sill > 0.005)))


def standardised(variogram: Variogram) -> Variogram:
    """With a sill of 1, and the least nugget that keeps a Gaussian structure stable."""
    smooth = sum(each.sill for each in variogram.structures if each.model == "gaussian")
    nugget = max(variogram.nugget, LEAST_NUGGET * smooth)
    sill = variogram.sill - variogram.nugget + nugget
    return Variogram(nugget / sill, tuple(replace(each, sill=each.sill / sill) for each in variogram.structures))


def _model(nest: tuple[str, str], numbers: Array, solid: bool) -> Variogram:
    nugget, share = numbers[:2].tolist()
    azimuth, dip, roll = np.degrees(numbers[8:]).tolist()
    structures = []
    for model, part, (plan, height, long) in zip(nest, (share, 1 - share), numbers[2:8].reshape(2, 3), strict=True):
        ranges = np.exp([plan + long, plan - long, height if solid else plan]).tolist()
        structures.append(Structure(model, (1 - nugget) * part, tuple(ranges), (azimuth % 360, dip, roll)))
    return Variogram(nugget, tuple(structures))


def _misfit(points: _Points, nest: tuple[str, str], numbers: Array, solid: bool) -> Array:
    """Relative errors, after Cressie (1985), and a faint pull to plain shapes where the samples say nothing."""
    model = _model(nest, numbers, solid)(points.lags) + 0.02
    ratio = (points.values + 0.02) / model
    # These are the residuals of a gamma likelihood. Unlike ratio - 1, they do not favour a high model in thin classes.
    errors = np.sign(ratio - 1) * np.sqrt(2 * points.weights * np.maximum(ratio - 1 - np.log(ratio), 0))
    flatness = (numbers[_PLAN] - numbers[_HEIGHT]) * solid
    shapes = np.r_[numbers[_LONG], np.diff(numbers[_LONG]), np.diff(flatness), 0.2 * flatness, numbers[_TILT]]
    return np.r_[errors, 0.02 * shapes]

"""The joint model of some variables in one domain: from grades to independent Gaussian factors, and back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from raymine.geostat.declustering import cell_size, cell_weights
from raymine.geostat.factors import Factors, correlations, find_factors, matched
from raymine.geostat.fitting import fit_variogram, standardised
from raymine.geostat.gaps import Gaps, plan_gaps
from raymine.geostat.grid import Grid
from raymine.geostat.pairs import find_pairs
from raymine.geostat.scores import Scores, normal_scores, pass_on
from raymine.geostat.trend import Trend, fit_trend
from raymine.geostat.variogram import Variogram
from raymine.geostat.walk import NEIGHBOURS, Conditioning, draw_factors, multigrid_path
from raymine.jit import Array

Measure = Callable[[Array], Array]  # from positions [..., 3] to what a trend depends on, [..., measure]


@dataclass(frozen=True)
class Choices:
    """What is fitted where it is None or empty."""

    cell: Array | None = None  # [3] for declustering; zeros give equal weights
    beside: Array = field(default_factory=lambda: np.empty((0, 3)))  # other domains' samples, which share the cells
    weights: Array | None = None  # [sample], in place of those from cells
    measure: Measure | None = None  # None: no trend
    lag: float | None = None
    variograms: Sequence[Variogram] = ()  # one for each factor, or one for all


@dataclass(frozen=True)
class Field:
    positions: Array  # [sample, 3]
    grades: Array  # [sample, variable], NaN where not assayed
    weights: Array  # the same shape: declustering weights, 0 where not assayed
    cell: Array
    tables: tuple[Scores, ...]
    measure: Measure | None
    trend: Trend | None
    spread: Array  # [variable] of the scores about their trend
    residuals: Array  # [sample, variable] scores less their trend, over their spread
    factors: Factors
    variograms: tuple[Variogram, ...]
    errors: Array  # [factor, sample]
    gaps: Gaps

    def known(self, rng: np.random.Generator) -> Array:
        """[factor, sample] in one realisation."""
        return (self.gaps.fill(self.residuals, rng) @ self.factors.to_factors).T

    def drift(self, positions: Array) -> Array:
        """[..., variable] the trend of the scores."""
        if self.trend is None or self.measure is None:
            return np.zeros((*positions.shape[:-1], len(self.tables)))
        return self.trend(self.measure(positions))

    def back(self, factors: Array, drift: Array) -> Array:
        """Grades [variable, ...] from factors [factor, ...] and the drift at their points."""
        grades = np.empty((len(self.tables), *factors.shape[1:]))
        for variable, table in enumerate(self.tables):
            # Not a matrix product, whose rounding would depend on how many realisations are made together.
            scores = drift[..., variable]
            for factor, loading in zip(factors, self.factors.loadings[:, variable], strict=True):
                scores = scores + factor * (loading * self.spread[variable])
            grades[variable] = table.back(scores)
        return grades

    def realise(
        self,
        grid: Grid,
        cells: Array,
        path_rng: np.random.Generator,
        rngs: Sequence[np.random.Generator],
        neighbours: int = NEIGHBOURS,
    ) -> tuple[Array, Array]:
        """Each block's grades, and those of its `kept_point`, as [variable, block, realisation]."""
        path, inner = multigrid_path(cells, path_rng), grid.inner()
        given = Conditioning(self.positions, np.stack([self.known(rng) for rng in rngs], axis=-1), self.errors)
        blocks, points = np.empty((2, len(self.tables), len(cells), len(rngs)), np.float32)
        for stretch, factors in draw_factors(grid, cells[path], self.variograms, given, rngs, neighbours):
            own = path[stretch]
            grades = self.back(factors, self.drift(grid.centres(cells[own])[:, None, None] + inner))
            blocks[:, own], points[:, own] = grades.mean(axis=-1), grades[..., kept_point(grid)]
        return blocks, points


def kept_point(grid: Grid) -> int:
    """The inner point, nearest a block's centre, at which realisations are compared with samples."""
    return int(np.linalg.norm(grid.inner(), axis=1).argmin())


def fit_field(positions: Array, grades: Array, choices: Choices, floors: Array | None = None) -> Field:
    """`floors` are laid out like `grades`: what a missing value is known to exceed, or NaN."""
    floors = np.full(grades.shape, np.nan) if floors is None else floors
    cell = cell_size(np.vstack([positions, choices.beside])) if choices.cell is None else choices.cell

    def declustered(rows: Array) -> Array:
        if choices.weights is not None:
            own = choices.weights[rows]
        else:
            own = cell_weights(np.vstack([positions[rows], choices.beside]), cell)[: rows.sum()]
        return own / own.sum()

    weights, scores, least = np.zeros(grades.shape), np.full(grades.shape, np.nan), np.full(grades.shape, -np.inf)
    tables = []
    for variable, (own, floor) in enumerate(zip(grades.T, floors.T, strict=True)):
        assayed, bounded = ~np.isnan(own), ~np.isnan(floor)
        shares = np.zeros(len(own))
        shares[assayed | bounded] = declustered(assayed | bounded)
        weights[assayed, variable] = pass_on(own[assayed], shares[assayed], floor[bounded], shares[bounded])
        scores[assayed, variable], table = normal_scores(positions[assayed], own[assayed], weights[assayed, variable])
        least[bounded, variable] = table.above(floor[bounded])
        tables.append(table)

    trend, spread = None, np.ones(len(tables))
    if choices.measure:
        trend = fit_trend(measures := choices.measure(positions), scores, weights)
        scores, least = scores - trend(measures), least - trend(measures)
        spread = np.sqrt(np.maximum(np.nansum(weights * scores**2, axis=0), 1e-12))
    residuals = scores / spread

    whole = ~np.isnan(residuals).any(axis=1)
    pairs, shares = find_pairs(positions[whole]), declustered(whole)
    correlation = correlations(residuals[whole].T, shares)
    if trend is None:
        correlation = matched(correlation, tables, correlations(grades[whole].T, shares))
    factors = find_factors(residuals[whole], correlation, pairs, choices.lag)
    values = residuals[whole] @ factors.to_factors
    if choices.variograms:
        variograms = [standardised(each) for each in (list(choices.variograms) * len(tables))[: values.shape[1]]]
    else:
        variograms = [fit_variogram(pairs, own / np.sqrt(np.cov(own, aweights=shares, ddof=0))) for own in values.T]
    gaps = plan_gaps(positions, residuals, least / spread, factors.loadings, variograms)
    errors = _conflicts(positions, gaps.fill(residuals, np.random.default_rng(0)) @ factors.to_factors, variograms)
    return Field(
        positions, grades, weights, cell, tuple(tables), choices.measure, trend, spread, residuals, factors,
        tuple(variograms), errors, gaps,
    )  # fmt: skip


def _conflicts(positions: Array, values: Array, variograms: Sequence[Variogram]) -> Array:
    """[factor, sample] an error variance for close samples that differ far more than their variogram allows.

    Taken as exact, such twins would be read as a steep slope and throw the ground around them to the extremes.
    """
    near = cKDTree(positions).query(positions, min(5, len(positions)))[1][:, 1:]
    errors = []
    for own, variogram in zip(values.T, variograms, strict=True):
        allowed, seen = variogram(positions[near] - positions[:, None]), (own[near] - own[:, None]) ** 2 / 2
        errors.append((seen * ((allowed < 0.01) & (seen > 16 * allowed))).max(axis=1))
    return np.array(errors)

"""Transforms and variograms, against fields whose truth is known."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.simulation_accuracy import clustered, cover, jura, realise
from raymine.geostat.checks import Lattice, grade_tonnage
from raymine.geostat.declustering import cell_size, cell_weights
from raymine.geostat.factors import correlations, find_factors
from raymine.geostat.field import Choices, fit_field
from raymine.geostat.fitting import fit_variogram
from raymine.geostat.grid import Grid
from raymine.geostat.pairs import find_pairs
from raymine.geostat.scores import normal_scores, pass_on
from raymine.geostat.variogram import Structure, Variogram, axes

PLANE = Grid((0, 0, 0), (1, 1, 1), (60, 60, 1))


def isotropic(nugget, reach, model="spherical"):
    return Variogram(nugget, (Structure(model, 1 - nugget, (reach,) * 3),))


def exact_draw(rng, positions, model):
    return np.linalg.cholesky(model.covariance(positions[:, None] - positions)) @ rng.standard_normal(len(positions))


def scattered(rng, count):
    rows = rng.choice(3600, count, replace=False)
    return rows, PLANE.centres(PLANE.cells()[rows])


@pytest.mark.parametrize(
    ("angles", "first", "second"),
    [
        ((0, 0, 0), (0, 1, 0), (1, 0, 0)),
        ((90, 0, 0), (1, 0, 0), (0, -1, 0)),
        ((90, 30, 0), (0.75**0.5, 0, -0.5), (0, -1, 0)),
        ((0, 0, 30), (0, 1, 0), (0.75**0.5, 0, -0.5)),
    ],
)
def test_azimuths_run_clockwise_from_north_and_dips_and_rolls_go_down(angles, first, second):
    assert axes(*angles)[:2] == pytest.approx(np.array([first, second]))
    model = Variogram(0, (Structure("spherical", 1, (100, 20, 5), angles),))
    halfway = np.array([first, second, np.cross(first, second)]) * [[50], [10], [2.5]]
    assert model(halfway) == pytest.approx([0.6875] * 3)


def test_a_fit_finds_the_nugget_and_the_direction():
    rng, truth = np.random.default_rng(1), Variogram(0.2, (Structure("spherical", 0.8, (24, 6, 6), (60, 0, 0)),))
    positions = scattered(rng, 1200)[1]
    values = exact_draw(rng, positions, truth)
    fitted = fit_variogram(find_pairs(positions), values / values.std())
    lags = np.array([1, 2, 4, 8])[:, None, None] * axes(60)[:2]
    assert fitted(lags) == pytest.approx(truth(lags), abs=0.12)
    assert fitted.nugget == pytest.approx(0.2, abs=0.1)


@pytest.mark.parametrize("dip", [0, 35])
def test_a_fit_finds_layering_in_drill_holes(dip):
    rng, truth = np.random.default_rng(2), Variogram(0.1, (Structure("spherical", 0.9, (90, 90, 10), (90, dip, 0)),))
    collars = np.pad(rng.uniform(0, 150, (50, 2)), ((0, 0), (0, 1)))
    positions = (collars[:, None] + np.arange(30)[:, None] * [0, 0, 2]).reshape(-1, 3)
    values = exact_draw(rng, positions, truth)
    fitted = fit_variogram(find_pairs(positions), values / values.std())
    lags = axes(90, dip) * [[25], [25], [4]]
    assert fitted(lags) == pytest.approx(truth(lags), abs=0.15)


def test_declustering_weighs_a_cluster_as_one_place_and_core_by_its_length():
    pattern = np.array([(x, y, 0) for x in range(12) for y in range(12)], float)
    cluster = np.array([5.5, 5.5, 0]) + np.random.default_rng(0).normal(0, 0.05, (100, 3)) * [1, 1, 0]
    positions = np.vstack([pattern, cluster])
    assert cell_weights(positions, cell_size(positions))[144:].sum() < 0.025
    holes = np.array([(25 * x, 25 * y, -z) for x, y, _ in pattern for z in range(10)])
    by_depth = cell_weights(holes, cell_size(holes)).reshape(-1, 10).sum(axis=0)
    assert by_depth == pytest.approx([0.1] * 10)


def test_normal_scores_spread_a_spike_and_return_every_sample():
    rng = np.random.default_rng(0)
    grades, weights = np.maximum(rng.lognormal(size=2000).round(1) - 0.7, 0), rng.uniform(0.5, 2, 2000)
    scores, table = normal_scores(rng.random((2000, 3)), grades, weights)
    assert table.back(scores) == pytest.approx(grades)
    assert np.average(scores**2, weights=weights) == pytest.approx(1, abs=0.01)
    drawn = table.back(norm.ppf((np.arange(100_000) + 0.5) / 100_000))
    assert (drawn == 0).mean() == pytest.approx(np.average(grades == 0, weights=weights), abs=0.002)
    assert drawn.mean() == pytest.approx(np.average(grades, weights=weights), rel=0.01)
    assert table.back(np.array([-50.0]))[0] == 0
    assert grades.max() < table.back(np.array([50.0]))[0] <= 1.1 * grades.max()


def test_a_lower_bound_passes_its_weight_to_larger_values():
    weights = pass_on(np.array([1.0, 3, 5]), np.ones(3), np.array([2.0, 4]), np.ones(2))
    assert weights / 5 == pytest.approx([1 / 5, 4 / 5 / 3, 4 / 5 * 2 / 3])  # Kaplan and Meier's steps


@pytest.mark.parametrize("lag", [None, 3.0])
def test_factors_unmix_fields_of_different_continuity(lag):
    rng = np.random.default_rng(4)
    positions = scattered(rng, 800)[1]
    sources = np.column_stack(
        [exact_draw(rng, positions, isotropic(*own)) for own in ((0.02, 25), (0.1, 7), (0.95, 2))]
    )
    mixed = sources @ np.array([[1, 0.8, -0.3], [0.6, -0.7, 0.5], [0.4, 0.5, 1]])
    mixed /= mixed.std(axis=0)
    factors = find_factors(mixed, np.corrcoef(mixed.T), find_pairs(positions), lag)
    found = mixed @ factors.to_factors
    assert np.cov(found.T, ddof=0) == pytest.approx(np.eye(3), abs=1e-9)
    assert found @ factors.loadings == pytest.approx(mixed)
    assert np.abs(np.corrcoef(found.T, sources.T)[:3, 3:].diagonal()).min() > 0.93
    assert lag in (None, factors.lag)


def test_points_honour_the_samples_their_histogram_variogram_and_correlation():
    rng, model = np.random.default_rng(5), isotropic(0.25, 10)
    rows, positions = scattered(rng, 500)
    one, other = exact_draw(rng, positions, model), exact_draw(rng, positions, model)
    grades = np.column_stack([np.exp(0.7 * one), np.maximum(0.5 - 0.8 * one + 0.6 * other, 0)])
    field = fit_field(positions, grades, Choices(variograms=[model]))
    drawn = realise(field, PLANE, PLANE.cells(), 20, 1)
    assert drawn[:, rows] == pytest.approx(np.tile(grades.T[..., None], 20), rel=1e-6, abs=1e-7)
    for own, sampled, weights in zip(drawn, grades.T, field.weights.T, strict=True):
        for level in np.quantile(sampled, [0.1, 0.35, 0.5, 0.75, 0.95]):
            assert (own <= level).mean() == pytest.approx(weights @ (sampled <= level), abs=0.03)
    assert correlations(drawn.reshape(2, -1))[0, 1] == pytest.approx(np.corrcoef(grades.T)[0, 1], abs=0.05)
    scores = field.tables[0].above(drawn[0]).reshape(60, 60, 20)
    for lag in (1, 3, 6, 12):
        seen = ((scores[lag:] - scores[:-lag]) ** 2).mean() / 2
        assert seen == pytest.approx(model(np.array([0.0, lag, 0])), rel=0.1)


def test_inner_points_are_transformed_back_before_they_are_averaged():
    rng = np.random.default_rng(6)
    field = fit_field(scattered(rng, 400)[1], rng.lognormal(0, 1, (400, 1)), Choices(variograms=[isotropic(0.9, 2)]))
    grid = Grid((2, 2, 0), (4, 4, 1), (15, 15, 1), (4, 4, 1))
    mean = realise(field, grid, grid.cells(), 20, 1).mean()
    assert mean == pytest.approx(field.weights[:, 0] @ field.grades[:, 0], rel=0.03)  # the median is 40 % lower


def test_a_trend_is_put_back_where_there_are_no_samples():
    rng = np.random.default_rng(7)
    positions = scattered(rng, 300)[1] * [1, 0.3, 1]
    grades = np.exp(positions[:, :1] / 30 + 0.1 * rng.standard_normal((300, 1)))
    field = fit_field(positions, grades, Choices(measure=lambda at: at[..., :1], variograms=[isotropic(0.5, 4)]))
    north = realise(field, PLANE, PLANE.cells(), 10, 1).reshape(60, 60, 10)[40:].mean(axis=(0, 2))
    assert north[5:55] == pytest.approx(np.exp(np.arange(5, 55) / 30), rel=0.12)


def test_a_sparse_variable_learns_from_a_dense_one():
    rng = np.random.default_rng(8)
    rows, positions = scattered(rng, 600)
    one = exact_draw(rng, positions, isotropic(0.3, 8))
    truth = 0.9 * one + 0.44 * exact_draw(rng, positions, isotropic(0.3, 8))
    grades = np.column_stack([one, np.where(np.arange(600) < 200, truth, np.nan)])
    drawn = realise(fit_field(positions, grades, Choices()), PLANE, PLANE.cells()[rows], 50, 1)
    assert drawn[0] == pytest.approx(np.tile(one[:, None], 50), abs=1e-5)
    assert np.corrcoef(drawn[1, 200:].mean(axis=1), truth[200:])[0, 1] > 0.85
    assert 0.7 < cover(drawn[1, 200:], truth[200:]) < 0.9


def test_twins_that_disagree_do_not_throw_the_ground_around_them():
    rng, model = np.random.default_rng(9), isotropic(0.001, 25, "gaussian")
    positions = scattered(rng, 80)[1]
    values = exact_draw(rng, positions, model)
    middle = np.argsort(values)[40]
    twin = np.vstack([positions, positions[middle] + [0.2, 0, 0]]), np.r_[values, values.max()]
    means = [
        realise(fit_field(at, own[:, None], Choices(variograms=[model])), PLANE, PLANE.cells(), 8, 1).mean(axis=2)
        for at, own in ((positions, values), twin)
    ]
    assert np.abs(means[0] - means[1]).max() < 0.6 * (values.max() - values[middle])


def test_variograms_and_cumulants_of_a_lattice_equal_plain_sums():
    values = np.random.default_rng(0).lognormal(size=(2, 30, 40))
    lattice = Lattice(Grid((0, 0, 0), (2, 3, 1), (40, 30, 1)).cells() * [2.0, 3, 1], np.array([2.0, 3, 1]))
    steps = values[:, :, 2:] - values[:, :, :-2]
    found = lattice.variograms(values.reshape(2, -1, 1), 0, 3, 1)
    assert found[1, :, :, 0] == pytest.approx(np.einsum("ayx,byx->ab", steps, steps) / (2 * 30 * 38))
    own = (values[0] - values[0].mean()) / values[0].std()
    third = (own[:-1, :-3] * own[:-1, 3:] * own[1:, :-3]).mean()
    assert lattice.cumulants(values.reshape(2, -1), (0, 1), 4)[0, 1, 3] == pytest.approx(third)


def test_grade_tonnage():
    tonnes, grades = grade_tonnage(np.array([[1.0, 2, 3], [9, 6, 3]]), np.array([1.0, 1, 2]), np.array([0, 2, 4]))
    assert tonnes.tolist() == [4, 3, 0]
    assert grades == pytest.approx(np.array([[9 / 4, 8 / 3, np.nan], [21 / 4, 4, np.nan]]), nan_ok=True)


def test_clustered_skewed_samples_give_the_true_block_mean():
    sampled, simulated, covered = np.array([clustered(seed) for seed in range(100, 106)]).T
    assert sampled.min() > 1.3
    assert np.sqrt(((simulated - 1) ** 2).mean()) < 0.08  # one field's 400 scattered samples miss its mean by 5 %
    assert 0.7 <= covered.mean() <= 0.9


def test_jura_is_covered_and_as_accurate_as_kriging(data):
    covers, errors, kriging, miss = jura(data)
    assert 0.7 <= covers.mean() <= 0.9
    assert (errors / kriging).max() < 1.1
    assert miss < 0.1

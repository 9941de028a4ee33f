"""The simulation against exact Gaussian conditioning."""

import numpy as np
import pytest

from raymine.geostat.grid import Grid
from raymine.geostat.neighbours import SampleSearch, build_tree, nearest
from raymine.geostat.variogram import Structure, Variogram, axes
from raymine.geostat.walk import Conditioning, draw_factors, multigrid_path

MODEL = Variogram(
    0.1,
    (
        Structure("spherical", 0.4, (40, 15, 10), (30, 20, 10)),
        Structure("exponential", 0.3, (60, 60, 25)),
        Structure("gaussian", 0.2, (20, 30, 15), (100, 0, 0)),
    ),
)


def covariance(one, other):
    lags = one[:, None] - other
    a, b, c = (np.linalg.norm(lags @ axes(*each.angles).T / each.ranges, axis=-1) for each in MODEL.structures)
    nugget = 0.1 * (np.linalg.norm(lags, axis=-1) < 1e-9)
    return nugget + 0.4 * np.where(a < 1, 1 - 1.5 * a + 0.5 * a**3, 0) + 0.3 * np.exp(-3 * b) + 0.2 * np.exp(-3 * c**2)


class Basis:
    """In place of a generator: zeros but for one draw. The simulation is linear, so these give its exact moments."""

    def __init__(self, index):
        self.index = index

    def standard_normal(self, shape):
        draws = (np.arange(np.prod(shape)) == self.index).reshape(shape) * 1.0
        self.index -= draws.size
        return draws


def setting(grid):
    rng = np.random.default_rng(3)
    cells = grid.cells()[multigrid_path(grid.cells(), rng)]
    points = (grid.centres(cells)[:, None] + grid.inner()).reshape(-1, 3)
    samples = np.vstack([rng.uniform(points.min(axis=0) - 3, points.max(axis=0) + 3, (9, 3)), points[5]])
    values = np.linalg.cholesky(covariance(samples, samples)) @ rng.standard_normal(10)
    weights = np.linalg.solve(covariance(samples, samples), covariance(samples, points))
    averaging = np.kron(np.eye(len(cells)), np.full(len(grid.inner()), 1 / len(grid.inner())))
    exact = covariance(points, points) - covariance(points, samples) @ weights

    def simulate(rngs, neighbours):
        given = Conditioning(samples, np.tile(values[:, None], (1, 1, len(rngs))), np.zeros((1, 10)))
        drawn = np.concatenate([own[0] for _, own in draw_factors(grid, cells, [MODEL], given, rngs, neighbours)])
        return drawn.swapaxes(1, 2).reshape(len(points), -1)

    return simulate, values @ weights, exact, averaging


def test_the_kernel_has_the_textbook_covariances():
    points = np.random.default_rng(0).uniform(0, 70, (40, 3))
    assert MODEL.covariance(points[:, None] - points) == pytest.approx(covariance(points, points), abs=1e-11)


@pytest.mark.parametrize("points", [(1, 1, 1), (3, 2, 2)])
def test_with_every_neighbour_the_moments_are_exact(points):
    simulate, mean, exact, averaging = setting(Grid((7e5, 8e6, 300), (10, 8, 4), (4, 3, 2), points))
    drawn = simulate([Basis(index) for index in range(-1, len(mean))], 40)
    spread = drawn[:, 1:] - drawn[:, :1]
    assert drawn[:, 0] == pytest.approx(mean, abs=1e-7)
    assert (spread**2).sum(axis=1) == pytest.approx(np.diag(exact), abs=1e-7)
    assert averaging @ spread @ spread.T @ averaging.T == pytest.approx(averaging @ exact @ averaging.T, abs=1e-7)


@pytest.mark.parametrize("points", [(1, 1, 1), (2, 2, 2)])
def test_with_the_usual_neighbourhood_they_agree_within_sampling_error(points):
    simulate, mean, exact, averaging = setting(Grid((0, 0, 0), (8, 8, 4), (6, 6, 3), points))
    blocks = averaging @ simulate(np.random.default_rng(1).spawn(3000), 48)
    exact = averaging @ exact @ averaging.T
    variance = np.diag(exact).clip(1e-12)
    assert np.abs((blocks.mean(axis=1) - averaging @ mean) / np.sqrt(variance / 3000)).max() < 4.5
    errors = (np.cov(blocks) - exact) / np.sqrt((np.outer(variance, variance) + exact**2) / 3000)
    assert np.abs(errors).max() < 5.5
    assert errors.std() < 1.2


def test_the_search_finds_the_nearest_earlier_points():
    points = np.random.default_rng(0).random((700, 3))
    found = nearest(build_tree(points), points, np.arange(700), 9)
    for row in range(700):
        wanted = np.argsort(np.linalg.norm(points[:row] - points[row], axis=1))[:9].tolist()
        assert found[row].tolist() == wanted + [-1] * (9 - len(wanted))


def test_one_hole_does_not_fill_a_neighbourhood():
    holes = np.array([(x, 0, z) for x in (0, 25, -25) for z in range(100)], float)
    (found,) = SampleSearch(holes).around(np.array([[5.0, 0, 50]]), 24)
    assert len(set(found)) == 24
    assert 50 in found
    assert holes[found, 0].any()

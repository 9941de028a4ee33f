"""How true simulations are: on the Jura soils against ordinary kriging, and on generated fields against the truth."""

import numpy as np
from scipy.optimize import curve_fit
from scipy.spatial.distance import cdist, pdist

from benchmarks.common import DATA, heading, row
from raymine.formats.tables.table import read_table
from raymine.geostat.factors import correlations
from raymine.geostat.field import Choices, fit_field
from raymine.geostat.grid import Grid

METALS = ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn")


def realise(field, grid, cells, count, seed):
    path, *rngs = np.random.default_rng(seed).spawn(1 + count)
    return field.realise(grid, cells, path, rngs)[0].astype(float)


def cover(draws, truth):
    low, high = np.quantile(draws, [0.1, 0.9], axis=-1)
    return ((low <= truth) & (truth <= high)).mean(axis=-1)


def ordinary_kriging(positions, values, targets):
    """From all samples, with a nugget and two spherical structures fitted to 20 lags of 100 m by their pairs."""

    def model(lag, nugget, first, near, second, far):
        one, other = np.minimum(lag / near, 1), np.minimum(lag / far, 1)
        return (lag > 0) * nugget + first * (1.5 * one - 0.5 * one**3) + second * (1.5 * other - 0.5 * other**3)

    distances, halves = pdist(positions), pdist(values[:, None] / values.std()) ** 2 / 2
    classes = (distances / 0.1).astype(int)
    count = np.bincount(classes)[:20]
    lags, seen = (np.bincount(classes, each)[:20] / count for each in (distances, halves))
    fitted = curve_fit(model, lags, seen, [0.2, 0.4, 0.3, 0.4, 1.2], count**-0.5, bounds=(1e-6, 5), ftol=1e-4)[0]
    left = np.pad(model(cdist(positions, positions), *fitted), (0, 1), constant_values=1)
    left[-1, -1] = 0
    right = np.pad(model(cdist(positions, targets), *fitted), ((0, 1), (0, 0)), constant_values=1)
    return values @ np.linalg.solve(left, right)[:-1]


def jura(data=DATA, count=100, seed=1):
    """By metal: the cover of P10 to P90 and the errors of the mean and of kriging; and the worst correlation's miss."""

    def read(name):
        table = read_table(data / "samples" / "jura" / name)
        columns = np.column_stack([table.numbers(table.require(own)) for own in ("Xloc", "Yloc", *METALS)])
        return np.pad(columns[:, :2], ((0, 0), (0, 1))), columns[:, 2:]

    (positions, grades), (targets, truth) = read("jura_train.csv"), read("jura_val.csv")
    field, grid = fit_field(positions, grades, Choices()), Grid((0, 0, 0), (0.001, 0.001, 1), (6000, 6000, 1))
    draws = realise(field, grid, grid.cells_at(targets), count, seed)
    kriged = np.array([ordinary_kriging(positions, own, targets) for own in grades.T])
    errors = (np.sqrt(((estimate - truth.T) ** 2).mean(axis=1)) for estimate in (draws.mean(axis=2), kriged))
    miss = correlations(draws.reshape(len(METALS), -1)) - correlations(grades.T, field.weights[:, 0])
    return cover(draws, truth.T), *errors, np.abs(miss).max()


def gaussian_field(rng, side, reach):
    """[y, x] standard normal values with an exponential variogram of that range, by circulant embedding."""
    lags = np.minimum(np.arange(4 * side), 4 * side - np.arange(4 * side))
    spectrum = np.fft.fft2(np.exp(-3 * np.hypot(lags[:, None], lags) / reach)).real.clip(0)
    return np.fft.ifft2(np.sqrt(spectrum) * np.fft.fft2(rng.standard_normal(spectrum.shape))).real[:side, :side]


def clustered(seed, count=50, side=160):
    """A lognormal field, sampled at 400 scattered points and 300 more around the richest of those.

    Returns the samples' mean and the simulated blocks' mean over the true one, and the cover of true blocks.
    """
    rng = np.random.default_rng(seed)
    truth = np.exp(0.9 * (0.95 * gaussian_field(rng, side, 40) + 0.31 * rng.standard_normal((side, side))))
    first = rng.integers(side, size=(400, 2))
    richest = first[np.argsort(truth[first[:, 1], first[:, 0]])[-30:]]
    infill = (np.repeat(richest, 10, axis=0) + rng.integers(-4, 5, (300, 2))).clip(0, side - 1)
    at = np.unique(np.vstack([first, infill]), axis=0)
    grades = truth[at[:, 1], at[:, 0]]
    field = fit_field(np.pad(at, ((0, 0), (0, 1))).astype(float), grades[:, None], Choices())
    grid = Grid((1.5, 1.5, 0), (4, 4, 1), (side // 4, side // 4, 1), (4, 4, 1))
    (draws,) = realise(field, grid, grid.cells(), count, seed)
    blocks = truth.reshape(side // 4, 4, side // 4, 4).mean(axis=(1, 3)).ravel()
    return grades.mean() / truth.mean(), draws.mean() / truth.mean(), cover(draws, blocks)


def main():
    covers, errors, kriging, miss = jura()
    heading("Jura", "Within P10 to P90", "Error of the mean", "Of ordinary kriging", "Ratio")
    for metal, share, own, other in zip(METALS, covers, errors, kriging, strict=True):
        row(metal, f"{share:.0%}", f"{own:.3g}", f"{other:.3g}", f"{own / other:.3f}")
    row("All", f"{covers.mean():.1%}", "", "", f"{(errors / kriging).mean():.3f}")
    print(f"\nThe largest miss of a correlation is {miss:.2f}.")
    heading("Clustered fields", "Samples' mean / truth", "Blocks' mean / truth", "Blocks within P10 to P90")
    found = np.array([clustered(seed) for seed in range(100)])
    for name, figures in zip(("Least", "Median", "Most"), np.quantile(found, [0, 0.5, 1], axis=0), strict=True):
        row(name, f"{figures[0]:.2f}", f"{figures[1]:.3f}", f"{figures[2]:.0%}")
    print(f"\nThe blocks' mean is within 8 % of the truth in {(abs(found[:, 1] - 1) < 0.08).sum()} of 100 fields.")


if __name__ == "__main__":
    main()

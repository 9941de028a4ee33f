"""Independent Gaussian factors on blocks, a stretch of the path at a time, so that memory never holds all points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from raymine.geostat.grid import Grid
from raymine.geostat.neighbours import SampleSearch, build_tree, nearest, search_metric
from raymine.geostat.sequential import Walk, draw_blocks, new_factor, new_scratch
from raymine.geostat.variogram import Variogram
from raymine.jit import Array

NEIGHBOURS = 48
_STRETCH = 1 << 19  # values drawn at a time
_LEVELS = 6


@dataclass(frozen=True)
class Conditioning:
    positions: Array  # [sample, 3]
    values: Array  # [factor, sample, realisation]
    errors: Array  # [factor, sample] variance of each value; 0 where it is exact


def multigrid_path(cells: Array, rng: np.random.Generator) -> Array:
    """An order of the blocks: coarse lattices first, which carry the long ranges, and at random within each."""
    bits = np.bitwise_or.reduce(cells - cells[rng.integers(len(cells))], axis=1) | 1 << _LEVELS
    return np.argsort(rng.random(len(cells)) - np.log2(bits & -bits))


def draw_factors(
    grid: Grid,
    cells: Array,
    variograms: Sequence[Variogram],
    given: Conditioning,
    rngs: Sequence[np.random.Generator],
    neighbours: int = NEIGHBOURS,
) -> Iterator[tuple[slice, Array]]:
    """Stretches of `cells`, in their order, with values [factor, block, realisation, point].

    Half the neighbours are samples, and the rest earlier blocks. There is a generator for each realisation.
    """
    inner, metric = grid.inner(), search_metric(variograms)
    walk = Walk(
        np.array(cells, np.int64, order="C"),
        np.array(grid.size, float),
        np.array(inner.T, order="C"),
        np.array(given.positions - grid.origin, float, order="C"),
    )
    centres = (walk.cells * walk.size) @ metric
    samples, earlier = SampleSearch(walk.samples @ metric), build_tree(centres)
    factors = [
        new_factor(walk, each.table, known, error)
        for each, known, error in zip(variograms, given.values, given.errors, strict=True)
    ]
    within = [each.covariance(inner[:, None] - inner) for each in variograms]
    scratch = new_scratch(neighbours, len(inner), len(rngs))
    length = max(_STRETCH // (len(factors) * len(inner) * len(rngs)), 16)
    for first in range(0, len(cells), length):
        stretch = slice(first, min(first + length, len(cells)))
        near = samples.around(centres[stretch], neighbours // 2)
        blocks = nearest(earlier, centres[stretch], np.arange(first, stretch.stop), neighbours - near.shape[1])
        draws = np.empty((len(factors), len(near), len(rngs), len(inner)))
        for realisation, rng in enumerate(rngs):
            draws[:, :, realisation] = rng.standard_normal((len(near), len(factors), len(inner))).swapaxes(0, 1)
        for factor, covariance, own in zip(factors, within, draws, strict=True):
            draw_blocks(walk, factor, scratch, covariance, first, near, blocks, own)
        yield stretch, draws

"""Block centres along one axis: how far apart they are, and which cell each lies in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.jit import Array

_ROUNDING = 0.02  # of a block's size: what rounding in an export explains
_COARSE_ROUNDING = 0.15  # the most that large coordinates with few digits may explain


class Axis(NamedTuple):
    step: float
    origin: float  # the centre of cell 0
    number: Array  # [row]: its cell, as a float of either sign
    off: Array  # [row] bool: whether it fits no cell


def noise_of(values: Array) -> float:
    """How far coordinates of this size may be out with seven digits, as in single precision."""
    return 0.75 * 10.0 ** (np.floor(np.log10(max(abs(values[len(values) // 2]), 1.0))) - 6)


def tolerance(step: float, noise: float) -> float:
    return max(_ROUNDING * step, min(_COARSE_ROUNDING * step, noise))


def roundings(value: float) -> Iterator[float]:
    """The value with ever more decimals, and then as it is."""
    yield from (round(float(value), digits) for digits in range(7))
    yield float(value)


def spacing(values: Array, noise: float) -> float | None:
    """The distance between neighbouring cells, whatever a few stray rows say. None if all lie in one cell."""
    levels, counts = np.unique(values, return_counts=True)
    gaps = np.diff(levels)
    widest = gaps.max(initial=0.0)
    apart = gaps > min(max(0.25, 2 * noise), 2 * tolerance(widest, noise))
    if not apart.any() or widest < 1e-6:
        return None
    starts = np.flatnonzero(np.append(True, apart))
    rows = np.add.reduceat(counts, starts)
    centres = np.add.reduceat((levels - levels[0]) * counts, starts) / rows
    gaps, weights = np.diff(centres), np.minimum(rows[1:], rows[:-1])
    rough = np.quantile(gaps, 0.25, weights=weights, method="inverted_cdf")
    near = np.abs(gaps - rough) <= 2 * tolerance(rough, noise)
    step = gaps[near].mean()
    cells = np.rint(gaps / step)
    whole = (np.abs(gaps - cells * step) <= 2 * tolerance(step, noise)) & (cells > 0)
    step = gaps[whole].sum() / cells[whole].sum()
    scatter = max(np.abs(gaps - cells * step)[whole].max(), np.diff(levels)[~apart].max(initial=0.0))
    if cells[whole].sum() < 3:  # too few gaps to show their own scatter
        scatter = max(scatter, min(noise, 1e-3 * step))
    return next(each for each in roundings(step) if abs(each - step) * cells[whole].sum() <= 2 * scatter + 1e-9 * step)


def on_axis(values: Array, step: float, noise: float) -> Axis:
    """Blocks of one size."""
    origin = _a_centre(values, step, noise)
    scaled = (values - origin) / step
    number = np.rint(scaled)
    return Axis(step, origin, number, np.abs(scaled - number) > tolerance(step, noise) / step)


def _a_centre(values: Array, step: float, noise: float) -> float:
    """A cell centre of the grid that most of the values lie on."""
    sample = np.sort(values)[:: len(values) // 2000 + 1]
    trials = sample[:: len(sample) // 40 + 1]
    trials = trials[np.argsort(np.abs(trials - sample[len(sample) // 2]), kind="stable")]
    beside = (sample - trials[:, None] + step / 2) % step - step / 2
    near = np.abs(beside) <= 2 * tolerance(step, noise)
    best = near.sum(axis=1).argmax()
    return float(trials[best] + beside[best, near[best]].mean())


def in_parents(values: Array, sizes: Array, step: float, noise: float) -> Axis:
    """Blocks of several sizes. Whole parents show where the cells are, or else the edges that no block crosses."""
    slack = tolerance(step, noise)

    def placed(origin: float) -> Axis:
        number = np.rint((values - origin) / step)
        return Axis(step, origin, number, np.abs(values - origin - number * step) + sizes / 2 > step / 2 + slack)

    if (whole := np.abs(sizes - step) <= _ROUNDING * step).any():
        return placed(_a_centre(values[whole], step, noise))
    edges = values - sizes / 2
    lowest = edges.min()
    shifts, counts = np.unique(np.round((edges - lowest) / step % 1, 2), return_counts=True)
    trials = [0.0, *np.sort(shifts[np.argsort(-counts, kind="stable")[:16]])]
    return min((placed(lowest + (shift + 0.5) * step) for shift in trials), key=lambda axis: axis.off.sum())

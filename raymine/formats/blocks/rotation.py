"""Finding a grid's rotation about the vertical from its block centres."""

import numpy as np

from raymine.formats.blocks.spacing import roundings, tolerance
from raymine.jit import Array

_WINDOWS = (300, 1500, 8000, 40_000, 200_000)  # points near the middle; each angle is good enough for the next


def find_rotation(centre: Array, sizes: Array | None, noise: float) -> float:
    """The bearing of the grid's y axis, from -45 to 45 degrees. It is 0 unless the centres show a rotated grid."""
    points = _one_bench(centre, sizes)
    points = points - np.median(points.real) - 1j * np.median(points.imag)
    points = points[np.lexsort((points.imag, points.real, np.abs(points)))]
    near = points[: _WINDOWS[0]]
    if len(near) < 3:
        return 0.0
    steps = near[:, None] - near
    steps[np.abs(steps) < 1e-6] = np.inf
    steps = steps[np.arange(len(near)), np.abs(steps).argmin(axis=1)]
    apart = float(np.quantile(np.abs(steps), 0.25, method="lower"))
    steps = steps[np.abs(np.abs(steps) / apart - 1) < 0.2] if np.isfinite(apart) else np.ones(1)
    direction = np.exp(4j * np.angle(steps)).mean()  # the four directions of a grid's axes become one
    if abs(direction) < 0.7 or not np.isfinite(apart) or not (steps.real * steps.imag).any():
        return 0.0
    angle, scatter = -np.degrees(np.angle(direction)) / 4, 0.0
    for count in _WINDOWS:
        turn, scatter = _slant(points[:count] * np.exp(1j * np.radians(angle)), apart)
        angle -= np.degrees(turn)
    reach = np.quantile(np.abs(points[: _WINDOWS[-1]]), 0.9)
    if abs(np.radians(angle)) * reach <= tolerance(apart, noise):
        return 0.0
    return next(each for each in roundings(angle) if abs(np.radians(each - angle)) * reach <= 2 * scatter + 1e-9)


def _one_bench(centre: Array, sizes: Array | None) -> Array:
    """The plan positions, as complex numbers, of the fullest level of blocks of one size."""
    keys = [*([] if sizes is None else np.round(sizes.T[:2], 2)), np.round(centre[:, 2] + 0.013, 1)]  # off the borders
    rows = np.arange(len(centre))
    for key in keys:
        levels, counts = np.unique(key[rows], return_counts=True)
        rows = rows[key[rows] == levels[counts.argmax()]]
    return centre[rows, 0] + 1j * centre[rows, 1]


def _slant(points: Array, apart: float) -> tuple[float, float]:
    """The least-squares angle, in radians, of the rows and columns that the points nearly form, and their scatter."""
    offsets = []
    for along, across in ((points.real, points.imag), (points.imag, -points.real)):
        order = np.argsort(across)
        line = np.cumsum(np.append(0, np.diff(across[order]) > 0.4 * apart))
        counts = np.bincount(line)
        offsets.append([each - (np.bincount(line, each) / counts)[line] for each in (along[order], across[order])])
    along, across = np.hstack(offsets)
    kept, slope = np.ones(len(along), bool), 0.0
    for _ in range(3):  # strays drop out
        slope = along[kept] @ across[kept] / max(along[kept] @ along[kept], 1e-300)
        misses = np.abs(across - slope * along)
        kept = misses <= 4 * np.quantile(misses, 0.75)
    return float(np.arctan(slope)), float(np.quantile(misses, 0.75))

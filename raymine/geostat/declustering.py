"""Cell declustering: samples that share a cell share its weight."""

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from raymine.jit import Array

_ORIGINS = 16
_PROBES = 4000
_WIDTHS = (0.25, 0.5, 1)


def cell_size(positions: Array) -> Array:
    """[3] a cell that holds a sample or two where the drilling is sparse, and is as flat as the samples' cloud.

    It follows from the positions alone. The size that gives the lowest mean, a common choice, biases the mean low.
    """
    spread = positions.std(axis=0)
    across = max(float(np.hypot(*spread[:2])) / np.sqrt(2), 1e-3 * spread[2], 1e-9)
    shape = np.array([1, 1, np.clip(spread[2] / across, 1e-3, 1)])
    points = (positions - positions.mean(axis=0)) / shape
    probes = np.random.default_rng(0).uniform(points.min(axis=0), points.max(axis=0), (_PROBES, 3))
    plan = np.unique(points[:, :2], axis=0)
    if len(plan) > 3 and np.linalg.matrix_rank(plan - plan[0], tol=1e-6 * across) == 2:
        sides = ConvexHull(plan).equations
        inside = (probes[:, :2] @ sides[:, :2].T + sides[:, 2] <= 0).all(axis=1)
        probes = probes[inside] if inside.any() else probes
    size = 4.5 * max(float(np.median(cKDTree(points).query(probes)[0])), 1e-9) * shape
    steps = positions[cKDTree(positions).query(positions, 2)[1][:, 1]] - positions
    if np.median(np.abs(steps[:, 2]) - np.hypot(steps[:, 0], steps[:, 1])) > 0:
        # Down holes, a taller cell would favour their ends, and short holes over long ones.
        size[2] = np.median(np.abs(steps[:, 2]))
    return size


def cell_weights(positions: Array, size: Array) -> Array:
    """[sample] weights that sum to 1, averaged over shifted origins of the cells; equal for a size of 0.

    Within a cell, samples share by the weights that cells half as wide give them, and so on down. With equal shares, a
    tight cluster would take the weight of the lone samples beside it.
    """
    weights = np.full(len(positions), 1 / len(positions))
    for width in _WIDTHS if size.all() else ():
        scaled, finer = (positions - positions.min(axis=0)) / (size * [width, width, 1]), weights
        weights = np.zeros(len(positions))
        for shift in np.arange(_ORIGINS)[:, None] * np.array([1, 7, 11]) % _ORIGINS / _ORIGINS:
            cell = np.unique((scaled + shift).astype(np.int64) @ [1, 1 << 21, 1 << 42], return_inverse=True)[1]
            totals = np.bincount(cell, finer)
            weights += finer / (totals[cell] * len(totals) * _ORIGINS)
    return weights

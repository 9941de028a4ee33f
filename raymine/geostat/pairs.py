"""Experimental variograms, direct and cross, from pairs of samples at every scale."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from raymine.jit import Array

_ALL_PAIRS = 900  # up to this many samples, every pair is used
_ANCHORS, _PARTNERS = 3000, 32
_CLASSES = 14
_SECTORS = 6


@dataclass(frozen=True)
class Pairs:
    head: Array
    tail: Array
    lags: Array  # [pair, 3]
    ring: Array  # [pair] its class of distance; the classes widen outward
    cell: Array  # [pair] its class of distance in plan, of azimuth and of height

    def variograms(self, values: Array, classes: Array) -> Array:
        """[class, variable, variable] of values [sample, variable]."""
        steps, count = (values[self.head] - values[self.tail]).T, np.bincount(classes)
        found = np.empty((len(count), len(steps), len(steps)))
        for one, other in zip(*np.triu_indices(len(steps)), strict=True):
            found[:, one, other] = found[:, other, one] = np.bincount(classes, steps[one] * steps[other]) / (2 * count)
        return found

    def distances(self) -> Array:
        """[ring] mean distance."""
        return means(np.linalg.norm(self.lags, axis=1), self.ring)


def means(values: Array, classes: Array) -> Array:
    return np.bincount(classes, values) / np.bincount(classes)


def find_pairs(positions: Array) -> Pairs:
    """Pairs up to half the samples' extent apart."""
    head, tail = np.triu_indices(len(positions), 1) if len(positions) <= _ALL_PAIRS else _some_pairs(positions)
    lags = positions[head] - positions[tail]
    distance = np.linalg.norm(lags, axis=1)
    furthest = max(np.linalg.norm(np.ptp(positions, axis=0)) / 2.5, np.quantile(distance, 0.3))
    head, tail, lags, distance = (each[distance <= furthest] for each in (head, tail, lags, distance))
    lags *= np.where((lags[:, 0] < 0) | ((lags[:, 0] == 0) & (lags[:, 1] < 0)), -1, 1)[:, None]
    lags[:, 2] = np.where(lags[:, :2].any(axis=1), lags[:, 2], np.abs(lags[:, 2]))

    shortest = np.sort(distance)[min(40, len(distance) // 4)]
    edges = np.geomspace(max(1.01 * shortest, furthest / 2000), 1.02 * furthest, _CLASSES)
    plan, height = np.digitize(np.hypot(lags[:, 0], lags[:, 1]), edges), np.digitize(np.abs(lags[:, 2]), edges)
    sector = (np.arctan2(lags[:, 0], lags[:, 1]) / np.pi * _SECTORS + 0.5).astype(int) * (plan > 0)
    cell = (plan * (_SECTORS + 1) + sector) * (2 * _CLASSES + 1) + height * np.sign(lags[:, 2]).astype(int)
    ring, cell = (np.unique(each, return_inverse=True)[1] for each in (np.digitize(distance, edges), cell))
    return Pairs(head, tail, lags, ring, cell)


def _some_pairs(positions: Array) -> tuple[Array, Array]:
    """Samples with their nearest among all samples, then among a third of them, and so on."""
    rng, total = np.random.default_rng(0), len(positions)
    keys, count = [], total
    while count > _PARTNERS:
        among, anchors = rng.permutation(total)[:count], rng.permutation(total)[:_ANCHORS, None]
        partners = among[cKDTree(positions[among]).query(positions[anchors[:, 0]], _PARTNERS)[1]]
        keys.append((np.minimum(anchors, partners) * total + np.maximum(anchors, partners))[anchors != partners])
        count //= 3
    head, tail = np.divmod(np.unique(np.concatenate(keys)), total)
    return head, tail

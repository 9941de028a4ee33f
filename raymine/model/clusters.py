"""Clusters of a material's blocks, and the groups that every destination rule comes down to."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel
from raymine.model.problem import Problem

_SAMPLE = 20_000  # values that k-means sees; more hardly move a few dozen centres


class Clusters(NamedTuple):
    centres: Array  # [cluster, by], in the values' own units
    scale: Array  # [by]


def fit_clusters(problem: Problem) -> dict[int, Clusters]:
    """By clustered material, centres from k-means++ on the realisations that are not held out."""
    fitted = {}
    for number, features in problem.features.items():
        material = problem.flowsheet.materials[number]
        mine = problem.mine(material.mine)
        realisation = np.nonzero(problem.material[mine.blocks] == number)[1]
        fitted[number] = _fit(features[realisation < mine.searched], material.clusters)
    return fitted


def _fit(values: Array, count: int) -> Clusters:
    if not len(values):
        return Clusters(np.zeros((1, values.shape[1])), np.ones(values.shape[1]))
    scale = np.abs(values).mean(axis=0)
    scale[scale == 0] = 1.0
    if len(values) > _SAMPLE:
        values = values[np.random.default_rng(0).choice(len(values), _SAMPLE, replace=False)]
    centres, weights = np.unique(values, axis=0, return_counts=True)
    if len(centres) > count:
        from sklearn.cluster import KMeans
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):  # threads would sum in an order that varies
            means = KMeans(count, init="k-means++", n_init=1, max_iter=50, random_state=0)
            centres = np.unique(means.fit(centres / scale, sample_weight=weights).cluster_centers_ * scale, axis=0)
    return Clusters(centres, scale)


def group_starts(problem: Problem, clusters: dict[int, Clusters]) -> Array:
    """[material + 1]: where each material's groups start. It has a group per cluster, or else one.

    With `reacts_to` those are repeated for each of its policies, and blocks belong to the groups of the first.
    """
    materials = enumerate(problem.flowsheet.materials)
    counts = (len(clusters[at].centres) * own.policy_count if at in clusters else 1 for at, own in materials)
    return np.cumsum([0, *counts])


def group_materials(problem: Problem, clusters: dict[int, Clusters]) -> Array:
    """[group]: its material."""
    return np.repeat(np.arange(len(problem.flowsheet.materials)), np.diff(group_starts(problem, clusters)))


def assign_groups(problem: Problem, clusters: dict[int, Clusters]) -> Array:
    """[block, realisation] int32: the group that the block belongs to."""
    starts = group_starts(problem, clusters).astype(np.int32)
    group = starts[np.maximum(problem.material, 0)]
    for number, (centres, scale) in clusters.items():
        blocks = problem.mine(problem.flowsheet.materials[number].mine).blocks
        group[blocks][problem.material[blocks] == number] += _nearest(problem.features[number] / scale, centres / scale)
    return group


@kernel
def _nearest(values: Array, centres: Array) -> Array:
    nearest = np.zeros(len(values), np.int32)
    for member in range(len(values)):
        least = np.inf
        for cluster in range(len(centres)):
            distance = 0.0
            for axis in range(values.shape[1]):
                distance += (values[member, axis] - centres[cluster, axis]) ** 2
            if distance < least:
                least, nearest[member] = distance, cluster
    return nearest

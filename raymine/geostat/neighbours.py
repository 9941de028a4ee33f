"""The nearest points among those that come earlier in an order, which no library's tree can search for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from raymine.geostat.variogram import Variogram
from raymine.jit import Array, inline, kernel

THINNING = 6  # a third of a neighbourhood's samples come from one in this many, so that one hole cannot fill it
_LEAF = 96


class Tree(NamedTuple):
    """A k-d tree with the points of each leaf in their order."""

    points: Array  # [point, 3], leaf by leaf
    rank: Array  # each point's place in the order
    links: Array  # [node, 4]: its two children, or -1 for a leaf; the start and end of its points
    boxes: Array  # [node, 2, 3]


def search_metric(variograms: Sequence[Variogram]) -> Array:
    """The mean shape of the structures' ellipsoids by sill: `positions @ metric` are searched as if isotropic."""
    logarithm, total = np.zeros((3, 3)), 1e-12
    for structure in (each for variogram in variograms for each in variogram.structures):
        _, lengths, turn = np.linalg.svd(structure.metric)
        logarithm += structure.sill * (turn.T * np.log(lengths)) @ turn
        total += structure.sill
    lengths, turn = np.linalg.eigh(logarithm / total)
    return turn * np.exp(lengths)


def build_tree(points: Array) -> Tree:
    """The order is that of the rows."""
    library = cKDTree(points, leafsize=_LEAF)
    nodes, links, rank = [library.tree], [], library.indices.astype(np.int64)
    for node in nodes:
        if node.split_dim < 0:
            links.append((-1, -1, node.start_idx, node.end_idx))
            rank[node.start_idx : node.end_idx].sort()
        else:
            links.append((len(nodes), len(nodes) + 1, node.start_idx, node.end_idx))
            nodes += [node.lesser, node.greater]
    table, ordered = np.array(links, np.int64), np.array(points[rank], float)
    padded = np.vstack([ordered, ordered[:1]])
    boxes = [edge.reduceat(padded, table[:, 2:].ravel())[::2] for edge in (np.minimum, np.maximum)]
    return Tree(ordered, rank, table, np.stack(boxes, axis=1))


def nearest(tree: Tree, targets: Array, before: Array | int, count: int, taken: Array | None = None) -> Array:
    """[target, count] rows that come before `before`, nearest first, then -1. Those in `taken` are kept in front."""
    found = np.full((len(targets), count), -1, np.int32)
    start = 0 if taken is None else taken.shape[1]
    found[:, :start] = -1 if taken is None else taken
    if count > start:
        _search(tree, np.array(targets, float, order="C"), np.full(len(targets), before, np.int64), found, start)
    return found


class SampleSearch:
    """Neighbourhoods of samples, most of them the nearest and the rest spread further out."""

    def __init__(self, points: Array) -> None:
        self._rows = np.random.default_rng(0).permutation(len(points)).astype(np.int32)
        self._tree = build_tree(points[self._rows])

    def around(self, targets: Array, count: int) -> Array:
        """[target, count] samples, or all of them if there are fewer."""
        total = len(self._rows)
        count = min(count, total)
        if total // THINNING < count:
            return self._rows[nearest(self._tree, targets, total, count)]
        close = nearest(self._tree, targets, total, count - count // 3)
        return self._rows[nearest(self._tree, targets, total // THINNING, count, close)]


@inline
def _gap(boxes: Array, node: int, target: Array) -> float:
    total = 0.0
    for axis in range(3):
        total += max(boxes[node, 0, axis] - target[axis], target[axis] - boxes[node, 1, axis], 0.0) ** 2
    return total


@kernel
def _search(tree: Tree, targets: Array, before: Array, found: Array, start: int) -> None:
    points, rank, links, boxes = tree
    last = found.shape[1] - 1
    best, gaps, stack = np.empty(last + 1), np.empty(len(links) + 1), np.empty(len(links) + 1, np.int64)
    for index in range(len(targets)):
        target, chosen, limit = targets[index], found[index], before[index]
        best[:] = np.inf
        stack[0], gaps[0], depth = 0, 0.0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if gaps[depth] >= best[last]:
                continue
            if links[node, 0] >= 0:
                one, other = links[node, 0], links[node, 1]
                to_one, to_other = _gap(boxes, one, target), _gap(boxes, other, target)
                first = np.int64(to_one <= to_other)
                stack[depth + first], gaps[depth + first] = one, to_one
                stack[depth + 1 - first], gaps[depth + 1 - first] = other, to_other
                depth += 2
                continue
            for point in range(links[node, 2], links[node, 3]):
                if rank[point] >= limit:
                    break
                distance = 0.0
                for axis in range(3):
                    distance += (points[point, axis] - target[axis]) ** 2
                if distance >= best[last]:
                    continue
                taken = False
                for place in range(start):
                    taken |= chosen[place] == rank[point]
                if taken:
                    continue
                place = last
                while place > start and best[place - 1] > distance:
                    best[place], chosen[place] = best[place - 1], chosen[place - 1]
                    place -= 1
                best[place], chosen[place] = distance, rank[point]

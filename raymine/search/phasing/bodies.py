"""Mends a design so that its phases are nested, wide, and each one body, by merging bodies with their neighbours."""

from itertools import count
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.search.phasing.shapes import Repair, Shapes
from raymine.valuation.mineability import label_patches, list_faces
from raymine.valuation.room import find_breaches


class BodyParameters(NamedTuple):
    crumb: float = 0.02  # of the design's blocks: a smaller body that touches another is no phase of its own
    repairs: int = 5  # after so many, blocks that a merger leaves without room are just put off
    free_passes: int = 12  # after so many, blocks are only put off, which must come to an end


PARAMETERS = BodyParameters()


def mend_design(
    shapes: Shapes, rank: Array, values: Array, keeps_width: bool = True, repair: Repair | None = None
) -> Array:
    """The design in which each body is a phase. `values` [rank or none, block] decide where a body goes.

    Putting off a block that has lost its room can cost its whole cone, so a `repair` is tried first.
    """
    is_taboo = np.zeros(values.shape, bool)  # ranks that blocks were merged away from
    for passes in count():
        if repair and 0 < passes <= PARAMETERS.repairs:
            rank = repair(shapes.nest(rank), values, is_taboo)
        rank = _widen_phases(shapes, rank) if keeps_width else shapes.nest(rank)
        blocks = np.flatnonzero(shapes.is_rock & (rank < shapes.count))
        if not len(blocks):
            break
        index = shapes.cells.index[blocks].astype(np.int64)
        body, rank = label_patches(shapes.cells, index, rank[blocks]), rank.copy()
        own = rank[blocks[np.unique(body, return_index=True)[1]]].astype(np.int64)
        worth = np.array([np.bincount(body, row[blocks]) for row in values])  # [rank or none, body]
        is_free = passes < PARAMETERS.free_passes
        target, touches = _choose_neighbours(body[list_faces(shapes.cells, index)], own, worth, is_free)
        merging = _choose_merging(np.bincount(body), touches, own, target, worth, shapes.count, is_free)
        if len(merging):
            moved = blocks[np.isin(body, merging)]
            is_taboo[rank[moved], moved], own[merging] = True, target[merging]
        else:
            order = np.lexsort((-worth[own, np.arange(len(own))], own))
            if np.array_equal(own[order], np.arange(len(own))):
                break
            rows = np.concatenate([own[order], np.full(shapes.count - len(own), own.max()), [-1]])
            values, is_taboo = values[rows], is_taboo[rows]
            own[order] = np.arange(len(own))
        rank[blocks] = own[body]
    return rank


def _widen_phases(shapes: Shapes, rank: Array) -> Array:
    """Put blocks off until all have room."""
    rank = shapes.nest(rank)
    while len(breaches := find_breaches(shapes.floors, rank)):
        rank[breaches[rank[breaches] == rank[breaches].min()]] += 1
        rank = shapes.nest(rank)
    return rank


def _choose_neighbours(faces: Array, own: Array, worth: Array, may_advance: bool) -> tuple[Array, Array]:
    """By body, the better of the nearest ranks before and after it that it touches, and whether it touches any.

    `faces` is [2, face]: the bodies on either side.
    """
    none, bodies = len(worth) - 1, np.arange(len(own))
    one, other = np.concatenate([faces, faces[::-1]], axis=1)[:, np.tile(faces[0] != faces[1], 2)]
    earlier, later = np.full(len(own), -1), np.full(len(own), none)
    np.maximum.at(earlier, one, np.where(own[other] < own[one], own[other], -1))
    np.minimum.at(later, one, np.where(own[other] > own[one], own[other], none))
    advances = may_advance & (earlier >= 0) & (worth[earlier, bodies] > worth[later, bodies])
    return np.where(advances, earlier, later), (earlier >= 0) | (later < none)


def _choose_merging(
    sizes: Array, touches: Array, own: Array, target: Array, worth: Array, most: int, may_split: bool
) -> Array:
    """The bodies to merge next: crumbs, or else those that lose least by it while there are more than `most`."""
    bodies, excess = np.arange(len(own)), len(own) - most
    if len(crumbs := np.flatnonzero(touches & (sizes < PARAMETERS.crumb * sizes.sum()))):
        return crumbs
    loss = worth[own, bodies] - worth[target, bodies]
    is_first = np.zeros(len(own), bool)  # the largest of its rank
    by_size = np.argsort(-sizes, kind="stable")
    is_first[by_size[np.unique(own[by_size], return_index=True)[1]]] = True
    if not may_split:
        return bodies[~is_first]
    # A phase's main body is merged only to make way for an orebody that would be lost.
    cost = np.where(is_first & touches, np.maximum(loss, 0) + np.abs(worth[own, bodies]) / 4, loss)
    return np.argsort(cost, kind="stable")[: max(excess // 2, 1) * (excess > 0)]

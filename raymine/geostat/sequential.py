"""Direct block simulation of one Gaussian factor (Godoy, 2002; Boucher and Dimitrakopoulos, 2009).

A block's inner points are drawn together, given nearby samples and the means of earlier blocks. Only their mean is
kept for later blocks. With one point a block this is sequential Gaussian simulation. Realisations share the path, so
one factorisation serves them all, and no realisation's arithmetic depends on the others.
"""

from typing import NamedTuple

import numpy as np

from raymine.geostat.variogram import add_covariance
from raymine.jit import Array, inline, lean, unsigned

_LANES = 16  # rows are padded to whole vectors, since the loop over a remainder costs more than the padding
_SLOTS = 1 << 16
_KNOWN = 1e-9  # a variance below this means that the rows above already fix the value
_NOWHERE = (0.0, 0.0, 0.0)


class Walk(NamedTuple):
    """What all factors share. Positions are measured from the centre of cell 0."""

    cells: Array  # [block, 3] in the path's order
    size: Array  # [3]
    inner: Array  # [3, point] from a block's centre
    samples: Array  # [sample, 3]


class Factor(NamedTuple):
    table: Array  # its variogram
    known: Array  # [sample, realisation]
    error: Array  # [sample] variance of a sample's value
    means: Array  # [block, realisation], filled along the path
    offsets: Array  # [slot + 1] keys of a hash table of offsets between blocks; the last counts them
    between: Array  # [slot] the covariance of two blocks at that offset
    towards: Array  # [slot, point] that of one block with the other's inner points


class Scratch(NamedTuple):
    matrix: Array
    lags: Array
    found: Array


def new_factor(walk: Walk, table: Array, known: Array, error: Array) -> Factor:
    table, known, error = (np.array(each, float, order="C") for each in (table, known, error))
    remembered = np.zeros(_SLOTS + 1, np.int64), np.empty(_SLOTS), np.empty((_SLOTS, walk.inner.shape[1]))
    return Factor(table, known, error, np.empty((len(walk.cells), known.shape[1])), *remembered)


def new_scratch(neighbours: int, points: int, realisations: int) -> Scratch:
    size = neighbours + points
    width = -(-(size + realisations) // _LANES) * _LANES
    return Scratch(np.empty((size, width)), np.empty((3, size * size)), np.empty(size * size))


@lean
def _remember(walk: Walk, factor: Factor, slot: int, one: int, other: int) -> None:
    cells, size, inner, towards = walk.cells, walk.size, walk.inner, factor.towards[slot]
    _clear(towards)
    for point in range(len(towards)):
        east = (cells[other, 0] - cells[one, 0]) * size[0] - inner[0, point]
        north = (cells[other, 1] - cells[one, 1]) * size[1] - inner[1, point]
        up = (cells[other, 2] - cells[one, 2]) * size[2] - inner[2, point]
        add_covariance(factor.table, inner, (east, north, up), towards)
    total = 0.0
    for point in range(len(towards)):
        towards[point] /= len(towards)
        total += towards[point]
    factor.between[slot] = total / len(towards)


@inline
def _slot(walk: Walk, factor: Factor, one: int, other: int) -> int:
    """Where the covariances of block `one` with `other` and its points are, worked out if they are new."""
    cells, offsets = walk.cells, factor.offsets
    key = 1
    for axis in range(3):
        key = (key << 20) + cells[unsigned(other), axis] - cells[unsigned(one), axis]
    slot = (key * 0x2545F4914F6CDD1D >> 40) & (_SLOTS - 1)
    while offsets[slot] != key:
        if offsets[slot] == 0:
            offsets[slot] = key
            offsets[_SLOTS] += 1
            _remember(walk, factor, slot, one, other)
        else:
            slot = (slot + 1) & (_SLOTS - 1)
    return slot


@lean
def _sample_rows(walk: Walk, factor: Factor, scratch: Scratch, block: int, samples: Array, earlier: Array) -> None:
    """Covariances of the samples with each other, with the earlier blocks and with the block's inner points."""
    matrix, lags, found = scratch
    inner, count, points = walk.inner, len(samples), walk.inner.shape[1]
    used = 0
    for row in range(count):
        for axis in range(3):
            here, along = walk.samples[samples[row], axis], lags[axis, used:]
            for column in range(count - row):
                along[column] = walk.samples[unsigned(samples[unsigned(row + column)]), axis] - here
            along, centre = along[count - row :], walk.cells[block, axis] * walk.size[axis]
            for point in range(points):
                along[point] = centre + inner[axis, point] - here
        used += count - row + points
    _clear(found[:used])
    add_covariance(factor.table, lags, _NOWHERE, found[:used])
    used = 0
    for row in range(count):
        _copy(found[used:], matrix[row, row:count], 1.0)
        _copy(found[used + count - row :], matrix[row, count + len(earlier) :][:points], 1.0)
        matrix[row, row] += factor.error[samples[row]]
        used += count - row + points

    used = count * len(earlier)
    for axis in range(3):
        for column in range(len(earlier)):
            found[column] = walk.cells[earlier[column], axis] * walk.size[axis]
        for row in range(count):
            here, along = walk.samples[samples[row], axis], lags[axis, row * len(earlier) :]
            for column in range(len(earlier)):
                along[column] = found[column] - here
    _clear(found[:used])
    for point in range(points):
        add_covariance(factor.table, lags, (inner[0, point], inner[1, point], inner[2, point]), found[:used])
    for row in range(count):
        _copy(found[row * len(earlier) :], matrix[row, count : count + len(earlier)], 1 / points)


@inline
def _clear(values: Array) -> None:
    for index in range(len(values)):
        values[index] = 0


@inline
def _copy(source: Array, target: Array, scale: float) -> None:
    for index in range(len(target)):
        target[index] = source[index] * scale


@lean
def _factorise(matrix: Array, size: int) -> None:
    """Cholesky's upper triangle, in place. Columns beyond it become their solution by the lower triangle."""
    for row in range(size):
        start = row - row % _LANES
        own = matrix[row, start:]
        for above in range(0, row - 3, 4):
            a, b, c, d = matrix[above], matrix[above + 1], matrix[above + 2], matrix[above + 3]
            by_a, by_b, by_c, by_d = a[row], b[row], c[row], d[row]
            a, b, c, d = a[start:], b[start:], c[start:], d[start:]
            for column in range(len(own)):
                own[column] -= (by_a * a[column] + by_b * b[column]) + (by_c * c[column] + by_d * d[column])
        for above in range(row - row % 4, row):
            a, by_a = matrix[above, start:], matrix[above, row]
            for column in range(len(own)):
                own[column] -= by_a * a[column]
        scale = 1 / np.sqrt(matrix[row, row]) if matrix[row, row] > _KNOWN else 0.0
        for column in range(len(own)):
            own[column] *= scale
        _clear(own[: row - start])


@lean
def draw_blocks(
    walk: Walk, factor: Factor, scratch: Scratch, within: Array, first: int, samples: Array, blocks: Array, draws: Array
) -> None:
    """Simulate the path's blocks from `first` on, one for each row of their neighbours `samples` and `blocks`.

    `within` is the covariance of the inner points. `draws` [block, realisation, point] holds standard normal numbers,
    which become the factor's values.
    """
    matrix, points, realisations = scratch.matrix, len(within), draws.shape[1]
    for step in range(len(samples)):
        block = first + step
        near, earlier = samples[step], blocks[step][: min(block, blocks.shape[1])]
        given = len(near) + len(earlier)
        size = given + points
        if factor.offsets[_SLOTS] > _SLOTS // 2:
            _clear(factor.offsets)
        for row in range(size):
            _clear(matrix[row])
        _sample_rows(walk, factor, scratch, block, near, earlier)
        for row in range(len(near)):
            _copy(factor.known[near[row]], matrix[row, size : size + realisations], 1.0)
        for index in range(len(earlier)):
            own = matrix[len(near) + index, len(near) :]
            for other in range(index, len(earlier) + 1):
                slot = _slot(walk, factor, earlier[index], earlier[other] if other < len(earlier) else block)
                own[other] = factor.between[slot]
            _copy(factor.towards[slot], own[len(earlier) :][:points], 1.0)
            _copy(factor.means[earlier[index]], own[len(earlier) + points :][:realisations], 1.0)
        for point in range(points):
            _copy(within[point, point:], matrix[given + point, given + point : size], 1.0)
        _factorise(matrix, size)
        if points == 1:
            _draw_points(matrix, given, draws[step, :, 0], factor.means[block])
        else:
            for realisation in range(realisations):
                drawn, values = draws[step, realisation], scratch.found[:points]
                factor.means[block, realisation] = _draw_block(matrix, given, size + realisation, drawn, values)


@inline
def _draw_block(matrix: Array, given: int, column: int, drawn: Array, values: Array) -> float:
    """One realisation of a block's points, whose known values are solved in that column. Returns their mean."""
    _clear(values)
    for row in range(given + len(drawn)):
        weight, shares = matrix[row, column] if row < given else drawn[row - given], matrix[row, given:]
        for point in range(len(values)):
            values[point] += weight * shares[point]
    total = 0.0
    for point in range(len(values)):
        drawn[point] = values[point]
        total += values[point]
    return total / len(values)


@inline
def _draw_points(matrix: Array, given: int, drawn: Array, values: Array) -> None:
    """All realisations of a lone point at once, which vectorises."""
    _copy(drawn, values, matrix[given, given])
    for row in range(given):
        share, weights = matrix[row, given], matrix[row, given + 1 :]
        for realisation in range(len(values)):
            values[realisation] += share * weights[realisation]
    _copy(values, drawn, 1.0)

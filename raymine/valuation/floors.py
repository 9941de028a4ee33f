"""The hard rules on a pit's shape, `mining_width` and a hard `sink_rate`, as tables for kernels.

A bench is stored as rows of bits. A row that is longer than a word is cut into *tiles*, which overlap so far that every
placing of the template over a tile's own cells lies within its word. A *slab* is one tile of one bench in one period.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address
from raymine.model.problem import Cells, Mine, Problem
from raymine.model.template import WIDEST, make_template
from raymine.valuation.bits import BAND

AIR, SOLID = -1, -2  # in `block_at`; solid rock is not in the block file and is never mined

# Columns of `cell`
BENCH = 0  # from 0 at the bottom; -1 for a block that no rule concerns
NORTH, EAST = 1, 2  # its cell along y and x
HOLES = 3  # how many omitted cells lie between it and the next block below, and so take its period
MINE = 4

# Columns of `grids`
BENCHES, ROWS, COLUMNS = range(3)  # the grid's cells along z, y and x
TILES, STRIDE, HALO = range(3, 6)  # tiles in a row, a tile's own cells, and the bits on either side of those
MARGIN, SLAB_ROWS = 6, 7  # rows of air on either side of a bench, and the rows of a slab with them
FIRST_CELL, FIRST_GROUND, FIRST_SLAB, FIRST_WORD = range(8, 12)  # where its part of each flat table starts
HEIGHT, WIDTH, RECTANGLES = range(12, 15)  # of the template; it has no rectangles if the mine has no width

# Columns of `rectangles`: its first row in the template, its rows, its first column and its columns
TOP, DOWN, LEFT, ACROSS = range(4)

NOTHING = 0  # where a slab of zeros starts among the words, to stand for what lies before period 1 or below the grid


@by_address
class Floors(NamedTuple):
    """The rules of all mines. The tables are empty if there are none."""

    periods: int
    slabs: int  # of all mines
    words: int  # in those, and in `NOTHING`
    grids: Array  # [mine, 15] int64
    template: Array  # [mine, row] int64: its cells as bits
    rectangles: Array  # [mine, rectangle, 4] int64: their union is the template
    sink: Array  # [mine, period] int64: the fewest benches that make more than a hard `sink_rate`; 0 without one
    cell: Array  # [block, 5] int32
    block_at: Array  # [mine, bench, y, x], flat, int32: the block whose period the cell has, or AIR or SOLID
    air: Array  # [mine, bench, tile, row], flat, int64
    rock: Array  # the same for the blocks with mass, among a tile's own cells only


def make_floors(problem: Problem, widths: Sequence[float | None] | None = None, periods: int = 0) -> Floors:
    """The problem's own rules or, with `widths` by mine, those in place of all its rules and for any `periods`."""
    mines, periods, is_own = problem.mines, periods or problem.periods, widths is None
    widths = [mine.mining_width for mine in mines] if widths is None else widths
    grids, sink = np.zeros((len(mines), 15), np.int64), np.zeros((len(mines), periods), np.int64)
    cell = np.full((problem.block_count * (problem.has_hard_shapes or not is_own), 5), -1, np.int32)
    templates, rectangles = np.zeros((len(mines), WIDEST), np.int64), np.zeros((len(mines), WIDEST, 4), np.int64)
    block_at, air, rock = [np.zeros(0, np.int32)], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    slabs, words = 0, BAND + 2 * WIDEST + max((mine.cells.shape[1] for mine in mines if mine.cells), default=0)
    for number, (mine, width) in enumerate(zip(mines, widths, strict=True)):
        if mine.cells is None or not (mine.has_hard_shape if is_own else width):
            continue
        if is_own and mine.hard_sink_rate is not None:
            sink[number] = np.minimum(mine.hard_sink_rate / mine.cells.size[2] + 1e-9, 2**29) + 1
        _enter_template(
            make_template(width or 0.0, mine.cells.size), grids[number], templates[number], rectangles[number]
        )
        margin, halo = grids[number, [HEIGHT, WIDTH]] - 1
        (benches, rows, columns), stride = mine.cells.shape, 64 - 2 * halo
        tiles, firsts = -(-columns // stride), (sum(map(len, block_at)), sum(map(len, air)), slabs, words)
        grids[number, :HEIGHT] = benches, rows, columns, tiles, stride, halo, margin, rows + 2 * margin, *firsts
        owner, is_rock = _fill_grid(problem, mine, mine.cells, cell[mine.blocks])
        cell[mine.blocks, MINE] = number
        block_at.append(owner.ravel())
        air.append(_pack_rows(owner == AIR, grids[number], outside=True))
        rock.append(_pack_rows(is_rock, grids[number], outside=False) & _list_own_bits(int(halo)))
        slabs, words = slabs + benches * periods * tiles, words + periods * len(air[-1])
    spare = np.zeros(BAND, np.int64)  # for a band that starts in the last row
    tables = (np.concatenate(each) for each in (block_at, [*air, spare], [*rock, spare]))
    return Floors(periods, int(slabs), int(words), grids, templates, rectangles, sink, cell, *tables)


def view_blocks(floors: Floors, mine: int) -> Array:
    """A mine's part of `block_at`, as [bench, y, x]."""
    grid = floors.grids[mine].tolist()
    return floors.block_at[grid[FIRST_CELL] :][: grid[BENCHES] * grid[ROWS] * grid[COLUMNS]].reshape(grid[:TILES])


def list_template(floors: Floors, mine: int) -> tuple[Array, ...]:
    """The row and the column of each cell of a mine's template."""
    return np.nonzero(floors.template[mine, :, None] >> np.arange(WIDEST) & 1)


def _enter_template(cells: Array, grid: Array, template: Array, rectangles: Array) -> None:
    """Write a [y, x] template into one mine's part of the three tables."""
    lengths = cells.sum(axis=1)
    distinct = np.unique(lengths) if cells.size > 1 else ()
    grid[HEIGHT:] = *cells.shape, len(distinct)
    template[: len(cells)] = cells @ (1 << np.arange(cells.shape[1]))
    for at, length in enumerate(distinct):
        rows = np.flatnonzero(lengths >= length)
        rectangles[at] = rows[0], len(rows), (cells.shape[1] - length) // 2, length


def find_massive_blocks(problem: Problem, mine: Mine) -> Array:
    """[block of the mine] bool: whether it has mass in any realisation that the search sees."""
    return np.logical_or.reduce(problem.amounts[mine.blocks, : mine.searched, problem.flowsheet.mass] != 0, axis=1)


def _fill_grid(problem: Problem, mine: Mine, cells: Cells, cell: Array) -> tuple[Array, Array]:
    """Write the mine's rows of `cell`. Returns its `block_at`, and a mask of the blocks' own cells, as [z, y, x]."""
    massive = np.flatnonzero(find_massive_blocks(problem, mine))
    cell[massive, :HOLES] = np.column_stack(np.unravel_index(cells.index[massive], cells.shape))
    owner = np.full(cells.shape, AIR, np.int32)
    owner.ravel()[cells.index[massive]] = mine.blocks.start + massive
    is_rock = owner >= 0
    for bench in range(len(owner) - 2, -1, -1):
        np.copyto(owner[bench], owner[bench + 1], where=~is_rock[bench])
    owner[(owner >= 0) & ~np.logical_or.accumulate(is_rock, axis=0)] = SOLID
    cell[:, HOLES] = np.bincount(owner[(owner >= 0) & ~is_rock] - mine.blocks.start, minlength=len(cell))
    return owner, is_rock


def _pack_rows(cells: Array, grid: Array, outside: bool) -> Array:
    """A [z, y, x] mask as words [bench, tile, row], flat. The bits beyond the grid are set to `outside`."""
    stride, halo, margin = grid[[STRIDE, HALO, MARGIN]]
    beyond = grid[TILES] * stride - grid[COLUMNS] + halo
    padded = np.pad(cells, ((0, 0), (margin, margin), (halo, beyond)), constant_values=outside)
    tiles = np.lib.stride_tricks.sliding_window_view(padded, 64, axis=2)[:, :, ::stride].swapaxes(1, 2)
    return np.ascontiguousarray(np.packbits(tiles, axis=3, bitorder="little")).view("<i8").ravel()


def _list_own_bits(halo: int) -> np.int64:
    return np.uint64(2 ** (64 - halo) - 2**halo).astype(np.int64)

"""Where the rows of a block file lie: coordinates, indices or file order to the cells of a grid."""

import math
from typing import NamedTuple

import numpy as np

from raymine.errors import listed, more_rows
from raymine.formats.document import Spot
from raymine.formats.table import Table
from raymine.jit import Array
from raymine.model import schema
from raymine.model.problem import Cells

MOST_CELLS = 200_000_000
_OFF_GRID = 0.02  # of a block's size: more than rounding in an export explains
USUAL_NAMES = (
    ("x", "xc", "centroid_x", "east", "easting", "xcentre", "xcenter"),
    ("y", "yc", "centroid_y", "north", "northing", "ycentre", "ycenter"),
    ("z", "zc", "centroid_z", "rl", "elevation", "elev", "zcentre", "zcenter"),
)
_SIZE_NAMES = ("d{}", "{}inc", "{}_size", "size_{}", "{}size", "dim_{}", "{}dim", "{}_length")
_REGULAR = "Rotated and sub-blocked models are not read: export blocks of one size along the axes."


class Layout(NamedTuple):
    row: Array  # [block]: its row in the table
    position: Array | None  # [block, axis], as the file gives it
    centre: Array | None  # [block, axis], in the units of the block size
    cells: Cells | None
    columns: tuple[int, ...] = ()  # those that the positions came from


def read_layout(table: Table, spec: schema.Mine, spot: Spot) -> Layout:
    given = [key for key in ("coordinates", "indices", "grid") if getattr(spec, key)]
    if len(given) > 1:
        raise (spot / given[1]).error(f"and `{given[0]}` both say where the blocks are. Keep one.")
    if (spec.grid or spec.indices) and not spec.block_size:
        raise spot.error(f"has `{given[0]}` but no `block_size`. Add it, as in `block_size: [20, 20, 15]`.")
    if spec.grid and spec.block_size:
        return _in_file_order(table, spec.grid, spec.block_size, spot / "grid")
    columns = _position_columns(table, spec, spot)
    if columns is None:
        return Layout(np.arange(len(table)), None, None, None)
    position = np.column_stack([table.numbers(column) for column in columns])
    for axis, column in enumerate(columns):
        if len(rows := np.flatnonzero(~np.isfinite(position[:, axis]))):
            raise table.place(rows[0]).error(
                f"`{table.names[column]}` is blank or infinite {more_rows(len(rows))}. Give every block a position."
            )
    size = spec.block_size or [_spacing(position[:, axis], "xyz"[axis], spot) for axis in range(3)]
    _check_sizes(table, size)
    steps = [1.0] * 3 if spec.indices else size
    x, y, z = (_cell_numbers(table, columns[axis], position[:, axis], steps[axis]) for axis in range(3))
    shape = (int(z.max()) + 1, int(y.max()) + 1, int(x.max()) + 1)
    if math.prod(shape) > MOST_CELLS:
        farthest = np.abs((position - np.median(position, axis=0)) / steps).max(axis=1).argmax()
        raise table.place(farthest).error(
            f"the blocks span {shape[2]:,} by {shape[1]:,} by {shape[0]:,} cells, above the limit of {MOST_CELLS:,}, "
            "and this one lies farthest out. Remove stray rows, or correct `block_size`."
        )
    index = ((z * shape[1] + y) * shape[2] + x).astype(np.int64)
    row = np.argsort(index, kind="stable")
    index = index[row]
    if len(twins := np.flatnonzero(index[1:] == index[:-1])):
        first = twins[row[twins + 1].argmin()]
        raise table.place(row[first + 1]).error(
            f"a duplicate block {more_rows(len(twins))}: it lies in the same cell as the block of line "
            f"{table.place(row[first]).line}. Remove one of them, or correct `block_size`. {_REGULAR}"
        )
    position = position[row]
    centre = position * size if spec.indices else position
    return Layout(row, position, centre, _cells(shape, size, index), tuple(columns))


def _cells(shape: tuple[int, int, int], size: list[float], index: Array) -> Cells:
    return Cells(shape, (float(size[0]), float(size[1]), float(size[2])), index)


def _in_file_order(table: Table, grid: schema.Grid, size: list[float], spot: Spot) -> Layout:
    if math.prod(grid.count) != len(table):
        raise spot.error(
            f"has {math.prod(grid.count):,} cells, but {table.path.name} has {len(table):,} rows. Correct `count`; "
            "if the file has no header, give the mine `columns`."
        )
    shape = (grid.count[2], grid.count[1], grid.count[0])
    row = np.arange(len(table))
    position = np.column_stack(np.unravel_index(row, shape)[::-1]) * np.array(size) + grid.origin
    return Layout(row, position, position, _cells(shape, size, row))


def _position_columns(table: Table, spec: schema.Mine, spot: Spot) -> list[int] | None:
    if names := spec.coordinates or spec.indices:
        return [table.require(name) for name in names]
    found = [[column for name in usual if (column := table.find(name)) is not None] for usual in USUAL_NAMES]
    if all(len(columns) == 1 for columns in found):
        return [columns[0] for columns in found]
    if spec.precedence and not all(found):
        return None
    axis = next(axis for axis in range(3) if len(found[axis]) != 1)
    rivals = " and ".join(f"`{table.names[column]}`" for column in found[axis])
    cause = f"both {rivals}" if rivals else "no column with a usual name"
    raise spot.error(
        f"reads {table.path.name}, which has {cause} for {'xyz'[axis]}. "
        f"Its header has {listed(filter(None, table.names), 8)}. "
        "Name the columns in `coordinates` or `indices`, or give a `grid`; remove any title above the header."
    )


def _check_sizes(table: Table, size: list[float]) -> None:
    """Refuse blocks whose size columns are not the grid's: sub-blocks can lie on a grid and would pass for cells."""
    for pattern in _SIZE_NAMES:
        columns = [column for axis in "xyz" if (column := table.find(pattern.format(axis))) is not None]
        if len(columns) < 3 or any(map(table.is_text, columns)):
            continue
        sizes = [table.numbers(column) for column in columns]
        for column, values in zip(columns, sizes, strict=True):
            if len(rows := np.flatnonzero(np.abs(values - values[0]) > _OFF_GRID * abs(values[0]))):
                raise table.place(rows[0]).error(
                    f"`{table.names[column]}` differs from the first block's {values[0]:g} {more_rows(len(rows))}: "
                    f"it is {values[rows[0]]:g}. {_REGULAR} If the column is no block size, rename it."
                )
        for column, values, step in zip(columns, sizes, size, strict=True):
            if abs(values[0] - step) > _OFF_GRID * step:
                raise table.place(0).error(
                    f"`{table.names[column]}` is {values[0]:g}, but the grid's spacing is {step:g}. "
                    f"Give the mine the right `block_size`, or rename the column if it is no block size. {_REGULAR}"
                )


def _spacing(values: Array, axis: str, spot: Spot) -> float:
    levels = np.unique(values)
    gaps = np.diff(levels)
    gaps = gaps[gaps > _OFF_GRID * gaps.max(initial=0.0)]
    if not len(gaps):
        raise spot.error(f"has blocks at a single {axis}, so their size is unknown. Add `block_size`.")
    extent = levels[-1] - levels[0]
    return float(extent / np.rint(np.diff(levels) / np.percentile(gaps, 25, method="lower")).sum())


def _cell_numbers(table: Table, column: int, values: Array, step: float) -> Array:
    """Cell numbers along an axis, from 0, as floats."""
    scaled = (values - np.percentile(values, 50, method="lower")) / step
    number = np.rint(scaled)
    if len(rows := np.flatnonzero(np.abs(scaled - number) > _OFF_GRID)):
        raise table.place(rows[0]).error(
            f"`{table.names[column]}` is off the grid of spacing {step:g} {more_rows(len(rows))}: it is "
            f"{values[rows[0]]:.10g}. Correct `block_size`, or move or remove those rows. {_REGULAR}"
        )
    return number - number.min()

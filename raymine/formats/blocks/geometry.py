"""Where the rows of a block file lie: coordinates, indices or file order to the cells of a grid."""

import math
from dataclasses import dataclass, field

import numpy as np

from raymine.errors import Faults, listed
from raymine.formats.blocks.datamine import check_rotation
from raymine.formats.blocks.lattice import Centres, Lattice, far_rows, shape_of
from raymine.formats.blocks.positions import position_columns, read_triples, size_columns
from raymine.formats.blocks.spacing import on_axis
from raymine.formats.blocks.sub_blocks import check_parents, check_touching
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table
from raymine.jit import Array
from raymine.model import schema
from raymine.model.problem import Cells, Parts, turned

_SAME_SIZE = 0.002  # sizes that differ by less are rounded ones


@dataclass(frozen=True)
class Layout:
    """A part is a row of the table: a block, or a sub-block of one. Parts are in the order of their blocks."""

    order: Array  # [part]: its row in the table
    position: Array | None = None  # [part, axis], as the file gives it
    centre: Array | None = None  # [part, axis], in the units of the block size
    cells: Cells | None = None
    sizes: Array | None = None  # [part, axis], if there are sub-blocks
    starts: Array | None = None  # [block + 1]: its first part, if there are sub-blocks
    columns: tuple[int, ...] = ()  # those that the positions came from
    source: str = "none"  # of the positions and sizes, in words
    notes: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.order) if self.starts is None else len(self.starts) - 1

    def volume(self) -> Array | None:
        """One number, or [part, 1]."""
        if self.sizes is not None:
            return self.sizes.prod(axis=1, keepdims=True)
        return None if self.cells is None else np.array(math.prod(self.cells.size))

    def blocks(self) -> tuple[Array, Array | None, Parts | None]:
        """Each block's first row and its position, and the sub-blocks."""
        if self.starts is None or self.cells is None or self.sizes is None or self.position is None:
            return self.order, self.position, None
        part = np.argsort(self.order)
        block = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(self.starts))
        parts = Parts(block[part], self.position[part], self.sizes.min(axis=0))
        return np.minimum.reduceat(self.order, self.starts[:-1]), self.cells.centres(), parts


def check_keys(spec: schema.Mine, spot: YamlLocation) -> None:
    given = [key for key in ("coordinates", "indices", "grid") if getattr(spec, key)]
    if len(given) > 1:
        raise (spot / given[1]).error(f"and `{given[0]}` both say where the blocks are. Keep one.")
    if spec.origin and not spec.indices:
        raise (spot / "origin").error(
            "places a model that has `indices`. Add those, or remove it; a `grid` has its own."
        )
    if spec.grid and (cells := math.prod(spec.grid.count)) > schema.MOST_BLOCKS:
        raise (spot / "grid").error(
            f"has {cells:,} blocks, above the limit of {schema.MOST_BLOCKS:,}. Correct `count`."
        )


def stated_grid(table: Table, spec: schema.Mine, spot: YamlLocation) -> schema.Grid | None:
    """The grid of a file without positions: the mine's, or else the one in a GSLIB header."""
    own = table.grid
    if spec.grid and own and own.cells != spec.grid.count:
        raise (spot / "grid").error(f"differs from the {own.cells} that {table.path.name} states. Correct `count`.")
    if spec.grid or not (own and own.origin) or position_columns(table, spec, spot):
        return spec.grid
    return schema.Grid(origin=own.origin, count=own.cells)


def read_layout(table: Table, spec: schema.Mine, spot: YamlLocation) -> Layout:
    if len(table) > schema.MOST_BLOCKS:
        raise table.header.error(f"there are more rows than the limit of {schema.MOST_BLOCKS:,}. Use larger blocks.")
    grid = stated_grid(table, spec, spot)
    size = spec.block_size or (table.grid.size if grid and table.grid else None)
    if (grid or spec.indices) and not size:
        key = "grid" if grid else "indices"
        raise spot.error(f"has `{key}` but no `block_size`. Add it, as in `block_size: [20, 20, 15]`.")
    if grid and size:
        return _in_file_order(table, grid, size, spec, spot)
    columns = position_columns(table, spec, spot)
    if columns is None:
        return Layout(np.arange(len(table)))
    position = read_triples(table, columns, "position")
    if spec.indices and size:
        return _by_indices(table, columns, position, size, spec, spot)
    return _by_centres(table, columns, position, spec, spot)


def _in_file_order(table: Table, grid: schema.Grid, size: list[float], spec: schema.Mine, spot: YamlLocation) -> Layout:
    if math.prod(grid.count) != len(table):
        raise (spot / "grid").error(
            f"has {math.prod(grid.count):,} cells, but {table.path.name} has {len(table):,} rows. Correct `count`; "
            "if the file has no header, give the mine `columns`."
        )
    row = np.arange(len(table))
    shape = (grid.count[2], grid.count[1], grid.count[0])
    cells = Cells(shape, _triple(size), row, _triple(grid.origin), spec.rotation or 0.0)
    centre = cells.centres()
    source = f"by the order of the rows, on the grid that {'the mine' if spec.grid else 'the file'} states"
    return Layout(row, centre, centre, cells, source=source)


def _triple(values: list[float] | Array) -> tuple[float, float, float]:
    return float(values[0]), float(values[1]), float(values[2])


def _by_indices(
    table: Table, columns: list[int], index: Array, size: list[float], spec: schema.Mine, spot: YamlLocation
) -> Layout:
    signs = [-1 if name.startswith("-") else 1 for name in spec.indices or ()]
    upward = index * signs
    lattice = Lattice([on_axis(values, 1.0, 0.0) for values in upward.T], 0.0)
    order, shape, cell, origin, notes = _into_cells(Centres(table, columns, index, None, spot), lattice)
    rotation = spec.rotation or 0.0
    shift = np.subtract(spec.origin, turned(index.min(axis=0)[None] * signs * size, rotation)) if spec.origin else 0.0
    first = _triple((turned(origin * size, rotation) + shift)[0])
    cells = Cells(shape, _triple(size), cell, first, rotation, indexed=True)
    source = f"indices {listed(table.names[column] for column in columns)}"
    centre = turned(upward[order] * size, rotation) + shift
    return Layout(order, index[order], centre, cells, columns=tuple(columns), source=source, notes=notes)


def _by_centres(table: Table, columns: list[int], centre: Array, spec: schema.Mine, spot: YamlLocation) -> Layout:
    source, size, sizes = f"centres {listed(table.names[column] for column in columns)}", spec.block_size, None
    turns, rotation = check_rotation(table), spec.rotation
    if table.frame:
        size, rotation = size or table.frame.size, table.frame.rotation if rotation is None else rotation
    if sized := size_columns(table):
        source += f"; sizes {listed(table.names[column] for column in sized)}"
        sizes = read_triples(table, sized, "size, or rename the column if it is no block size", least=1e-6)
        size = size or sizes.max(axis=0).tolist()
        sizes = sizes if (np.abs(sizes / size - 1) > _SAME_SIZE).any() else None
    elif not size:
        source += "; size from their spacing"
    centres = Centres(table, columns, centre, sizes, spot)
    lattice = centres.lattice(size, rotation)
    order, shape, cell, origin, notes = _into_cells(centres, lattice)
    steps, starts = [axis.step for axis in lattice.axes], None
    if sizes is not None and sized:
        starts, sizes = np.flatnonzero(np.r_[True, np.diff(cell) > 0, True]), sizes[order]
        notes += check_parents(table, sized, order, starts, sizes, steps)
        cell = cell[starts[:-1]]
    cells = Cells(shape, _triple(steps), cell, _triple(turned(origin, lattice.rotation)[0]), lattice.rotation)
    if not size:
        notes += check_touching(cells, spot)
    centre, notes = centre.T[:, order].T, notes + turns * (not lattice.rotation)
    return Layout(order, centre, centre, cells, sizes, starts, tuple(columns), source, notes)


def _into_cells(centres: Centres, lattice: Lattice) -> tuple[Array, tuple[int, int, int], Array, Array, list[str]]:
    """The rows in the order of their cells, the grid's shape, those cells, the first cell's centre, and warnings."""
    table, faults, notes = centres.table, Faults(), []
    centres.off_grid(lattice, faults)
    rows = np.flatnonzero(~lattice.off)
    if 2 * len(rows) <= len(table):
        faults.raise_any()
    numbers = np.array([axis.number[rows] if faults else axis.number for axis in lattice.axes])
    lowest = numbers.min(axis=1)
    numbers -= lowest[:, None]
    with faults.noted():
        shape = shape_of(table, numbers, rows)
        cell = ((numbers[2] * shape[1] + numbers[1]) * shape[2] + numbers[0]).astype(np.int64)
        within = () if centres.sizes is None else centres.centre[rows].T
        order = np.lexsort((*within, cell))
        cell, rows = cell[order], rows[order]
        same = cell[1:] == cell[:-1]
        if centres.sizes is not None:
            same &= (np.abs(np.diff(centres.centre[rows], axis=0)) < 0.1 * centres.sizes[rows[1:]]).all(axis=1)
        if len(twins := np.flatnonzero(same)):
            line = table.place(rows[twins[rows[twins + 1].argmin()]]).line
            remedy = "Remove one of them, or correct `block_size`. Sub-blocks need size columns such as `dx, dy, dz`."
            where = f": it lies in the same cell as the block of line {line}. {remedy}"
            raise table.fault(rows[twins + 1], "a duplicate block", where)
    faults.raise_any()
    if math.prod(shape) > 1.5 * len(rows):
        if len(far := far_rows(numbers)):
            notes.append(str(table.fault(far, "a block lies far from all the others", ". Check its position.")))
        for name, own in zip("xyz", numbers.astype(np.int64), strict=True):
            if (every := np.gcd.reduce(own)) > 1 and own.max() > 2 * every:
                notes.append(table.header.say(f"blocks fill only one cell in {every} along {name}. Check their size."))
    origin = [[axis.origin + low * axis.step for axis, low in zip(lattice.axes, lowest, strict=True)]]
    return rows, shape, cell, np.array(origin), notes

"""The columns of a block file that hold centres, indices and sizes, under the names that mining packages give them."""

from collections.abc import Sequence

import numpy as np

from raymine.errors import Faults, InputError, listed
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table
from raymine.formats.tables.usual_names import usual_columns
from raymine.jit import Array
from raymine.model import schema

_SIZE_FORMS = "d{} {}inc {}_size size_{} {}size size({}) dim_{} dim{} {}dim {}_length {}length"
_SIZE_NAMES = [*([form.format(axis) for axis in "xyz"] for form in _SIZE_FORMS.split()), ["_east", "_north", "_rl"]]
_INDEX_NAMES = [["ix", "iy", "iz"], ["i", "j", "k"], ["xind", "yind", "zind"], ["x_index", "y_index", "z_index"]]
_FARTHEST = 1e12


def _first_set(table: Table, sets: list[list[str]]) -> list[int] | None:
    found = ([column for name in names if (column := table.find(name)) is not None] for names in sets)
    return next((columns for columns in found if len(columns) == 3), None)


def size_columns(table: Table) -> list[int] | None:
    columns = _first_set(table, _SIZE_NAMES)
    return None if columns is None or all(map(table.is_text, columns)) else columns


def index_columns(table: Table) -> list[int] | None:
    return _first_set(table, _INDEX_NAMES)


def position_columns(table: Table, spec: schema.Mine, spot: YamlLocation) -> list[int] | None:
    """None if the blocks need no positions, or the file states their grid."""
    if names := spec.coordinates or [name.removeprefix("-") for name in spec.indices or ()]:
        return [table.require(name) for name in names]
    found = usual_columns(table)
    if all(len(columns) == 1 for columns in found):
        return [columns[0] for columns in found]
    if not all(found) and (spec.precedence or (table.grid and table.grid.origin)):
        return None
    raise _no_positions(table, found, spot)


def _no_positions(table: Table, found: list[list[int]], spot: YamlLocation) -> InputError:
    axis = next(axis for axis in range(3) if len(found[axis]) != 1)
    rivals = " and ".join(f"`{table.names[column]}`" for column in found[axis])
    cause = f"both {rivals}" if rivals else "no column with a usual name"
    remedy = "Name the columns in `coordinates` or `indices`, or give a `grid`."
    if not rivals and (indices := index_columns(table)):
        names = ", ".join(table.names[column] for column in indices)
        remedy = f"If its cells are numbered, add `indices: [{names}]` and `block_size` to the mine."
    elif not any(found) and table.kind == "GSLIB":
        count = table.grid.cells if table.grid else "[nx, ny, nz]"
        remedy = f"Add `grid: {{origin: [x, y, z], count: {count}}}` and `block_size`, as in its parameter file."
    header = listed(filter(None, table.names), 8)
    return spot.error(
        f"reads {table.path.name}, which has {cause} for {'xyz'[axis]}. Its header has {header}. {remedy}"
    )


def read_triples(table: Table, columns: Sequence[int], what: str, least: float = -_FARTHEST) -> Array:
    """[row, axis]: three columns in which no value may be missing."""
    faults, values = Faults(), np.empty((3, len(table)))
    for axis, column in enumerate(columns):
        with faults.noted():
            own = values[axis] = table.numbers(column)
            if not least < own.min() <= own.max() < _FARTHEST:
                rows = np.flatnonzero(~((own > least) & (own < _FARTHEST)))
                given = "blank" if np.isnan(own[rows[0]]) else f"{own[rows[0]]:g}"
                raise table.fault(rows, f"`{table.names[column]}` is {given}", f". Give every block a {what}.")
    faults.raise_any()
    return values.T

"""A block model or a point set of an OMF file as a table, with `x, y, z` and for blocks `dx, dy, dz` first."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.errors import Place
from raymine.formats.omf import elements
from raymine.formats.omf.elements import BlockModel, Mesh, SubBlocks
from raymine.formats.omf.reader import naming_damage, read_element
from raymine.formats.tables.table_data import Frame, Table
from raymine.formats.tables.text import folded
from raymine.jit import Array

_UPRIGHT = 0.01  # degrees


def read_omf_table(path: Path, content: bytes, name: str | None) -> Table:
    """Cells in which every attribute is blank are left out."""
    name, element = read_element(path, content, name, (elements.BLOCKS, elements.POINTS))
    place = Place(str(path))
    with naming_damage(path):
        if isinstance(element, Mesh):
            frame, places, columns = None, element.vertices, element.columns
        else:
            frame, (places, columns) = _find_frame(element, name, place), _list_blocks(element)
        own = ["x", "y", "z", "dx", "dy", "dz"][: places.shape[1]]
        names = [*own, *(title.strip() + " (attribute)" * (folded(title) in own) for title in columns)]
        data = pa.table([*places.T, *columns.values()], [str(number) for number in range(len(names))])
        is_filled = [~pc.is_null(each, nan_is_null=True).to_numpy(zero_copy_only=False) for each in columns.values()]
        rows = np.flatnonzero(np.any(is_filled, axis=0)) if frame and is_filled else np.arange(len(data))
        return Table(path, data.take(rows), names, place, lambda: rows + 1, f"OMF, element `{name}`", frame=frame)


def _find_frame(model: BlockModel, name: str, place: Place) -> Frame:
    if (dip := np.degrees(np.arccos(min(abs(model.axes[2, 2]), 1.0)))) > _UPRIGHT:
        raise place.error(f"`{name}` dips by {dip:.4g} degrees, but benches are level. Re-block it upright.")
    for axis, own in zip("uvw", model.spacing, strict=True):
        if not (own.min() > 0 and np.ptp(own) <= 1e-6 * own.max()):
            cause = f"the blocks of `{name}` are from {own.min():g} to {own.max():g} long along {axis}"
            raise place.error(f"{cause}. Export it on a regular grid, which may have sub-blocks.")
    bearing = np.degrees(np.arctan2(*model.axes[1, :2]))
    if not np.isfinite(bearing):
        raise ValueError("an axis has no direction")
    return Frame([float(own[0]) for own in model.spacing], round(float(bearing), 9) + 0.0)


def _list_blocks(model: BlockModel) -> tuple[Array, dict[str, pa.Array]]:
    """[block, (centre, size)], and their attributes."""
    counts, size, columns = [len(own) for own in model.spacing], [own[0] for own in model.spacing], model.columns
    if parts := model.sub_blocks:
        cell = np.ravel_multi_index(tuple(parts.parent.T[::-1]), counts[::-1])
        columns = {name: values.take(cell) for name, values in columns.items()} | (model.sub_columns or {})
    else:
        parent = np.indices(counts[::-1]).reshape(3, -1)[::-1].T
        parts = SubBlocks(parent, np.zeros(parent.shape), np.ones(parent.shape))
    centres = model.corner + (parts.parent + (parts.low + parts.high) / 2) * size @ model.axes
    return np.hstack([centres, (parts.high - parts.low) * size]).round(8), columns

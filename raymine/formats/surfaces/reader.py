"""The one reader of surfaces and polygons. The content decides the format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from raymine.errors import Place, listed, more_rows
from raymine.formats.compression import read_bytes
from raymine.formats.document import YamlLocation
from raymine.formats.omf import elements
from raymine.formats.omf.reader import is_omf, read_element
from raymine.formats.surfaces import dxf, esri, surpac
from raymine.formats.surfaces.shapes import Shapes, check_count, gather_lines
from raymine.formats.tables.table import Table, is_packed_table, read_table
from raymine.formats.tables.text import decode
from raymine.formats.tables.usual_names import usual_columns
from raymine.jit import Array
from raymine.model.forms import part_of

MOST_BYTES = 2 * 10**9
_FARTHEST = 1e12
_POLYGON_NAMES = ("polygon", "poly", "polygon_id", "string", "ring", "part", "pvalue")


def list_companions(name: str) -> list[str]:
    """The names that the `.str` of a Surpac `.dtm` may have."""
    stem, dot, suffix = name.rpartition(".")
    return [f"{stem}.str", f"{stem}.STR"] if dot and suffix.lower() == "dtm" else []


def read_shapes(spot: YamlLocation, name: str, is_flat: bool, coordinates: Sequence[str] | None = None) -> Shapes:
    """The file that the key at `spot` names. Polygons, which are `is_flat`, need no heights.

    A table's columns may have the names in `coordinates`, or the usual ones.
    """
    path = spot.file(name)
    try:
        shapes = _read_drawing(spot, name, path, is_flat)
    except MemoryError:
        raise Place(str(path)).error("it does not fit in memory. Clip it to the model, or thin it out.") from None
    if shapes is None:
        return _read_points(read_table(path, spot.place, header=None, part=part_of(name)), is_flat, coordinates)
    check_count(path, len(shapes.triangles) or 2 * (len(shapes.points) + len(shapes.all_segments)))
    if not all((np.abs(own[..., :2]) < _FARTHEST).all() for own in (*shapes[:2], shapes.all_segments)):
        raise Place(str(path)).error("a point has no easting or northing, or an absurd one. Export it again.")
    return shapes


def _read_drawing(spot: YamlLocation, name: str, path: Path, is_flat: bool) -> Shapes | None:
    """None if the file is a table."""
    content, part = read_bytes(path, spot.place, MOST_BYTES), part_of(name)
    if is_omf(content):
        kinds = (elements.LINES,) if is_flat else (elements.SURFACE, elements.POINTS, elements.LINES)
        mesh = read_element(path, content, part, kinds)[1]
        assert isinstance(mesh, elements.Mesh)
        check_count(path, len(mesh.cells))
        if mesh.cells.shape[1] == 3:
            return Shapes(mesh.vertices[mesh.cells])
        return Shapes(segments=mesh.vertices[mesh.cells]) if mesh.cells.shape[1] == 2 else Shapes(points=mesh.vertices)
    if is_packed_table(content):
        return None
    content = content if content.startswith(dxf.BINARY) else decode(content, path).content
    if dxf.is_dxf(content):
        return dxf.read_dxf(path, content, part)
    if part is not None:
        return None  # whose reader says that it has no parts
    if surpac.is_dtm(content):
        names = list_companions(name) or [f"{name}.str"]
        strings = spot.file(next((own for own in names if (spot.path.parent / own).exists()), names[0]))
        return surpac.read_dtm(path, content, strings, decode(read_bytes(strings, spot.place), strings).content)
    if surpac.is_strings(path, content):
        return surpac.read_strings(path, content)
    return esri.read_grid(path, content) if esri.is_grid(content) else None


def _find_columns(table: Table, count: int, coordinates: Sequence[str] | None) -> list[int]:
    if coordinates and all(table.find(name) is not None for name in coordinates[:count]):
        return [table.require(name) for name in coordinates[:count]]
    if table.names in (["1", "2"][:count] + ["3"] * (count == 3), ["1", "2", "3"]):  # it has no header
        return list(range(count))
    found = usual_columns(table)[:count]
    for axis, own in zip("xyz", found, strict=False):
        others = (f"{axis}collar", f"collar_{axis}", f"{axis}p", *("height", "topo", "altitude") * (axis == "z"))
        own += [] if own else [column for name in others if (column := table.find(name)) is not None]
        if len(own) != 1:
            cause = "several columns have" if own else "no column has"
            raise table.header.error(
                f"{cause} a usual name for {axis}. The header has {listed(table.names, 12)}. Name one `{axis}`, or "
                "give a DXF, a Surpac file, an ESRI ASCII grid or an OMF file."
            )
    return [own[0] for own in found]


def _read_points(table: Table, is_flat: bool, coordinates: Sequence[str] | None) -> Shapes:
    """For polygons, the rows are their corners in order. A new one begins where the last has closed, or by a column."""
    check_count(table.path, 2 * len(table))
    columns, points = _find_columns(table, 2 if is_flat else 3, coordinates), np.zeros((len(table), 3))
    points[:, : len(columns)] = np.column_stack([table.numbers(column) for column in columns])
    if (is_lost := ~(np.abs(points[:, :2]) < _FARTHEST).all(axis=1)).any():
        cause = f"a point has no easting or northing {more_rows(int(is_lost.sum()))}"
        raise table.place(int(is_lost.argmax())).error(f"{cause}. Fill it in, or remove the row.")
    if not is_flat:
        return Shapes(points=points)
    labels = [table.labels(column)[0] for name in _POLYGON_NAMES if (column := table.find(name)) is not None]
    groups = np.split(points, np.flatnonzero(np.diff(labels[0])) + 1) if labels else [points]
    return gather_lines([ring for group in groups for ring in _close_rings(group)])


def _close_rings(points: Array) -> list[Array]:
    rings, start, places = [], 0, points.tolist()
    for at, place in enumerate(places):
        if at > start + 2 and place == places[start]:
            rings.append(points[start : at + 1])
            start = at + 1
    return rings + [np.vstack([points[start:], points[start : start + 1]])] * (start < len(points))

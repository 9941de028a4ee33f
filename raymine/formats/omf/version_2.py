"""OMF 2: a zip archive of one JSON index and a Parquet file for each array."""

import gzip
import io
import json
import math
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from raymine.formats.omf import elements
from raymine.formats.omf.elements import Allowance, BlockModel, Element, Mesh, SubBlocks
from raymine.jit import Array

INDEX = "index.json.gz"
_MOST_INDEX_BYTES = 50_000_000
_KINDS = {
    "BlockModel": elements.BLOCKS,
    "Surface": elements.SURFACE,
    "GridSurface": elements.SURFACE,
    "PointSet": elements.POINTS,
    "LineSet": elements.LINES,
}

Json = dict[str, Any]


class Project:
    def __init__(self, content: bytes, allowance: Allowance) -> None:
        self._archive, self._allowance = zipfile.ZipFile(io.BytesIO(content)), allowance
        with gzip.GzipFile(fileobj=io.BytesIO(self._read_member(INDEX))) as index:
            self._project: Json = json.loads(index.read(_MOST_INDEX_BYTES))

    def list_elements(self, group: Json | None = None) -> Iterator[Element]:
        for own in (group or self._project).get("elements", ()):
            if (kind := own["geometry"]["type"]) == "Composite":
                yield from self.list_elements(own["geometry"])
            elif kind in _KINDS:
                yield Element(str(own.get("name", "")), _KINDS[kind], partial(self._load, own))

    def _read_member(self, name: str) -> bytes:
        self._allowance.take(self._archive.getinfo(name).file_size)
        return self._archive.read(name)

    def _read_table(self, array: Json) -> pa.Table:
        from pyarrow import parquet

        file = parquet.ParquetFile(pa.BufferReader(self._read_member(array["filename"])))
        for group in map(file.metadata.row_group, range(file.num_row_groups)):
            self._allowance.take(max(group.total_byte_size, 8 * group.num_rows * group.num_columns))
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table

    def _read_array(self, array: Json) -> Array:
        """[item, part]."""
        return np.column_stack([column.to_numpy() for column in self._read_table(array).columns])

    def _read_columns(self, element: Json, location: str) -> Iterator[tuple[str, pa.Array]]:
        for attribute in element.get("attributes", ()):
            data = attribute["data"]
            if attribute["location"] == location and data["type"] in ("Number", "Text", "Boolean", "Category"):
                values = self._read_table(data["values"]).column(0).combine_chunks()
                if data["type"] == "Category":
                    values = self._read_table(data["names"]).column(0).combine_chunks().take(values)
                if not pa.types.is_temporal(values.type):
                    yield str(attribute.get("name", "")), values

    def _read_spacing(self, grid: Json, names: str) -> list[Array]:
        if grid["type"] == "Tensor":
            return [self._read_array(grid[name])[:, 0].astype(float) for name in names]
        self._allowance.take(8 * sum(map(abs, grid["count"])))
        return [np.full(count, size, float) for count, size in zip(grid["count"], grid["size"], strict=True)]

    def _load(self, element: Json) -> BlockModel | Mesh:
        geometry = element["geometry"]
        frame = geometry.get("orient", geometry)
        corner = np.add(*(np.array(own.get("origin", (0, 0, 0)), float) for own in (self._project, frame)))
        axes = np.array([frame.get(name, usual) for name, usual in zip("uvw", np.eye(3), strict=True)], float)
        if "grid" not in geometry:
            cells = geometry.get("triangles") or geometry.get("segments")
            vertices = corner + self._read_array(geometry["vertices"])
            if cells:
                return Mesh(vertices, self._read_array(cells).astype(np.int64), {})
            return Mesh(vertices, np.zeros((0, 1), np.int64), dict(self._read_columns(element, "Vertices")))
        spacing = self._read_spacing(geometry["grid"], "uv" if geometry["type"] == "GridSurface" else "uvw")
        if not (parts := geometry.get("subblocks")):
            self._allowance.take(48 * math.prod(map(len, spacing)))
        if geometry["type"] == "GridSurface":
            heights = self._read_array(geometry["heights"]) if geometry.get("heights") else None
            return elements.make_grid_surface(corner, axes[0], axes[1], spacing, heights)
        model = BlockModel(corner, axes, spacing, dict(self._read_columns(element, "Primitives")))
        if not parts:
            return model
        parent, low, high = np.hsplit(self._read_array(parts["subblocks"]).astype(float), 3)
        count = np.array(parts["count"] if parts["type"] == "Regular" else (1, 1, 1), float)
        sub_blocks = SubBlocks(parent.astype(np.int64), low / count, high / count)
        return model._replace(sub_blocks=sub_blocks, sub_columns=dict(self._read_columns(element, "Subblocks")))

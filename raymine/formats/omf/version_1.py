"""OMF 1: a header of 60 bytes, packed arrays, and then JSON objects that refer to one another by id."""

import json
import math
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from raymine.formats.omf import elements
from raymine.formats.omf.elements import Allowance, BlockModel, Element, Mesh
from raymine.jit import Array

MAGIC = b"\x84\x83\x82\x81"
HEADER = 60
_KINDS = {
    "VolumeElement": elements.BLOCKS,
    "SurfaceElement": elements.SURFACE,
    "PointSetElement": elements.POINTS,
    "LineSetElement": elements.LINES,
}
_PIECE = 1 << 24

Json = dict[str, Any]


class Project:
    def __init__(self, content: bytes, allowance: Allowance) -> None:
        self._content, self._allowance = content, allowance
        self._objects: dict[str, Json] = json.loads(content[int.from_bytes(content[HEADER - 8 : HEADER], "little") :])
        self._project = {own["__class__"]: own for own in self._objects.values()}["Project"]

    def list_elements(self) -> Iterator[Element]:
        for own in map(self._objects.__getitem__, self._project["elements"]):
            if own["__class__"] in _KINDS:
                yield Element(str(own.get("name", "")), _KINDS[own["__class__"]], partial(self._load, own))

    def _read_array(self, key: str) -> Array:
        index, unpacker, pieces = self._objects[key]["array"], zlib.decompressobj(), list[bytes]()
        packed = self._content[index["start"] : index["start"] + index["length"]]
        while not unpacker.eof:
            pieces.append(unpacker.decompress(unpacker.unconsumed_tail if pieces else packed, _PIECE))
            self._allowance.take(len(pieces[-1]))
            if not (pieces[-1] or unpacker.eof):
                raise ValueError("an array is cut short")
        return np.frombuffer(b"".join(pieces), {"<f8": "<f8", "<i8": "<i8"}[index["dtype"]])

    def _read_columns(self, element: Json, location: str) -> Iterator[tuple[str, pa.Array]]:
        for data in map(self._objects.__getitem__, element.get("data") or ()):
            name, kind = str(data.get("name", "")), data["__class__"] if data["location"] == location else None
            if kind == "ScalarData":
                yield name, pa.array(self._read_array(data["array"]), from_pandas=True)
            elif kind == "StringData":
                yield name, pa.array(self._objects[data["array"]]["array"], pa.string())
            elif kind == "MappedData":
                codes = self._read_array(data["array"]).astype(np.int64)
                legends = [self._objects[self._objects[key]["values"]] for key in data.get("legends") or ()]
                labels = next((own["array"] for own in legends if own["__class__"] == "StringArray"), None)
                numbers = pa.array(codes, mask=codes < 0)
                yield name, numbers if labels is None else pa.array(labels, pa.string()).take(numbers)

    def _load(self, element: Json) -> BlockModel | Mesh:
        geometry = self._objects[element["geometry"]]
        corner = np.add(*(np.array(own.get("origin", (0, 0, 0)), float) for own in (self._project, geometry)))
        axes = np.array([geometry.get(f"axis_{name}", usual) for name, usual in zip("uvw", np.eye(3), strict=True)])
        spacing = [np.array(geometry[f"tensor_{name}"], float) for name in "uvw" if f"tensor_{name}" in geometry]
        self._allowance.take(48 * math.prod(map(len, spacing)))
        if element["__class__"] == "VolumeElement":  # its values run along w first
            order = np.arange(math.prod(map(len, spacing))).reshape(list(map(len, spacing))).T.ravel()
            columns = dict(self._read_columns(element, "cells"))
            if any(len(values) != len(order) for values in columns.values()):
                raise ValueError("an attribute does not fit the grid")
            return BlockModel(corner, axes, spacing, {name: values.take(order) for name, values in columns.items()})
        if spacing:
            heights = self._read_array(geometry["offset_w"]) if geometry.get("offset_w") else None
            return elements.make_grid_surface(corner, axes[0], axes[1], spacing, heights)
        cells = np.zeros((0, 1), np.int64)
        for key, width in (("triangles", 3), ("segments", 2)):
            cells = self._read_array(geometry[key]).reshape(-1, width) if key in geometry else cells
        vertices = corner + self._read_array(geometry["vertices"]).reshape(-1, 3)
        return Mesh(vertices, cells, {} if len(cells) else dict(self._read_columns(element, "vertices")))

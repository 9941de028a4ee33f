"""Writes OMF 1."""

import json
import uuid
import zlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, BinaryIO

import numpy as np

from raymine.formats.omf.version_1 import HEADER, MAGIC
from raymine.jit import Array

_VERSION = b"OMF-v0.9.0"


class OmfWriter:
    """Add the elements, and then `finish`. Arrays go to the file at once."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._objects, self._elements = file, dict[str, dict[str, Any]](), list[str]()
        self._now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        file.write(bytes(HEADER))

    def _add(self, kind: str, **fields: object) -> str:
        key = str(uuid.uuid4())
        self._objects[key] = {"__class__": kind, "date_created": self._now, "date_modified": self._now, **fields}
        return key

    def _add_array(self, kind: str, values: Array) -> str:
        form = "<f8" if values.dtype.kind == "f" else "<i8"
        start, packed = self._file.tell(), zlib.compress(values.astype(form).tobytes(), 3)
        self._file.write(packed)
        return self._add(kind, array={"start": start, "dtype": form, "length": len(packed)})

    def _add_element(self, kind: str, subtype: str, name: str, geometry: str, data: Sequence[str] = ()) -> None:
        fields = {"geometry": geometry, "data": list(data), "subtype": subtype, "color": [160, 160, 160]}
        self._elements.append(self._add(kind, name=name, description="", **fields))

    def add_mesh(self, name: str, vertices: Array, cells: Array) -> None:
        """A surface if the cells are triangles, and a line set if they are segments."""
        fields = {"origin": [0.0, 0.0, 0.0], "vertices": self._add_array("Vector3Array", vertices)}
        if cells.shape[1] == 3:
            geometry = self._add("SurfaceGeometry", triangles=self._add_array("Int3Array", cells), **fields)
            self._add_element("SurfaceElement", "surface", name, geometry)
        else:
            geometry = self._add("LineSetGeometry", segments=self._add_array("Int2Array", cells), **fields)
            self._add_element("LineSetElement", "line", name, geometry)

    def add_blocks(
        self,
        name: str,
        corner: Array,
        axes: Array,
        size: Sequence[float],
        columns: Mapping[str, Array],
        legends: Mapping[str, Sequence[str]],
    ) -> None:
        """Each column is [w, v, u]. One that has a legend holds places in that, or -1."""
        data, counts = [], next(iter(columns.values())).shape[::-1]
        for title, values in columns.items():
            fields = {"name": title, "description": "", "location": "cells"}
            array = self._add_array("ScalarArray", values.T.ravel())
            if title in legends:
                labels = self._add("StringArray", array=list(legends[title]))
                legend = self._add("Legend", name=title, description="", values=labels)
                data.append(self._add("MappedData", array=array, legends=[legend], **fields))
            else:
                data.append(self._add("ScalarData", array=array, **fields))
        frame = {f"axis_{axis}": own for axis, own in zip("uvw", np.asarray(axes).tolist(), strict=True)}
        frame |= {f"tensor_{axis}": [step] * count for axis, step, count in zip("uvw", size, counts, strict=True)}
        geometry = self._add("VolumeGridGeometry", origin=corner.tolist(), **frame)
        self._add_element("VolumeElement", "volume", name, geometry, data)

    def finish(self, name: str, description: str) -> None:
        blank = dict.fromkeys(("author", "revision", "units"), "")
        fields = {"name": name, "description": description, "origin": [0.0, 0.0, 0.0], "elements": self._elements}
        project, start = self._add("Project", **blank, **fields), self._file.tell()
        self._file.write(json.dumps(self._objects).encode())
        self._file.seek(0)
        self._file.write(MAGIC + _VERSION.ljust(32, b"\0") + uuid.UUID(project).bytes + start.to_bytes(8, "little"))

"""Reads the entities that a DXF file may have by the million, as arrays. ezdxf would take minutes over them.

A DXF file in text is a list of tags, each a line with a code and a line with a value. The code 0 begins an entity.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.formats.surfaces.shapes import Shapes, join_shapes, split_faces
from raymine.formats.tables.arrow import to_arrow, to_numpy
from raymine.jit import Array

_POLYFACE, _IS_VERTEX = 64, 64  # flags of a POLYLINE, and of a VERTEX that is no face


class Tags:
    """`content` is UTF-8 with plain line ends. Faulty tags raise ValueError or an error of Arrow."""

    def __init__(self, content: bytes) -> None:
        self._content = content = content.rstrip() + b"\n"
        self._starts = np.append(0, np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")) + 1)
        buffers = [None, pa.py_buffer(self._starts), pa.py_buffer(content)]
        self._lines = pa.Array.from_buffers(pa.large_string(), len(self._starts) - 1, buffers)
        codes = pc.ascii_trim_whitespace(self._lines.take(to_arrow(np.arange(0, len(self._lines) - 1, 2))))
        self._codes = to_numpy(pc.cast(codes, pa.int16()))
        self._first = np.flatnonzero(self._codes == 0)  # [entity]: its first tag
        self._kinds = self._read_texts(self._first)
        sections = np.flatnonzero(self._is("SECTION"))
        ends = np.flatnonzero(self._is("ENDSEC"))
        self._is_drawn = np.zeros(len(self._first), bool)  # in the model space
        for section, name in zip(sections, self._read_texts(self._first[sections] + 1).to_pylist(), strict=True):
            self._is_drawn[section : ends[np.searchsorted(ends, section)]] = name == "ENTITIES"
        self._is_drawn &= self._read_field(67, np.arange(len(self._first))) == 0
        layers = self._read_texts(tags := np.flatnonzero(self._codes == 8)).dictionary_encode()
        self._layer_names: list[str] = ["0", *layers.dictionary.to_pylist()]
        self._layer = np.zeros(len(self._first), np.int64)
        self._layer[np.searchsorted(self._first, tags) - 1] = to_numpy(layers.indices) + 1
        self._is_taken = np.zeros(len(self._first), bool)

    def _is(self, kind: str) -> Array:
        return to_numpy(pc.is_in(self._kinds, to_arrow([kind]).cast(pa.large_string())))

    def _read_texts(self, tags: Array) -> pa.Array:
        return pc.ascii_trim_whitespace(self._lines.take(to_arrow(2 * tags + 1)))

    def _read_numbers(self, tags: Array) -> Array:
        return to_numpy(pc.cast(self._read_texts(tags), pa.float64()))

    def _read_field(self, code: int, entities: Array, usual: Array | float = 0.0) -> Array:
        """[entity]: the number under a code. The entities must be in order."""
        values = np.full(len(entities), usual)
        if len(entities):
            low, high = self._first[entities[0]], self._first[min(entities[-1] + 1, len(self._first) - 1)]
            tags = low + np.flatnonzero(self._codes[low:high] == code)
            owner = np.searchsorted(self._first, tags) - 1
            at = np.searchsorted(entities, owner).clip(max=len(entities) - 1)
            values[at[entities[at] == owner]] = self._read_numbers(tags[entities[at] == owner])
        return values

    def _read_corners(self, entities: Array, count: int) -> Array:
        """[entity, corner, axis]. A fourth corner that is left out repeats the third."""
        corners = np.zeros((len(entities), count, 3))
        for corner, axis in np.ndindex(count, 3):
            usual = corners[:, 2, axis] if corner == 3 else 0.0
            corners[:, corner, axis] = self._read_field(10 * (axis + 1) + corner, entities, usual)
        return corners

    @property
    def layers(self) -> set[str]:
        """Those that anything is drawn on."""
        return {self._layer_names[at] for at in np.unique(self._layer[self._is_drawn & ~self._is("SECTION")])}

    def take_shapes(self, layer: str | None) -> Shapes:
        """The faces, meshes, lines and points of a layer or of all. They are then no part of `list_rest`."""
        is_wanted = np.array([layer is None or name.casefold() == layer.casefold() for name in self._layer_names])

        def take(kind: str, is_among: Array | bool = True) -> Array:
            self._is_taken |= (found := self._is(kind) & self._is_drawn & is_among)
            return np.flatnonzero(found & is_wanted[self._layer])

        faces = split_faces(self._read_corners(take("3DFACE"), 4))
        parts = [Shapes(faces, self._read_corners(take("POINT"), 1)[:, 0], self._read_corners(take("LINE"), 2))]
        parts += [Shapes(each) for mesh in take("MESH") for each in self._read_mesh(mesh)]
        lines, ends = np.flatnonzero(self._is("POLYLINE") & self._is_drawn), np.flatnonzero(self._is("SEQEND"))
        for line, flags in zip(lines, self._read_field(70, lines).astype(np.int64), strict=True):
            end = ends[np.searchsorted(ends, line)]
            self._is_taken[line : end + 1] = flags & _POLYFACE or not is_wanted[self._layer[line]]
            if flags & _POLYFACE and is_wanted[self._layer[line]]:
                parts.append(Shapes(self._read_polyface(np.arange(line + 1, end))))
        return join_shapes(parts)

    def _read_polyface(self, entities: Array) -> Array:
        is_vertex = self._read_field(70, entities).astype(np.int64) & _IS_VERTEX > 0
        corners = np.abs([self._read_field(code, entities[~is_vertex]) for code in range(71, 75)]).astype(np.int64)
        corners[3] = np.where(corners[3], corners[3], corners[2])
        return split_faces(self._read_corners(entities[is_vertex], 1)[corners.T[corners.all(axis=0)] - 1, 0])

    def _read_mesh(self, entity: int) -> Iterator[Array]:
        """Its vertices are followed by a list in which each face is a count and then its corners."""
        low, high = self._first[entity : entity + 2]
        codes = self._codes[low:high]
        vertices = np.column_stack([self._read_numbers(low + np.flatnonzero(codes == code)) for code in (10, 20, 30)])
        start = low + np.flatnonzero(codes == 93)[:1]
        end = min(start[0] + 1 + int(self._read_numbers(start)[0]), high)
        numbers = self._read_numbers(np.arange(start[0] + 1, end)).astype(np.int64)
        for_faces, at, by_count = numbers.tolist(), 0, dict[int, list[int]]()
        while at < len(for_faces):
            if not 0 < for_faces[at] <= len(for_faces):
                raise ValueError("a face of a mesh has no corners")
            by_count.setdefault(for_faces[at], []).append(at + 1)
            at += for_faces[at] + 1
        for count, firsts in by_count.items():
            yield split_faces(vertices[numbers[np.add.outer(firsts, np.arange(count))]])

    def list_rest(self) -> str | None:
        """The file without what was taken, or None if nothing else is drawn."""
        if (self._is_drawn & ~self._is_taken).sum() <= 1:  # the section's own first tag
            return None
        edges = np.append(self._starts[2 * self._first], len(self._content))
        runs = edges[np.flatnonzero(np.diff(~self._is_taken * 1, prepend=0, append=0))].reshape(-1, 2)
        return b"".join(self._content[low:high] for low, high in runs).decode()

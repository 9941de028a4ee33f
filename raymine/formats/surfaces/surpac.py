"""Surpac's text files: a `.str` of strings, with the northing first, and a `.dtm` of triangles on their points."""

import re
from pathlib import Path

import numpy as np

from raymine.errors import Place
from raymine.formats.surfaces.shapes import Shapes, check_count, gather_lines
from raymine.jit import Array

_STRINGS = re.compile(rb"[^\n]*\n\s*0\s*(,\s*-?[\d.]+\s*){6},?\s*\n")  # a title, and then the axis record
_END = re.compile(rb"(?m)^\s*0\s*(,[^,\n]*){3},\s*END")
_TRIANGLES = re.compile(rb"(?m)^\s*TRISOLATION\s*,")


def is_strings(path: Path, content: bytes) -> bool:
    return bool(_STRINGS.match(content[:2000]) and (path.suffix.lower() == ".str" or _END.search(content[-500:])))


def is_dtm(content: bytes) -> bool:
    return b"TRISOLATION" in content and bool(_TRIANGLES.search(content))


def _read_records(path: Path, lines: list[tuple[int, bytes]], remedy: str) -> Array:
    """[record, 4]: the first four numbers of some numbered lines."""
    records = np.empty((len(lines), 4))
    for at, (number, line) in enumerate(lines):
        try:
            first, second, third, fourth = map(float, line.split(b",", 4)[:4])
        except ValueError:
            raise Place(str(path), number).error(f"this line does not begin with four numbers. {remedy}") from None
        records[at] = first, second, third, fourth
    return records


def _read_points(path: Path, content: bytes) -> tuple[Array, Array]:
    """[record, axis], and whether each record is a point. The others end a line."""
    if not (end := _END.search(content)):
        raise Place(str(path)).error("it lacks its last record, `0, 0.000, 0.000, 0.000, END`. Copy it again.")
    check_count(path, 2 * content.count(b"\n"))
    lines = [(number, line) for number, line in enumerate(content[: end.start()].split(b"\n"), 1) if line.strip()]
    records = _read_records(path, lines[2:], "Give a string's number, the northing, the easting and the height.")
    return records[:, [2, 1, 3]], records[:, 0] != 0


def read_strings(path: Path, content: bytes) -> Shapes:
    points, is_point = _read_points(path, content)
    runs = np.flatnonzero(np.diff(is_point * 1, prepend=0, append=0)).reshape(-1, 2)
    return gather_lines([points[low:high] for low, high in runs])


def read_dtm(path: Path, content: bytes, strings: Path, strings_content: bytes) -> Shapes:
    points, is_point = _read_points(strings, strings_content)
    check_count(path, content.count(b"\n"))
    start = content.index(b"TRISOLATION")
    if not content.rstrip().rstrip(b", ").endswith(b"END"):
        raise Place(str(path)).error("it lacks its last line, `END`. Copy it again.")
    numbered = enumerate(content[start:].split(b"\n"), content.count(b"\n", 0, start) + 1)
    lines = [(number, line) for number, line in numbered if line.strip() and not line.strip()[:1].isalpha()]
    corners = _read_records(path, lines, "Give a triangle's number and its three points.")[:, 1:]
    if (is_stray := ~((corners >= 1) & (corners <= len(points)) & (corners % 1 == 0)).all(axis=1)).any():
        cause = f"this triangle has a point that {strings.name} lacks"
        raise Place(str(path), lines[is_stray.argmax()][0]).error(f"{cause}. Export both files again.")
    corners = corners.astype(np.int64) - 1
    if not is_point[corners].all():  # some programs do not count the records that end a line
        points = points[is_point]
    if corners.max(initial=0) >= len(points):
        raise Place(str(path)).error(f"its triangles do not fit {strings.name}. Export both files again.")
    return Shapes(points[corners])

"""What a file of surfaces or polygons holds, whatever its format."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine.errors import Place
from raymine.jit import Array

MOST_TRIANGLES = 20_000_000  # and half as many points, which make as many triangles


class Shapes(NamedTuple):
    """The last axis of each array is x, y and z."""

    triangles: Array = np.zeros((0, 3, 3))
    points: Array = np.zeros((0, 3))
    segments: Array = np.zeros((0, 2, 3))  # lines that may or may not join up
    rings: Sequence[Array] = ()  # closed lines, each [point] with its first point again at its end
    layers: Sequence[str] = ()  # those that it was gathered from

    @property
    def all_segments(self) -> Array:
        return np.concatenate([self.segments, *map(split_line, self.rings)])


def split_line(line: Array) -> Array:
    """[segment, end, axis]."""
    return np.stack([line[:-1], line[1:]], axis=1)


def gather_lines(lines: Sequence[Array]) -> Shapes:
    """A line that ends where it began is a ring, and one of a single point is a point."""
    is_ring = [len(line) > 3 and bool((line[0, :2] == line[-1, :2]).all()) for line in lines]
    loose = [split_line(line) for line, closes in zip(lines, is_ring, strict=True) if not closes]
    return Shapes(
        points=np.concatenate([Shapes().points, *(line for line in lines if len(line) == 1)]),
        segments=np.concatenate([Shapes().segments, *loose]),
        rings=[line for line, closes in zip(lines, is_ring, strict=True) if closes],
    )


def join_shapes(parts: Sequence[Shapes]) -> Shapes:
    triangles, points, segments, rings, layers = zip(Shapes(), *parts, strict=True)
    arrays = np.concatenate(triangles), np.concatenate(points), np.concatenate(segments)
    return Shapes(*arrays, [ring for own in rings for ring in own], sorted({name for own in layers for name in own}))


def split_faces(corners: Array) -> Array:
    """[triangle, corner, axis] from [face, corner, axis], as fans. A triangle may be given with a corner twice."""
    fans = [corners[:, [0, at, at + 1]] for at in range(1, corners.shape[1] - 1)]
    triangles = np.concatenate([Shapes().triangles, *fans])
    return triangles[(triangles[:, :2] != triangles[:, 2:]).any(axis=2).all(axis=1)]


def check_count(path: Path, triangles: float) -> None:
    if triangles > MOST_TRIANGLES:
        cause = f"it makes {triangles:,.0f} triangles, above the limit of {MOST_TRIANGLES:,}."
        raise Place(str(path)).error(f"{cause} Clip it to the model, or thin it out.")

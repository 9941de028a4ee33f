"""A user's surface, with all that can be wrong with one: no-data heights, folds, and lying beside the model."""

from collections.abc import Sequence

import numpy as np

from raymine.errors import listed
from raymine.formats.document import YamlLocation
from raymine.formats.surfaces.heights import TooMuchWorkError, find_heights
from raymine.formats.surfaces.reader import read_shapes
from raymine.formats.surfaces.shapes import Shapes
from raymine.formats.tables.missing import find_height_codes, is_missing
from raymine.jit import Array

SAME_FRAME = "Give both the same coordinates and units, with x before y."
_SAME = 0.01  # heights that differ by less are one
_STEPS_ACROSS, _MOST_ADDED = 400, 500_000  # of the points that are put along lines, so that triangles follow those


def describe_extent(plan: Array) -> str:
    (west, south), (east, north) = plan.min(axis=0)[:2].round(1), plan.max(axis=0)[:2].round(1)
    return f"x {west:.10g} to {east:.10g} and y {south:.10g} to {north:.10g}"


class Surface:
    """The file's own `triangles`, or else triangles between its `points`, which include those of its lines."""

    def __init__(
        self, spot: YamlLocation, name: str, no_data: Sequence[float], coordinates: Sequence[str] | None = None
    ) -> None:
        shapes = read_shapes(spot, name, is_flat=False, coordinates=coordinates)
        self._spot, self._name, self._layers, self.notes = spot, name, shapes.layers, list[str]()
        self.has_faces = bool(len(shapes.triangles))
        shapes = self._drop_no_data(Shapes(shapes.triangles) if self.has_faces else shapes, no_data)
        self.points = shapes.triangles.reshape(-1, 3) if self.has_faces else self._gather_points(shapes)
        self.triangles = shapes.triangles if self.has_faces else _triangulate(self.points)
        if not len(self.points):
            raise spot.error(f"reads {name}, which has no faces, lines or points with heights. Export those.")

    def _drop_no_data(self, shapes: Shapes, no_data: Sequence[float]) -> Shapes:
        parts = shapes.triangles, shapes.points[:, None], shapes.all_segments
        heights = np.unique(np.concatenate([part[..., 2].ravel() for part in parts]))
        is_code = is_missing(heights, codes=no_data)
        if suspects := find_height_codes(heights[~is_code]):
            rest = heights[~is_code & ~np.isin(heights, suspects)]
            raise self._spot.error(
                f"reads {self._name}, which has a height of {suspects[0]:.10g}, far below the others of {rest[0]:.10g} "
                f"to {rest[-1]:.10g}. If that means no value, add `no_data: [{suspects[0]:.10g}]`; or else correct it."
            )
        if is_code.any():
            codes = " or ".join("none" if np.isnan(code) else f"{code:.10g}" for code in heights[is_code][:4])
            self.notes.append(
                self._spot.place.say(f"leaves out the no-data points of {self._name}, of height {codes}.")
            )
        triangles, points, segments = (part[np.isin(part[..., 2], heights[~is_code]).all(axis=1)] for part in parts)
        return Shapes(triangles, points[:, 0], segments)

    def _gather_points(self, shapes: Shapes) -> Array:
        points = np.unique(np.concatenate([shapes.points, _sample_segments(shapes.segments)]), axis=0)
        is_under = np.append((np.diff(points[:, :2], axis=0) == 0).all(axis=1), False)[: len(points)]
        if count := int((is_under[:-1] & (np.diff(points[:, 2]) > _SAME)).sum()):
            x, y, _ = points[is_under.argmax()]
            cause = f"reads {self._name}, where {count:,} points lie under others, as at x {x:.10g}, y {y:.10g}."
            if 3 * count > len(points):
                raise self._spot.error(f"{cause} {self._advise_on_folds()}")
            self.notes.append(self._spot.place.say(f"{cause} The highest counts."))
        return points[~is_under]

    def _advise_on_folds(self) -> str:
        if self._layers[1:]:
            return f"Name one of its layers {listed(self._layers, 8)}, as in `{{file: {self._name}, name: LAYER}}`."
        return "Give a surface with one height at each place, and not a solid or several surfaces."

    def drape(self, plan: Array, elsewhere: str) -> Array:
        """[point]: its heights over a model's columns, or NaN. A note then says what is done `elsewhere`."""
        spot, name = self._spot, self._name
        try:
            lowest, highest = find_heights(self.triangles, plan)
        except TooMuchWorkError:
            raise spot.error(f"reads {name}, whose triangles overlap too much. {self._advise_on_folds()}") from None
        if (is_folded := highest - lowest > _SAME).any():
            at, count = is_folded.argmax(), is_folded.sum()
            raise spot.error(
                f"reads {name}, which folds over itself in {count:,} of the model's columns: at x {plan[at, 0]:.10g}, "
                f"y {plan[at, 1]:.10g} it is {lowest[at]:.7g} and {highest[at]:.7g} high. {self._advise_on_folds()}"
            )
        if (is_bare := np.isnan(highest)).any():
            count, extent = f"{is_bare.sum():,} of the model's {len(plan):,} columns", describe_extent(plan[is_bare])
            self.notes.append(
                spot.place.say(f"covers only part of the model: {name} misses {count}, within {extent}. {elsewhere}")
            )
        return highest.round(5)

    def refuse_miss(self, plan: Array, remedy: str = "") -> None:
        """Raises, for a surface that lies beside the model's [point] columns."""
        cause = f"misses the model: {self._name} spans {describe_extent(self.points)}, and the blocks"
        if not len(self.triangles):
            cause = f"has no area, since its points lie on a line. It {cause}"
        raise self._spot.error(f"{cause} {describe_extent(plan)}. {SAME_FRAME} {remedy}".strip())


def _sample_segments(segments: Array) -> Array:
    if not len(segments):
        return segments.reshape(0, 3)
    lengths = np.hypot(*(segments[:, 1, :2] - segments[:, 0, :2]).T)
    step = max(np.ptp(segments[:, :, :2], axis=(0, 1)).max() / _STEPS_ACROSS, lengths.sum() / _MOST_ADDED, 1e-6)
    counts = (lengths // step).astype(np.int64)
    owner = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(owner)) - (counts.cumsum() - counts)[owner] + 1) / (counts[owner] + 1)
    between = segments[owner, 0] + share[:, None] * (segments[owner, 1] - segments[owner, 0])
    return np.concatenate([segments.reshape(-1, 3), between])


def _triangulate(points: Array) -> Array:
    from scipy.spatial import Delaunay, QhullError

    try:  # mine coordinates are too long to triangulate as they are
        return points[Delaunay(points[:, :2] - points[:1, :2]).simplices]
    except (QhullError, ValueError):  # there are none, or they lie on a line
        return Shapes().triangles

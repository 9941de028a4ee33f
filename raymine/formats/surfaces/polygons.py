"""A user's closed polygons, and the points that lie in any of them."""

import numpy as np

from raymine.formats.document import YamlLocation
from raymine.formats.surfaces.reader import read_shapes
from raymine.formats.surfaces.shapes import split_line
from raymine.formats.surfaces.surface import SAME_FRAME, describe_extent
from raymine.jit import Array

_JOINED = 3  # decimals to which the ends of lines must agree


def find_inside(spot: YamlLocation, name: str, plan: Array, notes: list[str]) -> Array:
    """[point] bool, for [point, (x, y)] and the polygons of the file that the key at `spot` names."""
    shapes = read_shapes(spot, name, is_flat=True)
    joined, loose = _join_segments(shapes.segments[..., :2])
    polygons = [*(split_line(ring[:, :2]) for ring in shapes.rings), *joined]
    gap = f": a line ends at x {loose[0, 0]:.10g}, y {loose[0, 1]:.10g}" if len(loose) else ""
    if not polygons:
        raise spot.error(f"reads {name}, which has no closed polygon{gap}. Draw the boundary as a closed line.")
    if gap:
        notes.append(spot.place.say(f"leaves out the lines of {name} that do not close{gap}."))
    order, is_inside = np.argsort(plan[:, 1], kind="stable"), np.zeros(len(plan), bool)
    x, y = plan[order].T
    for polygon in polygons:
        spans = np.searchsorted(y, np.sort(polygon[:, :, 1], axis=1))
        start, is_crossing = spans.min(), spans[:, 0] < spans[:, 1]
        is_odd = np.zeros(spans.max() - start, bool)  # how often a ray to the east crosses it
        for (a, b), (low, high) in zip(polygon[is_crossing], spans[is_crossing], strict=True):
            is_odd[low - start : high - start] ^= x[low:high] < a[0] + (y[low:high] - a[1]) * (b[0] - a[0]) / (
                b[1] - a[1]
            )
        is_inside[order[start : start + len(is_odd)]] |= is_odd
    if not is_inside.any():
        extent = describe_extent(np.concatenate(polygons).reshape(-1, 2))
        raise spot.error(
            f"misses the model: {name} spans {extent}, and the blocks {describe_extent(plan)}. {SAME_FRAME}"
        )
    return is_inside


def _join_segments(segments: Array) -> tuple[list[Array], Array]:
    """The sets of segments that close on themselves, and the loose ends of the others."""
    from scipy import sparse

    if not len(segments):
        return [], np.zeros((0, 2))
    corners, ends = np.unique(segments.reshape(-1, 2).round(_JOINED) + 0.0, axis=0, return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(corners), len(corners)))
    group, is_loose = sparse.csgraph.connected_components(graph, directed=False)[1], np.bincount(ends.ravel()) % 2 > 0
    ends = ends[~np.isin(group[ends[:, 0]], group[is_loose])]
    ends = ends[np.argsort(group[ends[:, 0]], kind="stable")]
    parts = np.split(corners[ends], np.flatnonzero(np.diff(group[ends[:, 0]])) + 1)
    return [part for part in parts if len(part) > 2], corners[is_loose]

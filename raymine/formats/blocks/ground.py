"""A mine's `topography` and `boundary`, as they fall on its blocks."""

from typing import NamedTuple

import numpy as np

from raymine.formats.blocks.geometry import Layout
from raymine.formats.document import YamlLocation
from raymine.formats.surfaces.polygons import find_inside
from raymine.formats.surfaces.surface import Surface
from raymine.jit import Array
from raymine.model import schema
from raymine.model.problem import Cells

_WHOLE = 1e-4  # a share that is so near 0 or 1 is that, since surfaces are saved with few decimals


class Ground(NamedTuple):
    share: Array | None = None  # [part, 1]: of its height that is below the topography
    heights: Array | None = None  # [y, x]: of the topography, or NaN
    is_outside: Array | None = None  # [block]: of the boundary


def read_ground(spec: schema.Mine, spot: YamlLocation, layout: Layout, notes: list[str]) -> Ground:
    ground, cells = Ground(), layout.cells
    for key in (key for key in ("topography", "boundary") if getattr(spec, key)):
        if cells is None:
            raise (spot / key).error("needs the blocks' positions. Give the mine `coordinates`, `indices` or a `grid`.")
        if cells.indexed and not spec.origin:
            cause = "takes a block's centre to be its indices times its size, since the mine has no `origin`."
            notes.append((spot / key).place.say(cause))
    if cells is None or not (spec.topography or spec.boundary):
        return ground
    columns, column = np.unique(cells.index % (cells.shape[1] * cells.shape[2]), return_inverse=True)
    plan = cells.at(np.column_stack([*np.divmod(columns, cells.shape[2])[::-1], 0 * columns]))[:, :2]
    if spec.topography:
        surface = Surface(spot / "topography", spec.topography, spec.no_data)
        own, heights = _drape_parts(surface, layout, plan, column, cells), np.full(cells.shape[1:], np.nan)
        assert layout.centre is not None
        height = cells.size[2] if layout.sizes is None else layout.sizes[:, 2]
        share = np.nan_to_num((own - layout.centre[:, 2]) / height + 0.5, nan=1.0)
        share = np.where(share < _WHOLE, 0.0, np.where(share > 1 - _WHOLE, 1.0, share))
        if not share.any():
            cause = f"is at most {np.nanmax(own):.7g} high, so all blocks lie above it."
            raise (spot / "topography").error(f"{cause} Check its heights and their units.")
        parts = column if layout.starts is None else np.repeat(column, np.diff(layout.starts))
        np.fmax.at(heights.reshape(-1), columns[parts], own)
        ground, notes[:] = Ground(share[:, None], heights), [*notes, *surface.notes]
    if spec.boundary:
        ground = ground._replace(is_outside=~find_inside(spot / "boundary", spec.boundary, plan, notes)[column])
    return ground


def _drape_parts(surface: Surface, layout: Layout, plan: Array, column: Array, cells: Cells) -> Array:
    """[part]: the height over its centre. A sub-block has its own."""
    if layout.sizes is not None and layout.centre is not None:
        places, column = np.unique(layout.centre[:, 0] + 1j * layout.centre[:, 1], return_inverse=True)
        plan = np.column_stack([places.real, places.imag])
    heights = surface.drape(plan, "Their blocks stay whole.")
    if np.isnan(heights).all():
        surface.refuse_miss(plan, "With `indices`, give the mine an `origin`." * cells.indexed)
    return heights[column]

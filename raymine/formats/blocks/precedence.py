"""A mine's arcs, from its slopes or its precedence file."""

import math

from raymine.formats.blocks.edges import find_edges
from raymine.formats.blocks.geometry import Layout
from raymine.formats.document import YamlLocation
from raymine.formats.minelib import read_precedence
from raymine.jit import Array
from raymine.model import schema
from raymine.model.problem import Cells, Edges
from raymine.pit.arcs import Arcs, among
from raymine.pit.slopes import Slope, slope_arcs, zones_of_cells

MOST_CONE_CELLS = 3_000_000  # in the box around one block's cone


def read_slopes(
    spec: schema.Mine, spot: YamlLocation, layout: Layout, zone: Array, has_mass: Array
) -> tuple[Arcs, Edges | None]:
    """The arcs, and where cones leave the model. A precedence file has no cones."""
    if spec.precedence:
        if layout.starts is not None:
            raise (spot / "precedence").error("numbers rows, but these are sub-blocks. Give a `slope`.")
        arcs = read_precedence(spot.file(spec.precedence), layout.count, (spot / "precedence").place)
        return among(arcs, layout.order, 0), None
    cells = layout.cells
    assert spec.slope is not None and cells is not None
    slopes = [
        Slope({(azimuth - cells.rotation) % 360: angle for azimuth, angle in given.angle.items()}, given.benches)
        for given in spec.slope
    ]
    if (count := _cone_cells(cells, slopes)) > MOST_CONE_CELLS:
        raise (spot / "slope").error(
            f"gives each block a cone that spans {count:,.0f} cells, above the limit of {MOST_CONE_CELLS:,}. "
            "Check that the angle is in degrees from the horizontal, or lower `benches`."
        )
    if len(slopes) > 1:
        zone = zones_of_cells(cells.shape, cells.size, cells.index, zone)
    return slope_arcs(cells.shape, cells.size, slopes, cells.index, zone), find_edges(cells, slopes, zone, has_mass)


def _cone_cells(cells: Cells, slopes: list[Slope]) -> float:
    benches = min(max(slope.benches for slope in slopes), cells.shape[0] - 1)
    flattest = min(min(slope.angles.values()) for slope in slopes)
    reach = benches * cells.size[2] / max(math.tan(math.radians(flattest)), 1e-12)
    sides = (2 * min(reach / size, count) + 1 for size, count in zip(cells.size, cells.shape[:0:-1], strict=False))
    return benches * math.prod(sides)

"""A mine's rules on the shape of its pit: `mining_width`, `sink_rate` and `smoothing`."""

from typing import Any

from raymine.formats.blocks.reader import BlockReader
from raymine.formats.problem.by_period import by_period
from raymine.jit import Array
from raymine.model.problem import Cells, ShapeRule
from raymine.model.template import WIDEST, count_cells_across


def read_shape_rules(reader: BlockReader) -> dict[str, Any]:
    """The fields of a `Mine` that hold those of the rules that it has."""
    spec, spot, cells = reader.spec, reader.spot, reader.layout.cells
    for key in ("mining_width", "smoothing", "sink_rate"):
        if getattr(spec, key) is not None and cells is None:
            raise (spot / key).error("needs the blocks' positions. Give the mine `coordinates`, `indices` or `grid`.")

    def read_series(key: str, part: str) -> Array:
        return by_period(getattr(getattr(spec, key), part), reader.flowsheet.periods, spot / key / part, least=0)

    rules: dict[str, Any] = {}
    if spec.mining_width and cells:
        rules["mining_width"] = _check_width(spec.mining_width, cells, reader)
    if spec.smoothing:
        rules["smoothing"] = ShapeRule(read_series("smoothing", "radius"), read_series("smoothing", "penalty"))
    if spec.sink_rate and spec.sink_rate.penalty in (None, "hard"):
        rules["hard_sink_rate"] = read_series("sink_rate", "max")
    elif spec.sink_rate:
        rules["sink_rate"] = ShapeRule(read_series("sink_rate", "max"), read_series("sink_rate", "penalty"))
    return rules


def _check_width(width: float, cells: Cells, reader: BlockReader) -> float | None:
    """The width, or None if it asks for nothing. Notes go to the reader."""
    spot, across = reader.spot / "mining_width", max(count_cells_across(width, cells.size))
    extent = cells.shape[2] * cells.size[0], cells.shape[1] * cells.size[1]
    remedy = "It is in the same units as the block size."
    too_wide = f"is {width:,.6g}, which is wider than the whole deposit ({extent[0]:,.6g} by {extent[1]:,.6g})."
    if across > WIDEST and width > max(extent):
        raise spot.error(f"{too_wide} {remedy}")
    if across > WIDEST:
        raise spot.error(
            f"is {width:,.6g}, which spans {across:,} blocks, and the most is {WIDEST}. {remedy} "
            "If it is right, merge the blocks into larger ones."
        )
    if width > max(extent):
        reader.notes.append(spot.place.say(f"{too_wide} Benches can only be dug in from its edges. {remedy}"))
    elif across == 1:
        sides = f"{cells.size[0]:,.6g} by {cells.size[1]:,.6g}"
        reader.notes.append(spot.place.say(f"is {width:,.6g}, and one block ({sides}) gives that. It changes nothing."))
    return width if across > 1 else None

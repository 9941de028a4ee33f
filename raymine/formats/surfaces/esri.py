"""An ESRI ASCII grid: a few named numbers, and then the heights of cells in rows from north to south."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.errors import Place
from raymine.formats.omf.elements import triangulate_grid
from raymine.formats.surfaces.shapes import Shapes, check_count
from raymine.formats.tables.arrow import to_numpy

_ENTRY = re.compile(rb"(?i)\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)\s+(\S+)[ \t]*\n")


def is_grid(content: bytes) -> bool:
    return bool(_ENTRY.match(content[:200])) and b"ncols" in content[:500].lower()


def read_grid(path: Path, content: bytes) -> Shapes:
    """Heights lie at the cells' centres, and those of the outer cells hold up to the grid's edge."""
    place, header, start = Place(str(path)), dict[str, float](), 0
    try:
        while entry := _ENTRY.match(content, start):
            header[entry[1].decode().lower()], start = float(entry[2].replace(b",", b".")), entry.end()
        counts = [int(header[key]) for key in ("ncols", "nrows")]
        steps = [header[f"d{axis}" if f"d{axis}" in header else "cellsize"] for axis in "xy"]
        lows = [
            header[f"{axis}llcenter"] - step / 2 if f"{axis}llcenter" in header else header[f"{axis}llcorner"]
            for axis, step in zip("xy", steps, strict=True)
        ]
        if min(counts) < 1 or not (min(steps) > 0 and np.isfinite([*steps, *lows]).all()):
            raise ValueError
    except (KeyError, ValueError, OverflowError):
        remedy = "Give it `ncols`, `nrows`, `xllcorner`, `yllcorner` and `cellsize`, each with its number."
        raise place.error(f"the grid's header is incomplete. {remedy}") from None
    check_count(path, 2 * counts[0] * counts[1])
    words = pc.ascii_split_whitespace(
        pa.array([content[start:].replace(b",", b".").strip().decode()], pa.large_string())
    )
    try:
        heights = to_numpy(pc.cast(words.flatten(), pa.float64()))
    except pa.ArrowInvalid as error:
        raise place.error(f"a height is not a number ({str(error)[:100]}). Export the grid again.") from None
    if len(heights) != counts[0] * counts[1]:
        raise place.error(f"it has {len(heights):,} heights for {counts[0]} by {counts[1]} cells. Copy it again.")
    heights = np.where(np.isclose(heights, header.get("nodata_value", np.nan), rtol=1e-6, atol=0), np.nan, heights)
    x, y = (
        low + step * np.clip(np.arange(count + 2) - 0.5, 0, count)
        for low, step, count in zip(lows, steps, counts, strict=True)
    )
    z = np.pad(heights.reshape(counts[::-1])[::-1], 1, mode="edge")
    mesh = triangulate_grid(np.stack([*np.meshgrid(x, y), z], axis=-1).reshape(-1, 3), len(x))
    return Shapes(mesh.vertices[mesh.cells])

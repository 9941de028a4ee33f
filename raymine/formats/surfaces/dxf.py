"""The faces, meshes, lines and points of a DXF drawing."""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from raymine.errors import InputError, Place, suggest
from raymine.formats.surfaces.dxf_tags import Tags
from raymine.formats.surfaces.shapes import Shapes, gather_lines, join_shapes, split_faces

BINARY = b"AutoCAD Binary DXF"
MOST_ENTITIES = 2_000_000  # once blocks are inserted
_TEXT = re.compile(rb"\s*(999\s*\n.*\n\s*)*0\s*\n\s*SECTION\s*\n")
_CURVES = ("LINE", "LWPOLYLINE", "POLYLINE", "SPLINE", "ARC", "CIRCLE", "ELLIPSE")
_SAG = 0.05  # how far a chord may lie from its curve


def is_dxf(content: bytes) -> bool:
    return content.startswith(BINARY) or bool(_TEXT.match(content[:10_000]))


def read_dxf(path: Path, content: bytes, layer: str | None) -> Shapes:
    """Of one layer, or of all. `content` is decoded, unless it is binary."""
    place, parts, layers = Place(str(path)), list[Shapes](), set[str]()
    try:
        rest: str | bytes | None = content
        if not content.startswith(BINARY):
            tags = Tags(content)
            parts, layers, rest = [tags.take_shapes(layer)], tags.layers, tags.list_rest()
        for own, entity in _list_entities(_open(rest).modelspace(), place) if rest else ():
            layers.add(own)
            parts += _convert(entity) if layer is None or own.casefold() == layer.casefold() else ()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # ezdxf raises many kinds for a faulty file
        raise place.error(f"the DXF data is damaged ({' '.join(str(error).split())[:100]}). Export it again.") from None
    if layer is not None and layer.casefold() not in map(str.casefold, layers):
        raise place.error(f"it has nothing on a layer `{layer}`. {suggest(layer, sorted(layers))}")
    return join_shapes(parts)._replace(layers=sorted(layers) if layer is None else [layer])


def _open(content: str | bytes) -> Any:
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    return Drawing.read(io.StringIO(content)) if isinstance(content, str) else Drawing.load(binary_tags_loader(content))


def _list_entities(entities: Iterable[Any], place: Place) -> Iterator[tuple[str, Any]]:
    """Each with its layer. In an inserted block, what is on the layer 0 takes the layer of the insertion."""
    waiting = [("0", entity) for entity in entities][::-1]
    for _ in range(MOST_ENTITIES):
        if not waiting:
            return
        outer, entity = waiting.pop()
        layer = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = outer if layer == "0" else layer
        if entity.dxftype() != "INSERT":
            yield layer, entity
        elif entity.block() and len(waiting) < MOST_ENTITIES:
            waiting += [(layer, each) for each in entity.virtual_entities()]
    raise place.error(f"it has more than the limit of {MOST_ENTITIES:,} entities. Export only the surface's layer.")


def _convert(entity: Any) -> list[Shapes]:
    from ezdxf.path import make_path
    from ezdxf.render import MeshBuilder

    kind = entity.dxftype()
    if kind == "POINT":
        return [Shapes(points=np.array([entity.dxf.location.xyz]))]
    if kind == "3DFACE":
        return [Shapes(split_faces(np.array([[each.xyz for each in entity.wcs_vertices()]])))]
    if kind == "MESH" or (kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)):
        mesh = MeshBuilder.from_mesh(entity) if kind == "MESH" else MeshBuilder.from_polyface(entity)
        return [Shapes(np.array([[each.xyz for each in face] for face in mesh.tessellation(3)]).reshape(-1, 3, 3))]
    if kind not in _CURVES or not len(curve := make_path(entity)):
        return []
    sag = max(_SAG, 1e-5 * np.ptp([each.xyz for each in curve.control_vertices()], axis=0).max())
    return [gather_lines([np.array([each.xyz for each in curve.flattening(sag)]).round(8)])]

"""The closed and binary formats that users may try, each with what to export in its place."""

from pathlib import Path

from raymine.errors import Place

_BLOCKS, _SHAPES, _HOLES = "OMF or CSV", "DXF or OMF", "CSV"
_FORMATS = {
    ".dm .dmx": ("a Datamine file", f"{_BLOCKS}, or a wireframe as DXF"),
    ".bmf": ("a Vulcan block model", _BLOCKS),
    ".00t .00g": ("a Vulcan surface", _SHAPES),
    ".isis .dgd": ("a Vulcan database", f"{_HOLES}, or its lines as DXF"),
    ".mdl .fbm": ("a Surpac block model", _BLOCKS),
    ".str .dtm": ("a binary string or DTM file", "Surpac's text form, or as DXF"),
    ".dat": ("a binary file, perhaps Micromine's or MinePlan's", _BLOCKS),
    ".tridb": ("a Micromine wireframe", _SHAPES),
    ".msr": ("a MinePlan surface", _SHAPES),
    ".duf .dcf .gmdlb": ("a Deswik file", "OMF, DXF or CSV"),
    ".aproj .lfm .msh": ("a Leapfrog file", "OMF, DXF or CSV"),
    ".dwg": ("an AutoCAD drawing", "DXF"),
    ".shp": ("a shapefile", "DXF"),
    ".tif .tiff": ("a GeoTIFF", "an ESRI ASCII grid"),
    ".las .laz": ("a point cloud", "a table of x, y and z, or a surface as DXF"),
    ".mdb .accdb": ("an Access database", _HOLES),
}


def refuse_closed_format(path: Path, content: bytes) -> None:
    """Raises for binary content under a vendor's ending. Text under the same ending passes."""
    suffix = path.suffix.lower()
    for suffixes, (kind, remedy) in _FORMATS.items():
        if suffix in suffixes.split() and b"\0" in content[:4096]:
            raise Place(str(path)).error(f"this is {kind}, which raymine cannot read. Export it as {remedy}.")

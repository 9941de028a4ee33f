"""One plane, z = 10 + x / 4 over x and y from 0 to 20, in every format; and small OMF block models."""

import gzip
import io
import json
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import ezdxf
import numpy as np
import omf
import pyarrow as pa
from pyarrow import parquet

CORNERS = [(0, 0, 10), (20, 0, 15), (20, 20, 15), (0, 20, 10)]


def write_dxf(draw, form="asc"):
    drawing, file = ezdxf.new(), io.StringIO() if form == "asc" else io.BytesIO()
    draw(drawing.modelspace())
    drawing.write(file, form)
    return file.getvalue().encode() if form == "asc" else file.getvalue()


def write_bare_dxf(*tags):
    return "".join(f"{tag}\n" for tag in (0, "SECTION", 2, "ENTITIES", *tags, 0, "ENDSEC", 0, "EOF")).encode()


def list_tags(corners):
    return [tag for at, own in enumerate(corners) for axis in range(3) for tag in (10 * axis + 10 + at, own[axis])]


def draw_mesh(space):
    with space.add_mesh().edit_data() as data:
        data.vertices, data.faces = CORNERS, [(0, 1, 2), (0, 2, 3)]


def draw_contours(space):
    for x in (0, 8, 20):
        space.add_lwpolyline([(x, 0), (x, 20)], dxfattribs={"elevation": 10 + x / 4})


def draw_block(space):
    space.doc.blocks.new("ground").add_3dface([(x - 7, y, z) for x, y, z in CORNERS])
    space.add_blockref("ground", (7, 0, 0))


def write_omf(*elements):
    with tempfile.TemporaryDirectory() as folder:
        omf.OMFWriter(omf.Project(name="p", elements=list(elements)), f"{folder}/a.omf")
        return Path(folder, "a.omf").read_bytes()


@cache
def write_omf_1():
    """Two by two by two blocks of 10, by the `omf` package. `cu_1` is 100 i + 10 j + k."""
    geometry = omf.VolumeGridGeometry(**{f"tensor_{axis}": [10.0, 10.0] for axis in "uvw"})
    columns = {"cu_1": [100 * i + 10 * j + k for i, j, k in np.ndindex(2, 2, 2)], "cu_2": [1] * 8, "rock": [1] * 8}
    data = [omf.ScalarData(name=name, location="cells", array=np.array(own, float)) for name, own in columns.items()]
    return write_omf(omf.VolumeElement(name="model", geometry=geometry, data=data))


NUMBERS = {"type": "Number", "values": {"filename": "1.parquet", "item_count": 8}}
BLOCKS_2 = {
    "elements": [
        {
            "name": "model",
            "attributes": [
                {"name": name, "location": "Primitives", "data": NUMBERS} for name in ("cu_1", "cu_2", "rock")
            ],
            "geometry": {
                "type": "BlockModel",
                "orient": {"origin": [0, 0, 0], "u": [1, 0, 0], "v": [0, 1, 0], "w": [0, 0, 1]},
                "grid": {"type": "Regular", "size": [10, 10, 10], "count": [2, 2, 2]},
            },
        }
    ]
}


def write_omf_2(index=None):
    """The same model in version 2, whose values run along x first."""
    file, numbers = io.BytesIO(), io.BytesIO()
    parquet.write_table(pa.table({"number": [100.0 * i + 10 * j + k for k, j, i in np.ndindex(2, 2, 2)]}), numbers)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("1.parquet", numbers.getvalue())
        archive.writestr("index.json.gz", gzip.compress(index or json.dumps(BLOCKS_2).encode()))
    return file.getvalue()


STRINGS = "ground,01-Jan-24,,\n0,0,0,0,0,0,0\n{}0,0,0,0,\n0,0,0,0,END\n"
VERTICES = [tag for corner in CORNERS for tag in (0, "VERTEX", 70, 32, *list_tags([corner]))]
SURFACES = {  # small enough to fuzz
    "ground.csv": b"Easting,Northing,RL\n0,0,10\n20,0,15\n20,20,15\n0,20,10\n",
    "ground.xyz": b"0 0 10\n20 0 15\n20 20 15\n0 20 10\n",
    "ground.asc": b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n"
    b"11.25 13.75\n11.25 13.75\n",
    "ground.str": STRINGS.format("".join(f"1,{y},{x},{z},\n" for x, y, z in [*CORNERS, CORNERS[0]])).encode(),
    "ground.dtm": b"ground.str,\n0,0,0,0,END\nOBJECT,1,\nTRISOLATION,1,closed=no\n"
    b"1,1,2,3,0,0,0,\n2,1,3,4,0,0,0,\nEND\n",
    "face.dxf": write_bare_dxf(0, "3DFACE", 8, "ground", *list_tags(CORNERS)),
    "line.dxf": write_bare_dxf(0, "POLYLINE", 8, "ground", 66, 1, 70, 9, *VERTICES, 0, "SEQEND"),
}


def list_drawn_surfaces():
    mesh = omf.SurfaceGeometry(vertices=np.array(CORNERS, float), triangles=np.array([[0, 1, 2], [0, 2, 3]]))
    grid = omf.SurfaceGridGeometry(tensor_u=[20.0], tensor_v=[5.0, 15.0], offset_w=np.array([10.0, 15] * 3))
    drawings = {
        "mesh": draw_mesh,
        "polyface": lambda space: space.add_polyface().append_face(CORNERS),
        "contours": draw_contours,
        "points": lambda space: [space.add_point(corner) for corner in CORNERS],
        "block": draw_block,
    }
    files = {f"{name}-{form}.dxf": write_dxf(draw, form) for name, draw in drawings.items() for form in ("asc", "bin")}
    files["windows.dxf"] = files["mesh-asc.dxf"].replace(b"\n", b"\r\n")
    for name, geometry in (("mesh", mesh), ("grid", grid)):
        files[f"{name}.omf"] = write_omf(omf.SurfaceElement(name="ground", geometry=geometry))
    return files

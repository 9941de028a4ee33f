"""A schedule as a VTK unstructured grid, for ParaView: a box for each block, in the user's coordinates."""

import re
import zlib
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from raymine.jit import Array
from raymine.model.batches import in_threads
from raymine.model.problem import Mine, Problem

_HEXAHEDRON = 12
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])  # in VTK's order
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_PIECE = 1 << 20  # bytes that are packed together


def write_vtk(path: Path, problem: Problem, values: dict[str, Array]) -> None:
    """`values` are by block. Each attribute's mean is added. Mines without positions are left out."""
    mines = [mine for mine in problem.mines if mine.position is not None]
    if not mines:
        return
    points, boxes = zip(*map(_boxes, mines), strict=True)
    starts = np.cumsum([0, *map(len, points)])
    corners = np.concatenate([own + start for own, start in zip(boxes, starts, strict=False)]).astype(np.int32)
    fields = {name: np.concatenate([own[mine.blocks] for mine in mines]) for name, own in values.items()}
    fields["mine"] = np.concatenate([problem.mine_of[mine.blocks] for mine in mines])
    fields["block"] = np.concatenate([mine.row for mine in mines]).astype(np.int32)
    means = np.concatenate(
        [np.einsum("bra->ab", problem.amounts[mine.blocks, : mine.searched]) / mine.searched for mine in mines], axis=1
    )
    with np.errstate(over="ignore"):
        fields |= {
            f"mean {name}": own.astype(np.float32)
            for name, own in zip(problem.flowsheet.attributes, means, strict=True)
        }
    count = len(corners)
    cells: dict[str, Array] = {
        "connectivity": corners.ravel(),
        "offsets": np.arange(8, 8 * count + 1, 8, dtype=np.int32),
        "types": np.full(count, _HEXAHEDRON, np.uint8),
    }
    lines, packed = [], list[bytes]()
    for section, arrays in (("Points", {"points": np.concatenate(points)}), ("Cells", cells), ("CellData", fields)):
        lines.append('<CellData Scalars="period">' if section == "CellData" else f"<{section}>")
        for name, array in arrays.items():
            kind, label = (
                f"{_TYPES[array.dtype.kind]}{8 * array.itemsize}",
                quoteattr(re.sub(r"[\x00-\x1f]", " ", name)),
            )
            form = f'NumberOfComponents="{array[0].size}" format="appended" offset="{sum(map(len, packed))}"'
            lines.append(f'<DataArray type="{kind}" Name={label} {form}/>')
            packed.append(_packed(array))
        lines.append(f"</{section}>")
    head = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
        'compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{starts[-1]}" NumberOfCells="{count}">',
        *lines,
        '</Piece></UnstructuredGrid><AppendedData encoding="raw">_',
    ]
    path.write_bytes(b"".join(["\n".join(head).encode(errors="replace"), *packed, b"\n</AppendedData></VTKFile>\n"]))


def _boxes(mine: Mine) -> tuple[Array, Array]:
    """The corners' positions, and each block's eight. Neighbours share theirs, so ParaView draws only the surface."""
    cells = mine.cells
    if cells is None:  # MineLib's cell numbers
        assert mine.position is not None
        points = (mine.position[:, None] + _CORNERS - 0.5).reshape(-1, 3)
        return points, np.arange(len(points)).reshape(-1, 8)
    shape = tuple(count + 1 for count in cells.shape)
    first = np.ravel_multi_index(np.unravel_index(cells.index, cells.shape), shape)
    corners = np.add.outer(first, np.ravel_multi_index(_CORNERS.T[::-1], shape))
    used = np.zeros(np.prod(shape), bool)
    used[corners] = True
    steps = np.column_stack(np.unravel_index(np.flatnonzero(used), shape)[::-1])
    return cells.at(steps - 0.5), (np.cumsum(used, dtype=np.int32) - 1)[corners]


def _packed(array: Array) -> bytes:
    content = array.astype(array.dtype.newbyteorder("<")).tobytes()
    pieces = in_threads(lambda at: zlib.compress(content[at : at + _PIECE], 1), range(0, len(content), _PIECE))
    sizes = np.array([len(pieces), _PIECE, len(content) % _PIECE, *map(len, pieces)], "<u8")
    return b"".join([sizes.tobytes(), *pieces])

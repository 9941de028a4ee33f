"""The header of a GSLIB (GeoEAS) file: a title, the number of variables and maybe a grid, then a name on each line."""

import math
import re
from typing import NamedTuple

from raymine.formats.tables.numerals import is_blank, is_number
from raymine.formats.tables.sniffing import Shape


class StatedGrid(NamedTuple):
    cells: list[int]  # along x, y and z
    origin: list[float] | None  # the first block's centre
    size: list[float] | None
    realisations: int | None


def gslib_shape(lines: list[str]) -> tuple[Shape, StatedGrid | None] | None:
    second = lines[1].replace(",", " ").split() if len(lines) > 2 else []
    if not second or not re.fullmatch("[1-9][0-9]{0,4}", second[0]):
        return None
    count = int(second[0])
    names = [line.strip().rstrip(",;").strip() for line in lines[2 : 2 + count]]
    row = next((line for line in lines[2 + count :] if line.strip()), "")
    words = row.replace(",", " ").split()
    if len(names) < count or any(map(_is_values, names)) or not (_is_values(row) if words else is_number(second[-1])):
        return None
    if len(second) > 1 and any(len(re.split(r"[\s,;]+", name)) == len(second) and _has_number(name) for name in names):
        return None  # rows of a table whose first value happens to be a count
    delimiter = "," if count > 1 and row.count(",") == count - 1 and len(row.split()) != count else " "
    titled = re.search(r"\((\d+) ?x ?(\d+) ?x ?(\d+)\)\s*$", lines[0])  # as SGeMS writes it
    return Shape(delimiter, count, names, 1, 2 + count), _grid(second[1:] or list(titled.groups() if titled else ()))


def _is_values(line: str) -> bool:
    """Whether at least half of a line is numbers, and it is no name with a number after it."""
    words = re.split(r"[\s,;]+", line.strip())
    values = [is_number(word) or word == "" or word.lower() == "nan" for word in words]
    return 2 * sum(values) >= len(values) + (not values[0])


def _has_number(line: str) -> bool:
    return any(is_number(word) or is_blank(word) for word in re.split(r"[\s,;]+", line))


def _grid(words: list[str]) -> StatedGrid | None:
    """From `nx ny nz`, which `xmn ymn zmn xsiz ysiz zsiz` and a number of realisations may follow."""
    if len(words) not in (3, 4, 9, 10):
        return None
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        return None
    counts = numbers[:3] + (numbers[-1:] if len(words) in (4, 10) else [])
    if not all(map(math.isfinite, numbers)) or any(count < 1 or count % 1 for count in counts):
        return None
    whole = [int(count) for count in counts]
    placed = len(words) > 4 and min(numbers[6:9]) > 0
    origin, size = (numbers[3:6], numbers[6:9]) if placed else (None, None)
    return StatedGrid(whole[:3], origin, size, whole[3] if len(whole) > 3 else None)


def lines_per_row(lines: list[str], shape: Shape) -> int:
    """Fortran programs wrap a long row over several lines."""
    values = 0
    for count, line in enumerate((line for line in lines[shape.skipped :] if line.strip()), 1):
        values += len(line.split())
        if values >= shape.width:
            return count if values == shape.width and shape.delimiter == " " else 1
    return 1


def unwrapped(content: bytes, skipped: int, count: int) -> bytes:
    """Each row of `count` lines on the first of them, so that all keep their line numbers."""
    lines = content.split(b"\n")
    filled = [number for number in range(skipped, len(lines)) if lines[number].strip()]
    for at, number in enumerate(filled):
        if at % count:
            lines[filled[at - at % count]] += b" " + lines[number]
            lines[number] = b""
    return b"\n".join(lines)

"""MineLib's `.upit`, `.cpit`, `.pcpsp` and `.prec` files (Espinoza, Goycoolea, Moreno and Newman, 2013)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from raymine.errors import InputError, Place, suggest
from raymine.formats.text import read_text
from raymine.jit import Array
from raymine.model.expressions import parse
from raymine.model.flowsheet import TOP, Flowsheet, Limit, Location, Material, Node, Target
from raymine.model.problem import Mine, Problem, make_sums_exact
from raymine.model.schema import MOST_PERIODS
from raymine.pit.arcs import Arcs, from_lists, top_down

SUFFIXES = (".upit", ".cpit", ".pcpsp")
MINE = "pit"
_HEADER = "NAME TYPE NBLOCKS NPERIODS NDESTINATIONS NRESOURCE_SIDE_CONSTRAINTS NGENERAL_SIDE_CONSTRAINTS DISCOUNT_RATE"
_SECTIONS = "OBJECTIVE_FUNCTION RESOURCE_CONSTRAINT_LIMITS RESOURCE_CONSTRAINT_COEFFICIENTS"
_GENERAL = "GENERAL_CONSTRAINT_COEFFICIENTS GENERAL_CONSTRAINT_LIMITS"
_KEYS = f"{_HEADER} {_SECTIONS} {_GENERAL}".split()


def _lines(path: Path, named_at: Place | None = None) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_text(path, named_at).split("\n"), 1):
        if content := line.partition("%")[0].strip():
            yield number, content


@dataclass
class _Section:
    """A key with the rest of its line and the lines below it."""

    place: Place
    value: str = ""
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def error(self, row: int, message: str) -> InputError:
        return Place(self.place.file, self.lines[row]).error(message)

    def numbers(self, ids: dict[str, int], values: int) -> tuple[tuple[Array, ...], Array]:
        """The rows as some leading ids, each below its count and together unique, and then so many values."""
        layout = " ".join([*ids, *["value"] * values])
        table = np.empty((len(self.rows), len(ids) + values))
        for row, fields in enumerate(self.rows):
            try:
                if len(fields) != table.shape[1]:
                    raise ValueError
                table[row] = [float(text) for text in fields]
            except ValueError:
                raise self.error(row, f"this line is not `{layout}`, all numbers. Correct it.") from None
        if len(rows := np.flatnonzero(~np.isfinite(table).all(axis=1))):
            raise self.error(rows[0], "a value here is not finite. Give a number.")
        for (name, count), column in zip(ids.items(), table.T, strict=False):
            if len(rows := np.flatnonzero((column < 0) | (column >= count) | (column % 1 != 0))):
                raise self.error(rows[0], f"there is no {name} {column[rows[0]]:g}. Use 0 to {count - 1}.")
        index = table[:, : len(ids)].astype(np.int64)
        first = np.unique(index, axis=0, return_index=True)[1]
        if len(first) < len(index):
            row = np.setdiff1d(np.arange(len(index)), first)[0]
            raise self.error(row, f"a duplicate: an earlier line has the same {' and '.join(ids)}. Remove one.")
        return tuple(index.T), table[:, len(ids) :]


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.sections: dict[str, _Section] = {}
        section = None
        for number, line in _lines(path):
            if line.upper() == "EOF":
                return
            if line[0].isalpha():
                key, _, value = line.partition(":") if ":" in line else line.replace("\t", " ").partition(" ")
                key = "_".join(key.upper().split())
                place = Place(str(path), number)
                if key not in _KEYS:
                    raise place.error(f"`{key[:60]}` is not a MineLib key. {suggest(key, _KEYS)}")
                if key in self.sections:
                    raise place.error(f"`{key}` is given twice. Keep one.")
                section = self.sections[key] = _Section(Place(str(path), number, key), value.strip())
            elif section is None or section.place.key in _HEADER.split():
                raise Place(str(path), number).error("these values are in no section. Add its heading above them.")
            else:
                section.rows.append(line.replace(":", " ").split())
                section.lines.append(number)
        raise Place(str(path)).error("the file does not end with `EOF`, so it may be cut short. Copy it again.")

    def __getitem__(self, key: str) -> _Section:
        if key not in self.sections:
            raise Place(str(self.path)).error(f"`{key}` is missing. Add it.")
        return self.sections[key]

    def count(self, key: str, least: int, most: int) -> int:
        section = self[key]
        if not re.fullmatch(r"[0-9]{1,12}", section.value) or not least <= int(section.value) <= most:
            raise section.place.error(f"is `{section.value}`, but must be a whole number from {least} to {most:,}.")
        return int(section.value)

    def rate(self) -> float:
        section = self["DISCOUNT_RATE"]
        try:
            if 0 <= (rate := float(section.value)) <= 1:
                return rate
        except ValueError:
            pass
        raise section.place.error(f"is `{section.value}`, but must be a fraction from 0 to 1, such as 0.1.")

    def limits(self, resources: int, periods: int) -> Array:
        """[resource, period, (least, most)]."""
        section = self["RESOURCE_CONSTRAINT_LIMITS"]
        kinds = [fields[2].upper() if len(fields) > 2 else "" for fields in section.rows]
        for row, (fields, kind) in enumerate(zip(section.rows, kinds, strict=True)):
            if len(fields) != {"L": 4, "G": 4, "I": 5}.get(kind):
                raise section.error(row, "this line is not `resource period L|G|I value [value]`. Correct it.")
        both = _Section(section.place, rows=[[*row[:2], row[3], row[-1]] for row in section.rows], lines=section.lines)
        index, bounds = both.numbers({"resource": resources, "period": periods}, 2)
        bounds[[kind == "L" for kind in kinds], 0] = -np.inf
        bounds[[kind == "G" for kind in kinds], 1] = np.inf
        limits = np.full((resources, periods, 2), [-np.inf, np.inf])
        limits[index] = bounds
        return limits


def read_minelib(path: Path) -> Problem:
    """An instance as one mine, `pit`. PCPSP's destinations become the nodes `0`, `1` and so on."""
    file = _File(path)
    kind = file["TYPE"].value.upper()
    if f".{kind.lower()}" not in SUFFIXES:
        raise file["TYPE"].place.error(f"is `{kind}`. Use UPIT, CPIT or PCPSP.")
    for key in _GENERAL.split():
        if key in file.sections and file[key].rows:
            raise file[key].place.error("is not supported. Write those constraints as targets in a problem file.")
    count = file.count("NBLOCKS", 1, 2**31 - 1)
    periods = 1 if kind == "UPIT" else file.count("NPERIODS", 1, MOST_PERIODS)
    resources = 0 if kind == "UPIT" else file.count("NRESOURCE_SIDE_CONSTRAINTS", 0, 1000)
    destinations = file.count("NDESTINATIONS", 1, 1000) if kind == "PCPSP" else 1

    objective = file["OBJECTIVE_FUNCTION"]
    (block,), values = objective.numbers({"block": count}, destinations)
    if len(block) != count:
        raise objective.place.error(f"has {len(block):,} blocks, but NBLOCKS is {count:,}. Give each block a line.")
    amounts = np.zeros((count, destinations, 1 + resources))
    amounts[block, :, 0] = values
    limits = np.empty((0, periods, 2))
    if resources:
        ids = {"block": count, **({"destination": destinations} if kind == "PCPSP" else {}), "resource": resources}
        index, used = file["RESOURCE_CONSTRAINT_COEFFICIENTS"].numbers(ids, 1)
        amounts[index[0], index[1] if kind == "PCPSP" else 0, 1 + index[-1]] = used[:, 0]
        limits = file.limits(resources, periods)
    amounts = amounts.reshape(count, 1, -1)
    make_sums_exact(amounts, [(slice(0, count), 1)])

    discount = (1.0 + (0.0 if kind == "UPIT" else file.rate())) ** -np.arange(periods, dtype=float)
    return Problem(
        name=file["NAME"].value if "NAME" in file.sections else path.stem,
        sheet=_flowsheet(objective.place, discount, limits, destinations if kind == "PCPSP" else 0),
        mines=(Mine(name=MINE, blocks=slice(0, count), row=np.arange(count), position=_positions(path, count)),),
        arcs=read_precedence(_beside(path, ".prec"), count),
        amounts=amounts,
        material=np.zeros((count, 1), np.int16),
        features={},
        earliest=np.zeros(count, np.int16),
        scenarios=np.zeros((1, 1), np.int32),
    )


def _flowsheet(place: Place, discount: Array, limits: Array, destinations: int) -> Flowsheet:
    """With no destinations the mine has the value and the limits; with some, each has attributes of its own."""
    names = ["value", *(f"resource_{resource}" for resource in range(len(limits)))]
    nodes = [str(number) for number in range(destinations)]
    targets = []
    for name, (least, most) in zip(names[1:], limits.transpose(0, 2, 1), strict=True):
        sides = (Limit("under", least.copy(), None), Limit("over", most.copy(), None))
        of = parse(" + ".join(f"`{node}`.{name}_at_{node}" for node in nodes) or name, place)
        bounded = tuple(limit for limit in sides if np.isfinite(limit.bound).any())
        targets.append(Target(f"{TOP if nodes else MINE}.{name}", of, bounded))
    always = np.ones(len(discount), bool)
    mine = Location(name=MINE, place=place, cash=parse("value", place), targets=tuple(targets))
    return Flowsheet(
        attributes=tuple(f"{name}_at_{node}" for node in nodes for name in names) or tuple(names),
        discount=discount,
        risk_discount=discount,
        parameters={},
        mines={MINE: Location(name=MINE, place=place) if nodes else mine},
        materials=(Material(MINE, "rock" if nodes else "", tuple(nodes), by_block=bool(nodes)),),
        nodes={node: Node(name=node, place=place, cash=parse(f"value_at_{node}", place), receives=always) for node in nodes},
        top=Location(name=TOP, place=place, targets=tuple(targets) if nodes else ()),
    )


def is_minelib(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in SUFFIXES


def _beside(path: Path, suffix: str) -> Path:
    plain = path.with_name(path.name.removesuffix(".gz")).with_suffix(suffix)
    packed = plain.with_name(f"{plain.name}.gz")
    return packed if packed.exists() and not plain.exists() else plain


def _positions(path: Path, count: int) -> Array | None:
    """The cell indices of the `.blocks` file, if there is one."""
    path = _beside(path, ".blocks")
    if not path.exists():
        return None
    section = _Section(Place(str(path)))
    for number, line in _lines(path):
        section.rows.append(line.replace(":", " ").split()[:4])
        section.lines.append(number)
    (block,), position = section.numbers({"block": count}, 3)
    if len(block) != count:
        raise section.place.error(f"there are {len(block):,} blocks, not {count:,}. Complete the file or remove it.")
    return position[np.argsort(block)]


def read_precedence(path: Path, count: int, named_at: Place | None = None) -> Arcs:
    """A `.prec` file for blocks numbered from 0. Every block needs a line, so that a cut file cannot pass."""
    lists: list[Array] = [np.empty(0, np.int32)] * count
    line_of = np.zeros(count, np.int64)
    for number, line in _lines(path, named_at):
        place = Place(str(path), number)
        try:
            fields = list(map(int, line.replace(":", " ").split()))
        except ValueError:
            fields = []
        if len(fields) < 2 or fields[1] != len(fields) - 2:
            raise place.error("this line is not `block count` followed by that many blocks. Correct it.")
        block, above = fields[0], fields[2:]
        del fields[1]
        if min(fields) < 0 or max(fields) >= count:
            unknown = min(fields) if min(fields) < 0 else max(fields)
            raise place.error(f"there is no block {unknown}. Use 0 to {count - 1}.")
        if line_of[block]:
            raise place.error(f"a duplicate: line {line_of[block]} is also for block {block}. Join the two.")
        line_of[block], lists[block] = number, np.array(above, np.int32)
    if not line_of.all():
        block = int(line_of.argmin())
        raise Place(str(path)).error(f"block {block} has no line. If nothing precedes it, add the line `{block} 0`.")
    arcs = from_lists(np.array([len(above) for above in lists]), np.concatenate(lists))
    if (first := top_down(arcs, np.arange(count))[0]) < 0:
        place = Place(str(path), int(line_of[-1 - first]))
        raise place.error(f"block {-1 - first} precedes itself through a cycle. Remove one arc of the cycle.")
    return arcs

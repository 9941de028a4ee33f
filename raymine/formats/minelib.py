"""MineLib's `.upit`, `.cpit`, `.pcpsp` and `.prec` files (Espinoza, Goycoolea, Moreno and Newman, 2013)."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from raymine.errors import InputError, Place, suggest
from raymine.formats.inputs import Inputs
from raymine.formats.tables.text import read_text
from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.expressions import parse
from raymine.model.flowsheet import Flowsheet, Limit, Location, Material, Node, Target
from raymine.model.memory import check_amounts
from raymine.model.problem import Mine, Problem, make_sums_exact
from raymine.model.schema import MOST_BLOCKS, MOST_DESTINATIONS, MOST_PERIODS
from raymine.pit.arcs import Arcs, from_lists, top_down

SUFFIXES = (".upit", ".cpit", ".pcpsp")
MINE = "pit"
_HEADER = "NAME TYPE NBLOCKS NPERIODS NDESTINATIONS NRESOURCE_SIDE_CONSTRAINTS NGENERAL_SIDE_CONSTRAINTS DISCOUNT_RATE"
_SECTIONS = "OBJECTIVE_FUNCTION RESOURCE_CONSTRAINT_LIMITS RESOURCE_CONSTRAINT_COEFFICIENTS"
_GENERAL = "GENERAL_CONSTRAINT_COEFFICIENTS GENERAL_CONSTRAINT_LIMITS"
_KEYS = f"{_HEADER} {_SECTIONS} {_GENERAL}".split()
_WHOLE_BLOCKS = (
    "Plans, bounds and gaps are for whole blocks. MineLib may split a block between destinations, which can earn more."
)
_HEADING = re.compile(r"\n[ \t]*([^\W\d_].*)")


def _uncommented(path: Path, named_at: Place | None = None) -> str:
    return re.sub("%.*", "", read_text(path, named_at))


@dataclass
class _Section:
    """A key with the rest of its line, and the text below it from the line `first_line` on."""

    place: Place
    value: str
    text: str
    first_line: int

    @cached_property
    def rows(self) -> list[tuple[int, list[str]]]:
        """Each line that has values: its number and its fields. This is slow for long sections."""
        lines = enumerate(self.text.replace(":", " ").split("\n"), self.first_line)
        return [(number, fields) for number, line in lines if (fields := line.split())]

    def error(self, row: int, message: str) -> InputError:
        return Place(self.place.file, self.rows[row][0]).error(message)

    def numbers(self, ids: dict[str, int], values: int, *, and_more: bool = False) -> tuple[tuple[Array, ...], Array]:
        """The rows as some leading ids, each below its count and together unique, and then so many values."""
        table = self._table([*ids, *["value"] * values], and_more)
        if len(rows := np.flatnonzero(~np.isfinite(table).all(axis=1))):
            raise self.error(rows[0], "a value here is not finite. Give a number.")
        for (name, count), column in zip(ids.items(), table.T, strict=False):
            if len(rows := np.flatnonzero((column < 0) | (column >= count) | (column != np.rint(column)))):
                raise self.error(rows[0], f"there is no {name} {column[rows[0]]:.12g}. Use 0 to {count - 1}.")
        index = tuple(table[:, : len(ids)].astype(np.int64).T)
        if (row := _first_repeat(np.asarray(np.ravel_multi_index(index, tuple(ids.values()))))) is not None:
            raise self.error(row, f"a duplicate: an earlier line has the same {' and '.join(ids)}. Remove one.")
        return index, table[:, len(ids) :]

    def _table(self, layout: list[str], and_more: bool) -> Array:
        width, text = len(layout), self.text.replace(":", " ")
        if text.strip():
            with suppress(ValueError):  # the loop below finds the line at fault
                wanted = range(width) if and_more else None
                table = np.loadtxt(io.StringIO(text), comments=None, usecols=wanted, ndmin=2)
                if table.shape[1] == width:
                    return table
        table = np.empty((len(self.rows), width))
        for row, (_, fields) in enumerate(self.rows):
            try:
                table[row] = np.reshape([float(field) for field in (fields[:width] if and_more else fields)], width)
            except ValueError:
                raise self.error(row, f"this line is not `{' '.join(layout)}`, all numbers. Correct it.") from None
        return table


def _first_repeat(keys: Array) -> int | None:
    """The first place that holds the same key as an earlier one."""
    order = np.argsort(keys, kind="stable")
    repeats = order[1:][np.diff(keys[order]) == 0]
    return int(repeats.min()) if len(repeats) else None


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.sections: dict[str, _Section] = {}
        text, *parts = _HEADING.split("\n" + _uncommented(path))
        if not (parts or text.strip()):
            raise Place(str(path)).error("the file is empty. Copy it again.")
        section = _Section(Place(str(path)), "", text, 0)
        for heading, text in zip(parts[::2], parts[1::2], strict=True):
            self._refuse_stray_values(section)
            if heading.strip().upper() == "EOF":
                return
            section = self._add(heading, text, section.first_line + section.text.count("\n") + 1)
        self._refuse_stray_values(section)
        # MineLib's own `.upit` files have no `EOF`. Where the objective comes last, NBLOCKS shows a missing line.
        if section.place.key != "OBJECTIVE_FUNCTION" or not section.text.rstrip(" \t").endswith("\n"):
            raise Place(str(path)).error("the file does not end with `EOF`, so it may be cut short. Copy it again.")

    @staticmethod
    def _refuse_stray_values(section: _Section) -> None:
        if section.place.key in ("", *_HEADER.split()) and section.rows:
            raise section.error(0, "these values are in no section. Add its heading above them.")

    def _add(self, heading: str, text: str, line: int) -> _Section:
        key, _, value = heading.partition(":") if ":" in heading else heading.replace("\t", " ").partition(" ")
        key = "_".join(key.upper().split())
        place = Place(str(self.path), line)
        if key not in _KEYS:
            raise place.error(f"`{key[:60]}` is not a MineLib key. {suggest(key, _KEYS)}")
        if key in self.sections:
            raise place.error(f"`{key}` is given twice. Keep one.")
        if key not in _HEADER.split():
            text = value + text
        self.sections[key] = _Section(Place(str(self.path), line, key), value.strip(), text, line)
        return self.sections[key]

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
        kinds, lines = [], [""] * (section.text.count("\n") + 1)
        for row, (line, fields) in enumerate(section.rows):
            kinds.append(fields[2].upper() if len(fields) > 2 else "")
            if len(fields) != {"L": 4, "G": 4, "I": 5}.get(kinds[-1]):
                raise section.error(row, "this line is not `resource period L|G|I value [value]`. Correct it.")
            lines[line - section.first_line] = " ".join([*fields[:2], fields[3], fields[-1]])
        both = _Section(section.place, "", "\n".join(lines), section.first_line)
        index, bounds = both.numbers({"resource": resources, "period": periods}, 2)
        if len(rows := np.flatnonzero(bounds[:, 0] > bounds[:, 1])):
            raise section.error(rows[0], "the lower limit is above the upper one. Give the lower one first.")
        bounds[[kind == "L" for kind in kinds], 0] = -np.inf
        bounds[[kind == "G" for kind in kinds], 1] = np.inf
        limits = np.full((resources, periods, 2), [-np.inf, np.inf])
        limits[index] = bounds
        return limits


def read_minelib(path: Path) -> Problem:
    """An instance as one mine, `pit`. PCPSP's destinations become the nodes `0`, `1` and so on."""
    file, inputs = _File(path), Inputs(path)
    kind = file["TYPE"].value.upper()
    if f".{kind.lower()}" not in SUFFIXES:
        raise file["TYPE"].place.error(f"is `{kind}`. Use UPIT, CPIT or PCPSP.")
    for key in _GENERAL.split():
        if key in file.sections and file[key].rows:
            raise file[key].place.error("is not supported. Write those constraints as targets in a problem file.")
    count = file.count("NBLOCKS", 1, MOST_BLOCKS)
    periods = 1 if kind == "UPIT" else file.count("NPERIODS", 1, MOST_PERIODS)
    resources = 0 if kind == "UPIT" else file.count("NRESOURCE_SIDE_CONSTRAINTS", 0, 1000)
    destinations = file.count("NDESTINATIONS", 1, MOST_DESTINATIONS) if kind == "PCPSP" else 1

    objective = file["OBJECTIVE_FUNCTION"]
    (block,), values = objective.numbers({"block": count}, destinations)
    if len(block) != count:
        raise objective.place.error(f"has {len(block):,} blocks, but NBLOCKS is {count:,}. Give each block a line.")
    check_amounts((count, 1, destinations * (1 + resources)), objective.place)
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
        flowsheet=_flowsheet(objective.place, discount, limits, destinations if kind == "PCPSP" else 0),
        mines=(Mine(name=MINE, blocks=slice(0, count), row=np.arange(count), position=_positions(inputs, count)),),
        arcs=read_precedence(inputs.beside(".prec") or inputs.file(f"{inputs.stem}.prec"), count),
        amounts=amounts,
        material=np.zeros((count, 1), np.int16),
        features={},
        earliest=np.zeros(count, np.int16),
        scenarios=np.zeros((1, 1), np.int32),
        files=inputs.files,
        notes=(_WHOLE_BLOCKS,) * (destinations > 1),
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
        nodes={
            node: Node(name=node, place=place, cash=parse(f"value_at_{node}", place), receives=always) for node in nodes
        },
        top=Location(name=TOP, place=place, targets=tuple(targets) if nodes else ()),
    )


def is_minelib(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".gz")).suffix in SUFFIXES


def _positions(inputs: Inputs, count: int) -> Array | None:
    """The cell indices of the `.blocks` file, if there is one."""
    if (path := inputs.beside(".blocks")) is None:
        return None
    section = _Section(Place(str(path)), "", _uncommented(path), 1)
    (block,), position = section.numbers({"block": count}, 3, and_more=True)
    if len(block) != count:
        raise section.place.error(f"there are {len(block):,} blocks, not {count:,}. Complete the file or remove it.")
    return position[np.argsort(block)]


def read_precedence(path: Path, count: int, named_at: Place | None = None) -> Arcs:
    """A `.prec` file for blocks numbered from 0. Every block needs a line, so that a cut file cannot pass."""
    text = _uncommented(path, named_at).replace(":", " ").encode()
    malformed = "this line is not `block count` followed by that many blocks, numbered from 0. Correct it."
    if stray := text.translate(None, b"0123456789 \t\n"):
        raise Place(str(path), text.count(b"\n", 0, text.index(stray[0])) + 1).error(malformed)
    numbers, lines, starts = _whole_numbers(text)

    def error(row: int, message: str) -> InputError:
        return Place(str(path), int(lines[row])).error(message)

    lengths = np.diff(starts, append=len(numbers)) - 2
    if len(rows := np.flatnonzero(lengths != numbers.take(starts + 1, mode="clip"))):
        raise error(rows[0], malformed)
    numbers[starts + 1] = 0
    if len(unknown := np.flatnonzero(numbers >= count)):
        row = int(np.searchsorted(starts, unknown[0], "right")) - 1
        raise error(row, f"there is no block {numbers[unknown[0]]}. Use 0 to {count - 1}.")
    block = numbers[starts]
    if (twin := _first_repeat(block)) is not None:
        first = lines[(block == block[twin]).argmax()]
        raise error(twin, f"a duplicate: line {first} is also for block {block[twin]}. Join the two.")
    if len(block) < count:
        absent = np.setdiff1d(np.arange(count), block)[0]
        raise Place(str(path)).error(f"block {absent} has no line. If nothing precedes it, add the line `{absent} 0`.")
    row_of = np.argsort(block)
    lengths = lengths[row_of]
    shifts = starts[row_of] + 2 - (np.cumsum(lengths) - lengths)
    arcs = from_lists(lengths, numbers[np.repeat(shifts, lengths) + np.arange(lengths.sum())])
    if (first := top_down(arcs, np.arange(count))[0]) < 0:
        cause = f"block {-1 - first} precedes itself through a cycle."
        raise error(row_of[-1 - first], f"{cause} Remove one arc of the cycle.")
    return arcs


def _whole_numbers(text: bytes) -> tuple[Array, Array, Array]:
    """The numbers in a text of digits and spaces; for each line that has any, its number and where its own start."""
    characters = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    digit = characters >= ord("0")
    before = np.searchsorted(np.flatnonzero(digit[1:] > digit[:-1]), np.flatnonzero(characters == ord("\n")))
    filled = np.flatnonzero(np.diff(before))
    numbers = np.fromstring(text, np.int64, sep=" ") if len(filled) else np.empty(0, np.int64)
    return numbers, filled + 1, before[filled]

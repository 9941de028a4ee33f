"""Samples from a table of points, and what reading drill holes shares with it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.errors import listed, more_rows, suggest
from raymine.formats.document import YamlLocation
from raymine.formats.tables.arrow import to_numpy
from raymine.formats.tables.missing import describe_suspects, find_gaps, find_height_codes, is_missing, settled_labels
from raymine.formats.tables.table import Table, read_table
from raymine.formats.tables.text import folded
from raymine.formats.tables.usual_names import USUAL_NAMES
from raymine.geostat.spec import Spec
from raymine.jit import Array
from raymine.model.forms import part_of

_COLLARS = tuple((*usual, f"{axis}collar", f"collar_{axis}") for axis, usual in zip("xyz", USUAL_NAMES, strict=True))
_RARER = {  # names that count only where no column has a usual one
    "hole": ("holename", "holeno", "holenumber", "drillhole", "drillholeid", "borehole", "boreholeid", "ddh"),
    "azimuth": ("azm", "azim", "bearing"),
    "from": ("mfrom", "fromm", "fromdepth"),
    "to": ("mto", "tom", "todepth"),
    "depth": ("surveydepth", "depthm", "dist"),
}
_STRAY = 100  # times the spread of the samples, or the size of the grid


@dataclass(frozen=True)
class Logs:
    """The domain of each interval, assayed or not: hole by hole, from the collar down."""

    hole: Array
    tops: Array  # [interval, 3]
    bottoms: Array
    unit: Array
    collars: Array  # [hole, 3]


@dataclass(frozen=True)
class Samples:
    positions: Array  # [sample, 3]
    grades: Array  # [sample, variable], NaN where not assayed
    unit: Array  # [sample] its domain, or -1 if it has none
    units: list[str]
    hole: Array  # [sample]
    holes: list[str]  # empty unless read from drill-hole tables
    logs: Logs
    rows: int  # of the table that holds the grades


def read_points(spec: Spec, spot: YamlLocation, name: str, notes: list[str]) -> Samples:
    table = open_table(spec, spot / "samples", name, spec.columns)
    positions = read_positions(table, spec.coordinates, spec.dimensions)
    check_strays(table, positions, spec)
    if spec.dimensions == 2:
        positions[:, 2] = spec.built_grid().origin[2]
    grades = read_grades(table, spec, spot, notes)
    unit, units = read_units(table, spec, notes)
    hole = (
        table.labels(table.require(spec.hole_id))[0]
        if spec.hole_id
        else np.unique(positions[:, :2], axis=0, return_inverse=True)[1]
    )
    return Samples(positions, grades, unit, units, hole, [], _point_logs(positions, hole, unit), len(table))


def _point_logs(positions: Array, hole: Array, unit: Array) -> Logs:
    """Each sample stands for its hole halfway to the next."""
    order = np.lexsort((-positions[:, 2], hole))
    at, hole = positions[order], hole[order]
    follows, steps = hole[1:] == hole[:-1], np.diff(at, axis=0) / 2
    end = np.array([0, 0, np.median(steps[follows, 2]) if follows.any() else 0])
    steps = np.vstack([end, np.where(follows[:, None], steps, end), end])
    tops = at - steps[:-1]
    return Logs(hole, tops, at + steps[1:], unit[order], tops[np.r_[True, ~follows]])


def open_table(
    spec: Spec, spot: YamlLocation, name: str, columns: list[str] | None = None, text: Sequence[str] = ()
) -> Table:
    labels = [spec.hole_id or "", spec.domains.column if spec.domains else "", *text]
    kept = tuple(map(folded, filter(None, labels)))
    table = read_table(spot.file(name), spot.place, columns=columns, text=kept, part=part_of(name))
    if not len(table):
        raise table.header.error("the table has no rows. Export it again.")
    return table


def usual_column(table: Table, names: Sequence[str], what: str, key: str) -> int:
    """The one column that has any of the names, or else that has one with other signs between its words."""
    found = [column for name in names if (column := table.find(name)) is not None]
    alike = {*map(_strip_signs, names), *(other for name in names for other in _RARER.get(name, ()))}
    found = found or [column for column, name in enumerate(table.names) if _strip_signs(name) in alike]
    if len(found) != 1:
        cause = (
            f"any of {listed(table.names[column] for column in found)} could be"
            if found
            else "no column has a usual name for"
        )
        raise table.header.error(f"{cause} {what}. The header has {listed(table.names, 12)}. Name it in `{key}`.")
    return found[0]


def _strip_signs(name: str) -> str:
    return re.sub(r"[ _.-]|[(\[](m|ft|deg)[)\]]$", "", folded(name))


def complete_numbers(table: Table, column: int, has_codes: bool = False) -> Array:
    """A column that every row needs."""
    values = table.numbers(column)
    if (absent := is_missing(values, keep_codes=not has_codes)).any():
        raise table.place(int(absent.argmax())).error(
            f"`{table.names[column]}` has no value {more_rows(int(absent.sum()))}. Fill it in, or remove the row."
        )
    return values


def read_positions(table: Table, names: list[str] | None, dimensions: int) -> Array:
    """[row, 3] from the named columns, or those with the usual names."""
    positions = np.zeros((len(table), 3))
    for axis in range(dimensions):
        column = (
            table.require(names[axis]) if names else usual_column(table, _COLLARS[axis], "xyz"[axis], "coordinates")
        )
        positions[:, axis] = complete_numbers(table, column)
    return positions


def read_other_positions(table: Table, spec: Spec) -> Array:
    """Of a table beside the samples, which may name its coordinates as they do, or in the usual way."""
    has_same = all(table.find(name) is not None for name in spec.coordinates or ())
    return read_positions(table, spec.coordinates if has_same else None, spec.dimensions)


def check_strays(table: Table, positions: Array, spec: Spec) -> None:
    grid, middle, heights = spec.built_grid(), np.median(positions, axis=0), positions[:, 2]
    if (is_code := np.isin(heights, [*find_height_codes(heights), *spec.no_data]) & (spec.dimensions == 3)).any():
        raise table.place(int(is_code.argmax())).error(
            f"the height is {heights[is_code][0]:.10g} {more_rows(int(is_code.sum()))}, which must be a code for no "
            "value. Fill it in, or remove the row."
        )
    away = np.linalg.norm(positions - middle, axis=1)
    if (stray := away > _STRAY * max(np.median(away), np.linalg.norm(np.multiply(grid.size, grid.count)))).any():
        row = int(stray.argmax())
        raise table.place(row).error(
            f"the position is far from the rest {more_rows(int(stray.sum()))}: {spelt(positions[row])} against "
            f"{spelt(middle)}. Look for swapped x and y or a lost decimal point, and correct or remove the rows."
        )


def spelt(position: Array) -> str:
    return "(" + ", ".join(f"{along:.10g}" for along in position.round(2)) + ")"


def read_grades(table: Table, spec: Spec, spot: YamlLocation, notes: list[str]) -> Array:
    """[row, variable]. A blank or a code is NaN, unless `missing` says what it stands for."""
    for name in spec.missing:
        if table.find(name) is None:
            raise (spot / "missing" / name).error(f"is not a column of {table.path.name}. {suggest(name, table.names)}")
    grades, gaps = np.empty((len(table), len(spec.variables))), dict[str, list[str]]()
    for variable, name in enumerate(spec.variables):
        column, stand_in = table.require(name), spec.stand_in(name)
        values = _read_assays(table, column, spec.below_detection, notes)
        if isinstance(stand_in, str) and stand_in != "keep":
            raise (spot / "missing" / name).error(f"is `{stand_in}`, but a grade is a number. Give one, or `keep`.")
        absent, is_suspect = find_gaps(table, column, values, spec.no_data, stand_in == "keep", is_factor=True)
        if is_suspect.any() and stand_in is None:
            cause, codes = describe_suspects(table, column, values, is_suspect)
            raise table.place(int(is_suspect.argmax())).error(
                f"{cause}. If that means not assayed, add `no_data: {codes}`, or `missing: {{{name}: keep}}` if it is "
                "a real value."
            )
        absent |= is_suspect
        grades[:, variable] = np.where(absent, np.nan if stand_in in (None, "keep") else stand_in, values)
        if absent.any():
            kinds = " or ".join("blank" if np.isnan(code) else f"{code:.10g}" for code in np.unique(values[absent])[:4])
            meaning = "not assayed" if stand_in in (None, "keep") else f"{stand_in:g}"
            remark = f"{kinds} in {absent.sum():,} of {len(table):,} rows, which is read as {meaning}"
            gaps.setdefault(remark, []).append(name)
        if 0 < (negative := int((grades[:, variable] < 0).sum())) < len(table) / 10:
            notes.append(
                f"`{name}` is negative in {negative:,} rows. If those are codes or detection limits, replace them."
            )
    notes += [f"{listed(names)}: {remark}." for remark, names in gaps.items()]
    return grades


def _read_assays(table: Table, column: int, share: float | None, notes: list[str]) -> Array:
    """With a `share`, a value such as `<0.01` is that share of the detection limit."""
    values = table.data.column(column)
    if share is None or not pa.types.is_string(values.type):
        return table.numbers(column)
    is_below = to_numpy(pc.match_substring_regex(values, r"^\s*<").fill_null(False))
    notes += [f"`{table.names[column]}` is below detection in {is_below.sum():,} rows."] * bool(is_below.any())
    limits = table.with_column(column, pc.replace_substring_regex(values, r"^\s*<=?", "")).numbers(column)
    return np.where(is_below, share * limits, limits)


def read_units(table: Table, spec: Spec, notes: list[str], known: Sequence[str] = ()) -> tuple[Array, list[str]]:
    """Each row's domain, whatever its letter case, or -1; and their names, which start with those `known`."""
    if not spec.domains:
        return np.zeros(len(table), int), [""]
    name, layers = spec.domains.column, spec.domains.layers
    stand_in = spec.stand_in(name)
    written = f"{stand_in:g}" if isinstance(stand_in, float) else "keep" if stand_in is None else stand_in
    codes, labels = settled_labels(table, table.require(name), name, written)
    units = {folded(unit): unit for unit in layers or known}
    for label in sorted(filter(None, labels)):
        if layers and folded(label) not in units:
            rows = codes == labels.index(label)
            raise table.place(int(rows.argmax())).error(
                f"`{name}` is `{label}` {more_rows(int(rows.sum()))}, which is not among the `layers`. "
                f"{suggest(label, layers)}"
            )
        units.setdefault(folded(label), label)
    unit = np.array([list(units).index(folded(label)) if label else -1 for label in labels])[codes]
    if blank := int((unit < 0).sum()):
        notes.append(f"`{name}` is blank in {blank:,} rows of {table.path.name}, which are left out.")
    return unit, list(units.values())

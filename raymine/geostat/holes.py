"""Samples from collar, survey and assay tables."""

from collections.abc import Mapping

import numpy as np

from raymine.errors import listed, more_rows
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table
from raymine.geostat.desurvey import composite, desurvey, directions
from raymine.geostat.samples import (
    Logs,
    Samples,
    check_strays,
    complete_numbers,
    open_table,
    read_grades,
    read_positions,
    read_units,
    usual_column,
)
from raymine.geostat.spec import Holes, Spec
from raymine.jit import Array

_HOLE = ("hole", "holeid", "hole_id", "bhid", "dhid")
_HOLE_TEXT = (*_HOLE, "hole id", "hole-id", "hole name", "hole_name", "hole no")  # where `007` is not 7
_INTERVAL = {"an interval's start": ("from", "depth_from"), "an interval's end": ("to", "depth_to")}
_STATION = {
    "the depth": ("at", "depth", "distance"),
    "the azimuth": ("az", "azimuth", "azi", "brg"),
    "the dip": ("dip",),
}
_ROUNDED = 0.01  # degrees by which a dip may pass the vertical
_TOUCHING = 1e-6  # intervals that overlap by less only meet
_MOST_COMPOSITES = 5_000_000


def read_holes(spec: Spec, spot: YamlLocation, given: Holes, notes: list[str]) -> Samples:
    here = spot / "holes"
    names, collars = _collars(open_table(spec, here / "collars", given.collars, text=_HOLE_TEXT), spec)
    surveys = {}
    if given.surveys:
        surveys = _surveys(
            open_table(spec, here / "surveys", given.surveys, text=_HOLE_TEXT), spec, given, names, notes
        )
    table = open_table(spec, here / "assays", given.assays, text=_HOLE_TEXT)
    hole, grades = _holes_of(table, spec, names), read_grades(table, spec, spot, notes)
    unit, units = read_units(table, spec, notes)
    rows, starts, ends = _intervals(table, given, hole, notes)
    hole, grades, unit = hole[rows], grades[rows], unit[rows]
    if unsurveyed := [names[number] for number in np.unique(hole) if number not in surveys]:
        notes.append(f"Holes with no survey are taken as vertical: {listed(unsurveyed, 5)}.")

    assayed = ~np.isnan(grades).all(axis=1)
    length = given.composite or float(np.median((ends - starts)[assayed | ~assayed.any()]))
    if (ends - starts).sum() > _MOST_COMPOSITES * length:
        raise (here / "composite").error(f"is {length:g}, which makes over {_MOST_COMPOSITES:,} samples. Lengthen it.")
    parts, bounds = [], np.empty((2, len(hole), 3))
    for run in np.split(np.arange(len(hole)), np.flatnonzero(np.diff(hole) | np.diff(unit)) + 1):
        number = hole[run[0]]
        stations, headings = surveys.get(number) or (np.zeros(1), np.array([[0.0, 0.0, -1.0]]))
        middles, means = composite(starts[run], ends[run], grades[run], length)
        places = collars[number] + desurvey(stations, headings, np.r_[starts[run], ends[run], middles])
        bounds[:, run] = places[: 2 * len(run)].reshape(2, -1, 3)
        parts.append((places[2 * len(run) :], means, np.full(len(middles), run[0])))
    positions, means, first = (np.concatenate(each) for each in zip(*parts, strict=True))
    kept = ~np.isnan(means).all(axis=1)
    notes.append(
        f"{assayed.sum():,} assayed intervals make {kept.sum():,} composites of about {length:g}. "
        f"Another {(~kept).sum():,} are less than half assayed, and are left out."
    )
    means = means[kept].astype(np.float32).astype(float)  # so that rounding in a mean does not part tied grades
    logs = Logs(hole, bounds[0], bounds[1], unit, collars)
    return Samples(positions[kept], means, unit[first[kept]], units, hole[first[kept]], names, logs, len(table))


def _labels(table: Table, spec: Spec) -> tuple[Array, list[str]]:
    codes, labels = table.labels(
        table.require(spec.hole_id) if spec.hole_id else usual_column(table, _HOLE, "the hole", "hole_id")
    )
    if "" in labels:
        rows = codes == labels.index("")
        raise table.place(int(rows.argmax())).error(f"the hole has no name {more_rows(int(rows.sum()))}. Fill it in.")
    return codes, labels


def _collars(table: Table, spec: Spec) -> tuple[list[str], Array]:
    """The holes in the order of their names. A collar may be repeated, as in a table that also holds the assays."""
    codes, labels = _labels(table, spec)
    positions = read_positions(table, spec.coordinates, 3)
    check_strays(table, positions, spec)
    collars = positions[np.unique(codes, return_index=True)[1]]
    if (moved := np.abs(positions - collars[codes]).max(axis=1) > 0.01).any():
        row = int(moved.argmax())
        raise table.place(row).error(f"hole `{labels[codes[row]]}` has a second collar at another place. Keep one.")
    return sorted(labels), collars[sorted(range(len(labels)), key=labels.__getitem__)]


def _holes_of(table: Table, spec: Spec, names: list[str]) -> Array:
    codes, labels = _labels(table, spec)
    numbers = {name: number for number, name in enumerate(names)}
    if unknown := [label for label in labels if label not in numbers]:
        others = f", nor have {listed(unknown[1:], 5)}" if unknown[1:] else ""
        raise table.place(int((codes == labels.index(unknown[0])).argmax())).error(
            f"hole `{unknown[0]}` has no collar{others}. Add it to the collars under the same name, or remove its rows."
        )
    return np.array([numbers[label] for label in labels])[codes]


def _columns(table: Table, named: list[str] | None, usual: Mapping[str, tuple[str, ...]], key: str) -> list[Array]:
    found = map(table.require, named) if named else (usual_column(table, own, what, key) for what, own in usual.items())
    return [complete_numbers(table, column, has_codes=True) for column in found]


def _refuse(table: Table, rows: Array, fault: str, remedy: str) -> None:
    if len(rows):
        raise table.place(int(rows.min())).error(f"{fault} {more_rows(len(rows))}. {remedy}")


def _surveys(
    table: Table, spec: Spec, given: Holes, names: list[str], notes: list[str]
) -> dict[int, tuple[Array, Array]]:
    """By hole, the depths of its stations and its headings there."""
    (codes, labels), known = _labels(table, spec), set(names)
    if (unknown := [label for label in labels if label not in known]) and len(unknown) < len(labels):
        notes.append(f"Holes with a survey but no collar are left out: {listed(unknown, 5)}.")
        table = table.part(np.flatnonzero(np.array([label in known for label in labels])[codes]))
    hole = _holes_of(table, spec, names)
    depth, azimuth, dip = _columns(table, given.station, _STATION, "holes.station")
    beyond, dip = np.flatnonzero(np.abs(dip) > 90 + _ROUNDED), dip.clip(-90, 90)
    _refuse(table, beyond, "the dip is beyond 90 degrees", "Measure it from the horizontal.")
    _refuse(table, np.flatnonzero(depth < 0), "the depth is negative", "Measure it down the hole from the collar.")
    if given.down is None and dip.min() < 0 < dip.max():
        rarer = dip < 0 if (dip < 0).sum() < (dip > 0).sum() else dip > 0
        remedy = "Add `down: both` to `holes` if all holes go down, or else `down: positive` or `down: negative`."
        _refuse(table, np.flatnonzero(rarer), "dips have both signs, with the rarer one", remedy)
    headings = directions(azimuth, {"positive": dip, "negative": -dip}.get(given.down or "both", np.abs(dip)))
    order = np.lexsort((depth, hole))
    follows, turn = np.diff(hole[order]) == 0, (headings[order][1:] * headings[order][:-1]).sum(axis=1)
    repeats = follows & (np.diff(depth[order]) == 0)
    _refuse(table, order[1:][repeats & (turn < 1 - 1e-8)], "a hole has two directions at one depth", "Keep one.")
    _refuse(table, order[1:][follows & (turn < 0)], "a hole turns by more than 90 degrees", "Check its dips' signs.")
    order = order[np.r_[True, ~repeats]]
    runs = np.split(order, np.flatnonzero(np.diff(hole[order])) + 1)
    return {int(hole[run[0]]): (depth[run], headings[run]) for run in runs}


def _intervals(table: Table, given: Holes, hole: Array, notes: list[str]) -> tuple[Array, Array, Array]:
    """The rows, hole by hole and downward, with their starts and ends."""
    starts, ends = _columns(table, given.interval, _INTERVAL, "holes.interval")
    _refuse(table, np.flatnonzero(starts < 0), "the interval starts above the collar", "Correct it.")
    _refuse(table, np.flatnonzero(ends <= starts), "the interval does not end below its start", "Correct or remove it.")
    rows = np.lexsort((ends, starts, hole))
    starts, ends = starts[rows], ends[rows]
    runs = np.split(ends, np.flatnonzero(np.diff(hole[rows])) + 1)
    reached = np.concatenate([np.r_[0, np.maximum.accumulate(run)[:-1]] for run in runs])
    overlaps = starts < reached - _TOUCHING
    if not given.overlaps:
        remedy = "Correct it, or add `overlaps: trim` to `holes` to start each where the one above ends."
        _refuse(table, rows[overlaps], "the interval overlaps another of its hole", remedy)
    elif overlaps.any():
        notes.append(f"{overlaps.sum():,} intervals overlap the one above, and are trimmed to start where it ends.")
    kept = ends > reached
    return rows[kept], np.maximum(starts, reached)[kept], ends[kept]

"""A SPEC and its files as a fitted model of the deposit, from which realisations are drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from raymine.errors import more_rows, suggest
from raymine.formats.document import YamlLocation
from raymine.formats.surfaces import surface
from raymine.formats.tables.text import folded
from raymine.geostat.grid import Grid
from raymine.geostat.holes import read_holes
from raymine.geostat.layers import Frame, Surface, thicknesses
from raymine.geostat.parts import Part, Sampled, Subject, choices, fit_parts
from raymine.geostat.samples import Samples, open_table, read_other_positions, read_points, read_units, spelt
from raymine.geostat.spec import Domains, Spec, Unit
from raymine.jit import Array


@dataclass(frozen=True)
class Domain:
    name: str  # empty for the only one
    parts: list[Part]
    constant: dict[int, float]  # by variable
    density: float | int | None  # an `int` is the variable that holds it


@dataclass(frozen=True)
class Deposit:
    frame: Frame
    variables: list[str]
    cells: Array  # [block, 3] those under the ground
    levelled: Array  # the same in the frame where grades are simulated
    rock: Array  # [block] its fixed domain; 0 under layers
    domains: list[Domain]
    thickness: list[Part]  # of the layers, if there are any
    neighbours: int

    @property
    def grid(self) -> Grid:
        return self.frame.grid


def read_samples(spec: Spec, spot: YamlLocation, notes: list[str]) -> Samples:
    return (
        read_holes(spec, spot, spec.holes, notes) if spec.holes else read_points(spec, spot, spec.samples or "", notes)
    )


def fit_deposit(spec: Spec, spot: YamlLocation, samples: Samples, notes: list[str]) -> Deposit:
    grid, domains = spec.built_grid(), spec.domains
    _check_reach(grid, samples.positions, spot / "grid")
    frame = Frame(grid, _ground(spec, spot, samples, notes), bool(domains and domains.layers))
    cells, units, thickness = grid.cells(), samples.units, []
    rock = np.zeros(len(cells), np.int16)
    if domains and not (samples.unit >= 0).any():
        raise (spot / "domains" / "column").error("is blank for every sample. Name the column that holds the domain.")
    if domains and domains.layers:
        thickness = _fit_thickness(domains, spot / "domains", frame, samples, notes)
    elif domains and domains.blocks:
        rock, units = _read_domains(spec, spot / "domains" / "blocks", domains.blocks, units, notes)
    elif domains:
        logged = samples.unit >= 0
        rock[:] = samples.unit[logged][cKDTree(samples.positions[logged]).query(grid.centres(cells))[1]]
        notes.append("Each block takes the domain of its nearest sample, since `domains` has no `blocks` or `layers`.")
    kept = (rock >= 0) & (frame.ground.depth(grid.centres(cells)) > 0 if frame.ground else True)
    if not kept.any():
        raise (spot / "grid").error("has no block under the ground and in a domain. Check its `origin`.")
    cells, rock = cells[kept], rock[kept]
    levelled = cells - frame.lift(grid.centres(cells))[:, None] * np.array([0, 0, 1])

    given = {folded(name): name for name in domains.units} if domains else {}
    for name in given.values():
        if folded(name) not in map(folded, units):
            raise (spot / "domains" / "units" / name).error(f"is not a domain. {suggest(name, units)}")
    positions, fitted = frame.levelled(samples.positions), []
    for number, name in enumerate(units):
        levels: list[tuple[Unit, YamlLocation]] = [(spec, spot)]
        if domains and (key := given.get(folded(name))):
            levels.insert(0, (domains.units[key], spot / "domains" / "units" / key))
        rows = samples.unit == number
        beside, collars = positions[~rows & (samples.unit >= 0)], samples.logs.collars if thickness else None
        own = Sampled(positions[rows], samples.hole[rows], samples.grades[rows], beside, collars)
        is_needed = bool(thickness) or bool((rock == number).any())
        if rows.any() and not is_needed:
            notes.append(f"No block is in `{name}`, so its {rows.sum():,} samples go unused.")
        fitted.append(_fit_domain(spec, name, levels, frame, own, notes) if is_needed else Domain(name, [], {}, 1.0))
    return Deposit(frame, spec.variables, cells, levelled, rock, fitted, thickness, spec.neighbours)


def _fit_domain(
    spec: Spec,
    name: str,
    levels: list[tuple[Unit, YamlLocation]],
    frame: Frame,
    samples: Sampled,
    notes: list[str],
) -> Domain:
    def variable(own: str, spot: YamlLocation) -> int:
        if folded(own) not in (names := [folded(each) for each in spec.variables]):
            raise spot.error(f"has `{own}`, which is not among the `variables`. {suggest(own, spec.variables)}")
        return names.index(folded(own))

    constant: dict[int, float] = {}
    density: float | int | None = None
    for unit, spot in reversed(levels):
        constant |= {variable(own, spot / "constant"): value for own, value in (unit.constant or {}).items()}
        if unit.density is not None:
            density = variable(unit.density, spot / "density") if isinstance(unit.density, str) else float(unit.density)
    remedy = f"give it a value with `constant`{f' under `domains.units.{name}`' * bool(name)}."
    subject = Subject(
        spec.variables,
        [each for each in range(len(spec.variables)) if each not in constant],
        f" in `{name}`" * bool(name),
        levels[-1][1] / "variables",
        f"Add samples, or {remedy}",
        f"There is nothing to simulate: remove it, or {remedy}",
    )
    chosen = choices([*levels], frame, len(subject.variables))
    return Domain(name, fit_parts(subject, frame, chosen, samples, notes), constant, density)


def _fit_thickness(
    domains: Domains, spot: YamlLocation, frame: Frame, samples: Samples, notes: list[str]
) -> list[Part]:
    assert frame.ground
    places, whole, least = thicknesses(samples.logs, frame.ground, len(samples.units))
    if short := int((~np.isnan(least)).any(axis=1).sum()):
        notes.append(
            f"{short:,} holes end above `{samples.units[-1]}`. Their last layer is at least as thick as logged."
        )
    subject = Subject(
        [f"{name} thickness" for name in samples.units[:-1]],
        list(range(whole.shape[1])),
        " of the layers",
        spot / "layers",
        "A hole counts if it passes into a lower layer; name inclined holes of a point table with `hole_id`.",
        "List the layers that the holes cut from the top down, or fix them with `blocks`.",
    )
    plan = Frame(frame.grid.plan())
    chosen = choices([(domains.thickness, spot / "thickness")], plan, whole.shape[1])
    return fit_parts(
        subject, plan, chosen, Sampled(places, np.arange(len(places)), whole, places[:0], floors=least), notes
    )


def _ground(spec: Spec, spot: YamlLocation, samples: Samples, notes: list[str]) -> Surface | None:
    if spec.topography not in (None, "collars"):
        read, grid = (
            surface.Surface(spot / "topography", spec.topography, spec.no_data, spec.coordinates),
            spec.built_grid(),
        )
        plan = grid.centres(grid.plan().cells())[:, :2]
        heights, reach = (
            read.drape(plan, "They take the height of its nearest point."),
            np.ptp(plan, axis=0) + grid.size[:2],
        )
        is_near = (np.abs(read.points[:, :2] - plan.mean(axis=0)) <= reach).all(axis=1)
        if np.isnan(heights).all() and not is_near.any():
            read.refuse_miss(plan)
        notes += read.notes
        return Surface(read.points, read.triangles if read.has_faces else None)
    return Surface(samples.logs.collars) if spec.topography or (spec.domains and spec.domains.layers) else None


def _read_domains(
    spec: Spec, spot: YamlLocation, name: str, units: list[str], notes: list[str]
) -> tuple[Array, list[str]]:
    """The domain of each cell of the grid, or -1 where the table has none."""
    table, grid = open_table(spec, spot, name), spec.built_grid()
    positions = read_other_positions(table, spec)
    positions[:, spec.dimensions :] = grid.origin[spec.dimensions :]
    unit, units = read_units(table, spec, notes, units)
    cells = grid.cells_at(positions)
    rows = np.flatnonzero(((cells >= 0) & (cells < grid.count)).all(axis=1))
    index, rock = (
        np.ravel_multi_index(cells[rows].T[::-1], grid.count[::-1]),
        np.full(np.prod(grid.count), -1, np.int16),
    )
    rock[index] = unit[rows]
    astray = (np.abs(positions - grid.centres(cells))[rows] > 0.02 * np.array(grid.size)).any(axis=1)
    for wrong, fault in ((astray, "is not a block's centre"), (rock[index] != unit[rows], "has two domains")):
        if wrong.any():
            raise table.place(int(rows[wrong.argmax()])).error(
                f"the position {fault} {more_rows(int(wrong.sum()))}. Give a row for each block of the `grid`."
            )
    if absent := int((rock < 0).sum()):
        notes.append(f"{absent:,} cells of the grid have no domain in {table.path.name}, and are left out.")
    return rock, units


def _check_reach(grid: Grid, positions: Array, spot: YamlLocation) -> None:
    if not len(positions):
        return
    low = np.subtract(grid.origin, np.divide(grid.size, 2))
    high = low + np.multiply(grid.size, grid.count)
    beyond = np.maximum(low - positions, positions - high)
    if (beyond > np.maximum(np.ptp(positions, axis=0) / 2, grid.size)).any(axis=1).all():
        raise spot.error(
            f"is far from every sample: it runs from {spelt(low)} to {spelt(high)}, and they from "
            f"{spelt(positions.min(axis=0))} to {spelt(positions.max(axis=0))}. "
            "Check `origin`, the order of `coordinates` and their units."
        )

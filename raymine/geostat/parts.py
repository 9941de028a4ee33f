"""The fields of one domain, fitted as a SPEC says to the samples that can serve."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from raymine.errors import listed
from raymine.formats.document import YamlLocation
from raymine.geostat.declustering import cell_size, cell_weights
from raymine.geostat.field import Choices, Field, fit_field
from raymine.geostat.layers import Frame
from raymine.geostat.spec import Settings
from raymine.geostat.variogram import SAME_PLACE
from raymine.jit import Array

FEWEST, FEWEST_WITH_VARIOGRAM = 10, 3  # samples of a variable
_PLENTY = 200  # rows with all variables, which are enough to relate them whatever share of the rows they are


@dataclass(frozen=True)
class Part:
    """Variables that are simulated together."""

    variables: list[int]
    names: list[str]
    hole: Array  # [sample]
    field: Field


@dataclass(frozen=True)
class Sampled:
    positions: Array
    hole: Array
    grades: Array  # [sample, variable]
    beside: Array  # the positions of other domains' samples
    collars: Array | None = None  # [hole, 3], to decluster whole holes in plan
    floors: Array | None = None  # what missing grades are known to exceed


@dataclass(frozen=True)
class Subject:
    """What is to be fitted, and how messages speak of it."""

    names: list[str]  # by variable
    variables: list[int]  # those to simulate
    where: str  # as in " in `SAP`"
    spot: YamlLocation
    if_few: str
    if_constant: str


def choices(levels: list[tuple[Settings, YamlLocation]], frame: Frame, variables: int) -> Choices:
    """Each setting from the first level that gives it."""

    def first(key: str) -> tuple[Settings, YamlLocation]:
        settings, spot = next((level for level in levels if getattr(level[0], key) is not None), levels[-1])
        return settings, spot / key

    settings, spot = first("trend")
    if "depth" in (trend := settings.trend or []) and frame.ground is None:
        raise spot.error("has `depth`, which is measured from the ground. Add `topography`, or use `z`.")
    settings, spot = first("variograms")
    if len(variograms := settings.variograms or []) not in (0, 1, variables):
        raise spot.error(f"has {len(variograms)} models for {variables} factors. Give one for each, or one for all.")
    cell = first("declustering")[0].declustering
    return Choices(
        cell=np.array((cell + cell[-1:] * 2)[:3]) if cell else None,
        measure=partial(frame.measures, tuple(trend)) if trend else None,
        lag=first("lag")[0].lag,
        variograms=[each.built() for each in variograms],
    )


def fit_parts(subject: Subject, frame: Frame, chosen: Choices, samples: Sampled, notes: list[str]) -> list[Part]:
    grid, chosen = frame.grid, replace(chosen, beside=samples.beside)
    floors = np.full(samples.grades.shape, np.nan) if samples.floors is None else samples.floors
    near = max(1e-3 * min(np.divide(grid.size, grid.points)[:2]), 4 * SAME_PLACE)
    used = ~(np.isnan(samples.grades) & np.isnan(floors))[:, subject.variables].all(axis=1)
    columns = (each[used] for each in (samples.positions, samples.hole, samples.grades, floors))
    positions, hole, grades, floors = _merged(*columns, near=near)
    if merged := int(used.sum()) - len(positions):
        notes.append(f"{merged:,} samples{subject.where} lie within {near:.2g} of another, and are averaged with it.")
    for variable in subject.variables:
        _check(subject, variable, grades[:, variable], FEWEST_WITH_VARIOGRAM if chosen.variograms else FEWEST)
    by_hole = None
    if samples.collars is not None:
        # Under a layer's base no hole goes on, so cells there would give its deepest samples too much weight.
        plan = samples.collars * [1, 1, 0]
        cell = cell_size(plan) if chosen.cell is None else chosen.cell
        chosen, by_hole = replace(chosen, cell=cell), cell_weights(plan, cell)
    parts, groups = [], _groups(~np.isnan(grades), subject.variables)
    if len(groups) > 1:
        apart = "; ".join(listed(subject.names[variable] for variable in group) for group in groups)
        if len(chosen.variograms) > 1:
            raise subject.spot.error(
                f"share too few samples{subject.where} for joint factors: {apart}. Give one variogram for all."
            )
        notes.append(f"Too few samples{subject.where} have all variables, so these are simulated apart: {apart}.")
    for group in groups:
        rows = ~(np.isnan(grades) & np.isnan(floors))[:, group].all(axis=1)
        own = replace(chosen, weights=None if by_hole is None else by_hole[hole[rows]])
        field = fit_field(positions[rows], grades[rows][:, group], own, floors[rows][:, group])
        names = [subject.names[variable] for variable in group]
        if lacking := int(np.isnan(field.grades).any(axis=1).sum()):
            notes.append(
                f"{rows.sum() - lacking:,} of {rows.sum():,} samples{subject.where} have all of {listed(names)}, and "
                f"give the factors and variograms. The other {lacking:,} serve too: what they lack is simulated."
            )
        if twins := int(field.errors.any(axis=0).sum()):
            notes.append(f"{twins:,} samples{subject.where} disagree with one close beside them, and count as inexact.")
        parts.append(Part(group, names, hole[rows], field))
    return parts


def _check(subject: Subject, variable: int, grades: Array, fewest: int) -> None:
    values, name = grades[~np.isnan(grades)], subject.names[variable]
    if len(values) < fewest:
        raise subject.spot.error(
            f"has too few samples of `{name}`{subject.where}: {len(values)} at separate places, where {fewest} are "
            f"needed. {subject.if_few}"
        )
    if np.ptp(values) <= 1e-12 * abs(values[0]):
        raise subject.spot.error(
            f"has `{name}`, which is constant: {values[0]:g} in all {len(values):,} samples{subject.where}. "
            f"{subject.if_constant}"
        )


def _merged(positions: Array, hole: Array, grades: Array, floors: Array, *, near: float) -> tuple[Array, ...]:
    """Samples at one place as one, in an order that does not depend on the file's."""
    order = np.lexsort(positions.T)
    positions, hole, grades, floors = positions[order], hole[order], grades[order], floors[order]
    twins = cKDTree(positions).query_pairs(near, output_type="ndarray")
    if not len(twins):
        return positions, hole, grades, floors
    count, group = connected_components(coo_array((np.ones(len(twins)), twins.T), (len(hole),) * 2), directed=False)
    (sums, counts), least = np.zeros((2, count, grades.shape[1])), np.full((count, grades.shape[1]), np.nan)
    np.add.at(sums, group, np.nan_to_num(grades))
    np.add.at(counts, group, ~np.isnan(grades))
    np.fmax.at(least, group, floors)
    first = np.unique(group, return_index=True)[1]
    return positions[first], hole[first], sums / np.where(counts, counts, np.nan), np.where(counts, np.nan, least)


def _groups(assayed: Array, variables: list[int]) -> list[list[int]]:
    """Variables that share enough samples to be related, the best sampled first."""
    groups: list[list[int]] = []
    for variable in sorted(variables, key=lambda each: -assayed[:, each].sum()):
        for group in groups:
            shared, most = assayed[:, [*group, variable]].all(axis=1).sum(), assayed[:, group[0]].sum()
            if shared >= max(min(_PLENTY, most / 5), min(most, 30), len(group) + 2):
                group.append(variable)
                break
        else:
            groups.append([variable])
    return [sorted(group) for group in groups]

"""The samples of each field beside its realisations at the same support, that of points."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from raymine.geostat.checks import CrossValidation, Lattice, cross_validate
from raymine.geostat.declustering import cell_size
from raymine.geostat.deposit import Deposit
from raymine.geostat.factors import correlations
from raymine.geostat.grid import Grid
from raymine.geostat.parts import Part
from raymine.geostat.realisations import Geometries
from raymine.jit import Array

LAGS = 12
_SHOWN = 10  # realisations


@dataclass(frozen=True)
class Drawn:
    deposit: Deposit
    geometries: Geometries
    blocks: Array  # [variable, block, realisation]
    points: Array  # [variable, block, shown realisation]
    units: Mapping[str, str] = field(default_factory=dict)  # the SPEC's labels


@dataclass(frozen=True)
class View:
    domain: str
    part: Part
    grid: Grid
    cells: Array  # [point, 3]
    values: Array  # [variable, point, realisation], NaN where the block is in another domain
    units: Mapping[str, str]  # by variable, and for `length`
    is_thickness: bool = False

    def label(self, subject: str) -> str:
        return f"{self.domain}: {subject}" if self.domain else subject

    @cached_property
    def tested(self) -> CrossValidation:
        return cross_validate(self.part.field, self.part.hole)

    @cached_property
    def correlations(self) -> tuple[Array, Array]:
        """[variable, variable] of the declustered samples, and of the realisations."""
        field = self.part.field
        return correlations(field.grades.T, field.weights[:, 0]), correlations(
            self.values.reshape(len(self.values), -1)
        )

    @cached_property
    def reach(self) -> Array:
        """[3] the longest range along x, y and z."""
        structures = [each for variogram in self.part.field.variograms for each in variogram.structures]
        return np.max([np.zeros(3), *(1 / np.linalg.norm(each.metric, axis=0) for each in structures)], axis=0)

    @cached_property
    def steps(self) -> Array:
        """[3] lags of whole blocks that cover the ranges or half the blocks, and are seldom finer than the drilling."""
        blocks = np.minimum(1.2 * self.reach / self.grid.size, np.ptp(self.cells, axis=0) / 2)
        spacing = cell_size(self.part.field.positions) / 2 / self.grid.size
        return np.maximum(np.maximum(blocks / LAGS, np.minimum(spacing, blocks / 4)).round(), 1) * self.grid.size

    @cached_property
    def lattices(self) -> tuple[Lattice, Lattice]:
        """Of the samples and of the realisations."""
        return Lattice(self.part.field.positions, self.steps), Lattice(self.grid.centres(self.cells), self.steps)


def with_unit(title: str, units: Mapping[str, str], key: str | None = None) -> str:
    """A title with the unit of that name, or of `key`, if there is one."""
    return f"{title} ({units[key or title]})" if (key or title) in units else title


def shown_realisations(count: int) -> Array:
    return np.arange(min(count, _SHOWN)) * count // min(count, _SHOWN)


def views_of(drawn: Drawn) -> list[View]:
    deposit, geometries, plan = drawn.deposit, drawn.geometries, drawn.deposit.grid.plan()
    thickness = geometries.thickness[..., shown_realisations(geometries.thickness.shape[2])]
    views = []
    rock = geometries.rock[:, geometries.of[shown_realisations(len(geometries.of))]]
    for number, domain in enumerate(deposit.domains):
        blocks = np.flatnonzero((rock == number).any(axis=1))
        for part in domain.parts if len(blocks) else ():
            values = np.where(rock[blocks] == number, drawn.points[part.variables][:, blocks], np.nan)
            views.append(View(domain.name, part, deposit.grid, deposit.levelled[blocks], values, drawn.units))
    for part in deposit.thickness:
        lengths = dict.fromkeys([*part.names, "length"], drawn.units["length"]) if "length" in drawn.units else {}
        views.append(View("", part, plan, plan.cells(), thickness[part.variables], lengths, True))
    return views

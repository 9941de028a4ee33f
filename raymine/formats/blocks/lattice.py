"""The grid that a block file's centres lie on, and the rows that do not."""

import math
from typing import NamedTuple

import numpy as np

from raymine.errors import Faults, InputError
from raymine.formats.blocks.rotation import find_rotation
from raymine.formats.blocks.spacing import Axis, in_parents, noise_of, on_axis, spacing
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table
from raymine.jit import Array
from raymine.model.problem import turned

MOST_CELLS = 200_000_000
MOST_CELLS_A_BLOCK = 1000
_ANY_GRID = 2_000_000  # cells that cost too little to refuse


class Lattice(NamedTuple):
    axes: list[Axis]
    rotation: float

    @property
    def off(self) -> Array:
        return self.axes[0].off | self.axes[1].off | self.axes[2].off


class Centres:
    """`sizes` is [row, axis] where the blocks differ from their parents' size."""

    def __init__(
        self, table: Table, columns: list[int], centre: Array, sizes: Array | None, spot: YamlLocation
    ) -> None:
        self.table, self.columns, self.centre, self.sizes, self.spot = table, columns, centre, sizes, spot
        self.noise = [noise_of(values) for values in centre.T]

    def lattice(self, size: list[float] | None, rotation: float | None) -> Lattice:
        """The best fit. Without a size, any centres fit some fine grid, so a rotation is looked for first."""
        if rotation is not None:
            return self._fit(size, rotation)
        straight = self._fit(size, 0.0) if size else None
        if straight and not straight.off.any():
            return straight
        found = find_rotation(self.centre, self.sizes, max(self.noise[:2]))
        if found:
            quarter = [found - math.copysign(90, found)] if size else []  # the sizes say which axis is x
            best = min((self._fit(size, angle) for angle in (found, *quarter)), key=lambda fit: fit.off.sum())
            if best.off.mean() < min(0.25, straight.off.mean() if straight else 1):
                return best
        return straight or self._fit(None, 0.0)

    def _fit(self, size: list[float] | None, rotation: float) -> Lattice:
        noise = [max(self.noise[:2])] * 2 + self.noise[2:] if rotation else self.noise
        along = turned(self.centre, -rotation).T
        return Lattice(
            [self._axis(axis, along[axis], size[axis] if size else None, noise[axis]) for axis in range(3)], rotation
        )

    def _axis(self, axis: int, values: Array, step: float | None, noise: float) -> Axis:
        if step is None:
            if not (found := spacing(values, noise)):
                raise self.spot.error(
                    f"has blocks at a single {'xyz'[axis]}, so their size is unknown. Add `block_size`."
                )
            return on_axis(values, found, noise)
        if self.sizes is not None:
            return in_parents(values, self.sizes[:, axis], step, noise)
        fit = on_axis(values, step, noise)
        if fit.off.any() and (exact := spacing(values, noise)) and abs(exact / step - 1) < 0.002:
            return min(fit, on_axis(values, exact, noise), key=lambda fit: fit.off.sum())  # 3.33 for a third of 10
        return fit

    def off_grid(self, lattice: Lattice, faults: Faults) -> None:
        for axis, fit in enumerate(lattice.axes):
            if not len(rows := np.flatnonzero(fit.off)):
                continue
            name, value = self.table.names[self.columns[axis]], self.centre[rows[0], axis]
            cause, remedy = f"`{name}` is off the grid of spacing {fit.step:g}", "Move or remove those rows."
            if lattice.rotation and axis < 2:
                cause += f", rotated by {lattice.rotation:g} degrees,"
            if self.sizes is not None:
                cause = f"the block reaches beyond its parent of {fit.step:g} along `{name}`"
                remedy = "Give the parents' `block_size`, or correct those rows."
            elif len(rows) > 0.1 * len(fit.off):
                remedy = (
                    "Correct `block_size`, give the `rotation`, or move or remove those rows. Sub-blocks need size "
                    "columns such as `dx, dy, dz`, and a model that dips or plunges must be exported upright."
                )
            faults.add(self.table.fault(rows, cause, f": it is {value:.10g}. {remedy}"))


def shape_of(table: Table, numbers: Array, rows: Array) -> tuple[int, int, int]:
    """Cells along z, y and x for cell numbers from 0, [axis, row], unless stray rows would make the grid vast."""
    counts = numbers.max(axis=1) + 1
    cells = counts.prod()
    if cells > _ANY_GRID and len(stray := far_rows(numbers)):
        raise _too_wide(table, rows[stray], counts, "far more than the rest need")
    if cells > MOST_CELLS or cells > max(_ANY_GRID, MOST_CELLS_A_BLOCK * len(rows)):
        farthest = np.abs(numbers - np.median(numbers, axis=1, keepdims=True)).max(axis=0).argmax()
        limit = f"{MOST_CELLS:,}" if cells > MOST_CELLS else f"{MOST_CELLS_A_BLOCK:,} for each block"
        raise _too_wide(table, rows[[farthest]], counts, f"above the limit of {limit}")
    return int(counts[2]), int(counts[1]), int(counts[0])


def far_rows(numbers: Array) -> Array:
    """The few blocks that lie farther from all the others than those are wide."""
    few, far = numbers.shape[1] // 1000 + 1, np.zeros(numbers.shape[1], bool)
    for own in numbers if numbers.shape[1] > 3 else ():
        low, high = np.partition(own, [few, -1 - few])[[few, -1 - few]]
        reach = max(high - low, 50)
        far |= (own < low - reach) | (own > high + reach)
    return np.flatnonzero(far)


def _too_wide(table: Table, rows: Array, counts: Array, why: str) -> InputError:
    span = " by ".join(f"{count:,.0f}" for count in counts)
    remedy = f": the blocks then span {span} cells, {why}. Remove stray rows, or correct `block_size`."
    return table.fault(rows, "a block lies farthest out", remedy)

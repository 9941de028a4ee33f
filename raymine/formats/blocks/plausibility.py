"""Plausibility checks of a block model: warnings of holes, of air that has mass, and of wrong units."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raymine.errors import Place, more_rows
from raymine.formats.blocks.block_scope import BlockScope
from raymine.formats.blocks.columns import Text, are_equal
from raymine.formats.blocks.geometry import Layout
from raymine.formats.blocks.variables import Variables
from raymine.formats.tables.arrow import to_arrow, to_numpy
from raymine.formats.tables.missing import is_missing
from raymine.formats.tables.table import Table
from raymine.formats.tables.text import folded
from raymine.jit import Array
from raymine.model.expressions import Expression

_UNIT = r"(?:[ _(\[].*)?"
DENSITY = re.compile(r"(?:bulk[ _]?|dry[ _]?)?(?:density|dens|densidad|densidade|sg|bd|rho)" + _UNIT)
TONNES = re.compile(r"(?:block[ _]?)?(?:tonnes|tons?|tonnage|mass)(?:_t| ?[(\[].*)?")
# The share of the mass that the richest tenth of the mineralised blocks may have: assumed, and wide. Gold and silver
# reach down to ounces per ton taken for grams per tonne.
_SHARES = {
    "cu": (3e-4, 0.15),
    "ni": (3e-4, 0.1),
    "zn": (3e-4, 0.4),
    "pb": (3e-4, 0.4),
    "mo": (1e-5, 0.02),
    "co": (1e-5, 0.03),
    "fe": (0.01, 0.75),
    "au": (2e-9, 1e-4),
    "ag": (2e-8, 3e-3),
}
_WORDS = {"copper": "cu", "nickel": "ni", "zinc": "zn", "lead": "pb", "iron": "fe", "gold": "au", "silver": "ag"}
_UNITS = {"t": 1.0, "tonnes": 1.0, "kg": 1e-3, "g": 1e-6, "grams": 1e-6}  # in tonnes, by how an attribute's name ends
_MASSES = ("tonnes", "tons", "tonnage", "mass")


class PlausibilityParameters(NamedTuple):
    """Beyond these values a check warns."""

    least_density: float = 0.035  # of coal, in tons per cubic foot
    most_density: float = 10.0  # of massive sulphide, in tonnes per cubic metre
    mass_error: float = 0.02  # relative, between the mine's mass and a column of tonnes that it does not use


PARAMETERS = PlausibilityParameters()


def find_metal(name: str) -> str | None:
    """The symbol of the metal that a column's name mentions, as in `Au g/t` or `cu_pct`; None if there is none."""
    words = (_WORDS.get(word, word) for word in re.findall("[a-z]+", name.lower()))
    return next((word for word in words if word in _SHARES), None)


def air_rows(table: Table) -> Array | None:
    """[row] bool: whether some column calls the block air. None if no block is air."""
    texts = [column for column in table.data.columns if pa.types.is_string(column.type)]
    found = [to_numpy(pc.is_in(column, to_arrow(["air", "Air", "AIR"]))) for column in texts]
    return np.any(found, axis=0) if np.any(found) else None


def stated_tonnes(table: Table, used: list[str]) -> tuple[str, float] | None:
    """The name and the sum of a column of tonnes that is not among the `used` columns, if there is one."""
    for name, column in zip(table.names, table.data.columns, strict=True):
        is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        if is_number and TONNES.fullmatch(folded(name)) and folded(name) not in map(folded, used):
            values = to_numpy(column).astype(float)
            return name, values[~is_missing(values)].sum()
    return None


def against_stated(stated: tuple[str, float], total: float, place: Place) -> list[str]:
    """A warning if the `total` of the mass attribute at `place` differs from the result of `stated_tonnes`."""
    name, own = stated
    if place.key.rpartition(".")[2] not in _MASSES or abs(total - own) <= PARAMETERS.mass_error * abs(own) or not own:
        return []
    return [
        place.say(
            f"comes to {total:,.0f}, but the column `{name}` adds up to {own:,.0f}. "
            "If the surface cuts some blocks, use that column."
        )
    ]


def equal_layers(variables: Variables, place: Place) -> list[str]:
    """A warning if all realisations are equal.

    Files and stacks of realisations repeat their plain columns, so it warns only if no column that is used varies.
    """
    arrays = [value.codes if isinstance(value, Text) else value for value in map(variables.values.get, variables.read)]
    if all(are_equal(np.transpose(values)) for values in arrays if values is not None):
        return [place.say("are all equal in the columns that the mine uses. Check the export.")]
    return []


def of_mine(
    table: Table, layout: Layout, sample: BlockScope, attributes: dict[str, Expression], mass: str, heavy_air: Array
) -> Iterator[str]:
    """Warnings of a mine's holes, air, density and grades.

    `sample` has some of its blocks, `mass` names its mass attribute, and `heavy_air` lists the rows of air with mass.
    """
    yield from _check_holes(table, layout)
    if len(heavy_air):
        yield table.place(heavy_air.min()).say(
            f"a block of air has `{mass}` {more_rows(len(heavy_air))}. Give air none, or remove those rows."
        )
    if mass in attributes and mass in _MASSES:
        yield from _check_density(layout, sample, attributes[mass], mass)
        for name, expression in attributes.items():
            yield from _check_grade(sample, name, expression, mass)


def _check_holes(table: Table, layout: Layout) -> Iterator[str]:
    """Warn of empty cells that have blocks both above and below them."""
    cells = layout.cells
    if cells is None or len(cells.index) == np.prod(cells.shape):
        return
    bench, column = np.divmod(cells.index, cells.shape[1] * cells.shape[2])
    top, bottom = np.full((2, column.max() + 1), [[-1], [cells.shape[0]]], np.int64)
    np.maximum.at(top, column, bench)
    np.minimum.at(bottom, column, bench)
    counts = np.bincount(column)
    holes = np.where(counts > 0, top - bottom + 1 - counts, 0)
    if holes.any():
        blocks = np.flatnonzero(column == (holes > 0).argmax())
        roof = blocks[1:][np.diff(bench[blocks]) > 1][0]
        row = layout.order[roof if layout.starts is None else layout.starts[roof]]
        yield table.place(row).say(
            f"there is a hole under this block, and {holes.sum():,} empty cells lie between blocks in all. "
            "They cost nothing to dig, so if they are rock, export the waste too."
        )


def _check_density(layout: Layout, sample: BlockScope, expression: Expression, mass: str) -> Iterator[str]:
    tonnes, volume = sample.attributes[mass][:, :1], layout.volume()
    if (tonnes < 0).any():
        yield expression.place.say("is negative in some blocks. Check for codes that stand for missing values.")
    uses = " ".join(expression.names).lower()
    if volume is None or not (tonnes > 0).any() or not re.search(r"volume|dens|\bsg\b", uses):
        return
    density = np.median((tonnes / (volume[sample.parts] if np.ndim(volume) else volume))[tonnes > 0])
    if not PARAMETERS.least_density <= density <= PARAMETERS.most_density:
        yield expression.place.say(
            f"gives a typical block a density of {density:,.4g}, where rock has about 2.7 tonnes a cubic metre or "
            "0.08 tons a cubic foot. Check the density's unit and the block size."
        )


def _check_grade(sample: BlockScope, name: str, expression: Expression, mass: str) -> Iterator[str]:
    """Warn of an implausible grade, for an attribute that is mass times grade times a constant of a known unit."""
    columns = [each for each in expression.names if each in sample.variables.read and each != mass]
    columns = [each for each in columns if find_metal(each)] or columns
    grade = sample.variables.values[columns[0]] if len(columns) == 1 and name != mass else None
    if not isinstance(grade, np.ndarray):
        return
    grade, tonnes = grade[sample.parts, 0], sample.attributes[mass][:, 0]
    if not (rich := (grade > 0) & (tonnes > 0)).any():
        return
    factors = sample.attributes[name][rich, 0] / tonnes[rich] / grade[rich]
    factor, metal = factors[0], find_metal(columns[0])
    if not factor > 0 or np.ptp(factors) > 1e-6 * factor:
        return
    unit = _UNITS.get(name.rpartition("_")[2]) if "_" in name else None
    if unit is None and np.isclose(factor, 0.01) and metal not in ("au", "ag"):
        unit = 1.0
    if unit is None and metal in ("au", "ag") and not re.search("ppb", columns[0], re.IGNORECASE):
        unit = 1e-6 if np.isclose(factor, 1) else 31.1e-6 if np.isclose(factor, 1 / 31.1, rtol=0.001) else None
    if unit is None:
        return
    high = np.quantile(grade[rich], 0.9)
    least, most = _SHARES[metal] if metal else (0.0, 1.0)
    if not least <= (share := high * factor * unit) <= most:
        meaning = f"{share * 1e6:,.3g} g/t" if metal in ("au", "ag") else f"{share * 100:,.3g} % of their mass"
        yield expression.place.say(
            f"makes the richer blocks {meaning}, from a `{columns[0]}` of {high:,.4g}. That looks a hundred or a "
            f"thousand times too {'high' if share > most else 'low'}: check for percent, fractions, ppm and ppb."
        )

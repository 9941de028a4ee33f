"""The validation page's views of whole blocks: sections and grade-tonnage curves."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np

from raymine.geostat.checks import grade_tonnage
from raymine.jit import Array
from raymine.report.charts import Chart, band, colour, figure, line
from raymine.simulation.statistics import Figures
from raymine.simulation.views import Drawn

_PIXELS = 160  # along an axis of a section
_CUT_OFFS = 25


def sections(drawn: Drawn) -> list[Chart]:
    """Through the row and the bench that hold the most of the first variable."""
    deposit, charts = drawn.deposit, []
    cells, grid, last = deposit.cells, deposit.grid, drawn.blocks.shape[2] - 1
    for across, up, title in ((1, 2, "Section at y = {:.10g}"), (2, 1, "Plan at z = {:.10g}")):
        if up == 2 and grid.count[2] == 1:
            continue
        level = np.bincount(cells[:, across], np.abs(drawn.blocks[0, :, 0]) + 1e-9).argmax()
        stride = -(-np.array(grid.count) // _PIXELS)[[0, up]]
        blocks = np.flatnonzero((cells[:, across] == level) & ~(cells[:, [0, up]] % stride).any(axis=1))
        x, y = (
            grid.origin[axis] + grid.size[axis] * np.arange(0, grid.count[axis], step)
            for axis, step in zip((0, up), stride, strict=True)
        )
        cut, figures = (x, y, "xyz"[up], tuple((cells[blocks][:, [0, up]] // stride).T[::-1])), Figures()
        for name, grades in zip(deposit.variables, drawn.blocks[:, blocks], strict=True) if len(blocks) else ():
            scale = {"colorscale": "Viridis", "zmin": grades.min(), "zmax": np.quantile(grades, 0.99)}
            figures |= {f"{name}, realisation {n + 1}": _picture(cut, grades[:, n], scale) for n in (0, last)}
            if last:
                figures[f"{name}, mean"] = _picture(cut, grades.mean(axis=1), scale)
                spread = np.subtract(*np.quantile(grades, [0.9, 0.1], axis=1))
                figures[f"{name}, P90 less P10"] = _picture(cut, spread, {"colorscale": "Cividis"})
        if (count := len(deposit.domains)) > 1:
            key = {"tickvals": list(range(count)), "ticktext": [domain.name for domain in deposit.domains]}
            steps = [[(number + end) / count, colour(number)] for number in range(count) for end in (0, 1)]
            scale = {"colorscale": steps, "zmin": -0.5, "zmax": count - 0.5, "colorbar": key}
            for n in (0, last) if deposit.thickness else (0,):
                figures[f"Domains, realisation {n + 1}"] = _picture(
                    cut, drawn.geometries.rock[blocks, drawn.geometries.of[n]], scale
                )
        charts.append(Chart(title.format(grid.origin[across] + level * grid.size[across]), figures, wide=True))
    return charts


def _picture(cut: tuple[Array, Array, str, tuple[Array, ...]], values: Array, scale: dict[str, Any]) -> dict[str, Any]:
    x, y, upward, pixels = cut
    image = np.full((len(y), len(x)), np.nan)
    image[pixels] = [float(f"{value:.3g}") for value in values.tolist()]
    axis = {"title": upward, **({"scaleanchor": "x"} if upward == "y" else {})}
    return figure([{"type": "heatmap", "x": x, "y": y, "z": image, **scale}], "x", axis, hovermode="closest")


def grade_tonnage_curves(drawn: Drawn) -> list[Chart]:
    deposit, names = drawn.deposit, drawn.deposit.variables
    has_tonnes = all(domain.density is not None for domain in deposit.domains)
    cut_offs = np.linspace(drawn.blocks[0].min(), np.quantile(drawn.blocks[0, :, 0], 0.98), _CUT_OFFS, dtype=float)
    choices = {"": list(range(len(deposit.domains)))}
    if len(deposit.domains) > 1:
        choices = {"All domains": choices[""]} | {
            domain.name: [number] for number, domain in enumerate(deposit.domains)
        }
    tonnes = np.empty((len(choices), _CUT_OFFS, len(drawn.geometries.of)))
    grades = np.empty((len(choices), len(names), *tonnes.shape[1:]))
    for realisation, geometry in enumerate(drawn.geometries.of):
        own, rock = drawn.blocks[:, :, realisation], drawn.geometries.rock[:, geometry]
        mass = np.full(len(rock), np.prod(deposit.grid.size))
        for number, domain in enumerate(deposit.domains) if has_tonnes else ():
            mass[rock == number] *= (
                own[domain.density, rock == number] if isinstance(domain.density, int) else domain.density or 1
            )
        for choice, numbers in enumerate(choices.values()):
            tonnes[choice, :, realisation], grades[choice, :, :, realisation] = grade_tonnage(
                own, mass * np.isin(rock, numbers), cut_offs
            )

    def curve(values: Array, title: str) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # nothing is above the highest cut-offs
            low, middle, high = np.nanquantile(values, [0.1, 0.5, 0.9], axis=1)
        return figure(
            [band(cut_offs, low, high, "P10 to P90"), line(cut_offs, middle, "P50")], f"Cut-off of {names[0]}", title
        )

    amount = "Tonnes" if has_tonnes else "Volume"
    amounts, means, ratios = Figures(), Figures(), Figures()
    for label, own_tonnes, own in zip(choices, tonnes, grades, strict=True):
        amounts[label], prefix = curve(own_tonnes, amount), f"{label}: " * bool(label)
        means |= {prefix + name: curve(values, f"Mean {name}") for name, values in zip(names, own, strict=True)}
        for one, other in combinations(range(len(names)), 2):
            title = f"{names[one]} / {names[other]}"
            ratios[prefix + title] = curve(own[one] / np.where(own[other] != 0, own[other], np.nan), title)
    return [
        Chart(
            f"{amount} above the cut-off",
            amounts,
            "" if has_tonnes else "With a `density` in the SPEC, this shows tonnes.",
        ),
        Chart("Grades above the cut-off", means),
        Chart("Ratios above the cut-off", ratios),
    ]

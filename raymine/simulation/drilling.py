"""The validation page's views of the samples themselves: where the holes are, and how the variables go together."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import rankdata

from raymine.geostat.factors import correlations
from raymine.geostat.grid import Grid
from raymine.geostat.samples import Samples
from raymine.jit import Array
from raymine.report.charts import BLUE, GREY, INK, Chart, Trace, faded, figure, line, points
from raymine.report.page import Table
from raymine.simulation.views import View, with_unit

_MOST_POINTS = 400  # of the samples, and of a realisation, in each panel of a scatter matrix
_MOST_VARIABLES = 7  # in one scatter matrix


def hole_map(samples: Samples, variables: Sequence[str], grid: Grid, units: Mapping[str, str]) -> Chart:
    """Each hole at the middle of its samples, coloured by their mean, with the outline of the grid."""
    _, first, hole = np.unique(samples.hole, return_index=True, return_inverse=True)
    x, y = (np.bincount(hole, along) / np.bincount(hole) for along in samples.positions.T[:2])
    names = [samples.holes[number] for number in samples.hole[first]] if samples.holes else None
    low = np.array(grid.origin[:2]) - np.array(grid.size[:2]) / 2
    (west, south), (east, north) = low, low + np.multiply(grid.count[:2], grid.size[:2])
    outline = line([west, east, east, west, west], [south, south, north, north, south], "Grid", GREY, dash="dot")
    figures = {}
    for name, grades in zip(variables, samples.grades.T, strict=False):
        assayed = np.bincount(hole, ~np.isnan(grades))
        mean = np.bincount(hole, np.nan_to_num(grades)) / np.where(assayed > 0, assayed, np.nan)
        scale = {"color": mean, "colorscale": "Viridis", "colorbar": {"title": {"text": with_unit(name, units)}}}
        holes: Trace = points(x, y, "Holes", size=7) | {"text": names or ""}
        holes["marker"] |= scale
        across, up = (with_unit(axis, units, "length") for axis in ("x", "y"))
        figures[name] = figure(
            [outline, holes], across, {"title": up, "scaleanchor": "x"}, hovermode="closest", height=480
        )
    return Chart("Map of the holes", figures, "The colour is the plain mean of a hole's samples.", wide=True)


def scatter_matrices(views: Sequence[View]) -> Chart:
    figures, rng = {}, np.random.default_rng(0)
    for view in (view for view in views if len(view.part.names) > 1):
        count = min(len(view.part.names), _MOST_VARIABLES)
        clouds = {
            "Realisations": (_draw_points(view.values[:count].reshape(count, -1), rng), faded(BLUE, 0.4)),
            "Samples": (_draw_points(view.part.field.grades.T[:count], rng), faded(INK, 0.55)),
        }
        titles = [with_unit(name, view.units) for name in view.part.names[:count]]
        figures[view.label(", ".join(view.part.names[:count]))] = _make_matrix(clouds, titles)
    note = f"Up to {_MOST_POINTS} points of each, drawn at random. The samples are not declustered here."
    return Chart("Scatter matrix", figures, note, wide=True)


def _draw_points(values: Array, rng: np.random.Generator) -> Array:
    whole = np.flatnonzero(~np.isnan(values).any(axis=0))
    return values[:, rng.permutation(whole)[:_MOST_POINTS]]


def _make_matrix(clouds: Mapping[str, tuple[Array, str]], titles: Sequence[str]) -> dict[str, Any]:
    """A panel for each pair of variables, under the diagonal. `clouds` has [variable, point] values and a colour."""
    side, layout = len(titles) - 1, dict[str, Any](hovermode="closest", height=max(130 * len(titles), 400))
    suffixes = ["", *map(str, range(2, side + 1))]
    for place, suffix in enumerate(suffixes):
        domain = np.array([place + 0.03, place + 0.97]) / side
        across = {"title": {"text": titles[place]}, "domain": domain, "anchor": f"y{suffixes[-1]}"}
        up = {"title": {"text": titles[place + 1]}, "domain": 1 - domain[::-1], "anchor": "x"}
        layout |= {f"xaxis{suffix}": across | {"automargin": True}, f"yaxis{suffix}": up | {"automargin": True}}
    traces: list[Trace] = []
    for one, other in combinations(range(len(titles)), 2):
        for name, (values, shade) in clouds.items():
            panel = {"xaxis": f"x{suffixes[one]}", "yaxis": f"y{suffixes[other - 1]}", "showlegend": other == 1}
            traces.append(points(values[one], values[other], name, shade, size=3) | panel | {"legendgroup": name})
    return {"data": traces, "layout": layout}


def correlation_table(views: Sequence[View]) -> list[Table]:
    rows = []
    for view in views:
        field = view.part.field
        ranked = (
            rank_correlations(field.grades.T, field.weights[:, 0]),
            rank_correlations(view.values.reshape(len(view.values), -1)),
        )
        for one, other in combinations(range(len(view.part.names)), 2):
            label = view.label(f"{view.part.names[one]} and {view.part.names[other]}")
            rows.append([label, *(f"{own[one, other]:.2f}" for own in (*view.correlations, *ranked))])
    header = ["Variables", "Samples", "Realisations", "Ranks of samples", "Ranks of realisations"]
    note = "Pearson's coefficient, and then Spearman's. The samples are declustered."
    return [Table("Correlations", header, rows, note, folded=len(rows) > 10)] if rows else []


def rank_correlations(values: Array, weights: Array | None = None) -> Array:
    """As `correlations`, of each value's share of the weight below it. Ties share their middle."""
    whole = ~np.isnan(values).any(axis=0)
    weights = np.ones(np.count_nonzero(whole)) if weights is None else weights[whole]
    shares = []
    for level in rankdata(values[:, whole], "dense", axis=1).astype(np.int64):
        total = np.bincount(level, weights)
        shares.append((np.cumsum(total) - total / 2)[level])
    return correlations(np.array(shares), weights)

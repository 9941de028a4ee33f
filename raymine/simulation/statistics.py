"""The validation page's comparisons of point realisations with the samples."""

from collections.abc import Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from raymine.geostat.checks import Lattice
from raymine.geostat.variogram import Variogram
from raymine.jit import Array
from raymine.report.charts import BLUE, GREEN, GREY, INK, ORANGE, Chart, Trace, colour, faded, figure, line, points
from raymine.simulation.views import LAGS, Drawn, View, shown_realisations, with_unit

DIRECTIONS = {"East": BLUE, "North": ORANGE, "Up": GREEN}
Figures = dict[str, dict[str, Any]]


def bundle(x: Array, y: Array, name: str, shade: str) -> Trace:
    """A thin line for each realisation; `x` and `y` broadcast to [point, realisation]."""
    across, up = (np.vstack([each, np.full(each.shape[1], np.nan)]).T.ravel() for each in np.broadcast_arrays(x, y))
    return line(across, up, name, faded(shade, 0.5), width=1)


def histograms(views: Sequence[View]) -> list[Chart]:
    bars: Figures = {}
    curves: Figures = {}
    shares = np.linspace(0.005, 0.995, 100)
    for view in views:
        field = view.part.field
        for name, grades, weights, values in zip(
            view.part.names, field.grades.T, field.weights.T, view.values, strict=True
        ):
            grades, weights = grades[weights > 0], weights[weights > 0]
            own = [each[~np.isnan(each)] for each in values.T if not np.isnan(each).all()]
            quantiles = np.quantile(grades, shares, weights=weights, method="inverted_cdf")
            traces = [
                bundle(
                    np.array([np.quantile(each, shares) for each in own]).T, 100 * shares[:, None], "Realisations", BLUE
                )
            ]
            traces += [line(np.quantile(grades, shares), 100 * shares, "Samples", GREY, dash="dot")]
            traces += [line(quantiles, 100 * shares, "Declustered", INK)]
            curves[view.label(name)] = figure(traces, with_unit(name, view.units), "Share below (%)")

            edges = np.histogram_bin_edges(quantiles, 24)
            middles = (edges[1:] + edges[:-1]) / 2
            counts = np.array([np.histogram(each.clip(edges[0], edges[-1]), edges)[0] / len(each) for each in own]).T
            heights = np.histogram(grades.clip(edges[0], edges[-1]), edges, weights=weights)[0]
            columns = {"type": "bar", "x": middles, "y": 100 * heights, "marker": {"color": faded(GREY, 0.5)}}
            traces = [{**columns, "name": "Declustered"}, bundle(middles[:, None], 100 * counts, "Realisations", BLUE)]
            bars[view.label(name)] = figure(traces, with_unit(name, view.units), "Share (%)")
    return [Chart("Histograms", bars, "The end bars hold the tails."), Chart("Cumulative distributions", curves)]


def _filled(values: Array) -> int:
    """How many lags of [lag, ...] there are up to the last that has a value."""
    return int(np.flatnonzero(np.isfinite(values).reshape(len(values), -1).any(axis=1)).max(initial=-1)) + 1


def _by_direction(
    lattices: tuple[Lattice, Lattice], steps: Array, samples: Array, values: Array
) -> list[tuple[Any, ...]]:
    """For each direction: its name, colour and lags, and the variograms of the samples and of the realisations."""
    found = []
    for axis, (name, shade) in enumerate(DIRECTIONS.items()):
        seen, drawn = (
            lattices[0].variograms(samples[..., None], axis, LAGS, 4),
            lattices[1].variograms(values, axis, LAGS, 1),
        )
        if count := _filled(np.concatenate([seen, drawn], axis=-1)):
            found.append((name, shade, steps[axis] * np.arange(1, count + 1), seen[:count, ..., 0], drawn[:count]))
    return found


def _variogram_figure(
    directions: list[tuple[Any, ...]], one: int, other: int, sill: float, units: Mapping[str, str], unit: str = ""
) -> dict[str, Any]:
    """Heights have an axis of their own, on top, since their lags are much shorter. `unit` is the semivariance's."""
    traces = []
    for name, shade, lags, seen, drawn in directions:
        shared = {"legendgroup": name, "xaxis": "x2" if name == "Up" else "x"}
        traces.append(
            bundle(lags[:, None], drawn[:, one, other], f"{name}, realisations", shade) | shared | {"showlegend": False}
        )
        traces.append(points(lags, seen[:, one, other], name, shade, size=8) | shared)
    return _lag_figure(traces, sill, units, unit)


def _lag_figure(traces: list[Trace], sill: float, units: Mapping[str, str], unit: str = "") -> dict[str, Any]:
    zero, lag = {"rangemode": "tozero"}, with_unit("Lag", units, "length")
    longest = max((np.nanmax(each["x"]) for each in traces if each["xaxis"] == "x"), default=1.0)
    traces = [*traces, line([0, longest], [sill] * 2, "Sill", GREY, dash="dash", width=1.2) | {"xaxis": "x"}]
    upper = {
        "overlaying": "x",
        "side": "top",
        "tickmode": "auto",
        "showgrid": False,
        "color": GREEN,
        "automargin": True,
        **zero,
    }
    return figure(
        traces,
        {"title": f"{lag}; upward on the top axis" if any(each["xaxis"] == "x2" for each in traces) else lag, **zero},
        {"title": f"Semivariance ({unit})" if unit else "Semivariance", **zero},
        xaxis2=upper,
        legend={"y": 1.1},
    )


def variograms(views: Sequence[View]) -> list[Chart]:
    direct: Figures = {}
    cross: Figures = {}
    for view in views:
        names, found = view.part.names, _by_direction(view.lattices, view.steps, view.part.field.grades.T, view.values)
        for one, other in combinations_with_replacement(range(len(names)), 2):
            subject = names[one] if one == other else f"{names[one]} and {names[other]}"
            first, second = (view.units.get(names[each], "") for each in (one, other))
            unit = first and second and (f"{first}²" if first == second and "/" not in first else f"{first} · {second}")
            sill = _find_covariance(view, one, other)
            figures = direct if one == other else cross
            figures[view.label(subject)] = _variogram_figure(found, one, other, sill, view.units, unit)
    return [
        Chart("Variograms", direct, "The sill is the variance of the declustered samples."),
        Chart("Cross-variograms", cross, "The sill is their covariance."),
    ]


def _find_covariance(view: View, one: int, other: int) -> float:
    field = view.part.field
    pair = field.grades[:, [one, other]]
    whole = ~np.isnan(pair).any(axis=1)
    return float(np.cov(pair[whole].T, aweights=field.weights[whole, one], ddof=0)[0, 1])


def indicators(drawn: Drawn) -> Chart:
    """Of the domains, in the frame where grades are simulated."""
    deposit, figures = drawn.deposit, {}
    sampled = {number: domain.parts[0].field.positions for number, domain in enumerate(deposit.domains) if domain.parts}
    if len(sampled) > 1:
        unit, numbers = (
            np.concatenate([np.full(len(own), number) for number, own in sampled.items()]),
            np.array([*sampled]),
        )
        positions, centres = np.vstack([*sampled.values()]), deposit.grid.centres(deposit.levelled)
        rock = drawn.geometries.rock[:, shown_realisations(drawn.geometries.rock.shape[1])]
        # Holes stop soon after the last contact, so blocks below them would dilute the comparison.
        kept = centres[:, 2] >= min(np.quantile(positions[:, 2], 0.02), centres[:, 2].max())
        values = np.where(np.isin(rock[kept], numbers), rock[kept] == numbers[:, None, None], np.nan).astype(np.float32)
        steps = np.maximum(np.array(deposit.grid.count) // (3 * LAGS), 1) * deposit.grid.size
        lattices = Lattice(positions, steps), Lattice(centres[kept], steps)
        found = _by_direction(lattices, steps, 1.0 * (unit == numbers[:, None]), values)
        figures = {
            deposit.domains[number].name: _variogram_figure(found, own, own, np.var(unit == number), drawn.units)
            for own, number in enumerate(numbers)
        }
    return Chart("Indicator variograms of the domains", figures, "Lines are whole blocks, and dots are samples.")


def factors(views: Sequence[View]) -> list[Chart]:
    models: Figures = {}
    left: Figures = {}
    for view in views:
        field, subject = view.part.field, ", ".join(view.part.names)
        values = (field.residuals @ field.factors.to_factors).T
        seen = [view.lattices[0].variograms(values[..., None], axis, LAGS, 4)[..., 0] for axis in range(3)]
        for number, model in enumerate(field.variograms):
            traces = [
                trace for axis in range(3) for trace in _model_traces(view, axis, model, seen[axis][:, number, number])
            ]
            sill = model.nugget + sum(structure.sill for structure in model.structures)
            models[view.label(f"factor {number + 1} of {subject}")] = _lag_figure(traces, sill, view.units)
        if pairs := list(combinations(range(len(values)), 2)):
            x = field.factors.distances
            traces = [
                line(x, field.factors.left[:, one, other], f"{one + 1} and {other + 1}", colour(number), width=1.2)
                for number, (one, other) in enumerate(pairs)
            ]
            traces.append(line([field.factors.lag] * 2, [-1, 1], "Chosen lag", GREY, dash="dot"))
            axes = (
                {"title": with_unit("Lag", view.units, "length"), "type": "log"},
                {"title": "Correlation of increments", "range": [-1, 1]},
            )
            left[view.label(subject)] = figure(traces, *axes, showlegend=len(pairs) < 7)
    return [
        Chart("Variogram models of the factors", models, "Dots are samples, and lines the model."),
        Chart("Decorrelation of the factors", left, "Factors are simulated apart, so each pair should stay near 0."),
    ]


def _model_traces(view: View, axis: int, model: Variogram, seen: Array) -> list[Trace]:
    if axis == 2 and not np.ptp(view.part.field.positions[:, 2]):
        return []
    (name, shade), step = list(DIRECTIONS.items())[axis], view.steps[axis]
    lags, shared = np.linspace(0.01, LAGS, 60) * step, {"legendgroup": name, "xaxis": "x2" if axis == 2 else "x"}
    return [
        line(lags, model(lags[:, None] * np.eye(3)[axis]), f"{name}, model", shade) | shared | {"showlegend": False},
        points(step * np.arange(1, LAGS + 1), seen, name, shade, size=8) | shared,
    ]


def cumulant_maps(views: Sequence[View]) -> Chart:
    figures, names = {}, list(DIRECTIONS)
    for view in views:
        for axes in [(0, 1)] if not np.ptp(view.cells[:, 2]) else [(0, 2), (1, 2)]:
            seen = view.lattices[0].cumulants(view.part.field.grades.T, axes, LAGS)
            filled = [own for own in np.moveaxis(view.values, 2, 0) if not np.isnan(own).all()]
            drawn = view.lattices[1].cumulants(filled[0], axes, LAGS)
            x, y = (
                view.steps[axis] * np.arange(max(_filled(np.moveaxis(drawn, 2 - n, 0)), 1))
                for n, axis in enumerate(axes)
            )
            seen, drawn = seen[:, : len(y), : len(x)], drawn[:, : len(y), : len(x)]
            for name, *maps in zip(view.part.names, seen, drawn, strict=True):
                limit = np.quantile(np.abs(np.nan_to_num(maps)), 0.98) or 1
                style = {"type": "heatmap", "x": x, "y": y, "colorscale": "RdBu", "zmin": -limit, "zmax": limit}
                figures[view.label(f"{name}, {names[axes[0]].lower()} and {names[axes[1]].lower()}")] = figure(
                    [
                        {**style, "z": maps[0], "name": "Samples"},
                        {**style, "z": maps[1], "name": "Realisation", "xaxis": "x2"},
                    ],
                    {"title": f"{names[axes[0]]}: samples", "domain": [0, 0.48]},
                    names[axes[1]],
                    xaxis2={
                        "title": {"text": f"{names[axes[0]]}: a realisation"},
                        "domain": [0.52, 1],
                        "automargin": True,
                    },
                    hovermode="closest",
                )
    note = (
        "The mean product of standardised grades at a point and at two lags from it. "
        "Gaussian simulation aims only at statistics of two points, so these need not match."
    )
    return Chart("Third-order cumulants", figures, note, wide=True)


def cross_validation(views: Sequence[View]) -> list[Chart]:
    scatter: Figures = {}
    accuracy: Figures = {}
    widths = np.linspace(0, 1, 21)
    for view in views:
        tested, traces = view.tested, [line([0, 100], [0, 100], "Ideal", GREY, dash="dot")]
        covers = np.array([tested.cover(width) for width in widths]).T
        for number, (name, mean, truth) in enumerate(zip(view.part.names, tested.mean, tested.truth, strict=True)):
            ends = [truth.min(), truth.max()]
            own = [
                points(mean, truth, "Samples", faded(BLUE, 0.5), size=5),
                line(ends, ends, "Equal", GREY, dash="dot"),
            ]
            scatter[view.label(name)] = figure(own, f"Mean simulated {name}", f"Sampled {name}", hovermode="closest")
            traces.append(line(100 * widths, 100 * covers[number], name, colour(number)))
        accuracy[view.label(", ".join(view.part.names))] = figure(traces, "Interval's width (%)", "Samples inside (%)")
    return [Chart("Left-out samples", scatter), Chart("Cover of intervals", accuracy, "Below the dots is too certain.")]

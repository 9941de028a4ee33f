"""What `simulation.json` holds: the fitted model, and the figures that judge it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from raymine.geostat.neighbours import search_metric
from raymine.geostat.samples import Samples
from raymine.geostat.spec import Spec
from raymine.report.wording import percent
from raymine.simulation.views import Drawn, View

FORMAT = 1
_PROBES = 5000


def summarise(
    name: str, spec: Spec, samples: Samples, drawn: Drawn, views: Sequence[View], notes: list[str]
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": name,
        "rows": samples.rows,
        "samples": int(((samples.unit >= 0) & ~np.isnan(samples.grades).all(axis=1)).sum()),
        "blocks": len(drawn.deposit.cells),
        "realisations": spec.realisations,
        "geometries": drawn.geometries.rock.shape[1],
        "seed": spec.seed,
        "fields": [_field(view, 2 if view.is_thickness else spec.dimensions) for view in views],
        "notes": notes,
    }


def _field(view: View, dimensions: int) -> dict[str, Any]:
    field, tested = view.part.field, view.tested
    figures = {
        "samples": (~np.isnan(field.grades)).sum(axis=0),
        "mean": np.nanmean(field.grades, axis=0),
        "declustered_mean": np.nansum(field.grades * field.weights, axis=0),
        "simulated_mean": np.nanmean(view.values, axis=(1, 2), dtype=float),
        "error": np.sqrt(((tested.mean - tested.truth) ** 2).mean(axis=1)),
        "cover": tested.cover(0.8),
    }
    return {
        "domain": view.domain or None,
        "variables": {
            name: {key: values[number].item() for key, values in figures.items()}
            for number, name in enumerate(view.part.names)
        },
        "declustering": [float(f"{length:.4g}") for length in field.cell[:dimensions]],
        "lag": float(f"{field.factors.lag:.4g}"),
        "loadings": field.factors.loadings.round(4).tolist(),
        "variograms": [variogram.written(dimensions) for variogram in field.variograms],
    }


def metrics(summary: dict[str, Any]) -> dict[str, float]:
    found = {key: summary[key] for key in ("samples", "blocks", "seconds")}
    for field in summary["fields"]:
        for name, figures in field["variables"].items():
            found |= {".".join(filter(None, (field["domain"], name, key))): value for key, value in figures.items()}
    return found


def remarks(drawn: Drawn, views: Sequence[View]) -> list[str]:
    """What the reader should know before trusting the blocks."""
    found = []
    if max(drawn.deposit.grid.points) == 1:
        found.append("The grades are those of points, which vary more than blocks do. For a plan, give `grid.points`.")
    for view in views:
        field, subject = view.part.field, view.label(", ".join(view.part.names))
        metric, probes = search_metric(field.variograms), np.random.default_rng(0).permutation(view.cells)[:_PROBES]
        centres = view.grid.centres(probes)
        lags = field.positions[cKDTree(field.positions @ metric).query(centres @ metric)[1]] - centres
        if (far := (np.max([each.covariance(lags) for each in field.variograms], axis=0) < 0.05).mean()) > 0.05:
            found.append(f"{subject}: {percent(far)} of the blocks are beyond the variograms' reach of any sample.")
        cells = view.grid.cells_at(field.positions)[:, :2]
        if (outside := ((cells < 0) | (cells >= view.grid.count[:2])).any(axis=1).mean()) > 0.2:
            found.append(
                f"{subject}: {percent(outside)} of the samples lie beside the grid, so its statistics may differ."
            )
        elif (miss := np.nanmax(np.abs(np.subtract(*view.correlations)), initial=0)) > 0.1:
            found.append(f"{subject}: a correlation of the realisations differs from the samples' by {miss:.2f}.")
    return list(dict.fromkeys(found))

"""The validation page: whether the realisations look like the samples, and what they say of the resource."""

from collections.abc import Sequence
from typing import Any

from raymine.geostat.samples import Samples
from raymine.report.charts import Chart
from raymine.report.page import Figure, Notes, Part, Section, Table, Tile, render
from raymine.report.wording import counted, percent, short
from raymine.simulation import drilling, resources, statistics
from raymine.simulation.views import Drawn, View

_COLUMNS = {
    "samples": "Samples",
    "mean": "Mean",
    "declustered_mean": "Declustered",
    "simulated_mean": "Simulated",
    "error": "Error",
    "cover": "Within P10 to P90",
}


def figures_table(summary: dict[str, Any]) -> Table:
    rows: list[list[str | Figure]] = []
    for field in summary["fields"]:
        for name, own in field["variables"].items():
            label = ": ".join(filter(None, (field["domain"], name)))
            figures = (
                Figure((percent if key == "cover" else short)(own[key]), f"{label}.{key}", own[key]) for key in _COLUMNS
            )
            rows.append([label, *figures])
    note = "The last two are from cross-validation: the root mean square error, and a share that should be near 80 %."
    return Table("Variables", ["Variable", *_COLUMNS.values()], rows, note)


def validation_page(summary: dict[str, Any], samples: Samples, drawn: Drawn, views: Sequence[View]) -> str:
    def count(key: str) -> Figure:
        return Figure(f"{summary[key]:,}", key, summary[key])

    def section(title: str, parts: Sequence[Part], lead: str = "") -> Section:
        return Section(title, [part for part in parts if not isinstance(part, Chart) or part.figures], lead)

    grid, is_layered = drawn.deposit.grid, bool(drawn.deposit.thickness)
    tiles = [
        Tile("Realisations", count("realisations"), f"geometries: {summary['geometries']}" * is_layered, "main"),
        Tile("Blocks", count("blocks"), f"of {counted(len(grid.inner()), 'point')} each"),
        Tile("Samples", count("samples"), f"from {counted(summary['rows'], 'row')}"),
    ]
    notes = [Notes("Notes", summary["notes"])] if summary["notes"] else []
    support = "Samples are compared with one simulated point of each block, in up to ten realisations."
    levelled = " Lags are measured with the ground levelled." * is_layered
    sections = [
        section("Summary", [*tiles, figures_table(summary), *notes]),
        section("Drilling", [drilling.hole_map(samples, drawn.deposit.variables, grid, drawn.units)]),
        section(
            "Distributions",
            [*statistics.histograms(views), drilling.scatter_matrices(views), *drilling.correlation_table(views)],
            support,
        ),
        section(
            "Continuity",
            [*statistics.variograms(views), statistics.cumulant_maps(views), statistics.indicators(drawn)],
            f"Dots are samples, and lines are realisations.{levelled}",
        ),
        section("Factors", statistics.factors(views), "These combinations of normal scores are what is simulated."),
        section(
            "Cross-validation",
            statistics.cross_validation(views),
            "Up to 1,000 samples are simulated from the rest, with a tenth of the holes left out at a time.",
        ),
        section("Sections", resources.sections(drawn)),
        section("Grade and tonnage", resources.grade_tonnage_curves(drawn), "Of whole blocks, over all realisations."),
    ]
    return render(summary["name"], f"Validation of a simulation with seed {summary['seed']}", sections)

"""A simulation's folder. Its files appear whole, and together."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from raymine.errors import Place
from raymine.formats.runs.drafts import whole
from raymine.formats.runs.run_folder import check_out
from raymine.formats.tables.safe_csv import guarded, write_csv
from raymine.geostat.samples import Samples
from raymine.geostat.spec import Spec
from raymine.simulation.views import Drawn

SUMMARY, BLOCKS, COMPOSITES, PAGE = FILES = ("simulation.json", "blocks.csv", "composites.csv", "validation.html")
_CELLS_AT_ONCE = 2_000_000


def check(out: Path, inputs: Sequence[Path]) -> None:
    for name in FILES:
        if (out / name).resolve() in inputs:
            raise Place(str(out / name)).error(
                "the simulation reads this file, and would replace it. Name another folder."
            )
    check_out(out, FILES)


def write(out: Path, spec: Spec, samples: Samples, drawn: Drawn, summary: dict[str, Any], page: str) -> None:
    with whole(out, FILES) as draft:
        (draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        (draft / PAGE).write_text(page, encoding="utf-8")
        _write_blocks(draft / BLOCKS, spec, drawn)
        if samples.holes:
            _write_composites(draft / COMPOSITES, spec, samples)


def _write_blocks(path: Path, spec: Spec, drawn: Drawn) -> None:
    deposit, geometries, numbers = drawn.deposit, drawn.geometries, range(1, spec.realisations + 1)
    rocks: dict[str, int] = {}  # each column's geometry
    if spec.domains:
        name = spec.domains.column
        rocks = {f"{name}_{n}": geometries.of[n - 1] for n in numbers} if spec.domains.layers else {name: 0}
    header = ["x", "y", "z", *rocks, *(f"{name}_{number}" for name in spec.variables for number in numbers)]
    write_csv(path, header, [])
    labels, step = pa.array([guarded(domain.name) for domain in deposit.domains]), _CELLS_AT_ONCE // len(header) + 1
    with path.open("ab") as file:
        for first in range(0, len(deposit.cells), step):
            rows = slice(first, first + step)
            columns = [
                *deposit.grid.centres(deposit.cells[rows]).round(9).T,
                *(labels.take(geometries.rock[rows, geometry]) for geometry in rocks.values()),
                *(own for grades in drawn.blocks[:, rows] for own in grades.T),
            ]
            pyarrow.csv.write_csv(pa.table(columns, header), file, pyarrow.csv.WriteOptions(include_header=False))


def _write_composites(path: Path, spec: Spec, samples: Samples) -> None:
    domain = [spec.domains.column] if spec.domains else []
    rows = (
        [
            samples.holes[hole],
            *position,
            *([*samples.units, None][unit] for _ in domain),
            *(None if np.isnan(grade) else float(f"{grade:.7g}") for grade in grades),
        ]
        for hole, position, unit, grades in zip(
            samples.hole, samples.positions.round(3).tolist(), samples.unit, samples.grades.tolist(), strict=True
        )
    )
    write_csv(path, ["hole", "x", "y", "z", *domain, *spec.variables], rows)

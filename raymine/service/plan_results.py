"""A run folder's figures and decisions, as messages."""

import csv
import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from raymine.formats.tables.safe_csv import unguarded
from raymine.service.v1.result_pb2 import Decision, Deviation, Figures, Phase, PlanResult


def read_plan_result(folder: Path, summary: dict[str, Any]) -> PlanResult:
    """`summary` is the folder's. One that an earlier release wrote lacks some keys."""
    return PlanResult(
        figures=_convert_figures(summary),
        holdout=_convert_figures(summary["holdout"]) if summary["holdout"] else None,
        elapsed_seconds=summary["seconds"],
        decisions=_read_decisions(folder),
        phases=_read_phases(folder),
        by_island=summary.get("by_island"),
        **{key: summary[key] for key in ("bound", "gap", "method", "seed", "islands", "interrupted")},
    )


def _convert_figures(summary: dict[str, Any]) -> Figures:
    fields: dict[str, Any] = {key: summary.get(key) for key in Figures.DESCRIPTOR.fields_by_name}
    fields["deviations"] = {name: Deviation(**sides) for name, sides in summary["deviations"].items()}
    return Figures(**fields)


def _read_decisions(folder: Path) -> list[Decision]:
    """An option may have a number for its name, so the keys of `inputs.json` tell each decision's kind."""
    rows, decisions = _read_rows(folder / "decisions.csv")[1:], []
    keys = json.loads((folder / "inputs.json").read_bytes())["values"] if rows else {}
    for name, own in groupby(rows, key=lambda row: row[0]):
        values = [value for _, _, value in own]
        if f"investments.{name}.cost" in keys:
            decisions.append(Decision(name=name, units=map(int, values)))
        elif any(key.startswith(f"modes.{name}.{values[0]}.") for key in keys):
            decisions.append(Decision(name=name, options=values))
        else:
            decisions.append(Decision(name=name, open=(value == "1" for value in values)))
    return decisions


def _read_phases(folder: Path) -> Iterator[Phase]:
    """Each phase's totals. The whole table might not fit into a message."""
    table = _read_rows(folder / "phases.csv")
    for (mine, number), rows in groupby(table[1:], key=lambda row: row[:2]):
        benches, periods, *amounts = zip(*(map(float, row[2:]) for row in rows), strict=True)
        yield Phase(
            mine=mine,
            number=int(number),
            first_period=int(min(periods)),
            last_period=int(max(periods)),
            top_bench=max(benches),
            bottom_bench=min(benches),
            amounts=dict(zip(table[0][4:], map(sum, amounts), strict=True)),
        )


def _read_rows(path: Path) -> list[list[str]]:
    """The header and the rows, or nothing if the run has no such file."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return [[unguarded(cell) for cell in row] for row in csv.reader(file)]

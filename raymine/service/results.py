"""What a job left in its output folder, as messages. The folder alone says whether the work is done."""

import hashlib
import json
from pathlib import Path
from typing import Any

from raymine.formats.runs.checkpoint_folder import CHECKPOINT, has_checkpoint
from raymine.service.plan_results import read_plan_result
from raymine.service.v1.job_pb2 import Output
from raymine.service.v1.result_pb2 import Result, SimulationResult, StudyResult

SUMMARIES = ("summary.json", "study.json", "simulation.json")  # each is the last of its folder's files to appear


def read_result(folder: Path) -> Result | None:
    def plan(summary: dict[str, Any]) -> Result:
        return Result(plan=read_plan_result(folder, summary))

    for name, convert in zip(SUMMARIES, (plan, _study, _simulation), strict=True):
        if (folder / name).exists():
            summary = json.loads((folder / name).read_bytes())
            result = convert(summary)
            result.notes.extend(summary["notes"])
            return result
    return None


def list_outputs(folder: Path, with_checkpoint: bool) -> list[Output]:
    found, with_checkpoint = [], with_checkpoint and has_checkpoint(folder)
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_wanted = CHECKPOINT not in name.parts or (with_checkpoint and path.suffix in (".json", ".zip"))
        if path.is_file() and is_wanted and not any(part.startswith(".") for part in name.parts):
            with path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
            found.append(Output(path=name.as_posix(), size_bytes=path.stat().st_size, sha256=sha256))
    return found


def _study(summary: dict[str, Any]) -> Result:
    def numbers(row: dict[str, Any]) -> dict[str, float]:
        return {key: value for key, value in row.items() if type(value) in (int, float)}

    solves = [
        {"run": row["run"], "label": row["label"], "feasible": row["feasible"], "figures": numbers(row)}
        for row in summary["solves"]
    ]
    return Result(study=StudyResult(figures=numbers(summary["figures"]), solves=solves))


def _simulation(summary: dict[str, Any]) -> Result:
    variables = [
        {"name": name, "domain": field["domain"], **figures}
        for field in summary["fields"]
        for name, figures in field["variables"].items()
    ]
    sizes = {key: summary[key] for key in ("samples", "blocks", "realisations")}
    return Result(simulation=SimulationResult(**sizes, variables=variables))

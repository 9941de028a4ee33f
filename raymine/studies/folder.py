"""A study's folder: its figures, its table, its page, and a run folder for each solve."""

import json
from contextlib import suppress
from pathlib import Path

from raymine.formats.runs.drafts import whole
from raymine.formats.tables.safe_csv import write_csv
from raymine.model.problem import Problem
from raymine.report.page import Figure, Notes, Section, Table, Tile, render
from raymine.studies.findings import Findings, basis, judges

STUDY_FORMAT = 1
FILES = ("study.json", "study.csv", "study.html")
RUNS = "runs"


def forget_study(folder: Path) -> None:
    """An earlier study's findings must not outlast the runs that they speak of."""
    with suppress(PermissionError):  # a file is open in another program, which `write_study` will report
        for name in reversed(FILES):
            (folder / name).unlink(missing_ok=True)


def write_study(folder: Path, kind: str, problem: Problem, found: Findings) -> None:
    content = {
        "format": STUDY_FORMAT,
        "study": kind,
        "problem": problem.name,
        "holdout": problem.held_out is not None,
        "scenarios": judges(problem).shape[1],
        "verdict": found.verdict,
        "figures": found.figures,
        "solves": found.rows,
        "notes": [found.conclusion, *found.caveats, *found.notes],
    }
    with whole(folder, FILES) as draft:
        (draft / "study.json").write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        write_csv(draft / "study.csv", list(found.rows[0]), [list(row.values()) for row in found.rows])
        (draft / "study.html").write_text(_page(problem, found), encoding="utf-8")


def _page(problem: Problem, found: Findings) -> str:
    tiles: list[Tile] = []
    for line in found.headlines:
        figure = Figure(line.text, line.key, found.figures[line.key] or 0) if line.key else line.text
        tiles.append(Tile(line.label, figure, line.detail, "plain" if tiles else "main", line.caveat))
    table = Table("The solves", found.header, found.table, note=f"Each has a run folder in {RUNS}/, beside this page.")
    notes = [Notes("Keep in mind", found.notes)] if found.notes else []
    caveats = [Notes("What these figures rest on", found.caveats, is_warning=True)] if found.caveats else []
    answer = Section("The answer", [*tiles, table, *caveats, *notes], found.conclusion)
    sections = [answer, Section("Charts", found.charts)]
    return render(found.title, f"{problem.name}, judged on {basis(problem)}", sections)

"""The command that hands a plan to CAD packages."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import app


@app.command()
def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or any folder with schedule.csv.")],
    problem: Annotated[Path, typer.Option("--problem", metavar="PROBLEM", help="The problem that the run is for.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="A name that ends in .dxf or .omf.")],
    mine: Annotated[str | None, typer.Option(metavar="NAME", help="Only this mine.  [default: all]")] = None,
) -> None:
    """Write a plan's surfaces and bench outlines as DXF, or with its blocks as OMF."""
    from raymine.run import export_job

    for note in export_job(run, problem, to, mine):
        print(f"Warning: {note}", file=sys.stderr)
    print(f"Wrote {to}, of {to.stat().st_size / 1e6:,.1f} MB. The surface after period 1 is named period_1.")

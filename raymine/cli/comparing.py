"""The command that sets runs side by side."""

from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import app
from raymine.cli.options import TrackingUri


@app.command()
def compare(
    runs: Annotated[
        list[str], typer.Argument(metavar="RUN...", help="Run folders or MLflow run ids. The first is the baseline.")
    ],
    out: Annotated[Path, typer.Option(metavar="PATH", help="The page to write, or a folder for it.")] = Path(
        "compare.html"
    ),
    tracking_uri: TrackingUri = None,
) -> None:
    """Set runs side by side, and tell a gain from noise."""
    from raymine import comparison
    from raymine.cli.display import show_table
    from raymine.report.page import Table, spelt

    found, page = comparison.compare(runs, out, tracking_uri)
    for part in found:
        print(part.title)
        if isinstance(part, Table):
            show_table(part.header, ([spelt(cell) for cell in row] for row in part.rows), part.words)
            print(part.note, end="\n\n" if part.note else "\n")
        else:
            print(*(f"  {spelt(item)}" for item in part.items), sep="\n", end="\n\n")
    print(f"Written to {page}")

"""The commands for studies and tracking."""

from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import app
from raymine.cli.solving import TrackingUri


@app.command()
def track(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Finished run folders.")],
    tracking_uri: TrackingUri = None,
) -> None:
    """Log finished runs in MLflow."""
    from raymine.tracking.record import track_folder

    for folder in folders:
        print(f"{folder}: {track_folder(folder, tracking_uri).note}")

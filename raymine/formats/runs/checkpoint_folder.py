"""Where a run folder keeps its checkpoint, for those who must know without importing the search."""

from pathlib import Path

CHECKPOINT, MANIFEST = "checkpoint", "manifest.json"


def has_checkpoint(run_folder: Path) -> bool:
    return (run_folder / CHECKPOINT / MANIFEST).exists()

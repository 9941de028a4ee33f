"""What an attempt that was cut short leaves in a job's output folder: what to clear away, and what to save."""

import shutil
from pathlib import Path

from raymine.formats.runs.checkpoint_folder import CHECKPOINT, has_checkpoint
from raymine.service.reserve import RESERVE
from raymine.service.results import SUMMARIES


def remove_drafts(folder: Path) -> None:
    """Half-written runs. They take room, and a later attempt would refuse to replace them as a stranger's files."""
    for run in (folder, *folder.glob("runs/*")):
        for draft in list(run.glob(".draft-*")):
            shutil.rmtree(draft, ignore_errors=True)
        if not any((run / name).exists() for name in SUMMARIES):
            for path in list(run.glob("*")):
                if path.is_file() and path.name != RESERVE:
                    path.unlink(missing_ok=True)


def has_unwritten_plan(folder: Path) -> bool:
    """Whether there is a checkpoint, and the plan files are missing or older than it."""
    if not has_checkpoint(folder):
        return False
    if not (summary := folder / SUMMARIES[0]).exists():
        return True
    return any(path.stat().st_mtime_ns > summary.stat().st_mtime_ns for path in (folder / CHECKPOINT).glob("*.zip"))

"""Runs side by side: a table, paired differences from the first run, and a page of overlaid profiles."""

from collections.abc import Sequence
from pathlib import Path

from raymine.comparison.findings import findings
from raymine.comparison.overlays import overlay_sections
from raymine.comparison.runs import read_runs
from raymine.errors import Place
from raymine.report.page import Notes, Section, Table, render
from raymine.report.wording import counted

PAGE = "compare.html"
_TITLE = "Comparison of "


def compare(names: Sequence[str], out: Path, tracking_uri: str | None = None) -> tuple[list[Table | Notes], Path]:
    """What run folders or MLflow runs show beside each other, and the page that was written.

    `out` is the page if it ends in `.html`, and otherwise its folder.
    """
    path = out if out.suffix.lower() in (".html", ".htm") and not out.is_dir() else out / PAGE
    runs = read_runs(names, tracking_uri)
    found = findings(runs)
    table, *verdicts = found
    sections = [Section("The answer", [*verdicts, table]), *overlay_sections(runs)]
    subtitle = " \N{MIDDLE DOT} ".join(run.name for run in runs)
    _write(path, render(_TITLE + counted(len(runs), "run"), subtitle, sections))
    return found, path


def _write(path: Path, page: str) -> None:
    """Whole or not at all, and over nothing but an earlier comparison."""
    place, draft = Place(str(path)), path.with_name(f".{path.name}.draft")
    try:
        if path.exists() and f"<title>{_TITLE}".encode() not in path.read_bytes()[:2000]:
            raise place.error("this file is no comparison, and would be lost. Name another with `--out`.")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(page, encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise place.error(f"it cannot be written ({error.strerror}). Name another place with `--out`.") from None

"""Each full example's report: its size, the time to write it, and the time to open it in headless Chromium.

The baseline is a page that has the same plotly.js and a single line, opened in the same way.
`python -m benchmarks.report small` checks the benchmark itself.
"""

import statistics
import sys
import time
from pathlib import Path

import raymine
from benchmarks.common import WORK, best_time, example, heading, row
from raymine.report.charts import chart, line
from raymine.report.files import run_files
from raymine.report.page import Section, render
from tests.browser import launched, opened

_SECONDS = 20  # of search: enough for a plan of the full extent
# The page's own clock, from the start of its loading, when the first screen is drawn and when all is.
_STOPWATCH = """new MutationObserver(() => (window.marks ??= {})[document.body.dataset.state] ??= performance.now())
    .observe(document, {subtree: true, attributeFilter: ["data-state"]})"""


def opening(page: Path) -> tuple[float, float]:
    """The medians over three fresh browsers."""
    times = []
    for _ in range(3):
        with launched() as browser:
            time.sleep(1)  # lets the browser finish starting
            with opened(browser, page, script=_STOPWATCH) as shown:
                marks = shown.evaluate("marks")
        times.append((marks.get("open", marks["drawn"]) / 1000, marks["drawn"] / 1000))
    first, whole = map(statistics.median, zip(*times, strict=True))
    return first, whole


def main(size: str = "full") -> None:
    bare = WORK / "bare.html"
    WORK.mkdir(parents=True, exist_ok=True)
    bare.write_text(render("", "", [Section("", [chart("", [line([0, 1], [0, 1], "")], "x", "y")])]), "utf-8")
    baseline = opening(bare)[0]
    heading("Page", "MB", "Writing (s)", "First screen (s)", "Times the baseline", "Every chart (s)")
    row("one line", f"{bare.stat().st_size / 1e6:.2f}", "", f"{baseline:.2f}", "1", "")
    for name in ("copper-gold", "gold", "nickel", "three-pits"):
        problem, folder = raymine.load(example(name, size)), WORK / "runs" / f"{name}-report"
        result = raymine.solve(problem, time=_SECONDS if size == "full" else 1, islands=1, tracking=False, out=folder)
        writing = best_time(lambda: run_files(problem, result))  # noqa: B023
        first, whole = opening(folder / "report.html")
        megabytes = (folder / "report.html").stat().st_size / 1e6
        row(name, f"{megabytes:.2f}", f"{writing:.2f}", f"{first:.2f}", f"{first / baseline:.2f}", f"{whole:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

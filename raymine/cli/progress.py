"""A run's progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from raymine.model.progress import Monitor, Progress
from raymine.model.result import relative_gap

_LOG_EVERY = 10.0  # seconds


def _figures(progress: Progress) -> str:
    if progress.phase == "compiling":
        return "about a minute the first time, then cached"
    if progress.objective is None:
        return "" if progress.bound is None else f"bound {progress.bound:,.0f}"
    gap = "" if progress.bound is None else f"  gap {relative_gap(progress.objective, progress.bound):.2%}"
    return f"best {progress.objective:,.0f}{gap}"


@contextmanager
def watching() -> Iterator[Monitor]:
    console = Console(stderr=True)
    if not console.is_terminal:
        logged = Progress("")

        def log(progress: Progress) -> None:
            nonlocal logged
            if progress.phase != logged.phase or progress.seconds >= logged.seconds + _LOG_EVERY:
                print(f"{progress.seconds:6.1f} s  {progress.phase}  {_figures(progress)}".rstrip(), file=sys.stderr)
                logged = progress

        yield Monitor(log)
        return
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description:10}"),
        bars.BarColumn(20),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[figures]}"),
    )
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("reading", total=1.001, figures="")
        yield Monitor(lambda now: bar.update(task, description=now.phase, completed=now.done, figures=_figures(now)))

"""A run's progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from raymine.jit import counting_compiles
from raymine.model.progress import Monitor, Progress
from raymine.model.result import relative_gap

_LOG_EVERY = 10.0  # seconds


def _figures(progress: Progress, compiled: int) -> str:
    if progress.phase == "compiling":
        return f"{compiled} functions so far; about half a minute the first time, then cached" if compiled else ""
    if progress.objective is None:
        return "" if progress.bound is None else f"bound {progress.bound:,.0f}"
    gap = "" if progress.bound is None else f"  gap {relative_gap(progress.objective, progress.bound):.2%}"
    return f"best {progress.objective:,.0f}{gap}"


@contextmanager
def watching() -> Iterator[Monitor]:
    console, compiled = Console(stderr=True), 0

    def count(functions: int) -> None:
        nonlocal compiled
        compiled = functions
        show(monitor.latest, _figures(monitor.latest, compiled))

    with _bar(console) if console.is_terminal else _log() as show, counting_compiles(count):
        monitor = Monitor(lambda now: show(now, _figures(now, compiled)))
        yield monitor


@contextmanager
def _log() -> Iterator[Callable[[Progress, str], None]]:
    last, due = ("", False), 0.0

    def show(progress: Progress, figures: str) -> None:
        nonlocal last, due
        kind = progress.phase, progress.phase == "compiling" and bool(figures)
        if kind != last or time.monotonic() >= due:
            print(f"{progress.seconds:6.1f} s  {progress.phase}  {figures}".rstrip(), file=sys.stderr)
            last, due = kind, time.monotonic() + _LOG_EVERY

    yield show


@contextmanager
def _bar(console: Console) -> Iterator[Callable[[Progress, str], None]]:
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description:10}"),
        bars.BarColumn(20),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[figures]}"),
    )
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("reading", total=1.001, figures="")
        yield lambda now, figures: bar.update(task, description=now.phase, completed=now.done, figures=figures)

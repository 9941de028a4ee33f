"""Jobs from files to files. The command line and the Python interface both come here."""

import math
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from time import perf_counter

import numpy as np

from raymine.errors import InputError
from raymine.formats.minelib import is_minelib, read_minelib
from raymine.formats.plan_files import read_plan, read_schedule
from raymine.formats.problem_file import read_problem_file
from raymine.formats.run_folder import check_format, check_out, write_run
from raymine.methods import choose
from raymine.model.plan import Plan, check_fits
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.search.review import Review, review, warnings
from raymine.search.risk import appraise
from raymine.search.ultimate import ultimate_pit
from raymine.solver import Options, optimise

File = str | PathLike[str]

DEFAULT_SECONDS = 60.0


def load(path: File) -> Problem:
    """Read a problem file, or a MineLib `.upit`, `.cpit` or `.pcpsp` file. Raises `InputError` for bad input."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name the problem file, such as {path / 'problem.yaml'}.")
    return read_minelib(path) if is_minelib(path) else read_problem_file(path)


def solve(
    problem: Problem | File,
    *,
    time: float | None = None,
    rounds: int | None = None,
    gap: float | None = None,
    seed: int = 0,
    method: str = "auto",
    settings: Mapping[str, object] | None = None,
    start: Plan | File | None = None,
    fix_schedule: File | None = None,
    out: File | None = None,
) -> Result:
    """Optimise for `time` seconds (60 by default) or a repeatable number of `rounds`, and write the run to `out`.

    It ends early once it proves `gap`, a fraction. `settings` are the method's, by name.
    `start` is an earlier plan or its folder. With `fix_schedule`, a schedule file, only the rest is optimised.
    Ctrl-C writes the best plan so far to `out` and then raises `KeyboardInterrupt`.
    """
    result = solve_job(
        Monitor(),
        problem,
        time=time,
        rounds=rounds,
        gap=gap,
        seed=seed,
        method=method,
        settings=settings,
        start=start,
        fix_schedule=fix_schedule,
        out=out,
    )
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def solve_job(
    monitor: Monitor,
    problem: Problem | File,
    *,
    time: float | None = None,
    rounds: int | None = None,
    gap: float | None = None,
    seed: int = 0,
    method: str = "auto",
    settings: Mapping[str, object] | None = None,
    start: Plan | File | None = None,
    fix_schedule: File | None = None,
    out: File | None = None,
) -> Result:
    _check_options(time, rounds, gap, seed)
    search = choose(method, settings or {})
    if fix_schedule is not None and "start" in (settings or {}):
        raise InputError("The setting `start` makes a first schedule, but the schedule is fixed. Keep one.")
    problem = _begin(problem, out)
    options = Options(
        search=search,
        seconds=math.inf if rounds is not None else DEFAULT_SECONDS if time is None else time,
        rounds=rounds,
        gap=gap or 0.0,
        seed=int(seed),
        start=None if start is None else _plan(problem, start, complete=False),
        schedule=None if fix_schedule is None else read_schedule(problem, Path(fix_schedule)),
    )
    with _stopping_gently(monitor):
        result = optimise(problem, options, monitor)
        result = replace(result, notes=(*result.notes, *warnings(problem)))
        if out is not None:
            monitor.report(phase="writing")
            write_run(Path(out), problem, result)
    return result


def evaluate(problem: Problem | File, plan: Plan | File, *, out: File | None = None) -> Result:
    """Value a plan, or a folder of plan files from any source, and write the run to `out`."""
    problem = _begin(problem, out)
    plan, started = _plan(problem, plan, complete=True), perf_counter()
    result = replace(appraise(problem, plan, "evaluate"), seconds=perf_counter() - started)
    if out is not None:
        write_run(Path(out), problem, result)
    return result


def check_job(path: File) -> tuple[Problem, Review]:
    problem = load(path)
    return problem, review(problem)


def pit_job(path: File, out: File) -> tuple[Result, list[tuple[float, int, float]]]:
    """The ultimate pit, and each nested shell's factor, blocks and value."""
    problem = _begin(path, out)
    result, factor, values = ultimate_pit(problem)
    write_run(Path(out), problem, result, factor)
    levels = np.unique(factor[~np.isnan(factor)])
    return result, [(level, int((factor <= level).sum()), values[factor <= level].sum()) for level in levels]


def _begin(problem: Problem | File, out: File | None) -> Problem:
    if out is not None:
        check_out(Path(out))
    return problem if isinstance(problem, Problem) else load(problem)


def _plan(problem: Problem, plan: Plan | File, complete: bool) -> Plan:
    if isinstance(plan, Plan):
        check_fits(problem, plan)
        return plan
    check_format(Path(plan))
    return read_plan(problem, Path(plan), complete=complete)


def _check_options(time: float | None, rounds: int | None, gap: float | None, seed: int) -> None:
    if time is not None and rounds is not None:
        raise InputError("Both `time` and `rounds` are given. Keep one.")
    if time is not None and not 0 <= time < math.inf:
        raise InputError(f"`time` is {time}. Give a number of seconds, 0 or more.")
    for name, count in (("rounds", rounds), ("seed", seed)):
        if count is not None and (not isinstance(count, int | np.integer) or count < 0):
            raise InputError(f"`{name}` is {count}. Give a whole number, 0 or more.")
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"`gap` is {gap:g}. Give a fraction from 0 to below 1, such as 0.01 for 1 %.")


@contextmanager
def _stopping_gently(monitor: Monitor) -> Iterator[None]:
    """Let Ctrl-C or SIGTERM end the search with its best plan. Before there is any, they end the job at once."""

    def stop(number: int, frame: object) -> None:
        if not monitor.is_running:
            raise KeyboardInterrupt
        monitor.interrupt.set()

    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, stop) for number in signals}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

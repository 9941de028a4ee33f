"""Whole jobs, from input files to a run folder. The command line and the Python interface both call these."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from raymine.analysis.diagnostics import memory_warnings
from raymine.analysis.pit_by_pit import find_pit_chances, tabulate_shells
from raymine.analysis.ultimate_pit import FACTORS, find_gain_shells, find_revenue_shells, read_factors, ultimate_pit
from raymine.analysis.warnings import add_warnings
from raymine.cluster.pool import cores, open_pool
from raymine.errors import InputError, suggest
from raymine.formats.problem.loading import File, load
from raymine.formats.runs.drafts import WrittenBeside
from raymine.formats.runs.export import ENDINGS, export_plan, find_overlap
from raymine.formats.runs.plan_files import read_plan
from raymine.formats.runs.run_folder import check_format, check_out, write_run
from raymine.formats.runs.schedule_file import open_schedule, read_phases, read_schedule
from raymine.islands.checkpoint import Checkpoint
from raymine.islands.parallel_evaluation import evaluate_on_all_cores
from raymine.methods import choose
from raymine.model.pit_table import PitTable
from raymine.model.plan import Plan, adopt_phases, check_fits, empty_plan
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.model.schema import MOST_PERIODS
from raymine.model.strategy import build_fully
from raymine.platforms import handling_stop_signals
from raymine.report.files import run_files
from raymine.report.pit_page import pit_page
from raymine.solver import Options, optimise
from raymine.tracking.entries import search_parameters
from raymine.tracking.runs import check_experiment_and_labels
from raymine.tracking.solves import tracked_solve
from raymine.valuation.pit_accounts import account_for_blocks

DEFAULT_SECONDS = 60.0
_PIT_LEAVES_OUT = (
    "A pit's value leaves out capital, tax and the costs of `life`. It is for a complex that has bought every "
    "investment, with each mode's first option."
)


@dataclass(frozen=True, kw_only=True)
class Job:
    """The options of `solve`, checked as far as they can be without the problem."""

    time: float | None = None
    rounds: int | None = None
    gap: float | None = None
    seed: int = 0
    method: str = "auto"
    settings: Mapping[str, object] | None = None
    islands: int | None = None
    address: str | None = None
    start: Plan | File | None = None
    start_period: int = 1
    fix_schedule: File | None = None
    out: File | None = None
    resume: bool = False
    tracking: bool = True
    tracking_uri: str | None = None
    experiment: str | None = None
    labels: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if self.time is not None and self.rounds is not None:
            raise InputError("Both `time` and `rounds` are given. Keep one.")
        if self.time is not None and not 0 <= self.time < math.inf:
            raise InputError(f"`time` is {self.time}. Give a number of seconds, 0 or more.")
        for name, least in (("rounds", 0), ("seed", 0), ("islands", 1), ("start_period", 1)):
            if (count := getattr(self, name)) is not None and (
                not isinstance(count, int | np.integer) or count < least
            ):
                raise InputError(f"`{name}` is {count}. Give a whole number, {least} or more.")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"`gap` is {self.gap:g}. Give a fraction from 0 to below 1, such as 0.01 for 1 %.")
        if self.fix_schedule is not None and "start" in (self.settings or {}) and not self.resume:
            raise InputError("The setting `start` makes a first schedule, but the schedule is fixed. Keep one.")
        if self.start_period != 1 and (self.start is None or isinstance(self.start, Plan)):
            raise InputError("`start_period` is a period of an earlier run. Name that run's folder as `start`.")
        if self.start_period > MOST_PERIODS:
            raise InputError(f"`start_period` is {self.start_period}. Give a period's number, and not a year.")
        if self.resume and self.out is None:
            raise InputError("`resume` goes on from the checkpoint in a run folder. Name that folder as `out`.")
        check_experiment_and_labels(self.experiment, self.labels)

    @property
    def seconds(self) -> float:
        """The time budget, which is infinite under a count of rounds."""
        return math.inf if self.rounds is not None else DEFAULT_SECONDS if self.time is None else self.time

    def resuming(self, checkpoint: Checkpoint) -> "Job":
        """The job with the checkpoint's options in place of those that are left at their defaults.

        Raises `InputError` if it states another seed, method, setting or number of islands. Only the budget may differ.
        """
        saved, usual = checkpoint.manifest(), Job()
        own = {name: getattr(self, name) for name in ("seed", "method", "islands")}
        stated = {name: value for name, value in own.items() if value != getattr(usual, name)}
        settings = choose(stated.get("method", saved.method), self.settings or {}).settings
        stated |= {key: settings[key] for key in self.settings or {}}
        before = vars(saved) | saved.settings
        for name, value in stated.items():
            if value != before.get(name):
                raise checkpoint.place.error(
                    f"it was written with `{name}` {before.get(name)}, and this run has {value}. "
                    f"Leave `{name}` out, or leave `resume` out to start afresh."
                )
        job = replace(self, seed=saved.seed, method=saved.method, islands=saved.islands, settings=dict(saved.settings))
        has_budget = self.time is not None or self.rounds is not None
        return job if has_budget else replace(job, time=saved.seconds, rounds=saved.rounds, gap=self.gap or saved.gap)


def solve(
    problem: Problem | File,
    *,
    time: float | None = None,
    rounds: int | None = None,
    gap: float | None = None,
    seed: int = 0,
    method: str = "auto",
    settings: Mapping[str, object] | None = None,
    islands: int | None = None,
    address: str | None = None,
    start: Plan | File | None = None,
    start_period: int = 1,
    fix_schedule: File | None = None,
    out: File | None = None,
    resume: bool = False,
    tracking: bool = True,
    tracking_uri: str | None = None,
    experiment: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Result:
    """Optimise the schedule, the destinations and the streams of a mining complex.

    Args:
        problem: A `Problem`, or the path of a file that `load` reads.
        time: Seconds for the start plan and the search; reading, compiling, the final valuation and writing come on
            top. By default 60, unless `rounds` is given.
        rounds: A fixed amount of work in place of `time`. The seed and the number of islands then fix the plan.
        gap: A proven gap that ends the search early, as a fraction: 0.01 is 1 %. By default only proven optimality
            does.
        seed: Seeds the search. It is 0 or more.
        method: A search method's name, or several. Those joined by `+` take turns, and commas give each island its own.
        settings: The method's settings by name, and the kind of `start`. Those not given have their defaults.
        islands: How many searches run side by side. By default one for each core, or for each CPU of a Ray cluster. One
            island needs no Ray. On one machine the default is at least one for each method between commas.
        address: HOST:PORT of the head of a Ray cluster to run on. By default the islands run in the caller's Ray
            session if there is one, and otherwise on this machine.
        start: An earlier `Plan`, or its run folder, to start from. Its clusters are kept.
        start_period: The period of that run folder which is now the first. Its blocks are matched by position.
        fix_schedule: A schedule file or its folder. Each block's period is then kept, and only the rest is optimised.
        out: The folder for the run's files and its checkpoint. By default none are written.
        resume: Whether to continue from the checkpoint in `out`. The seed, method, settings and islands are then the
            checkpoint's. `time` and `rounds` count from the run's beginning; with neither, the checkpoint's budget
            holds.
        tracking: Whether the run is logged in MLflow. `$RAYMINE_NO_TRACKING` also turns that off, unless `tracking_uri`
            is given.
        tracking_uri: An MLflow server (`http://HOST:PORT`) or store (`sqlite:///FILE`). By default
            `$MLFLOW_TRACKING_URI`, or else a store in the user's data folder.
        experiment: The MLflow experiment to log the run in. By default it is named after the problem.
        labels: Keys and values of your own, which become the MLflow run's tags.

    Returns:
        The best plan with its figures. A plan that breaks a hard limit is returned too, so check `feasible`.

    Raises:
        InputError: If a file or an option is faulty, the checkpoint does not fit, or the Ray cluster cannot be used.
            Also if another program has a file in `out` open. The message then says where the run was written.
        KeyboardInterrupt: On Ctrl-C or SIGTERM. If the search has begun, its best plan is first written to `out`.
    """
    options = dict(locals())
    result = solve_job(Monitor(), options.pop("problem"), Job(**options))
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def solve_job(monitor: Monitor, problem: Problem | File, job: Job) -> Result:
    """As `solve`, with a `monitor` that receives the progress. An interrupt gives a result that says so."""
    out = None if job.out is None else Path(job.out)
    checkpoint = Checkpoint(out) if out else None
    if checkpoint and job.resume:
        job = job.resuming(checkpoint)
    search = choose(job.method, job.settings or {})  # a fault here need not wait for the files
    if job.islands is None and job.address is None and cores() < len(search.groups):
        job = replace(job, islands=len(search.groups))
    with ExitStack() as stack:
        stack.enter_context(stopping_gently(monitor))
        pool = stack.enter_context(open_pool(job.islands, job.address))  # Ray starts while the files are read
        problem = _begin_job(problem, out)
        for line in memory_warnings(problem, 1 if job.address else pool.capacity):
            logging.getLogger("raymine").warning("Warning: %s", line)
        options = options_for(problem, job)
        if checkpoint:
            options = replace(options, checkpoint=stack.enter_context(checkpoint.claimed()), resume=job.resume)
        parameters = solve_parameters(options, pool.workers)
        tracker = stack.enter_context(
            tracked_solve(
                monitor,
                problem,
                parameters,
                out=out,
                resume=job.resume,
                experiment=job.experiment,
                labels=job.labels,
                uri=job.tracking_uri,
                enabled=job.tracking,
            )
        )
        result = add_warnings(problem, optimise(problem, options, monitor, pool))
        tracker.end(problem, result)
        beside = None
        if out is not None:
            monitor.report(phase="writing")
            try:
                write_run(out, problem, result, further=run_files(problem, result) | tracker.make_files())
            except WrittenBeside as error:  # the run is complete, and is tracked as such
                beside = error
        tracker.log_result(result, beside.path if beside else out)
    if beside:
        raise beside
    return result


def options_for(problem: Problem, job: Job) -> Options:
    """The solver's options for a job. It reads the job's start plan and fixed schedule, if it has any."""
    fixed = None if job.fix_schedule is None else open_schedule(Path(job.fix_schedule))
    return Options(
        search=choose(job.method, job.settings or {}),
        seconds=job.seconds,
        rounds=job.rounds,
        gap=job.gap or 0.0,
        seed=int(job.seed),
        start=None if job.start is None else _load_plan(problem, job.start, False, job.start_period),
        schedule=None if fixed is None else read_schedule(problem, fixed),
        phase=None if fixed is None else read_phases(problem, fixed, is_needed=True),
    )


def solve_parameters(options: Options, islands: int | None) -> dict[str, object]:
    """The parameters of a search that are logged in MLflow before it starts."""
    search = options.search
    return {
        **search_parameters({"method": search.name, "seed": options.seed, "settings": search.settings}),
        "islands": islands,
        "budget": f"{options.seconds:g} s" if options.rounds is None else f"{options.rounds} rounds",
        "time": options.seconds if options.rounds is None else None,
        "rounds": options.rounds,
        "wanted_gap": options.gap,
        "start_plan": options.start is not None,
        "fixed_schedule": options.schedule is not None,
    }


def evaluate(problem: Problem | File, plan: Plan | File, *, out: File | None = None) -> Result:
    """Value a plan on all of a problem's scenarios.

    Args:
        problem: A `Problem`, or the path of a file that `load` reads.
        plan: A `Plan` for the same blocks, periods and routes, or a folder of plan files from any source.
        out: The folder for the run's files. By default none are written.

    Returns:
        The plan with its figures. A plan that breaks a slope or a hard limit is valued too, so check `feasible`.

    Raises:
        InputError: If a file is faulty, the plan does not fit the problem, or `out` cannot take a run.
    """
    problem = _begin_job(problem, out)
    plan, started = _load_plan(problem, plan, complete=True), perf_counter()
    result = replace(evaluate_on_all_cores(problem, plan, "evaluate"), seconds=perf_counter() - started)
    result = add_warnings(problem, result)
    if out is not None:
        write_run(Path(out), problem, result, further=run_files(problem, result))
    return result


def pit_job(path: File, out: File, factors: str | None = None, scale: str | None = None) -> tuple[Result, PitTable]:
    """Find the ultimate pit of the problem at `path` and its nested shells, and write them to the folder `out`.

    `factors` and `scale` are as on the command line.
    """
    levels = FACTORS if factors is None else read_factors(factors)
    names = () if scale is None else tuple(dict.fromkeys(name.strip() for name in scale.split(",")))
    problem = _begin_job(path, out)
    problem = replace(problem, flowsheet=build_fully(problem.flowsheet))
    (result, factor, values), notes = ultimate_pit(problem), list[str]()
    money = problem.flowsheet.business
    caveats = [_PIT_LEAVES_OUT] * bool(money.has_finances or money.modes)
    if names:
        shell, notes = find_revenue_shells(problem, names, levels)
    else:
        shell = np.searchsorted(FACTORS, factor) if factors is None else find_gain_shells(problem, values, levels)
    accounts = account_for_blocks(problem)
    columns, chance = tabulate_shells(problem, levels, shell, values, accounts), find_pit_chances(problem, accounts)
    table = PitTable(names, columns, np.append(levels, np.nan)[shell], chance)
    result = add_warnings(problem, replace(result, notes=(*result.notes, *notes, *caveats)))
    write_run(Path(out), problem, result, table, {"pits.html": pit_page(problem, result, table)})
    return result, table


def export_job(run: Path, path: Path, to: Path, name: str | None) -> list[str]:
    """Write the plan in the folder `run` for CAD packages, for the mine of that `name` or for all. Returns warnings."""
    if to.suffix.lower() not in ENDINGS:
        raise InputError(f"{to}: its ending says what to write. Give a name that ends in {' or '.join(ENDINGS)}.")
    problem = load(path)
    if to.resolve() in problem.files:
        raise InputError(f"{to}: the problem reads this file, so it is left as it is. Name another.")
    if not (mines := [mine for mine in problem.mines if name in (None, mine.name)]):
        raise InputError(f"{path}: it has no mine `{name}`. {suggest(name or '', (own.name for own in problem.mines))}")
    for mine in (mine for mine in mines if mine.cells is None):
        raise InputError(f"{path}: the blocks of {mine.name} lie on no grid. Give them positions in a problem file.")
    if to.suffix.lower() == ".omf":  # which has the destinations too
        plan = _load_plan(problem, run, complete=True)
    else:
        schedule = open_schedule(run)
        period, phase = read_schedule(problem, schedule)[0], read_phases(problem, schedule, is_needed=False)
        plan = replace(empty_plan(problem, {}), period=period, phase=phase)
    export_plan(to, problem, plan, mines)
    overlaps = "{} and {} overlap in plan, so their surfaces cross. Export each with `--mine`."
    return [*problem.notes, *([overlaps.format(*pair)] if (pair := find_overlap(mines)) else [])]


def _begin_job(problem: Problem | File, out: File | None) -> Problem:
    """Check that the folder `out` can take a run, and return the problem, read from its file if need be."""
    if out is not None:
        check_out(Path(out))
    return problem if isinstance(problem, Problem) else load(problem)


def _load_plan(problem: Problem, plan: Plan | File, complete: bool, first_period: int = 1) -> Plan:
    """A plan that fits the problem: the given one, or that of a folder. The rest is as for `read_plan`."""
    if isinstance(plan, Plan):
        check_fits(problem, plan)
        if complete and (fault := problem.flowsheet.business.find_fault(plan.strategy)):
            raise InputError(f"This plan does not fit {problem.name}: {fault[2]}")
        return adopt_phases(problem, plan)
    if isinstance(plan, Result):
        raise InputError("A `Result` is given in place of a plan. Give its `plan`.")
    check_format(Path(plan))
    return read_plan(problem, Path(plan), complete=complete, first_period=first_period)


@contextmanager
def stopping_gently(monitor: Monitor) -> Iterator[None]:
    """Within the block, Ctrl-C or SIGTERM ends the search with its best plan.

    Before the run's clock has started there is no plan, so they raise `KeyboardInterrupt` at once.
    """

    def stop() -> None:
        if not monitor.is_running:
            raise KeyboardInterrupt
        monitor.interrupt.set()

    with handling_stop_signals(stop):
        yield

"""The `raymine` command. The engine is imported late, so that `--help` is quick."""

import gc
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from raymine import __version__
from raymine.errors import InputError

BAD_INPUT, INFEASIBLE, INTERRUPTED = 2, 3, 130
_METHODS = (
    "auto, annealing, swarm, evolution, tabu, descent, network-flow, closures, windows or milp. "
    "Several joined by + take turns."
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

ProblemPath = Annotated[
    Path, typer.Argument(metavar="PROBLEM", help="A problem file, or a MineLib .upit, .cpit or .pcpsp file.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")]


class Size(StrEnum):
    small = "small"
    full = "full"


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"raymine {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Optimise an open-pit mining complex under geological uncertainty."""


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="copper-gold, gold, three-pits or nickel.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    size: Annotated[Size, typer.Option(help="The paper's size, or one that solves in seconds.")] = Size.small,
) -> None:
    """Write an example problem with a generated deposit."""
    from raymine.examples import write_example

    path = write_example(name, folder, "full" if size is Size.full else "small")
    print(f"Wrote {path} and its generated deposit. Next:\n  raymine solve {path} --out {folder / 'run'}")


@app.command()
def check(problem: ProblemPath) -> None:
    """Read a problem and say what was understood."""
    from raymine import run
    from raymine.cli import display

    loaded, review = run.check_job(problem)
    display.show_problem(loaded, review)
    if review.conflicts:
        raise typer.Exit(INFEASIBLE)


@app.command()
def pit(problem: ProblemPath, out: Out) -> None:
    """Find the ultimate pit and nested shells."""
    from raymine import run
    from raymine.cli import display

    display.show_pit(*run.pit_job(problem, out), out)


@app.command()
def solve(
    problem: ProblemPath,
    out: Out,
    time: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For the start plan and the search.  [default: 60]")
    ] = None,
    rounds: Annotated[
        int | None, typer.Option(metavar="N", help="In place of --time: with the same seed, the same plan.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="End once this gap is proven: 0.01 is 1 %.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    method: Annotated[str, typer.Option(metavar="NAME", help=_METHODS)] = "auto",
    setting: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method. May be repeated.")
    ] = None,
    islands: Annotated[int, typer.Option(metavar="N", help="Searches side by side. This version runs 1.")] = 1,
    start: Annotated[Path | None, typer.Option(metavar="DIR", help="Go on from an earlier plan.")] = None,
    fix_schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep this schedule and optimise the rest.")
    ] = None,
    no_tracking: Annotated[
        bool, typer.Option("--no-tracking", help="Do not track the run. This version tracks none.")
    ] = False,
) -> None:
    """Optimise the schedule, the destinations and the streams."""
    if islands != 1:
        raise InputError(f"`--islands` is {islands}, but this version searches on one. Leave the option out.")
    from raymine import run
    from raymine.cli import display
    from raymine.cli.progress import watching

    with watching() as monitor:
        result = run.solve_job(
            monitor,
            problem,
            time=time,
            rounds=rounds,
            gap=gap,
            seed=seed,
            method=method,
            settings=_settings(setting or []),
            start=start,
            fix_schedule=fix_schedule,
            out=out,
        )
    display.show_result(result, out)
    raise typer.Exit(INTERRUPTED if result.interrupted else 0 if result.feasible else INFEASIBLE)


def _settings(pairs: list[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in pairs:
        name, sign, value = (part.strip() for part in pair.partition("="))
        if not sign:
            raise InputError(f"`--set {pair}` has no value. Write it as NAME=VALUE, as in `--set start=cones`.")
        if settings.setdefault(name, value) != value:
            raise InputError(f"`--set` gives `{name}` two values. Keep one.")
    return settings


@app.command()
def evaluate(
    problem: ProblemPath,
    plan: Annotated[Path, typer.Option(metavar="DIR", help="A run folder, or any folder with schedule.csv.")],
    out: Out,
) -> None:
    """Value a plan from any source."""
    from raymine import run
    from raymine.cli import display

    result = run.evaluate(problem, plan, out=out)
    display.show_result(result, out)
    raise typer.Exit(0 if result.feasible else INFEASIBLE)


def main() -> None:
    gc.set_threshold(200_000)  # importing the engine makes objects by the million, and next to no garbage
    try:
        app(prog_name="raymine")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)

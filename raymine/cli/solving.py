"""The commands that make and value plans."""

from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import INFEASIBLE, INTERRUPTED, Out, ProblemPath, app
from raymine.errors import InputError

_METHODS = (
    "auto, annealing, swarm, evolution, tabu, descent, network-flow, closures, windows, milp or rolling-horizon. "
    "Several joined by + take turns."
)

Time = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="For the start plan and the search.  [default: 60]")
]
Rounds = Annotated[
    int | None, typer.Option(metavar="N", help="In place of --time: with the same seed and islands, the same plan.")
]
Gap = Annotated[float | None, typer.Option(metavar="FRACTION", help="End once this gap is proven: 0.01 is 1 %.")]
Seed = Annotated[int, typer.Option(metavar="N")]
MethodName = Annotated[str, typer.Option(metavar="NAME", help=_METHODS)]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method. May be repeated.")
]
FixSchedule = Annotated[Path | None, typer.Option(metavar="FILE", help="Keep this schedule and optimise the rest.")]
Islands = Annotated[
    int | None, typer.Option(metavar="N", help="Searches side by side; 1 needs no Ray.  [default: one per core]")
]
Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="The head of a Ray cluster to run on.")]
TrackingUri = Annotated[
    str | None, typer.Option(metavar="URI", help="An MLflow server or store.  [default: one in your data folder]")
]
NoTracking = Annotated[bool, typer.Option("--no-tracking", help="Do not track the run in MLflow.")]


@app.command()
def solve(
    problem: ProblemPath,
    out: Out,
    time: Time = None,
    rounds: Rounds = None,
    gap: Gap = None,
    seed: Seed = 0,
    method: MethodName = "auto",
    setting: Settings = None,
    islands: Islands = None,
    address: Address = None,
    start: Annotated[Path | None, typer.Option(metavar="DIR", help="Go on from an earlier plan.")] = None,
    fix_schedule: FixSchedule = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the run folder.")] = False,
    tracking_uri: TrackingUri = None,
    no_tracking: NoTracking = False,
) -> None:
    """Optimise the schedule, the destinations and the streams."""
    from raymine import run
    from raymine.cli import display
    from raymine.cli.progress import watching

    job = run.Job(
        time=time,
        rounds=rounds,
        gap=gap,
        seed=seed,
        method=method,
        settings=read_settings(setting or []),
        islands=islands,
        address=address,
        start=start,
        fix_schedule=fix_schedule,
        out=out,
        resume=resume,
        tracking=not no_tracking,
        tracking_uri=tracking_uri,
    )
    with watching() as monitor:
        result = run.solve_job(monitor, problem, job)
    display.show_result(result, out)
    if monitor.mlflow_note:
        print(monitor.mlflow_note)
    raise typer.Exit(INTERRUPTED if result.interrupted else 0 if result.feasible else INFEASIBLE)


def read_settings(pairs: list[str]) -> dict[str, str]:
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

"""The commands that make and value plans."""

from pathlib import Path
from typing import Annotated, Any

import typer

from raymine.cli.app import INFEASIBLE, INTERRUPTED, Out, ProblemPath, app
from raymine.cli.options import (
    Address,
    Experiment,
    Islands,
    Labels,
    NoTracking,
    Start,
    StartPeriod,
    TrackingUri,
    read_labels,
    search_options,
    with_options,
)


@app.command()
@with_options("search", search_options)
def solve(
    problem: ProblemPath,
    out: Out,
    search: dict[str, Any],
    islands: Islands = None,
    address: Address = None,
    start: Start = None,
    start_period: StartPeriod = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the run folder.")] = False,
    tracking_uri: TrackingUri = None,
    no_tracking: NoTracking = False,
    experiment: Experiment = None,
    label: Labels = None,
) -> None:
    """Optimise the schedule, the destinations and the streams."""
    from raymine import run
    from raymine.cli import display
    from raymine.cli.progress import watching

    job = run.Job(
        **search,
        islands=islands,
        address=address,
        start=start,
        start_period=1 if start_period is None else start_period,
        out=out,
        resume=resume,
        tracking=not no_tracking,
        tracking_uri=tracking_uri,
        experiment=experiment,
        labels=read_labels(label),
    )
    with watching() as monitor:
        result = run.solve_job(monitor, problem, job)
    display.show_result(result, out)
    if monitor.mlflow_note:
        print(monitor.mlflow_note)
    raise typer.Exit(INTERRUPTED if result.interrupted else 0 if result.feasible else INFEASIBLE)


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

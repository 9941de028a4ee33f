"""The command that sends a job to a server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raymine.cli import studying
from raymine.cli.app import ProblemPath, app
from raymine.cli.options import (
    Experiment,
    Islands,
    Labels,
    Start,
    StartPeriod,
    read_labels,
    search_options,
    with_options,
)
from raymine.cli.remote import with_client
from raymine.errors import InputError

if TYPE_CHECKING:
    from raymine.service.client import Client

_SEARCH = ("time", "rounds", "gap", "seed", "method", "set", "fix_schedule")
_OPTIONS = {
    "a solve": (*_SEARCH, "islands", "start", "start_period"),
    "`--study`": (*_SEARCH, "study", "vary", "counts", "repeats", "workers"),
    "`--evaluate`": ("evaluate",),
    "`--simulate`": ("simulate",),
}


@app.command()
@with_options("search", search_options)
@with_client
def submit(
    client: "Client",
    problem: ProblemPath,
    search: dict[str, Any],
    islands: Islands = None,
    start: Start = None,
    start_period: StartPeriod = None,
    evaluate: Annotated[Path | None, typer.Option(metavar="DIR", help="Value this plan in place of solving.")] = None,
    study: Annotated[
        studying.Kind | None, typer.Option("--study", metavar="STUDY", help="Run it as `raymine study` does.")
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,...", help="For --study sweep, sensitivity or frontier.")
    ] = None,
    counts: Annotated[str | None, typer.Option(metavar="A,B,...", help="For --study realisations.")] = None,
    repeats: Annotated[int | None, typer.Option(metavar="N", help="For --study realisations.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="For --study: solves side by side.")] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="PROBLEM is the SPEC of a simulation.")] = False,
    experiment: Experiment = None,
    label: Labels = None,
    request_id: Annotated[str | None, typer.Option(metavar="ID", help="The same id gives the same job.")] = None,
) -> None:
    """Send a job to a server, and print its id."""
    given = locals() | search | {"set": search["settings"] or None, "seed": search["seed"] or None}
    given |= {"method": None if search["method"] == "auto" else search["method"], "simulate": simulate or None}
    kind = "`--simulate`" if simulate else "`--evaluate`" if evaluate else "`--study`" if study else "a solve"
    for name in (name for names in _OPTIONS.values() for name in names):
        if given[name] is not None and name not in _OPTIONS[kind]:
            raise InputError(f"`--{name.replace('_', '-')}` does not go with {kind}. Leave it out.")
    marks: dict[str, Any] = {"labels": read_labels(label), "experiment": experiment, "request_id": request_id}
    if simulate:
        job = client.simulate(problem, **marks)
    elif evaluate:
        job = client.evaluate(problem, evaluate, **marks)
    elif study:
        sizes = None if counts is None else studying.read_counts(counts)
        question: dict[str, Any] = {"vary": "\n".join(vary) if vary else None, "counts": sizes, "repeats": repeats}
        job = client.study(study.value, problem, **question, workers=workers, **marks, **search)
    else:
        job = client.submit(problem, islands=islands, start=start, start_period=start_period, **marks, **search)
    print(job.job_id)

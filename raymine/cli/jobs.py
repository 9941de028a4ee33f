"""The commands that look after a server's jobs."""

import sys
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from raymine.cli.app import BAD_INPUT, INFEASIBLE, INTERRUPTED, app
from raymine.cli.options import Labels, read_labels
from raymine.cli.remote import with_client

if TYPE_CHECKING:
    from raymine.service.client import Client
    from raymine.service.v1.job_pb2 import Job

_FAILED = 1

jobs = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="List, watch, cancel and fetch a server's jobs.")
app.add_typer(jobs, name="jobs")

JobId = Annotated[str, typer.Argument(metavar="ID", help="As `raymine submit` printed it.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print each job's message as a line of JSON.")]


@jobs.command("list")
@with_client
def list_jobs(
    client: "Client",
    state: Annotated[
        list[str] | None,
        typer.Option("--state", metavar="STATE", help="queued, running, succeeded, failed or cancelled."),
    ] = None,
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help="solve, evaluation, study or simulation.")
    ] = None,
    label: Labels = None,
    limit: Annotated[int | None, typer.Option(metavar="N", min=0, help="Only so many.")] = None,
    as_json: AsJson = False,
) -> None:
    """List jobs, the newest first."""
    from raymine.cli import job_display

    found = islice(client.list(states=state or (), kind=kind, labels=read_labels(label)), limit)
    (job_display.show_json if as_json else job_display.show_jobs)(found)


@jobs.command()
@with_client
def show(client: "Client", job_id: JobId, as_json: AsJson = False) -> None:
    """Show a job's state and figures."""
    from raymine.cli import job_display

    job = client.get(job_id)
    job_display.show_json([job]) if as_json else job_display.show_job(job)


@jobs.command()
@with_client
def watch(client: "Client", job_id: JobId) -> None:
    """Follow a job to its end, and exit as the job's own command would. Ctrl-C leaves the job running."""
    from raymine.cli import job_display

    job = job_display.follow(client.watch(job_id))
    job_display.show_job(job)
    if job.failure.message:
        print(job.failure.message, file=sys.stderr)
    raise typer.Exit(_status(job))


def _status(job: "Job") -> int:
    if job.state == job.FAILED:
        return BAD_INPUT if job.failure.reason == job.failure.BAD_INPUT else _FAILED
    if job.state == job.CANCELLED:
        return INTERRUPTED
    return INFEASIBLE if job.result.HasField("plan") and not job.result.plan.figures.feasible else 0


@jobs.command()
@with_client
def cancel(client: "Client", job_id: JobId) -> None:
    """Stop a job and wait for that. A solve keeps its best plan so far."""
    from raymine.cli import job_display

    client.cancel(job_id)
    job_display.show_job(client.wait(job_id))


@jobs.command()
@with_client
def fetch(
    client: "Client", job_id: JobId, out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
) -> None:
    """Download the folder of a job that has ended. That of a failed solve has its best plan."""
    from raymine.cli import job_display

    job = client.fetch(job_id, out)
    print(f"Wrote {len(job.outputs)} files to {out}")
    job_display.explain_fetched(job, out)


@jobs.command()
@with_client
def delete(client: "Client", job_id: JobId) -> None:
    """Remove a job that has ended, with its files."""
    client.delete(job_id)

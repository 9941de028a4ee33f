"""The commands for studies and tracking."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raymine.cli.app import ProblemPath, app
from raymine.cli.options import (
    Address,
    Experiment,
    Labels,
    NoTracking,
    TrackingUri,
    one_of,
    read_labels,
    search_options,
    with_options,
)
from raymine.errors import InputError

if TYPE_CHECKING:
    from raymine.studies import Study
    from raymine.studies.solves import Solved


class Kind(StrEnum):
    stochastic = "stochastic"
    information = "information"
    realisations = "realisations"
    sweep = "sweep"
    conventional = "conventional"
    sensitivity = "sensitivity"
    frontier = "frontier"


@app.command()
@with_options("search", search_options)
def study(
    kind: Annotated[Kind, typer.Argument(metavar="STUDY", help=f"{one_of(tuple(Kind))}.")],
    problem: ProblemPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder to write.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="For sweep: a key or a setting, and its values. For sensitivity: repeat it for each key. "
            "For frontier: weight=0,0.5,0.9.",
        ),
    ] = None,
    counts: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="For realisations: how many to search on.  [default: 1,2,4...]"),
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="For realisations: draws of each count.  [default: 3]")
    ] = None,
    *,
    search: dict[str, Any],
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Solves side by side; 1 needs no Ray.  [default: one per core]")
    ] = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    no_tracking: NoTracking = False,
    experiment: Experiment = None,
    label: Labels = None,
) -> None:
    """Answer a question that takes several solves. The search's options hold for each of them.

    \b
    stochastic    What planning on the realisations gains over planning on their average.
    information   What knowing the orebody would be worth.
    realisations  Whether there are enough of them.
    sweep         How the plan's value moves with a parameter, a limit or a setting.
    conventional  What the optimised plan gains over shells, mined bench by bench under fixed cut-offs.
    sensitivity   Which of several keys moves the value most, with the plan held and optimised again.
    frontier      What a safer plan costs in mean value, for rising weights of the CVaR.
    """
    from raymine.run import Job
    from raymine.studies import Question, run_study

    question = Question(
        kind.value, "\n".join(vary) if vary else None, None if counts is None else read_counts(counts), repeats
    )
    job = Job(
        **search,
        address=address,
        tracking=not no_tracking,
        tracking_uri=tracking_uri,
        experiment=experiment,
        labels=read_labels(label),
    )
    _show(run_study(question, problem, out, job, workers, _show_progress), out)


def read_counts(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"`--counts` is `{text}`. Give whole numbers, as in `--counts 1,5,10`.") from None


def _show_progress(solved: "Solved") -> None:
    objective = f"{solved.judged.objective:,.0f}" + ", not feasible" * (not solved.judged.feasible)
    print(f"Solved {solved.name} ({solved.label}): objective {objective}", file=sys.stderr)


def _show(done: "Study", out: Path) -> None:
    from raymine.cli.display import show_notes, show_table
    from raymine.studies.findings import basis

    found = done.findings
    print(f"{found.title}\n{done.problem.name}, judged on {basis(done.problem)}\n")
    for line in found.headlines:
        print(f"{line.label}: {line.text}" + (f"; {line.detail}" if line.detail else ""))
        if line.caveat:
            print(f"  Take care: {line.caveat}")
    print(f"\n{found.conclusion}\n")
    show_table(found.header, found.table)
    show_notes(["", *found.caveats, *found.notes, f"Written to {out}. Open {out / 'study.html'}."], done.warnings)
    if done.mlflow_note:
        print(done.mlflow_note)


@app.command()
def track(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Finished run folders.")],
    tracking_uri: TrackingUri = None,
) -> None:
    """Log finished runs in MLflow."""
    from raymine.tracking.record import track_folder

    for folder in folders:
        print(f"{folder}: {track_folder(folder, tracking_uri).note}")

"""The commands that come before a solve."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import INFEASIBLE, Out, ProblemPath, app


class Size(StrEnum):
    small = "small"
    full = "full"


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

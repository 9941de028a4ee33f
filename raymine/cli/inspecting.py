"""The commands that come before a solve."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import INFEASIBLE, Out, ProblemPath, app
from raymine.cli.options import one_of
from raymine.examples import DRILLED, NAMES, write_example


class Size(StrEnum):
    small = "small"
    full = "full"


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{one_of(NAMES + DRILLED)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write it to.")],
    size: Annotated[Size, typer.Option(help="The paper's size, or one that solves in seconds.")] = Size.small,
) -> None:
    """Write an example problem with a generated deposit."""
    path = write_example(name, folder, "full" if size is Size.full else "small")
    print(f"Wrote {path} and its generated {'drill holes' if name in DRILLED else 'deposit'}. Next:")
    if name in DRILLED:
        print(f"  raymine simulate {path} --out {folder / 'simulated'}")
    print(f"  raymine solve {folder / 'problem.yaml'} --out {folder / 'run'}")


@app.command()
def init(
    blocks: Annotated[Path, typer.Argument(metavar="BLOCKS", help="A block file: CSV, Excel, GSLIB, Parquet or OMF.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The problem file to write.")] = Path("problem.yaml"),
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="Its sheet or its element.")] = None,
) -> None:
    """Start a problem file from a block file. The economics are left for you to fill in."""
    from raymine.cli.display import warn
    from raymine.formats.problem.template import FILL, write_starter

    blanks, faults = write_starter(blocks, out, name)
    print(f"Wrote {out}. Give a value on its {blanks} lines marked {FILL}. Next:\n  raymine check {out}")
    print(f"  raymine solve {out} --out {out.parent / 'run'}")
    warn(f"Warning: {fault}" for fault in faults)


@app.command()
def check(problem: ProblemPath) -> None:
    """Read a problem and say what was understood."""
    from raymine.analysis.diagnostics import diagnose
    from raymine.cli.summary import show_problem
    from raymine.formats.problem.loading import load

    loaded = load(problem)
    found = diagnose(loaded)
    show_problem(loaded, found)
    if found.conflicts:
        raise typer.Exit(INFEASIBLE)


@app.command()
def pit(
    problem: ProblemPath,
    out: Out,
    factors: Annotated[
        str | None,
        typer.Option(metavar="FIRST:LAST:STEP", help="The shells' factors, or a list.  [default: 0.05:1:0.05]"),
    ] = None,
    scale: Annotated[
        str | None,
        typer.Option(metavar="NAME,...", help="The prices that a factor multiplies.  [default: the blocks' net gains]"),
    ] = None,
) -> None:
    """Find the ultimate pit and nested shells, with their pit-by-pit table."""
    from raymine import run
    from raymine.cli import display

    display.show_pit(*run.pit_job(problem, out, factors, scale), out)

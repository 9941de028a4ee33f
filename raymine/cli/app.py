"""What all commands share. Each imports the engine late, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from raymine import __version__

BAD_INPUT, INFEASIBLE, INTERRUPTED = 2, 3, 130

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

ProblemPath = Annotated[
    Path, typer.Argument(metavar="PROBLEM", help="A problem file, or a MineLib .upit, .cpit or .pcpsp file.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"raymine {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Optimise an open-pit mining complex under geological uncertainty."""

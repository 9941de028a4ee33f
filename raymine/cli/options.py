"""Options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from raymine.errors import InputError

Command = Callable[..., None]

# Written out, since importing the methods would slow `--help`. A test keeps it true.
METHODS = (
    "auto",
    "annealing",
    "swarm",
    "evolution",
    "tabu",
    "descent",
    "network-flow",
    "closures",
    "windows",
    "milp",
    "rolling-horizon",
)

Start = Annotated[Path | None, typer.Option(metavar="DIR", help="Go on from an earlier plan.")]
StartPeriod = Annotated[
    int | None, typer.Option(metavar="N", help="The period of that plan which is now the first.  [default: 1]")
]
Islands = Annotated[
    int | None, typer.Option(metavar="N", help="Searches side by side; 1 needs no Ray.  [default: one per core]")
]
Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="The head of a Ray cluster to run on.")]
TrackingUri = Annotated[
    str | None, typer.Option(metavar="URI", help="An MLflow server or store.  [default: one in your data folder]")
]
NoTracking = Annotated[bool, typer.Option("--no-tracking", help="Do not track the run in MLflow.")]
Experiment = Annotated[
    str | None, typer.Option(metavar="NAME", help="The MLflow experiment.  [default: the input's name]")
]
Labels = Annotated[
    list[str] | None, typer.Option("--label", metavar="KEY=VALUE", help="A mark of your own. May be repeated.")
]


def one_of(names: tuple[str, ...]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"


def search_options(
    time: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For the start plan and the search.  [default: 60]")
    ] = None,
    rounds: Annotated[
        int | None, typer.Option(metavar="N", help="In place of --time: with the same seed and islands, the same plan.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="End once this gap is proven: 0.01 is 1 %.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed gives another search.")] = 0,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help=f"{one_of(METHODS)}. Several take turns with +, or get an island each with commas."
        ),
    ] = "auto",
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method. May be repeated.")
    ] = None,
    fix_schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep this schedule and optimise the rest.")
    ] = None,
) -> dict[str, Any]:
    """As keyword arguments of `solve`."""
    return locals() | {"settings": _read_pairs("--set", settings, "start=cones")}


def _read_pairs(flag: str, pairs: list[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs or []:
        name, sign, value = (part.strip() for part in pair.partition("="))
        if not sign:
            raise InputError(f"`{flag} {pair}` has no value. Write it as NAME=VALUE, as in `{flag} {example}`.")
        if found.setdefault(name, value) != value:
            raise InputError(f"`{flag}` gives `{name}` two values. Keep one.")
    return found


def read_labels(pairs: list[str] | None) -> dict[str, str]:
    return _read_pairs("--label", pairs, "site=north")


def with_options(name: str, group: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the options of `group` in place of its parameter `name`, which gets what `group` returns."""

    def decorate(command: Command) -> Command:
        shared = inspect.signature(group).parameters

        @wraps(command, assigned=("__name__", "__doc__"))
        def gathered(**options: Any) -> None:
            value = group(**{own: options.pop(own) for own in shared})
            command(**options, **{name: value})

        parameters = [
            each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for each in (shared.values() if own.name == name else [own])
        ]
        del gathered.__wrapped__
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate

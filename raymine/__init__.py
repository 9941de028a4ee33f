"""An optimiser for open-pit mining complexes under geological uncertainty.

The names in `__all__` are the whole public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raymine.errors import InputError
    from raymine.formats.problem.loading import load
    from raymine.model.plan import Plan
    from raymine.model.problem import Problem
    from raymine.model.result import Result
    from raymine.run import evaluate, solve
    from raymine.service.client import Client
    from raymine.simulation import simulate

__version__ = "0.1.0"
__all__ = ["Client", "InputError", "Plan", "Problem", "Result", "evaluate", "load", "simulate", "solve"]

_HOMES = {
    "Client": "service.client",
    "InputError": "errors",
    "Plan": "model.plan",
    "Problem": "model.problem",
    "Result": "model.result",
    "evaluate": "run",
    "load": "formats.problem.loading",
    "simulate": "simulation",
    "solve": "run",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `raymine --help` does not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module 'raymine' has no attribute {name!r}")
    return getattr(import_module(f"raymine.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

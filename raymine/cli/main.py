"""The `raymine` command."""

import gc
import io
import os
import sys

from raymine.cli import (  # noqa: F401 (they add their commands)
    comparing,
    exporting,
    inspecting,
    jobs,
    serving,
    simulating,
    solving,
    studying,
    submitting,
    viewing,
)
from raymine.cli.app import BAD_INPUT, INTERRUPTED, app
from raymine.errors import InputError

__all__ = ["app", "main"]

# `--help` lists the commands in the order in which a user needs them.
_ORDER = "example init check pit solve evaluate export compare study track ui simulate serve submit"
app.registered_commands.sort(key=lambda command: _ORDER.split().index(getattr(command.callback, "__name__", "")))


def _accept_any_text() -> None:
    """Let the output take any name. Windows would redirect it in a legacy code page, so there it is UTF-8."""
    encoding = "utf-8" if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING") else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def main() -> None:
    _accept_any_text()
    gc.set_threshold(200_000)  # importing the engine makes objects by the million, and next to no garbage
    try:
        app(prog_name="raymine")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()  # or Python would search them all for garbage as it exits

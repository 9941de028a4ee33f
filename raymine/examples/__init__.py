"""The papers' case studies and a business case, each on a generated deposit."""

from importlib import import_module
from pathlib import Path
from typing import Literal

from raymine.errors import InputError, suggest

NAMES = ("copper-gold", "gold", "three-pits", "nickel", "iron", "expansion")
DRILLED = ("laterite",)  # these start from drill holes, and have no blocks until they are simulated
SIZES = ("small", "full")


def write_example(name: str, folder: Path, size: Literal["small", "full"] = "small") -> Path:
    """Write an example's problem file and data into a folder. The files are the same every time.

    Args:
        name: One of `NAMES` or `DRILLED`.
        folder: Where the files go.
        size: `small`, or `full` for a larger deposit.

    Returns:
        The path of the file to start from.

    Raises:
        InputError: If there is no such example or size, or if the folder has one of the files with other content.
            Nothing is written then.
    """
    if name not in NAMES + DRILLED:
        raise InputError(f"There is no example `{name}`. {suggest(name, NAMES + DRILLED)}")
    if size not in SIZES:
        raise InputError(f"Examples have no size `{size}`. {suggest(size, SIZES)}")
    from raymine.examples.files import write_case

    module = name.replace("-", "_")
    return write_case(import_module(f"{__name__}.{module}").generate(size), f"{module}.yaml", Path(folder))

"""Hashes of what a problem says, wherever its files lie and however they are laid out.

Run folders and MLflow keep them to tell whether two runs had the same inputs, so they must not change between releases.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from raymine.errors import Place
from raymine.model.problem import Problem
from raymine.platforms import spell_path

_DIGITS = 10  # of a discount factor, whose last bits differ between processors


def fingerprint(problem: Problem) -> dict[str, str]:
    """A hash for each part, under a name that a message can use."""
    flowsheet = problem.flowsheet
    parts: dict[str, object] = {
        "blocks": [(mine.name, mine.blocks, mine.cells) for mine in problem.mines],
        "block values": (flowsheet.attributes, problem.amounts, problem.material, problem.features),
        "slopes": (problem.arcs, problem.earliest),
        "scenarios": (problem.scenarios, problem.held_out),
        "periods and discounting": (flowsheet.discount.round(_DIGITS), flowsheet.risk_discount.round(_DIGITS)),
        "parameters": flowsheet.parameters,
        "flowsheet": (flowsheet.mines, flowsheet.materials, flowsheet.nodes, flowsheet.top),
        "shape rules": [(mine.smoothing, mine.sink_rate) for mine in problem.mines],
    }
    parts |= {"transport": flowsheet.transport} if flowsheet.transport else {}
    if problem.has_hard_shapes:
        parts["mining widths and hard sink rates"] = [
            (mine.mining_width, mine.hard_sink_rate) for mine in problem.mines
        ]
    parts |= {"phases": [mine.phases for mine in problem.mines]} if problem.has_phases else {}
    parts |= {"risk": flowsheet.risk} if flowsheet.risk else {}
    business = flowsheet.business
    if business.has_finances or business.modes or business.period_length is not None:
        parts["time and money"] = business
    return {name: digest(part) for name, part in parts.items()}


def file_hashes(paths: Sequence[Path]) -> dict[str, str]:
    """Each file's SHA-256, under its path from the first file's folder, or its whole path on another drive."""
    hashes = {}
    for path in paths:
        with suppress(OSError, ValueError):  # it may have gone since it was read
            name, status = spell_path(path, paths[0].parent), path.stat()
            hashes[name] = _sha256(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return hashes


@lru_cache(maxsize=4096)
def _sha256(path: Path, version: tuple[int, ...]) -> str:
    """A solve asks three times: for MLflow, for its checkpoint and for its run folder."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: object) -> str:
    """A hash of numbers, text and arrays, nested in any way. Places in files do not count."""
    whole = hashlib.sha256()
    for piece in _pieces(value):
        whole.update(piece)
    return whole.hexdigest()[:32]


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, Place):
        return
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    elif is_dataclass(value):
        # Fields at their defaults do not count, so a stored hash still holds after a release has added one.
        held = ((field, getattr(value, field.name)) for field in fields(value))
        yield from _pieces(sorted((field.name, own) for field, own in held if not _is_default(field, own)))
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, tuple | list):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, slice):
        yield from _pieces((value.start, value.stop))
    elif isinstance(value, str | int | float | np.generic | None):
        yield f"{value.item() if isinstance(value, np.generic) else value!r},".encode()
    else:
        raise TypeError(f"A {type(value).__name__} has no fingerprint.")


def _is_default(field: Field[Any], value: object) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return type(value) is type(default) and value == default

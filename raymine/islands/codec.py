"""Search states as bytes, for messages and checkpoints alike. Reading them runs no code, as a pickle would.

The bytes are a zip archive, whose checksums show damage, of a tree in JSON and of the arrays that it points to.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from raymine.model.clusters import Clusters
from raymine.model.plan import DECISIONS, Plan
from raymine.model.result import Figures, Spread
from raymine.search.storable import STORABLE, storable

for _kind in (Clusters, Figures, Spread):
    storable(_kind)


def encode(value: object) -> bytes:
    arrays: dict[int, tuple[int, Any]] = {}  # by identity, so that a shared one is stored once
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("tree.json", json.dumps(_tree(value, arrays)))
        with archive.open("arrays", "w", force_zip64=True) as file:
            for _, array in arrays.values():
                file.write(array.tobytes())
    return content.getvalue()


def _tree(value: Any, arrays: dict[int, tuple[int, Any]]) -> Any:
    if isinstance(value, np.ndarray):
        start, last = next(reversed(arrays.values()), (0, np.zeros(0)))
        return ["array", value.dtype.str, value.shape, arrays.setdefault(id(value), (start + last.nbytes, value))[0]]
    if isinstance(value, Plan):
        return [
            "Plan",
            {name: _tree(getattr(value, name), arrays) for name in DECISIONS},
        ]  # a run's plans share the rest
    if type(value).__name__ in STORABLE:
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        return [type(value).__name__, {name: _tree(getattr(value, name), arrays) for name in names}]
    if isinstance(value, Mapping):
        return ["map", *(_tree(item, arrays) for item in value.items())]
    if isinstance(value, tuple | set):
        return ["set" if isinstance(value, set) else "tuple", *(_tree(item, arrays) for item in value)]
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, str | int | float | None):
        raise TypeError(f"A {type(value).__name__} cannot be stored.")
    return value


def decode(content: bytes, empty: Plan | None, *path: str) -> Any:
    """The value, or only what a `path` of fields leads to. `empty` is any plan of the same run.

    Raises `ValueError` for bytes that are damaged.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays, tree = archive.read("arrays"), json.loads(archive.read("tree.json"))
        for name in path:
            tree = tree[1][name]
        return _value(tree, arrays, empty)
    except (zipfile.BadZipFile, LookupError, TypeError, AttributeError, EOFError, NotImplementedError) as error:
        raise ValueError(str(error)) from None


def _value(tree: Any, arrays: bytes, empty: Plan | None) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, *parts = tree
    if kind == "array":
        return np.frombuffer(arrays, parts[0], int(np.prod(parts[1])), parts[2]).reshape(parts[1]).copy()
    if kind in ("map", "set", "tuple"):
        return {"map": dict, "set": set, "tuple": tuple}[kind](_value(part, arrays, empty) for part in parts)
    named = {name: _value(part, arrays, empty) for name, part in parts[0].items()}
    if kind == "Haul":  # release 0.1.0 had the decisions for piles and trains apart
        return named
    if kind == "Plan" and empty:
        rail = named.pop("haul", None) or {}
        return replace(empty, **named, **rail)
    return STORABLE[kind](**named)

"""Serialises search states, for messages and checkpoints alike. Unlike unpickling, decoding runs no code.

The bytes are a zip archive, whose checksums reveal damage. It holds a tree in JSON, and the raw arrays that the tree
points to.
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
from raymine.model.risk import Risk
from raymine.search.storable import STORABLE, storable

for _kind in (Clusters, Figures, Risk, Spread):
    storable(_kind)


def encode(value: object) -> bytes:
    """The bytes of a value made of plans, `storable` classes, arrays, mappings, tuples, sets and scalars.

    Raises `TypeError` for anything else.
    """
    arrays: dict[int, tuple[int, Any]] = {}  # offset and array by identity, so that each is stored once
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("tree.json", json.dumps(_encode_tree(value, arrays)))
        with archive.open("arrays", "w", force_zip64=True) as file:
            for _, array in arrays.values():
                file.write(array.tobytes())
    return content.getvalue()


def _encode_tree(value: Any, arrays: dict[int, tuple[int, Any]]) -> Any:
    """The value for JSON: a scalar, or a list of its kind and its parts. Its arrays are added to `arrays`."""
    if isinstance(value, np.ndarray):
        start, last = next(reversed(arrays.values()), (0, np.zeros(0)))
        return ["array", value.dtype.str, value.shape, arrays.setdefault(id(value), (start + last.nbytes, value))[0]]
    if isinstance(value, Plan):
        # Only the decisions are stored. All plans of a run have the same other fields.
        return ["Plan", {name: _encode_tree(getattr(value, name), arrays) for name in DECISIONS}]
    if type(value).__name__ in STORABLE:
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        return [type(value).__name__, {name: _encode_tree(getattr(value, name), arrays) for name in names}]
    if isinstance(value, Mapping):
        return ["map", *(_encode_tree(item, arrays) for item in value.items())]
    if isinstance(value, tuple | set):
        return ["set" if isinstance(value, set) else "tuple", *(_encode_tree(item, arrays) for item in value)]
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, str | int | float | None):
        raise TypeError(f"A {type(value).__name__} cannot be stored.")
    return value


def decode(content: bytes, empty: Plan | None, *path: str) -> Any:
    """The value that was encoded, or only the part of it that a `path` of field names leads to.

    `empty` is any plan of the same run, and supplies the fields of plans that are not stored. It may be None if the
    value has no plan. Raises `ValueError` for damaged bytes.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays, tree = archive.read("arrays"), json.loads(archive.read("tree.json"))
        for name in path:
            tree = tree[1][name]
        return _decode_tree(tree, arrays, empty)
    except (zipfile.BadZipFile, LookupError, TypeError, AttributeError, EOFError, NotImplementedError) as error:
        raise ValueError(str(error)) from None


def _decode_tree(tree: Any, arrays: bytes, empty: Plan | None) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, *parts = tree
    if kind == "array":
        return np.frombuffer(arrays, parts[0], int(np.prod(parts[1])), parts[2]).reshape(parts[1]).copy()
    if kind in ("map", "set", "tuple"):
        return {"map": dict, "set": set, "tuple": tuple}[kind](_decode_tree(part, arrays, empty) for part in parts)
    named = {name: _decode_tree(part, arrays, empty) for name, part in parts[0].items()}
    if kind == "Haul":  # in a plan of release 0.1.0, this field holds the decisions for piles and trains
        return named
    if kind == "Plan" and empty:
        rail = named.pop("haul", None) or {}
        return replace(empty, **named, **rail)
    return STORABLE[kind](**named)

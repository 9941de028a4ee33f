"""The classes that a search's state may hold. Only these are written to checkpoints and read back from them."""

from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

STORABLE: dict[str, Any] = {}  # by name


def storable(kind: Kind) -> Kind:
    """Declare a dataclass or a named tuple as one that can be stored. No other may have its name."""
    if STORABLE.setdefault(kind.__name__, kind) is not kind:
        raise TypeError(f"Two storable classes are named {kind.__name__}.")
    return kind

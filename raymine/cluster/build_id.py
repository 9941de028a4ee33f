"""The build id, which identifies an installation of raymine exactly. Workers must have the driver's."""

import hashlib
from functools import cache
from pathlib import Path

import raymine


@cache
def build_id() -> str:
    """The version with a hash of the source, since two installations from git may differ under one version."""
    source = hashlib.sha256()
    for path in sorted(Path(raymine.__file__).parent.rglob("*.py"), key=Path.as_posix):
        source.update(path.read_text(encoding="utf-8").encode())
    return f"version {raymine.__version__} ({source.hexdigest()[:8]})"

"""Recognises an OMF file of either version, and picks one of its elements."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from raymine.errors import Place, listed, suggest
from raymine.formats.omf import version_1, version_2
from raymine.formats.omf.elements import Allowance, BlockModel, Mesh

# Any value of the file's JSON may have the wrong type or size.
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError, OSError, EOFError)


def is_omf(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return content.startswith(version_1.MAGIC)
    try:
        return version_2.INDEX in zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, *_DAMAGE):
        return version_2.INDEX.encode() in content


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (*_DAMAGE, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        cause = " ".join(str(error).split())[:100]
        raise Place(str(path)).error(f"the OMF data is damaged ({cause}). Export it again.") from None


def read_element(path: Path, content: bytes, name: str | None, kinds: tuple[str, ...]) -> tuple[str, BlockModel | Mesh]:
    """The element of that name, or without one the only element of the first of those kinds that the file has."""
    place, version = Place(str(path)), version_1 if content.startswith(version_1.MAGIC) else version_2
    with naming_damage(path):
        every = list(version.Project(content, Allowance(path, len(content))).list_elements())
        usable = [own for own in every if own.kind in kinds]
        if not usable:
            held = listed(dict.fromkeys(own.kind for own in every)) or "nothing"
            raise place.error(f"it has no {' or '.join(kinds)}, but only {held}. Export one to it.")
        best = min((own.kind for own in usable), key=kinds.index)
        found = [own for own in usable if (own.kind == best if name is None else own.name == name)]
        if not found:
            names = [own.name for own in usable]
            raise place.error(f"it has no {' or '.join(kinds)} named `{name}`. {suggest(name or '', names)}")
        if found[1:]:
            remedy = (
                f"Name one, as in `{{file: {path.name}, name: {found[0].name}}}`." if name is None else "Rename one."
            )
            raise place.error(f"any of {listed(own.name for own in found)} could be meant. {remedy}")
        element = found[0].load()
        if isinstance(element, Mesh):
            has_stray = element.cells.size and not 0 <= element.cells.min() <= element.cells.max() < len(
                element.vertices
            )
            if has_stray or element.vertices.shape[1] != 3 or element.cells.dtype.kind != "i":
                raise ValueError("its cells do not fit its vertices")
        return found[0].name, element

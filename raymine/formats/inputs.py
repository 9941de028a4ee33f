"""The one place where the names in a user's file become paths, so that all that it reads is known."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

from raymine.errors import Place

_fences: list[Path] = []


@contextmanager
def confined(folder: Path) -> Iterator[None]:
    """Inside, in every thread, a user's file may name only what lies in that folder."""
    _fences.append(folder.resolve())
    try:
        yield
    finally:
        _fences.pop()


class Inputs:
    """A file and those that it names, which are relative to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.stem = Path(re.sub(r"(?i)\.gz$", "", path.name)).stem
        self._named = [path]

    @property
    def files(self) -> tuple[Path, ...]:
        """Each file once, as an absolute path, the naming file first."""
        return tuple(dict.fromkeys(path.resolve() for path in self._named))

    def file(self, name: str, named_at: Place | None = None) -> Path:
        """The name may be stored with its accents apart, as macOS has them."""
        self._check_reach(name, named_at)
        paths = [self.path.parent / each for each in (name, unicodedata.normalize("NFD", name))]
        self._named.append(next(filter(os.path.exists, paths), paths[0]))
        return self._named[-1]

    def matching(self, pattern: str, named_at: Place | None = None) -> list[Path]:
        """The files that match, in the order of the numbers in their names."""
        self._check_reach(pattern, named_at)
        names = glob.glob(pattern, root_dir=self.path.parent)  # noqa: PTH207 (Path.glob refuses absolute patterns)
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
        return [self.file(name, named_at) for name in names]

    def beside(self, suffix: str) -> Path | None:
        """The file of the same stem with another suffix, gzipped or not and in any letter case, if there is one."""
        names = [self.stem + ending for own in (suffix, suffix.upper()) for ending in (own, f"{own}.gz", f"{own}.GZ")]
        return next((self.file(name) for name in names if (self.path.parent / name).exists()), None)

    def _check_reach(self, name: str, named_at: Place | None) -> None:
        """A name that leaves the folder is refused even if it comes back, or it could tell what exists outside."""
        if not _fences:
            return
        fence, here, given = _fences[-1], self.path.parent.resolve(), Path(name.replace("\0", ""))
        steps = (-1 if part == ".." else 1 for part in given.parts)
        leaves = bool(given.anchor) or min(accumulate(steps, initial=len(here.parts))) < len(fence.parts)
        if leaves or not Path(os.path.realpath(here / given)).is_relative_to(fence):
            raise (named_at or Place(str(self.path), key="the file")).error(
                f"names `{name}`, which is outside the job's own files. Name one of them by a relative path."
            )

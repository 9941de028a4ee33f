"""The one place where the names in a user's file become paths, so that all that it reads is known."""

import glob
import os
import re
import unicodedata
from pathlib import Path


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

    def file(self, name: str) -> Path:
        """The name may be stored with its accents apart, as macOS has them."""
        paths = [self.path.parent / each for each in (name, unicodedata.normalize("NFD", name))]
        self._named.append(next(filter(os.path.exists, paths), paths[0]))
        return self._named[-1]

    def matching(self, pattern: str) -> list[Path]:
        """The files that match, in the order of the numbers in their names."""
        names = glob.glob(pattern, root_dir=self.path.parent)  # noqa: PTH207 (Path.glob refuses absolute patterns)
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
        return [self.file(name) for name in names]

    def beside(self, suffix: str) -> Path | None:
        """The file of the same stem with another suffix, gzipped or not and in any letter case, if there is one."""
        names = [self.stem + ending for own in (suffix, suffix.upper()) for ending in (own, f"{own}.gz", f"{own}.GZ")]
        return next((self.file(name) for name in names if (self.path.parent / name).exists()), None)

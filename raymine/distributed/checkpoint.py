"""A run's checkpoint: a folder with a manifest, what the islands share, and a file per island and round.

Every file appears whole. The manifest comes last and leaves first, so one that exists describes the files beside it.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from raymine.distributed.codec import decode
from raymine.errors import InputError, Place, listed
from raymine.model.plan import Plan

FORMAT = 1
CLUSTERS, BRIEF, START = "clusters.zip", "brief.zip", "start.zip"

_MANIFEST = "manifest.json"
_ISLAND = re.compile(r"island-(\d+)-round-(\d+)-at-(\d+)ms\.zip")
_AFRESH = "Leave `resume` out to start afresh."


@dataclass(frozen=True, kw_only=True)
class Manifest:
    inputs: dict[str, str]  # hashes of the problem's parts
    given: dict[str, str]  # hashes of the start plan and the fixed schedule, where there are any
    seed: int
    method: str
    settings: dict[str, object]
    islands: int
    seconds: float | None
    rounds: int | None
    gap: float
    teams: int = 0  # 0 if every island searches on its own
    searching_since: float = 0.0  # on the run's clock

    def check_inputs(self, inputs: dict[str, str], given: dict[str, str], place: Place) -> None:
        changed = [name for name, mark in self.inputs.items() if inputs.get(name) != mark]
        changed += [name for name, mark in given.items() if self.given.get(name) != mark]
        if changed:
            raise place.error(
                f"the inputs have changed since this checkpoint was written: the {listed(changed)}. Restore them, "
                "or leave `resume` out; `start` goes on from an earlier plan with changed inputs."
            )


class Checkpoint:
    def __init__(self, out: Path) -> None:
        self.folder, self.place = out / "checkpoint", Place(str(out / "checkpoint"))
        self.fault: str | None = None  # why it could not be written
        self._files: dict[int, dict[Path, int]] = {}  # by island, its files with their rounds

    def manifest(self) -> Manifest:
        try:
            stored = json.loads((self.folder / _MANIFEST).read_bytes())
            if (version := stored.pop("format")) > FORMAT:
                raise self.place.error(f"its format is {version}, but this raymine reads up to {FORMAT}. Upgrade it.")
            return Manifest(**stored)
        except (FileNotFoundError, NotADirectoryError):
            raise self.place.error(f"there is no checkpoint to resume from. {_AFRESH}") from None
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise self._damaged(_MANIFEST, error) from None

    def read(self, name: str, empty: Plan | None) -> tuple[bytes, Any]:
        """A file's bytes and its value."""
        try:
            content = (self.folder / name).read_bytes()
            return content, decode(content, empty)
        except (OSError, ValueError) as error:
            raise self._damaged(name, error) from None

    def latest(self, count: int, in_step: bool) -> tuple[list[str], float]:
        """The file of each island, and the time on the run's clock. `in_step`, all are of the same round."""
        found: list[list[tuple[int, int, str]]] = [[(0, 0, START)] for _ in range(count)]
        for path in self.folder.iterdir():
            if (match := _ISLAND.fullmatch(path.name)) and int(match[1]) < count:
                found[int(match[1])].append((int(match[2]), int(match[3]), path.name))
                self._files.setdefault(int(match[1]), {})[path] = int(match[2])
        if in_step:
            common = max(set.intersection(*({entry[0] for entry in entries} for entries in found)))
            found = [[entry for entry in entries if entry[0] == common] for entries in found]
        chosen = [max(entries) for entries in found]
        return [name for _, _, name in chosen], max(at for _, at, _ in chosen) / 1000

    @contextmanager
    def claimed(self) -> Iterator["Checkpoint"]:
        """Refuse a folder in which another run is at work. A run that saves nothing leaves no folder behind."""
        new = [folder for folder in (self.folder, *self.folder.parents) if not folder.exists()]
        lock = FileLock(self.folder / "lock")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise self.place.error("another run is writing here. Wait for it, or name another folder.") from None
        except (OSError, NotImplementedError) as error:
            self.fault = getattr(error, "strerror", None) or str(error)
        try:
            yield self
        finally:
            lock.release()
            with suppress(OSError):
                (self.folder / "lock").unlink(missing_ok=True)
                for folder in new:
                    folder.rmdir()

    def begin(self, manifest: Manifest, files: dict[str, bytes]) -> None:
        """In place of any earlier checkpoint."""
        if self.discard() and all(self._write(name, content) for name, content in files.items()):
            self.describe(manifest)

    def discard(self) -> bool:
        self._files.clear()
        try:
            islands = [path.name for path in self.folder.iterdir() if _ISLAND.fullmatch(path.name)]
            for name in (_MANIFEST, *islands, CLUSTERS, BRIEF, START):
                (self.folder / name).unlink(missing_ok=True)
        except OSError as error:
            self.fault = error.strerror
            return False
        return True

    def describe(self, manifest: Manifest) -> None:
        self._write(_MANIFEST, json.dumps({"format": FORMAT, **asdict(manifest)}, indent=2).encode())

    def save(self, number: int, round: int, seconds: float, content: bytes, keep_from: int | None) -> None:
        """Its older files go, but for those of the round `keep_from` or later."""
        name = f"island-{number}-round-{round}-at-{int(seconds * 1000)}ms.zip"
        if self._write(name, content):
            own = self._files.setdefault(number, {})
            own.pop(self.folder / name, None)
            for path, its_round in list(own.items()):
                if keep_from is None or its_round < keep_from or its_round == round:
                    path.unlink(missing_ok=True)
                    del own[path]
            own[self.folder / name] = round

    def _write(self, name: str, content: bytes) -> bool:
        """A full disk costs the checkpoint, and not the run."""
        draft = self.folder / ".draft"
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.folder / name)
        except OSError as error:
            self.fault = error.strerror
            return False
        return True

    def _damaged(self, name: str, error: Exception) -> InputError:
        return Place(str(self.folder / name)).error(f"this part of the checkpoint cannot be read ({error}). {_AFRESH}")

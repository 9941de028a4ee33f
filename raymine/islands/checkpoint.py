"""A run's checkpoint: a folder with a manifest, what the islands share, and a file per island and round.

Every file appears whole. The manifest comes last and leaves first, so one that exists describes the files beside it.

Only the edition that wrote a checkpoint takes up its islands as they were. Any other reads the manifest, the clusters,
the islands' file names and what `best_plan` picks from those files. That much is the format; all else may change.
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

from raymine.errors import InputError, Place, listed
from raymine.formats.runs.checkpoint_folder import CHECKPOINT, MANIFEST
from raymine.islands.codec import decode
from raymine.model.plan import Plan

FORMAT = 1
CLUSTERS, START_DATA, START = "clusters.zip", "brief.zip", "start.zip"

_ISLAND = re.compile(r"island-(\d+)-round-(\d+)-at-(\d+)ms\.zip")
_AFRESH = "Leave `resume` out to start afresh."


@dataclass(frozen=True, kw_only=True)
class Manifest:
    edition: str
    files: dict[str, str]  # hashes of the problem's files; empty if any could not be read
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

    def is_like(self, now: "Manifest") -> bool:
        """Whether the same program has read the very same numbers, so that all that it found still holds."""
        return (self.edition, self.inputs) == (now.edition, now.inputs)

    def check_inputs(self, now: "Manifest", place: Place) -> None:
        """Another edition or processor may make other hashes of a problem's parts, but not of its files."""
        changed = [name for name, mark in self.inputs.items() if now.inputs.get(name) != mark]
        changed = [] if self.files and self.files == now.files else changed
        for name, mark in now.given.items():
            if name not in self.given or (self.edition == now.edition and self.given[name] != mark):
                changed.append(name)
        if changed:
            raise place.error(
                f"the inputs have changed since this checkpoint was written: the {listed(changed)}. Restore them, "
                "or leave `resume` out; `start` goes on from an earlier plan with changed inputs."
            )


class Checkpoint:
    def __init__(self, out: Path) -> None:
        self.folder, self.place = out / CHECKPOINT, Place(str(out / CHECKPOINT))
        self.fault: str | None = None  # why it could not be written
        self._files: dict[int, dict[Path, int]] = {}  # by island, its files with their rounds
        self._unwritten: dict[str, bytes] = {}  # the manifest and the shared files, in order, while they find no room

    def manifest(self) -> Manifest:
        try:
            stored = json.loads((self.folder / MANIFEST).read_bytes())
            if (version := stored.pop("format")) > FORMAT:
                raise self.place.error(f"its format is {version}, but this raymine reads up to {FORMAT}. Upgrade it.")
            return Manifest(**stored)
        except (FileNotFoundError, NotADirectoryError):
            raise self.place.error(f"there is no checkpoint to resume from. {_AFRESH}") from None
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise self._damaged(MANIFEST, error) from None

    def read(self, name: str, empty: Plan | None, *path: str) -> tuple[bytes, Any]:
        """A file's bytes, and its value or the part that a `path` of fields leads to."""
        try:
            content = (self.folder / name).read_bytes()
            return content, decode(content, empty, *path)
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

    def best_plan(self, empty: Plan) -> tuple[Plan, int, float]:
        """Of all islands, with the rounds that all have done and the time on the run's clock."""
        saved = self.manifest()
        names, seconds = self.latest(saved.teams or saved.islands, in_step=False)

        def best(name: str, *path: str) -> Any:
            return self.read(name, empty, "state", "best", *path)[1]

        name = max(set(names), key=lambda own: (-best(own, "overshoot").sum(), best(own, "figures", "objective"), own))
        plan: Plan = best(name, "plan")
        if any(getattr(plan, part).shape != getattr(empty, part).shape for part in ("period", "policy", "shares")):
            raise self._damaged(name, ValueError("its plan is for other blocks, periods or routes"))
        rounds = min(int(match[2]) if (match := _ISLAND.fullmatch(own)) else 0 for own in names)
        return plan, rounds, max(seconds, saved.searching_since)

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
        if self.discard():
            self._unwritten = dict(files)
            self.describe(manifest)

    def discard(self) -> bool:
        self._files.clear()
        self._unwritten.clear()
        try:
            islands = [path.name for path in self.folder.iterdir() if _ISLAND.fullmatch(path.name)]
            for name in (MANIFEST, *islands, CLUSTERS, START_DATA, START):
                (self.folder / name).unlink(missing_ok=True)
        except OSError as error:
            self.fault = error.strerror
            return False
        return True

    def describe(self, manifest: Manifest) -> None:
        self._unwritten[MANIFEST] = json.dumps({"format": FORMAT, **asdict(manifest)}, indent=2).encode()
        self._write_shared()

    def save(self, number: int, round: int, seconds: float, content: bytes, keep_from: int | None) -> None:
        """Its older files go, but for those of the round `keep_from` or later.

        With `keep_from`, the last round that all islands have stays too, in case some could not write theirs since.
        """
        self._write_shared()
        name, own = f"island-{number}-round-{round}-at-{int(seconds * 1000)}ms.zip", self._files.setdefault(number, {})
        if self._write(name, content):
            own.pop(self.folder / name, None)
            older, own[self.folder / name] = list(own.items()), round
            common = max(set.intersection(*(set(each.values()) for each in self._files.values())), default=None)
            for path, its_round in older:
                if keep_from is None or its_round == round or (its_round < keep_from and its_round != common):
                    path.unlink(missing_ok=True)
                    del own[path]

    def _write_shared(self) -> None:
        for name, content in list(self._unwritten.items()):
            if not self._write(name, content):
                return
            del self._unwritten[name]

    def _write(self, name: str, content: bytes) -> bool:
        """On a full disk the earlier files stay, and the run goes on."""
        buffer = self.folder / ".draft"
        try:
            with buffer.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            buffer.replace(self.folder / name)
        except OSError as error:
            self.fault = error.strerror
            with suppress(OSError):
                buffer.unlink()
            return False
        return True

    def _damaged(self, name: str, error: Exception) -> InputError:
        return Place(str(self.folder / name)).error(f"this part of the checkpoint cannot be read ({error}). {_AFRESH}")

"""A run's checkpoint: a folder with a manifest, the files that all islands share, and a file per island and round.

Every file is written atomically. The manifest is written last and removed first, so if it exists it describes the files
beside it.

Only a raymine with the same build id restores the islands as they were. Any other reads just the manifest, the
clusters, the islands' file names and the fields that `read_best_plan` picks from those files. That much is the stored
format, and all else may change between releases.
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
# The files that all islands share: the cluster centres, the `StartData`, and the `Island` from which all start.
CLUSTERS, START_DATA, START = "clusters.zip", "brief.zip", "start.zip"

_ISLAND_FILE = re.compile(r"island-(\d+)-round-(\d+)-at-(\d+)ms\.zip")
_AFRESH = "Leave `resume` out to start afresh."


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """The content of `manifest.json`: a job's options, and hashes of its inputs. The fields' names are its keys."""

    edition: str  # the build id of the raymine that wrote it; the key's name is part of the format
    files: dict[str, str]  # hashes of the problem's files; empty if any could not be read
    inputs: dict[str, str]  # hashes of the problem's parts
    given: dict[str, str]  # hashes of the start plan and the fixed schedule, where there are any
    seed: int
    method: str
    settings: dict[str, object]
    islands: int
    seconds: float | None  # the budget; None under a count of rounds
    rounds: int | None  # the budget; None under a time limit
    gap: float
    teams: int = 0  # 0 if every worker has an island of its own
    searching_since: float = 0.0  # when the islands began, in seconds on the run's clock

    def has_same_build_and_inputs(self, now: "Manifest") -> bool:
        """Whether the same build has read the very same numbers `now`, so that the islands can be restored."""
        return (self.edition, self.inputs) == (now.edition, now.inputs)

    def check_inputs(self, now: "Manifest", place: Place) -> None:
        """Raise an `InputError` at `place` if the inputs of the job `now` differ from this checkpoint's.

        Another build or processor may compute other hashes of a problem's parts, but not of its files. So a problem
        with unchanged files always passes.
        """
        changed = [name for name, hashed in self.inputs.items() if now.inputs.get(name) != hashed]
        changed = [] if self.files and self.files == now.files else changed
        for name, hashed in now.given.items():
            if name not in self.given or (self.edition == now.edition and self.given[name] != hashed):
                changed.append(name)
        if changed:
            raise place.error(
                f"the inputs have changed since this checkpoint was written: the {listed(changed)}. Restore them, "
                "or leave `resume` out; `start` goes on from an earlier plan with changed inputs."
            )


class Checkpoint:
    """Reads and writes the checkpoint in the run folder `out`.

    A file that cannot be read raises `InputError`. One that cannot be written only sets `fault`, and the run goes on.
    """

    def __init__(self, out: Path) -> None:
        self.folder, self.place = out / CHECKPOINT, Place(str(out / CHECKPOINT))
        self.fault: str | None = None  # why it could not be written
        self._files: dict[int, dict[Path, int]] = {}  # by island, its files with their rounds
        self._unwritten: dict[str, bytes] = {}  # the shared files and the manifest, in order, until they are written

    def manifest(self) -> Manifest:
        """Read the manifest. Raises `InputError` if there is none, or if it is damaged or of a later format."""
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
            raise self._make_damage_error(MANIFEST, error) from None

    def read_file(self, name: str, empty: Plan | None, *path: str) -> tuple[bytes, Any]:
        """A file's bytes, and their decoded value. `empty` and `path` are as for `decode`."""
        try:
            content = (self.folder / name).read_bytes()
            return content, decode(content, empty, *path)
        except (OSError, ValueError) as error:
            raise self._make_damage_error(name, error) from None

    def latest(self, count: int, in_step: bool) -> tuple[list[str], float]:
        """The name of the newest file of each of `count` islands, and the seconds on the run's clock by then.

        With `in_step`, the files are those of the last round that all islands have saved.
        """
        found: list[list[tuple[int, int, str]]] = [[(0, 0, START)] for _ in range(count)]  # round, ms, file name
        for path in self.folder.iterdir():
            if (match := _ISLAND_FILE.fullmatch(path.name)) and int(match[1]) < count:
                found[int(match[1])].append((int(match[2]), int(match[3]), path.name))
                self._files.setdefault(int(match[1]), {})[path] = int(match[2])
        if in_step:
            common = max(set.intersection(*({entry[0] for entry in entries} for entries in found)))
            found = [[entry for entry in entries if entry[0] == common] for entries in found]
        chosen = [max(entries) for entries in found]
        return [name for _, _, name in chosen], max(at for _, at, _ in chosen) / 1000

    def read_best_plan(self, empty: Plan) -> tuple[Plan, int, float]:
        """The best plan of any island, the rounds that all have done, and the seconds on the run's clock.

        It reads a checkpoint of any build. `empty` is an empty plan of the problem, with the checkpoint's clusters.
        """
        saved = self.manifest()
        names, seconds = self.latest(saved.teams or saved.islands, in_step=False)

        def read_best(name: str, *path: str) -> Any:
            return self.read_file(name, empty, "state", "best", *path)[1]

        def rank_file(name: str) -> tuple[float, float, str]:
            return -read_best(name, "overshoot").sum(), read_best(name, "figures", "objective"), name

        name = max(set(names), key=rank_file)
        plan: Plan = read_best(name, "plan")
        if any(getattr(plan, part).shape != getattr(empty, part).shape for part in ("period", "policy", "shares")):
            raise self._make_damage_error(name, ValueError("its plan is for other blocks, periods or routes"))
        rounds = min(int(match[2]) if (match := _ISLAND_FILE.fullmatch(own)) else 0 for own in names)
        return plan, rounds, max(seconds, saved.searching_since)

    @contextmanager
    def claimed(self) -> Iterator["Checkpoint"]:
        """Lock the folder for the length of the block. Raises `InputError` if another run has locked it.

        A run that saves nothing leaves no folder behind.
        """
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
        """Replace any earlier checkpoint by a new one, with this manifest and these shared `files`, by name."""
        if self.discard_files():
            self._unwritten = dict(files)
            self.write_manifest(manifest)

    def discard_files(self) -> bool:
        """Remove the checkpoint's files, and return whether that worked."""
        self._files.clear()
        self._unwritten.clear()
        try:
            islands = [path.name for path in self.folder.iterdir() if _ISLAND_FILE.fullmatch(path.name)]
            for name in (MANIFEST, *islands, CLUSTERS, START_DATA, START):
                (self.folder / name).unlink(missing_ok=True)
        except OSError as error:
            self.fault = error.strerror
            return False
        return True

    def write_manifest(self, manifest: Manifest) -> None:
        """Write the manifest, after any shared files that are still unwritten."""
        self._unwritten[MANIFEST] = json.dumps({"format": FORMAT, **asdict(manifest)}, indent=2).encode()
        self._write_pending()

    def save(self, number: int, round: int, seconds: float, content: bytes, keep_from: int | None) -> None:
        """Write the `content` of island `number` as of a `round` and of so many `seconds`, and remove its older files.

        With `keep_from`, its files of that round and later ones stay. So does that of the last round that all islands
        have saved, in case some could not write theirs since.
        """
        self._write_pending()
        name, own = f"island-{number}-round-{round}-at-{int(seconds * 1000)}ms.zip", self._files.setdefault(number, {})
        if self._write_file(name, content):
            own.pop(self.folder / name, None)
            older, own[self.folder / name] = list(own.items()), round
            common = max(set.intersection(*(set(each.values()) for each in self._files.values())), default=None)
            for path, its_round in older:
                if keep_from is None or its_round == round or (its_round < keep_from and its_round != common):
                    path.unlink(missing_ok=True)
                    del own[path]

    def _write_pending(self) -> None:
        for name, content in list(self._unwritten.items()):
            if not self._write_file(name, content):
                return
            del self._unwritten[name]

    def _write_file(self, name: str, content: bytes) -> bool:
        """Write a file atomically, and return whether that worked. On a full disk the earlier files stay."""
        draft = self.folder / ".draft"
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.folder / name)
        except OSError as error:
            self.fault = error.strerror
            with suppress(OSError):
                draft.unlink()
            return False
        return True

    def _make_damage_error(self, name: str, error: Exception) -> InputError:
        return Place(str(self.folder / name)).error(f"this part of the checkpoint cannot be read ({error}). {_AFRESH}")

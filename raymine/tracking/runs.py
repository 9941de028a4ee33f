"""A tracked run of any kind: its parameters, its metrics, its files and how it ended."""

import atexit
import logging
import math
import re
import shutil
import tempfile
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from raymine import __version__
from raymine.errors import InputError
from raymine.model.fingerprint import file_hashes
from raymine.tracking.pipe import News, WriterPipe, call
from raymine.tracking.stores import Store, find_store, is_wanted

_WAIT_SECONDS = 6.0  # for the store, at the end of a run
_LONGEST_KEY, _LONGEST_VALUE = 220, 6000


class _Session:
    """What a run shares with those nested in it: the line to the store, and the one warning."""

    def __init__(self, store: Store | None, remedy: str | None) -> None:
        self.store, self._remedy = store, remedy
        self.runs: dict[str, Run] = {}
        self.fault: str | None = None
        self.line: WriterPipe | None = None
        try:
            self.line = call(store, self._hear) if store else None
        except (OSError, ValueError) as error:
            self._hear({"fault": str(error)})

    def _hear(self, news: News) -> None:
        if "fault" in news:
            self._warn(f"MLflow at {self.store} failed: {news['fault']}.")
        elif self.store and (run := self.runs.get(news["key"])):
            run.id, run.page = news["run"], self.store.page(news["experiment"], news["run"])
            run.on_id(news["run"])

    def _warn(self, fault: str) -> None:
        if self.fault is None:
            self.fault = fault
            if self._remedy is not None:
                logging.getLogger("raymine").warning("Warning: %s Only tracking is affected.%s", fault, self._remedy)

    def close(self) -> None:
        line, self.line = self.line, None
        if line and not line.hang_up(None if self._remedy is None else _WAIT_SECONDS):
            self._warn(f"MLflow at {self.store} is slow to answer, so the rest is sent in the background.")


class Run:
    """Nothing here waits for the store or raises for its faults. `id` and `page` are set once the store has the run.

    `key` names the run before it has an id: opening a key again goes on in the same run.
    """

    def __init__(self, session: _Session, key: str | None, on_id: Callable[[str], None] | None = None) -> None:
        self.key, self.on_id = key or new_key(), on_id or (lambda run_id: None)
        self.id: str | None = None
        self.page: str | None = None
        self.status = "FINISHED"  # unless an exception ends it
        self.ended: float | None = None  # if not now
        self._session = session
        session.runs[self.key] = self

    @property
    def note(self) -> str | None:
        """What to tell the user at the end."""
        extent = ", perhaps in part," if self._session.fault else ""
        return None if self.id is None else f"Tracked{extent} as MLflow run {self.id}. To see it:\n  {self.page}"

    def describe(self, parameters: Mapping[str, object]) -> None:
        values = {legal(name): plain_text(value) for name, value in parameters.items() if value is not None}
        self._send("describe", parameters=values)

    def log(self, metrics: Mapping[str, float | None], step: int | None = None, at: float | None = None) -> None:
        """Figures with no `step` are final. `at` is a Unix time. What is not a finite number is left out."""
        values = {legal(name): float(own) for name, own in metrics.items() if own is not None and math.isfinite(own)}
        if values:
            self._send("log", points=[(step, _milliseconds(at), values)])

    def attach(self, folder: Path, names: Iterable[str]) -> None:
        """Those of the named files that the folder has."""
        files = {}
        for name in names:
            with suppress(OSError):
                files[str(folder.absolute() / name)] = (folder / name).stat().st_mtime_ns
        self._send("attach", files=files)

    @contextmanager
    def nested(
        self, name: str, parameters: Mapping[str, object], *, key: str | None = None, started: float | None = None
    ) -> Iterator["Run"]:
        with Run(self._session, key)._lasting("", name, parameters, self.key, started) as run:
            yield run

    @contextmanager
    def _lasting(
        self, experiment: str, name: str, parameters: Mapping[str, object], parent: str | None, started: float | None
    ) -> Iterator["Run"]:
        names = {"experiment": plain_text(experiment, 450).strip() or "raymine", "name": plain_text(name, 250)}
        self._send("open", **names, parent=parent, tags={"mlflow.source.name": "raymine"}, at=_milliseconds(started))
        try:
            self.describe({"version": __version__, **parameters})
            yield self
        except BaseException as error:
            self.status = "FAILED" if isinstance(error, Exception) else "KILLED"
            raise
        finally:
            self._send("end", status=self.status, at=_milliseconds(self.ended))

    def _send(self, do: str, **details: object) -> None:
        if self._session.line:
            self._session.line.send(do, key=self.key, **details)


@contextmanager
def open_run(
    experiment: str,
    name: str,
    parameters: Mapping[str, object],
    *,
    uri: str | None = None,
    enabled: bool = True,
    key: str | None = None,
    started: float | None = None,
    on_id: Callable[[str], None] | None = None,
    remedy: str = "",
    insist: bool = False,
) -> Iterator[Run]:
    """A run that lasts as long as the block. An exception ends it as FAILED, and an interrupt as KILLED.

    A fault of the store gives one warning, which ends with `remedy`. To `insist` is to wait for the store however
    slow it is, and to have an `InputError` in place of the warning.
    """
    store = find_store(uri) if insist or is_wanted(enabled, uri) else None
    session = _Session(store, None if insist else remedy and f" {remedy}")
    try:
        with Run(session, key, on_id)._lasting(experiment, name, parameters, None, started) as run:
            yield run
    finally:
        session.close()
    if insist and session.fault:
        raise InputError(f"{session.fault} Check the store, or name another with `--tracking-uri`.")


def is_run_id(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{32}", text) is not None


def fetch_run(run_id: str, tracking_uri: str | None = None) -> Path:
    """A copy of a run's files, which lasts until this process ends."""
    store, remedy = find_store(tracking_uri), "Check the id, and name the run's store with `--tracking-uri`."
    if store.file and not store.file.exists():
        raise InputError(f"{run_id}: there is no MLflow store at {store}. {remedy}")
    folder = Path(tempfile.mkdtemp(prefix="raymine-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    session = _Session(store, None)
    if session.line:
        session.line.send("fetch", run=run_id, folder=str(folder))
    session.close()
    if session.fault:
        raise InputError(f"{run_id}: {session.fault} {remedy}")
    if not any(folder.iterdir()):
        raise InputError(f"{run_id}: this MLflow run has no files. Name one that wrote a run folder.")
    return folder


def input_hashes(paths: Sequence[Path]) -> dict[str, str]:
    """Each file's SHA-256, as parameters."""
    return {f"input.{name}": sha256 for name, sha256 in file_hashes(paths).items()}


def new_key() -> str:
    return uuid.uuid4().hex


def legal(key: str) -> str:
    """The key as MLflow takes it. One that had to change gets a checksum, so that `Cu%` and `Cu$` stay apart."""
    plain = re.sub(r"[^\w.\- /]|(?:^|(?<=/))[./]|/$", "_", key)[:_LONGEST_KEY]
    return key if plain == key else f"{plain[: _LONGEST_KEY - 9]}-{zlib.crc32(key.encode(errors='replace')):08x}"


def plain_text(value: object, most: int = _LONGEST_VALUE) -> str:
    return str(value).encode(errors="replace").decode()[:most]


def _milliseconds(at: float | None) -> int:
    return int(1000 * (time.time() if at is None else at))

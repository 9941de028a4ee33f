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
from raymine.tracking.pipe import Reply, WriterPipe, open_pipe
from raymine.tracking.stores import Store, find_store, is_wanted

_WAIT_SECONDS = 6.0  # for the store, at the end of a run
_LONGEST_KEY, _LONGEST_VALUE, _LONGEST_TAG = 220, 6000, 5000
_RESERVED = ("mlflow.", "raymine.")  # the beginnings of tags that a label must not replace


class _Session:
    """What a run shares with those nested in it: the pipe to the writer, its tags and the one warning it may give."""

    def __init__(self, store: Store | None, remedy: str | None, labels: Mapping[str, str] | None = None) -> None:
        self.store, self._remedy = store, remedy
        self.tags = {"mlflow.source.name": "raymine"} | {
            make_legal_key("label." * key.startswith(_RESERVED) + key): make_plain_text(value, _LONGEST_TAG)
            for key, value in (labels or {}).items()
        }
        self.runs: dict[str, Run] = {}
        self.fault: str | None = None
        self.pipe: WriterPipe | None = None
        try:
            self.pipe = open_pipe(store, self._handle_reply) if store else None
        except (OSError, ValueError) as error:
            self._handle_reply({"fault": str(error)})

    def _handle_reply(self, reply: Reply) -> None:
        if "fault" in reply:
            self._warn(f"MLflow at {self.store} failed: {reply['fault']}.")
        elif "backup" in reply:
            upgrade = "The MLflow store %s was upgraded for this version of MLflow. A copy of it as it was is in %s."
            logging.getLogger("raymine").warning(upgrade, self.store, reply["backup"])
        elif self.store and (run := self.runs.get(reply["key"])):
            run.id, run.page = reply["run"], self.store.page(reply["experiment"], reply["run"])
            run.on_id(reply["run"])

    def _warn(self, fault: str) -> None:
        if self.fault is None:
            self.fault = fault
            if self._remedy is not None:
                logging.getLogger("raymine").warning("Warning: %s Only tracking is affected.%s", fault, self._remedy)

    def close(self) -> None:
        pipe, self.pipe = self.pipe, None
        if pipe and not pipe.flush_and_release(None if self._remedy is None else _WAIT_SECONDS):
            self._warn(f"MLflow at {self.store} is slow to answer, so the rest is sent in the background.")


class Run:
    """An MLflow run. No method waits for the store, or raises for its faults.

    `id` and `page` are set, and `on_id` is called, once the store has the run. `key` is raymine's own name for the run:
    opening a key again continues the same run.
    """

    def __init__(self, session: _Session, key: str | None, on_id: Callable[[str], None] | None = None) -> None:
        self.key, self.on_id = key or make_run_key(), on_id or (lambda run_id: None)
        self.id: str | None = None
        self.page: str | None = None
        self.status = "FINISHED"  # unless an exception ends it
        self.ended: float | None = None  # Unix time; None for when its block ends
        self._session = session
        session.runs[self.key] = self

    @property
    def note(self) -> str | None:
        """What to tell the user at the end, or None if the store never had the run."""
        extent = ", perhaps in part," if self._session.fault else ""
        return None if self.id is None else f"Tracked{extent} as MLflow run {self.id}. To see it:\n  {self.page}"

    def log_parameters(self, parameters: Mapping[str, object]) -> None:
        """Log the values as text. Those that are None are left out."""
        values = {
            make_legal_key(name): make_plain_text(value) for name, value in parameters.items() if value is not None
        }
        self._send("describe", parameters=values)

    def log(self, metrics: Mapping[str, float | None], step: int | None = None, at: float | None = None) -> None:
        """Log metrics at a `step`, or as final ones without. `at` is a Unix time, by default now.

        Values that are not finite numbers are left out.
        """
        values = {
            make_legal_key(name): float(own) for name, own in metrics.items() if own is not None and math.isfinite(own)
        }
        if values:
            self._send("log", points=[(step, _to_milliseconds(at), values)])

    def log_by_period(self, series: Mapping[str, Sequence[float | None]], at: float) -> None:
        """Log metrics whose steps are the periods, from 1, under keys that begin with `period.`. Otherwise as `log`."""
        points = [
            (key, period, own)
            for key, values in ((make_legal_key(f"period.{name}"), values) for name, values in series.items())
            for period, own in enumerate(values, 1)
            if own is not None and math.isfinite(own)
        ]
        if points:
            self._send("log_by_period", points=points, at=_to_milliseconds(at))

    def attach(self, folder: Path, names: Iterable[str]) -> None:
        """Upload those of the named files that the folder has."""
        files = {}
        for name in names:
            with suppress(OSError):
                files[str(folder.absolute() / name)] = (folder / name).stat().st_mtime_ns
        self._send("attach", files=files)

    @contextmanager
    def nested(
        self, name: str, parameters: Mapping[str, object], *, key: str | None = None, started: float | None = None
    ) -> Iterator["Run"]:
        """A child run that lasts as long as the block. The arguments are as for `open_run`."""
        with Run(self._session, key)._keep_open("", name, parameters, self.key, started) as run:
            yield run

    @contextmanager
    def _keep_open(
        self, experiment: str, name: str, parameters: Mapping[str, object], parent: str | None, started: float | None
    ) -> Iterator["Run"]:
        names = {
            "experiment": make_plain_text(experiment, 450).strip() or "raymine",
            "name": make_plain_text(name, 250),
        }
        self._send("open", **names, parent=parent, tags=self._session.tags, at=_to_milliseconds(started))
        try:
            self.log_parameters({"version": __version__, **parameters})
            yield self
        except BaseException as error:
            self.status = "FAILED" if isinstance(error, Exception) else "KILLED"
            raise
        finally:
            self._send("end", status=self.status, at=_to_milliseconds(self.ended))

    def _send(self, do: str, **details: object) -> None:
        if self._session.pipe:
            self._session.pipe.send(do, key=self.key, **details)


@contextmanager
def open_run(
    experiment: str,
    name: str,
    parameters: Mapping[str, object],
    *,
    labels: Mapping[str, str] | None = None,
    uri: str | None = None,
    enabled: bool = True,
    key: str | None = None,
    started: float | None = None,
    on_id: Callable[[str], None] | None = None,
    remedy: str = "",
    insist: bool = False,
) -> Iterator[Run]:
    """A run that lasts as long as the block. An exception ends it as FAILED, and an interrupt as KILLED.

    The user's `labels` become its tags, and those of the runs nested in it.

    `uri` and `enabled` choose the store, if any. `key` and `on_id` are as for `Run`, and `started` is a Unix time, by
    default now. A fault of the store gives one warning, which ends with `remedy`. With `insist`, the run is always
    tracked, the end waits for the store however slow it is, and a fault raises `InputError`.
    """
    store = find_store(uri) if insist or is_wanted(enabled, uri) else None
    session = _Session(store, None if insist else remedy and f" {remedy}", labels)
    try:
        with Run(session, key, on_id)._keep_open(experiment, name, parameters, None, started) as run:
            yield run
    finally:
        session.close()
    if insist and session.fault:
        raise InputError(f"{session.fault} Check the store, or name another with `--tracking-uri`.")


def check_experiment_and_labels(experiment: str | None, labels: Mapping[str, str] | None) -> None:
    """Raise `InputError` if a run cannot be filed under these."""
    if experiment is not None and not (isinstance(experiment, str) and experiment.strip()):
        raise InputError(f"`experiment` is {experiment!r}. Give a name, or leave it out.")
    if labels is not None and not (isinstance(labels, Mapping) and all(isinstance(key, str) and key for key in labels)):
        raise InputError(
            "Each label needs a key and a value, as in `--label site=north` or `labels={'site': 'north'}`."
        )


def check_store(store: Store) -> None:
    """Open the store, which upgrades raymine's own if that is due. Raises `InputError` if it cannot be used."""
    session = _Session(store, None)
    session.close()
    if session.fault:
        raise InputError(f"{session.fault} Check the store, or name another with `--tracking-uri`.")


def is_run_id(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{32}", text) is not None


def fetch_run(run_id: str, tracking_uri: str | None = None) -> Path:
    """Download a run's files into a folder that lasts until this process ends. Raises `InputError` if it cannot."""
    store, remedy = find_store(tracking_uri), "Check the id, and name the run's store with `--tracking-uri`."
    if store.file and not store.file.exists():
        raise InputError(f"{run_id}: there is no MLflow store at {store}. {remedy}")
    folder = Path(tempfile.mkdtemp(prefix="raymine-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    session = _Session(store, None)
    if session.pipe:
        session.pipe.send("fetch", run=run_id, folder=str(folder))
    session.close()
    if session.fault:
        raise InputError(f"{run_id}: {session.fault} {remedy}")
    if not any(folder.iterdir()):
        raise InputError(f"{run_id}: this MLflow run has no files. Name one that wrote a run folder.")
    return folder


def input_hashes(paths: Sequence[Path]) -> dict[str, str]:
    """Each file's SHA-256, as parameters."""
    return {f"input.{name}": sha256 for name, sha256 in file_hashes(paths).items()}


def make_run_key() -> str:
    return uuid.uuid4().hex


def make_legal_key(key: str) -> str:
    """The key as MLflow accepts it. One that had to change gets a checksum, so that `Cu%` and `Cu$` stay apart."""
    plain = re.sub(r"[^\w.\- /]|(?:^|(?<=/))[./]|/$", "_", key)[:_LONGEST_KEY]
    return key if plain == key else f"{plain[: _LONGEST_KEY - 9]}-{zlib.crc32(key.encode(errors='replace')):08x}"


def make_plain_text(value: object, most: int = _LONGEST_VALUE) -> str:
    """The value as text that UTF-8 can encode, cut to at `most` so many characters."""
    return str(value).encode(errors="replace").decode()[:most]


def _to_milliseconds(at: float | None) -> int:
    return int(1000 * (time.time() if at is None else at))

"""The MLflow writer: the only process that talks to MLflow. It runs as a script, and imports nothing of raymine.

Commands come as lines of JSON on standard input, and replies go back on standard output. A command that fails waits,
with those behind it, until the store answers again. When the input ends, any run that is still open is marked as
killed.
"""

import gc
import json
import os
import queue
import sqlite3
import sys
import threading
import time
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

KEY_TAG = "raymine.key"
_BY_PERIOD = "period."  # begins the keys of metrics whose steps are periods, and not seconds
_RETRY_SECONDS = 10.0
_LAST_SECONDS = 600.0  # to live once the input has ended
_BATCH_PARAMETERS, _BATCH_METRICS = 100, 900  # the most in one request

Command = dict[str, Any]  # `do` names a method of `StoreSession`, or is `flush` or `quit`
Reply = dict[str, Any]


@dataclass
class _StoredRun:
    """A run in the store."""

    id: str
    experiment: str
    parameters: dict[str, str]
    first_step: int  # the store has the earlier ones from before
    next_step: int


class StoreSession:
    """Carries out commands, with a method for each kind. Any of them may be repeated after a failure.

    `key` is raymine's name for a run, and `at` a Unix time in milliseconds.
    """

    def __init__(self, uri: str, artifacts: str) -> None:
        from mlflow import MlflowClient

        self._client, self._artifacts = MlflowClient(uri), artifacts
        self._runs: dict[str, _StoredRun] = {}

    def probe(self) -> None:
        """Raise unless the store answers."""
        self._client.search_experiments(max_results=1)

    def open(self, key: str, experiment: str, name: str, parent: str | None, tags: dict[str, str], at: int) -> Reply:
        """Create the run, or reopen the one with this key. Returns its id and its experiment's."""
        above = self._runs[parent] if parent else None
        number = above.experiment if above else self._find_experiment(experiment)
        if found := self._client.search_runs([number], f"tags.`{KEY_TAG}` = '{key}'", max_results=1):
            run = found[0]
            self._client.update_run(run.info.run_id, "RUNNING")
            for tag, value in tags.items() - run.data.tags.items():
                self._client.set_tag(run.info.run_id, tag, value, synchronous=True)
        else:
            tags = {**tags, KEY_TAG: key, **({"mlflow.parentRunId": above.id} if above else {})}
            run = self._client.create_run(number, start_time=at, tags=tags, run_name=name)
        by_second = (metric for metric in run.data.to_proto().metrics if not metric.key.startswith(_BY_PERIOD))
        step = max((metric.step + 1 for metric in by_second), default=0)
        self._runs[key] = _StoredRun(run.info.run_id, number, dict(run.data.params), step, step)
        return {"key": key, "run": run.info.run_id, "experiment": number}

    def _find_experiment(self, name: str) -> str:
        from mlflow.exceptions import MlflowException

        for own in (name if copy == 1 else f"{name} ({copy})" for copy in count(1)):  # a deleted one keeps its name
            if (found := self._client.get_experiment_by_name(own)) is None:
                try:
                    return self._client.create_experiment(own, self._artifacts or None)
                except MlflowException:
                    if (found := self._client.get_experiment_by_name(own)) is None:  # else another run was quicker
                        raise
            if found.lifecycle_stage == "active":
                break
        return found.experiment_id

    def describe(self, key: str, parameters: dict[str, str]) -> None:
        """Log parameters. MLflow lets none change, so a resumed run's new value becomes a tag."""
        from mlflow.entities import Param

        run = self._runs[key]
        new = [Param(name, value) for name, value in parameters.items() if name not in run.parameters]
        for start in range(0, len(new), _BATCH_PARAMETERS):
            self._client.log_batch(run.id, params=new[start : start + _BATCH_PARAMETERS], synchronous=True)
        for name, value in parameters.items():
            if run.parameters.setdefault(name, value) != value:
                self._client.set_tag(run.id, f"resumed.{name}", value, synchronous=True)

    def log(self, key: str, points: list[tuple[int | None, int, dict[str, float]]]) -> None:
        """Log points, each with its step, its time and its metrics.

        MLflow shows a metric's value at its highest step. So final figures, which have no step, go after all others.
        """
        from mlflow.entities import Metric

        run, metrics = self._runs[key], list[Any]()
        for step, at, values in points:
            if step is None or step >= run.first_step:
                step = run.next_step if step is None else step
                metrics += [Metric(name, value, at, step) for name, value in values.items()]
        self._log_metrics(run, metrics)
        run.next_step = max([run.next_step, *(metric.step + 1 for metric in metrics)])

    def log_by_period(self, key: str, points: list[tuple[str, int, float]], at: int) -> None:
        """Log points, each with its metric's name, its period and its value."""
        from mlflow.entities import Metric

        self._log_metrics(self._runs[key], [Metric(name, value, at, period) for name, period, value in points])

    def _log_metrics(self, run: _StoredRun, metrics: list[Any]) -> None:
        for start in range(0, len(metrics), _BATCH_METRICS):
            self._client.log_batch(run.id, metrics[start : start + _BATCH_METRICS], synchronous=True)

    def attach(self, key: str, files: dict[str, int]) -> None:
        """Upload files, given by path with the time in nanoseconds at which each was last written."""
        for file, written in files.items():
            if Path(file).stat().st_mtime_ns != written:
                raise ValueError(f"{file} was replaced before it was sent")
            self._client.log_artifact(self._runs[key].id, file)

    def end(self, key: str, status: str, at: int) -> None:
        self._client.set_terminated(self._runs[key].id, status, at)

    def fetch(self, run: str, folder: str) -> None:
        """Download the files of the run with this id into the folder."""
        self._client.get_run(run)
        for file in self._client.list_artifacts(run):
            self._client.download_artifacts(run, file.path, folder)


def _create_store(file: Path) -> None:
    """Create a SQLite store atomically and under a lock, since two processes that migrate one file break it."""
    from filelock import FileLock
    from mlflow import MlflowClient

    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{file}.lock"):
            if not file.exists():
                draft = file.with_name(f"{file.name}.draft")
                draft.unlink(missing_ok=True)
                MlflowClient(f"sqlite:///{draft}")
                draft.replace(file)


class UpgradeError(Exception):
    """MLflow cannot migrate a store, so there is no use in trying again."""


def _upgrade_store(file: Path) -> Path | None:
    """Bring a SQLite store to this MLflow's schema, if it has another. Returns the path of a backup of it as it was.

    A migration that fails leaves a store broken. So a copy is migrated, and is then written back in one transaction.
    """
    from filelock import FileLock
    from mlflow.db import upgrade
    from mlflow.store.db.utils import _get_latest_schema_revision

    with FileLock(f"{file}.lock"):
        if (revision := _read_revision(file)) in (None, _get_latest_schema_revision()):
            return None
        draft, backup = (file.with_name(f"{file.name}.{ending}") for ending in ("draft", f"{revision}.backup"))
        try:
            draft.unlink(missing_ok=True)
            _copy_database(file, draft)
            try:
                upgrade.main([f"sqlite:///{draft}"], standalone_mode=False)
            except Exception as error:
                raise UpgradeError(
                    f"its schema is not this MLflow's, and could not be migrated ({_describe_cause(error)}). It is "
                    "unchanged. Install the MLflow that wrote it, or move it away to start a new one"
                ) from None
            _copy_database(file, backup)
            _copy_database(draft, file)
        finally:
            with suppress(OSError):
                draft.unlink()
    return backup


def _read_revision(file: Path) -> str | None:
    """The name of a store's schema. None for an empty database, which MLflow fills."""
    with closing(sqlite3.connect(file)) as store:
        if not store.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return None
        return store.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]


def _copy_database(source: Path, target: Path) -> None:
    """Unlike a copy of the file, this is safe while another process has either open."""
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


class Writer:
    """Queues commands and retries them. A SQLite store has a `file`, and `own` is not empty for raymine's own."""

    def __init__(self, uri: str, file: str, artifacts: str, own: str) -> None:
        self._uri, self._file, self._artifacts, self._is_own = uri, file, artifacts, bool(own)
        self._upgrade_error: UpgradeError | None = None
        self._session: StoreSession | None = None
        self._commands: queue.SimpleQueue[Command] = queue.SimpleQueue()
        self._waiting: deque[Command] = deque()
        self._retry_at = 0.0  # 0 while all is well
        self._replies = os.dup(1)
        os.dup2(2, 1)  # so that what MLflow prints stays out of the replies
        # On Windows, loading a library or starting a process hangs while another thread is reading standard input.
        self._input = os.fdopen(os.dup(0), "rb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def send_reply(self, **reply: object) -> None:
        with suppress(OSError):
            os.write(self._replies, json.dumps(reply).encode() + b"\n")

    def read_commands(self) -> None:
        """Queue the commands on standard input. When that ends, end the open runs and then the process."""
        running: dict[str, None] = {}
        for line in self._input:
            if line.endswith(b"\n"):
                command = json.loads(line)
                if command["do"] == "open":
                    running[command["key"]] = None
                elif command["do"] == "end":
                    running.pop(command["key"], None)
                self._commands.put(command)
        for key in reversed(running):
            self._commands.put({"do": "end", "key": key, "status": "KILLED", "at": int(time.time() * 1000)})
        self._commands.put({"do": "quit"})
        time.sleep(_LAST_SECONDS)
        os._exit(1)

    def serve_commands(self) -> None:
        """Carry out the queued commands until `quit`. After a fault, it tries again from time to time."""
        self._try_command(None)
        self.send_reply(ready=True)
        while True:
            kind = None
            with suppress(queue.Empty):
                command = self._commands.get(timeout=_RETRY_SECONDS)
                if (kind := command["do"]) not in ("flush", "quit"):
                    self._enqueue_command(command)
            if kind in ("flush", "quit"):
                while self._waiting and self._deliver_waiting():
                    pass
                self._waiting.clear()
                self.send_reply(flushed=True)
                if kind == "quit":
                    return
            elif self._commands.empty() and time.monotonic() >= self._retry_at:
                self._deliver_waiting()

    def _enqueue_command(self, command: Command) -> None:
        """Add a command to those that wait. Consecutive points of one run are merged into one request."""
        last = self._waiting[-1] if self._waiting else {}
        if command["do"] == last.get("do") == "log" and command["key"] == last["key"]:
            last["points"] += command["points"]
        else:
            self._waiting.append(command)

    def _deliver_waiting(self) -> bool:
        """Carry out the waiting commands up to one that fails. Returns False if the store is still away."""
        if self._retry_at:
            if not self._try_command({"do": "probe"}):
                return False
            if self._waiting:
                # If it fails again though the store answers, the command itself is at fault, and is dropped.
                self._try_command(self._waiting.popleft())
            self._retry_at = 0.0
        while self._waiting and self._try_command(self._waiting[0]):
            self._waiting.popleft()
        return True

    def _open_store(self) -> StoreSession:
        if self._upgrade_error:
            raise self._upgrade_error
        if self._file:
            _create_store(Path(self._file))
        try:
            if self._is_own and (backup := _upgrade_store(Path(self._file))):
                self.send_reply(backup=str(backup))
        except UpgradeError as error:
            self._upgrade_error = error
            raise
        return StoreSession(self._uri, self._artifacts)

    def _try_command(self, command: Command | None) -> bool:
        try:
            if self._session is None:
                self._session = self._open_store()
                gc.freeze()
            if command:
                details = {name: value for name, value in command.items() if name != "do"}
                self.send_reply(**getattr(self._session, command["do"])(**details) or {})
        except Exception as error:
            self.send_reply(fault=_describe_cause(error))
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            return False
        finally:
            gc.enable()
        return True


def _describe_cause(error: BaseException) -> str:
    """The first exception of a chain in words. That is the plain one, such as a refused connection."""
    while earlier := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = earlier
    return " ".join(str(getattr(error, "strerror", None) or error).split())[:400].rstrip(".") or type(error).__name__


if __name__ == "__main__":
    gc.disable()  # while MLflow is imported, which takes a quarter less time so
    writer = Writer(os.environ["MLFLOW_TRACKING_URI"], *sys.argv[1:])
    threading.Thread(target=writer.read_commands, daemon=True).start()
    writer.serve_commands()
    os._exit(0)

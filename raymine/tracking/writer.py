"""The process that talks to MLflow. It runs as a script, and imports nothing of raymine.

Orders come as lines of JSON on standard input, and news goes back on standard output. An order that fails waits, with
those behind it, until the store answers again. When the input ends, any run still open was killed, and is marked so.
"""

import gc
import json
import os
import queue
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

KEY_TAG = "raymine.key"
_RETRY_SECONDS = 10.0
_LAST_SECONDS = 600.0  # to live once the input has ended
_PARAMETERS, _METRICS = 100, 900  # in one request

Order = dict[str, Any]


@dataclass
class _Known:
    """A run in the store."""

    id: str
    experiment: str
    parameters: dict[str, str]
    first_step: int  # the store has the earlier ones from before
    next_step: int


class StoreSession:
    """Carries out orders, a method for each kind. Any of them may be repeated after a failure."""

    def __init__(self, uri: str, file: str, artifacts: str) -> None:
        from mlflow import MlflowClient

        if ("://" not in uri or uri.startswith("file:")) and uri != "databricks":
            raise ValueError("give a server as http://HOST:PORT, or a store as sqlite:///FILE")
        if file:
            _create_store(Path(file))
        self._client, self._artifacts = MlflowClient(uri), artifacts
        self._runs: dict[str, _Known] = {}

    def probe(self) -> None:
        self._client.search_experiments(max_results=1)

    def open(self, key: str, experiment: str, name: str, parent: str | None, tags: Order, at: int) -> Order:
        above = self._runs[parent] if parent else None
        number = above.experiment if above else self._experiment(experiment)
        if found := self._client.search_runs([number], f"tags.`{KEY_TAG}` = '{key}'", max_results=1):
            run = found[0]
            self._client.update_run(run.info.run_id, "RUNNING")
        else:
            tags = {**tags, KEY_TAG: key, **({"mlflow.parentRunId": above.id} if above else {})}
            run = self._client.create_run(number, start_time=at, tags=tags, run_name=name)
        step = max((metric.step + 1 for metric in run.data.to_proto().metrics), default=0)
        self._runs[key] = _Known(run.info.run_id, number, dict(run.data.params), step, step)
        return {"key": key, "run": run.info.run_id, "experiment": number}

    def _experiment(self, name: str) -> str:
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
        """A parameter cannot change, so the new value of a resumed run becomes a tag."""
        from mlflow.entities import Param

        run = self._runs[key]
        new = [Param(name, value) for name, value in parameters.items() if name not in run.parameters]
        for start in range(0, len(new), _PARAMETERS):
            self._client.log_batch(run.id, params=new[start : start + _PARAMETERS], synchronous=True)
        for name, value in parameters.items():
            if run.parameters.setdefault(name, value) != value:
                self._client.set_tag(run.id, f"resumed.{name}", value, synchronous=True)

    def log(self, key: str, points: list[tuple[int | None, int, dict[str, float]]]) -> None:
        """MLflow shows a metric's value at its highest step, so final figures, which have no step, go after all."""
        from mlflow.entities import Metric

        run, metrics = self._runs[key], list[Any]()
        for step, at, values in points:
            if step is None or step >= run.first_step:
                step = run.next_step if step is None else step
                metrics += [Metric(name, value, at, step) for name, value in values.items()]
        for start in range(0, len(metrics), _METRICS):
            self._client.log_batch(run.id, metrics[start : start + _METRICS], synchronous=True)
        run.next_step = max([run.next_step, *(metric.step + 1 for metric in metrics)])

    def attach(self, key: str, files: dict[str, int]) -> None:
        for file, written in files.items():
            if Path(file).stat().st_mtime_ns != written:
                raise ValueError(f"{file} was replaced before it was sent")
            self._client.log_artifact(self._runs[key].id, file)

    def end(self, key: str, status: str, at: int) -> None:
        self._client.set_terminated(self._runs[key].id, status, at)

    def fetch(self, run: str, folder: str) -> None:
        self._client.get_run(run)
        for file in self._client.list_artifacts(run):
            self._client.download_artifacts(run, file.path, folder)


def _create_store(file: Path) -> None:
    """A new store appears whole, and once: two that migrate the same file break it."""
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


class Writer:
    def __init__(self, store: list[str]) -> None:
        self._store = store
        self._desk: StoreSession | None = None
        self._orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self._waiting: deque[Order] = deque()
        self._retry_at = 0.0  # 0 while all is well
        self._news = os.dup(1)
        os.dup2(2, 1)  # MLflow prints

    def tell(self, **news: object) -> None:
        with suppress(OSError):
            os.write(self._news, json.dumps(news).encode() + b"\n")

    def listen(self) -> None:
        running: dict[str, None] = {}
        for line in sys.stdin.buffer:
            if line.endswith(b"\n"):
                order = json.loads(line)
                if order["do"] == "open":
                    running[order["key"]] = None
                elif order["do"] == "end":
                    running.pop(order["key"], None)
                self._orders.put(order)
        for key in reversed(running):
            self._orders.put({"do": "end", "key": key, "status": "KILLED", "at": int(time.time() * 1000)})
        self._orders.put({"do": "quit"})
        time.sleep(_LAST_SECONDS)
        os._exit(1)

    def serve(self) -> None:
        self._attempt(None)
        self.tell(ready=True)
        while True:
            kind = None
            with suppress(queue.Empty):
                order = self._orders.get(timeout=_RETRY_SECONDS)
                if (kind := order["do"]) not in ("flush", "quit"):
                    self._keep(order)
            if kind in ("flush", "quit"):
                while self._waiting and self._deliver():
                    pass
                self._waiting.clear()
                self.tell(flushed=True)
                if kind == "quit":
                    return
            elif self._orders.empty() and time.monotonic() >= self._retry_at:
                self._deliver()

    def _keep(self, order: Order) -> None:
        last = self._waiting[-1] if self._waiting else {}
        if order["do"] == last.get("do") == "log" and order["key"] == last["key"]:
            last["points"] += order["points"]
        else:
            self._waiting.append(order)

    def _deliver(self) -> bool:
        """Carry out the waiting orders up to one that fails. Returns whether the store answered when asked."""
        if self._retry_at:
            if not self._attempt({"do": "probe"}):
                return False
            if self._waiting:
                self._attempt(self._waiting.popleft())  # should it fail again, the fault is its own: go on without it
            self._retry_at = 0.0
        while self._waiting and self._attempt(self._waiting[0]):
            self._waiting.popleft()
        return True

    def _attempt(self, order: Order | None) -> bool:
        try:
            if self._desk is None:
                self._desk = StoreSession(*self._store)
                gc.freeze()
            if order:
                details = {name: value for name, value in order.items() if name != "do"}
                self.tell(**getattr(self._desk, order["do"])(**details) or {})
        except Exception as error:
            self.tell(fault=_cause(error))
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            return False
        finally:
            gc.enable()
        return True


def _cause(error: BaseException) -> str:
    """The first fault of a chain is the plain one, such as a refused connection."""
    while earlier := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = earlier
    return " ".join(str(getattr(error, "strerror", None) or error).split())[:400].rstrip(".") or type(error).__name__


if __name__ == "__main__":
    gc.disable()  # while MLflow is imported, which takes a quarter less time so
    writer = Writer([os.environ["MLFLOW_TRACKING_URI"], *sys.argv[1:]])
    threading.Thread(target=writer.listen, daemon=True).start()
    writer.serve()
    os._exit(0)

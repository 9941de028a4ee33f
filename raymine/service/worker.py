"""The program that checks and does jobs, one at a time. Orders and news are lines of JSON on its input and output.

It ends when that input closes, so no job outlives its server. It never enters a job's folder: Ray would put that on
the module path of its workers, and run what a client has uploaded.
"""

import ctypes
import gc
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raymine.errors import InputError
from raymine.service.reserve import is_full_disk

if TYPE_CHECKING:
    from raymine.model.progress import Progress
    from raymine.service.tasks import Task

_SET_PARENT_DEATH_SIGNAL = 1
_SPACING_SECONDS, _SPACING = 0.5, 0.002  # between two reports of progress; the second is a share of the time so far
_CLUSTER_SECONDS, _PAUSE_SECONDS = 60.0, 5.0  # how long a cluster may be away, and between attempts

Message = dict[str, Any]


class Channel:
    def __init__(self) -> None:
        self._out, self._lock = os.fdopen(os.dup(1), "w"), threading.Lock()
        os.dup2(2, 1)  # what a library prints goes to the log
        self.orders: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self.stop = threading.Event()
        self.is_abrupt = False  # whether a stop raises in the main thread, unless a search is there to take it
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with os.fdopen(os.dup(0), "rb") as lines:
            for order in map(json.loads, lines):
                if order["do"] != "stop":
                    self.orders.put(order)
                    continue
                self.stop.set()
                threading.Thread(target=self._interrupt, daemon=True).start()
        os._exit(0)

    def _interrupt(self) -> None:
        """Again and again, since a library that is at work may swallow a signal."""
        while self.is_abrupt:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
            time.sleep(2)

    def tell(self, **news: object) -> None:
        with self._lock:
            print(json.dumps(news), file=self._out, flush=True)


class Reporter:
    """Passes on each new phase, and otherwise ever fewer reports, so that a day's job has about 3,000."""

    def __init__(self, channel: Channel) -> None:
        from raymine.model.progress import Monitor

        self._channel, self._phase, self._due = channel, "", 0.0
        self.monitor = Monitor(self.hear)
        self.monitor.interrupt = channel.stop

    def hear(self, progress: "Progress", note: str = "") -> None:
        if note or progress.phase != self._phase or time.monotonic() >= self._due:
            self._phase = progress.phase
            self._due = time.monotonic() + max(_SPACING_SECONDS, _SPACING * progress.seconds)
            figures = {name: getattr(progress, name) for name in ("phase", "done", "objective", "bound")}
            figures |= {"elapsed_seconds": progress.seconds, "note": note}
            self._channel.tell(progress=figures, mlflow_run=self.monitor.mlflow_run)

    def note(self, text: str) -> None:
        self.hear(self.monitor.latest, text)


def _do(task: "Task", reporter: Reporter) -> None:
    """A cluster that is busy is waited for, and one that is away for a while."""
    reporter.monitor.report(phase="reading")
    deadline = time.monotonic() + _CLUSTER_SECONDS
    while True:
        try:
            return task.do(reporter.monitor, reporter.note)
        except InputError as error:
            is_over = time.monotonic() > deadline and "none is free" not in str(error)
            if not _is_of_cluster(error, task) or is_over:
                raise
            reporter.note(f"Waiting: {error}")
            if reporter.monitor.interrupt.wait(_PAUSE_SECONDS):
                raise KeyboardInterrupt from None


def _is_of_cluster(error: BaseException, task: "Task") -> bool:
    return task.address is not None and str(error).startswith(f"The Ray cluster at {task.address} ")


def _failure(error: Exception, task: "Task") -> Message:
    if isinstance(error, MemoryError):
        return {
            "reason": "OUT_OF_MEMORY",
            "message": "The job ran out of memory. Use a smaller problem or more memory.",
        }
    if is_full_disk(error):
        return {"reason": "DISK_FULL", "message": "The server's disk is full. Delete jobs or uploads to make room."}
    message = str(error).replace(f"{task.inputs}/", "").replace(str(task.inputs), ".")
    if isinstance(error, InputError):
        return {"reason": "NO_CLUSTER" if _is_of_cluster(error, task) else "BAD_INPUT", "message": message}
    traceback.print_exception(error)
    return {"reason": "CRASHED", "message": f"raymine met a fault of its own: {type(error).__name__}: {message[:1000]}"}


def _obey(order: Message, channel: Channel, practice: threading.Thread) -> None:
    from raymine.formats.inputs import confined
    from raymine.service.tasks import Task
    from raymine.service.v1.job_pb2 import JobSpec

    spec = JobSpec.FromString(bytes.fromhex(order["spec"]))
    task = Task(spec=spec, inputs=Path(order["inputs"]), out=Path(order["out"]), **order["options"])
    reporter, field, failure = Reporter(channel), f"spec.{task.kind}", None
    try:
        with confined(task.inputs):
            if order["do"] == "check":
                task.check_options()
                field = "spec.problem"
                task.check_files()
                field = f"spec.{task.kind}.search.time_seconds"
                task.check_time()
            elif order["do"] == "save":
                practice.join()
                task.write_best_plan(reporter.monitor)
            else:
                channel.is_abrupt = not task.resumes  # a checkpoint has a plan that is worth waiting for
                if channel.is_abrupt and channel.stop.is_set():
                    raise KeyboardInterrupt
                if practice.is_alive():
                    reporter.monitor.report(phase="compiling")
                    practice.join()
                _do(task, reporter)
    except KeyboardInterrupt:
        channel.stop.set()
    except Exception as error:
        failure = _failure(error, task)
    finally:
        channel.is_abrupt = False
    channel.tell(
        ended=True, failure=failure, field=field, stopped=channel.stop.is_set(), mlflow_run=reporter.monitor.mlflow_run
    )


def main(side_by_side: str) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL, 0, 0, 0)
        with suppress(OSError):  # when memory runs out, the kernel is to end a job and not the server
            Path("/proc/self/oom_score_adj").write_text("1000")
    os.nice(5)  # so that the server answers while every core searches
    gc.set_threshold(200_000)
    channel = Channel()
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    from raymine.cluster.pool import cores
    from raymine.run import solve
    from raymine.service.tasks import practice_problem

    os.environ["RAYMINE_CORES"] = str(max(cores() // int(side_by_side), 1))
    problem = practice_problem()

    def practise() -> None:
        solve(problem, rounds=1, islands=1, tracking=False)
        gc.freeze()  # or the collection after each job would go through all of numba
        channel.tell(warm=True)

    practice = threading.Thread(target=practise, daemon=True)  # a first compile must not hold up checks
    practice.start()
    while True:
        _obey(channel.orders.get(), channel, practice)
        gc.collect()


if __name__ == "__main__":
    main(*sys.argv[1:])

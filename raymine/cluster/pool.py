"""A queue of calls and the seats that take them: Ray actors, and a thread of the driver.

A call depends on nothing but its arguments, so any seat may take it and a lost one is simply made again. The driver's
seat works from the first moment. A job therefore never waits for Ray to start, and outlives all its workers.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any

from raymine.cluster import session
from raymine.cluster.executor import ActorSlot, Call, DriverSlot, Task, TaskQueue
from raymine.cluster.worker import Broadcast, ObjectReference
from raymine.errors import InputError

_MUSTER_SECONDS = 12.0  # that a cluster has to offer a worker


def cores() -> int:
    """How many this process may use, within a container's limit too, or `$RAYMINE_CORES`."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (stated := os.environ.get("RAYMINE_CORES", "")).isdecimal() and int(stated):
        return int(stated)
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        allowed = min(allowed, max(quota // period, 1))
    return allowed


class WorkerPool:
    """`workers` is how many were asked for, and `capacity` how many calls can run side by side once all are there."""

    def __init__(self, workers: int, capacity: int, queue: TaskQueue) -> None:
        self.workers, self.capacity, self._queue, self._keys = workers, capacity, queue, count(1)

    @property
    def slots(self) -> int:
        """How many are working or could start now."""
        return self._queue.ready_count()

    @property
    def notes(self) -> list[str]:
        """What the user should know of its troubles."""
        return list(dict.fromkeys(self._queue.notes))

    def keep(self, own: Any, function: Callable[..., Any] | None = None, *arguments: Any) -> Broadcast:
        """Have every worker keep a value, which travels once. With a function, each makes its own by calling that."""
        kept = Broadcast(next(self._keys))
        self._queue.keep(kept, own, (function, arguments) if function else (_same, (own,)))
        return kept

    def forget(self, *kept: Broadcast) -> None:
        self._queue.forget(kept)

    def hold(self, content: bytes) -> ObjectReference:
        return self._queue.hold(content)

    def read(self, held: ObjectReference) -> bytes:
        return self._queue.read(held)

    def submit(self, make_call: Callable[[], Call]) -> Task:
        """`make_call` gives the function and its arguments when a seat is free, and again if that seat is lost."""
        return self._queue.add(Task(make_call))

    def abandon(self, task: Task) -> bool:
        """Give up on a task, unless it is done or the driver is at it. Its seat counts again once it answers."""
        return self._queue.abandon(task)

    @contextmanager
    def stoppable(self) -> Iterator[Callable[[], None]]:
        """Gives a function that sets the `STOP` of every worker, until the block is left."""
        try:
            yield lambda: self._queue.signal(True)
        finally:
            self._queue.signal(False)

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        """`function(shared, item)` for each item, in order. `shared` may be a `Broadcast`; nothing may write to it."""
        kept = shared if isinstance(shared, Broadcast) else self.keep(shared)
        waiting: deque[Task] = deque()
        try:
            if self.workers == 1 and self._queue.driver_always:
                yield from (self._queue.cache.call(function, (kept, item)) for item in items)
                return
            tasks = (self.submit(_giving((function, (kept, item)))) for item in items)
            waiting.extend(islice(tasks, 4 * self.workers))
            while waiting:
                result = waiting[0].result()
                waiting.popleft()
                waiting.extend(islice(tasks, 1))
                yield result
        finally:
            for task in waiting:
                self.abandon(task)
            if kept is not shared:
                self.forget(kept)


@contextmanager
def open_pool(workers: int | None = None, address: str | None = None) -> Iterator[WorkerPool]:
    """On the cluster at an address, else in the caller's Ray session, else on this machine. None is one per core."""
    is_callers = session.callers_session() and (workers != 1 or address is not None)
    queue = TaskQueue(driver_always=address is None and not is_callers)
    with ExitStack() as stack:
        if queue.driver_always:
            workers = workers or cores()
            if (capacity := min(workers, max(cores(), 2))) > 1:
                stack.enter_context(_embedded(queue, capacity - 1))
        else:
            if not is_callers and address is not None:
                stack.enter_context(session.joined(address))
            elif address is not None:
                _check_same(address)
            name = f"The Ray cluster at {address}" if address else "This process's Ray session"
            workers = capacity = stack.enter_context(_slots_on_cluster(queue, workers, name))
        stack.callback(queue.close)
        DriverSlot(queue).start()
        yield WorkerPool(workers, capacity, queue)


@contextmanager
def _embedded(queue: TaskQueue, workers: int) -> Iterator[None]:
    embedded, is_linking = session.Embedded(workers), threading.Event()

    def serve() -> None:
        try:
            address = embedded.address()
            with queue.changed:
                if queue.is_closed:
                    return
                is_linking.set()
            session.connect(address)
            with _staffed_slots(queue, workers):
                queue.wait_until(lambda: False)
        except Exception as error:
            if not queue.is_closed:
                queue.notes.append(f"Ray did not start ({str(error).rstrip('.')}), so one core did all the work.")

    with closing(embedded), session.linking(embedded.settings) as is_free:
        thread = threading.Thread(target=serve, daemon=True)
        if is_free:
            thread.start()
        else:
            queue.notes.append("Another job of this process was using Ray, so one core did all the work.")
        try:
            yield
        finally:
            queue.close()
            if is_linking.is_set():
                thread.join()


@contextmanager
def _staffed_slots(queue: TaskQueue, workers: int) -> Iterator[list[ActorSlot]]:
    queue.has_store = True
    slots = [ActorSlot(queue) for _ in range(workers)]
    try:
        for slot in slots:
            slot.start()
        yield slots
    finally:
        queue.close()
        for slot in slots:
            slot.join()


@contextmanager
def _slots_on_cluster(queue: TaskQueue, workers: int | None, name: str) -> Iterator[int]:
    """Seats on a cluster that is not raymine's own, once those for which it has room have answered."""
    import ray

    deadline = time.monotonic() + _MUSTER_SECONDS
    while (free := int(ray.available_resources().get("CPU", 0))) < 1 and time.monotonic() < deadline:
        time.sleep(0.2)
    total = int(ray.cluster_resources().get("CPU", 0))
    if free < 1:
        raise InputError(
            f"{name} is too small: of its {total} CPUs none is free for a worker. "
            "Add a host, wait for other jobs to end, or use one island on this machine."
        )
    with _staffed_slots(queue, workers or total) as slots:
        expected = min(free, len(slots))
        queue.wait_until(lambda: bool(queue.misfits) or sum(slot.has_answered for slot in slots) >= expected, deadline)
        if queue.misfits:
            raise InputError(f"{name} cannot be used: {next(iter(queue.misfits.values()))}. Install the same on all.")
        yield len(slots)
        if not any(slot.has_answered for slot in slots):
            queue.notes.append(f"{name} gave no worker in time, so one core here did all the work.")


def _check_same(address: str) -> None:
    import ray

    if (own := ray.get_runtime_context().gcs_address) != address:
        raise InputError(f"`address` is {address}, but this process is linked to Ray at {own}. Leave `address` out.")


def _same(value: Any) -> Any:
    return value


def _giving(call: Call) -> Callable[[], Call]:
    return lambda: call

"""A pool of workers that run function calls: Ray actors, and a thread of the driver.

A call depends on nothing but its arguments, so any worker may take it, and a call that is lost is simply made again.
The driver works from the first moment. A job therefore never waits for Ray to start, and outlives all its actors.
"""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

from raymine.cluster import session
from raymine.cluster.executor import ActorSlot, Call, DriverSlot, Task, TaskQueue
from raymine.cluster.worker import Broadcast, ObjectReference
from raymine.errors import InputError

_ANSWER_SECONDS = 12.0  # within which a Ray cluster must have a free CPU, and its first workers should answer


class PoolParameters(NamedTuple):
    """How far `WorkerPool.map` works ahead of its caller."""

    tasks_ahead: int = 4  # for each worker: tasks that are submitted, and whose results the caller has yet to take


PARAMETERS = PoolParameters()


def cores() -> int:
    """How many cores this process may use: `$RAYMINE_CORES`, or else what its affinity and container allow."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (stated := os.environ.get("RAYMINE_CORES", "")).isdecimal() and int(stated):
        return int(stated)
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        allowed = min(allowed, max(quota // period, 1))
    return allowed


class WorkerPool:
    """Runs calls on workers. Get one from `open_pool`.

    `workers` is how many were asked for, and `capacity` how many calls can run side by side once all have started.
    """

    def __init__(self, workers: int, capacity: int, queue: TaskQueue) -> None:
        self.workers, self.capacity, self._queue, self._keys = workers, capacity, queue, count(1)

    @property
    def slots(self) -> int:
        """How many workers are at work or could start now."""
        return self._queue.count_ready_slots()

    @property
    def notes(self) -> list[str]:
        """Sentences for the user about the pool's faults, such as a lost worker."""
        return list(dict.fromkeys(self._queue.notes))

    def keep(self, own: Any, function: Callable[..., Any] | None = None, *arguments: Any) -> Broadcast:
        """Broadcast a value: every worker receives it once and caches it. Returns a handle to pass to calls.

        `own` is the driver's value. With a `function`, that is not sent, and each worker caches `function(*arguments)`.
        """
        broadcast = Broadcast(next(self._keys))
        self._queue.add_broadcast(broadcast, own, (function, arguments) if function else (_identity, (own,)))
        return broadcast

    def drop_broadcasts(self, *broadcasts: Broadcast) -> None:
        """Free the values on all workers."""
        self._queue.drop_broadcasts(broadcasts)

    def put_bytes(self, content: bytes) -> ObjectReference:
        """Store the bytes where any worker can fetch them, and return a handle to pass to calls."""
        return self._queue.put_bytes(content)

    def get_bytes(self, reference: ObjectReference) -> bytes:
        """Fetch stored bytes into the driver."""
        return self._queue.get_bytes(reference)

    def submit(self, make_call: Callable[[], Call]) -> Task:
        """Queue a call, and return its future result.

        `make_call` gives the function and its arguments. It is called when a worker is free, and again if that is lost.
        """
        return self._queue.add_task(Task(make_call))

    def abandon_task(self, task: Task) -> bool:
        """Give up on a task, unless it is done or the driver is running it. Returns whether it was given up.

        An actor that is running it counts among the `slots` again once it has answered.
        """
        return self._queue.abandon_task(task)

    @contextmanager
    def open_stop_signal(self) -> Iterator[Callable[[], None]]:
        """Yield a function that sets every worker's `STOP` event. The events are cleared when the block ends."""
        try:
            yield lambda: self._queue.set_stop(True)
        finally:
            self._queue.set_stop(False)

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        """Yield `function(shared, item)` for each item, in order.

        `shared` is broadcast, unless it is a `Broadcast` already. Nothing may write to it.
        """
        broadcast = shared if isinstance(shared, Broadcast) else self.keep(shared)
        waiting: deque[Task] = deque()
        try:
            if self.workers == 1 and self._queue.driver_always_works:
                yield from (self._queue.cache.run_call(function, (broadcast, item)) for item in items)
                return
            tasks = (self.submit(_wrap_call((function, (broadcast, item)))) for item in items)
            waiting.extend(islice(tasks, PARAMETERS.tasks_ahead * self.workers))
            while waiting:
                result = waiting[0].result()
                waiting.popleft()
                waiting.extend(islice(tasks, 1))
                yield result
        finally:
            for task in waiting:
                self.abandon_task(task)
            if broadcast is not shared:
                self.drop_broadcasts(broadcast)


@contextmanager
def open_pool(workers: int | None = None, address: str | None = None) -> Iterator[WorkerPool]:
    """A pool of so many `workers` for the length of the block. None means one for each core.

    They run on the Ray cluster at `address`, or else in the caller's Ray session, or else on this machine. One worker
    with no address needs no Ray. Raises `InputError` if a Ray cluster or session cannot be used.
    """
    uses_callers_session = session.has_callers_session() and (workers != 1 or address is not None)
    queue = TaskQueue(driver_always_works=address is None and not uses_callers_session)
    with ExitStack() as stack:
        if queue.driver_always_works:
            workers = workers or cores()
            if (capacity := min(workers, max(cores(), 2))) > 1:
                stack.enter_context(_start_embedded_ray(queue, capacity - 1))
        else:
            if not uses_callers_session and address is not None:
                stack.enter_context(session.join_cluster(address))
            elif address is not None:
                _check_same_address(address)
            name = f"The Ray cluster at {address}" if address else "This process's Ray session"
            workers = capacity = stack.enter_context(_start_cluster_slots(queue, workers, name))
        stack.callback(queue.close)
        DriverSlot(queue).start()
        yield WorkerPool(workers, capacity, queue)


@contextmanager
def _start_embedded_ray(queue: TaskQueue, workers: int) -> Iterator[None]:
    """Start a Ray and its actors in the background. If that fails, the driver does all the work."""
    embedded, is_linking = session.EmbeddedRay(workers), threading.Event()

    def connect_and_serve() -> None:
        late = f"Ray had not started after {session.START_SECONDS:g} s, so one core did all the work meanwhile."
        (alarm := threading.Timer(session.START_SECONDS, queue.notes.append, [late])).start()
        try:
            try:
                address = embedded.await_address()
            finally:
                alarm.cancel()
            with queue.changed:
                if queue.is_closed:
                    return
                is_linking.set()
            session.connect_to_ray(address)
            with _start_actor_slots(queue, workers):
                queue.wait_until(lambda: False)
        except Exception as error:
            if not queue.is_closed:
                queue.notes.append(f"Ray did not start ({str(error).rstrip('.')}), so one core did all the work.")

    with closing(embedded), session.reserve_link(embedded.settings) as is_free:
        thread = threading.Thread(target=connect_and_serve, daemon=True)
        if is_free:
            # Ray imports `requests`, whose own filter for this is lost if this thread restores its filters meanwhile.
            warnings.filterwarnings("ignore", "SOCKS support in urllib3")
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
def _start_actor_slots(queue: TaskQueue, workers: int) -> Iterator[list[ActorSlot]]:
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
def _start_cluster_slots(queue: TaskQueue, workers: int | None, name: str) -> Iterator[int]:
    """Start slots on a Ray that is not raymine's own, and yield their number.

    It first waits for as many actors to answer as there are free CPUs. `name` is what messages call that Ray.
    """
    import ray

    deadline = time.monotonic() + _ANSWER_SECONDS
    while (free := int(ray.available_resources().get("CPU", 0))) < 1 and time.monotonic() < deadline:
        time.sleep(0.2)
    total = int(ray.cluster_resources().get("CPU", 0))
    if free < 1:
        raise InputError(
            f"{name} is too small: of its {total} CPUs none is free for a worker. "
            "Add a host, wait for other jobs to end, or use one island on this machine."
        )
    with _start_actor_slots(queue, workers or total) as slots:
        expected = min(free, len(slots))
        queue.wait_until(
            lambda: bool(queue.wrong_builds) or sum(slot.has_answered for slot in slots) >= expected, deadline
        )
        if queue.wrong_builds:
            raise InputError(
                f"{name} cannot be used: {next(iter(queue.wrong_builds.values()))}. Install the same on all."
            )
        yield len(slots)
        if not any(slot.has_answered for slot in slots):
            queue.notes.append(f"{name} gave no worker in time, so one core here did all the work.")


def _check_same_address(address: str) -> None:
    import ray

    if (own := ray.get_runtime_context().gcs_address) != address:
        raise InputError(f"`address` is {address}, but this process is linked to Ray at {own}. Leave `address` out.")


def _identity(value: Any) -> Any:
    return value


def _wrap_call(call: Call) -> Callable[[], Call]:
    return lambda: call

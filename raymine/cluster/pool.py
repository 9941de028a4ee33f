"""A pool of workers that run function calls: Ray actors, and a thread of the driver.

A call depends on nothing but its arguments, so any worker may take it, and a call that is lost is simply made again.
The driver works from the first moment. A job therefore never waits for Ray to start, and outlives all its actors.
"""

import logging
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

from raymine.cluster import session
from raymine.cluster.capacity import count_cpus, is_adding_hosts
from raymine.cluster.executor import ActorSlot, Call, DriverSlot, Task, TaskQueue
from raymine.cluster.worker import Broadcast, ObjectReference
from raymine.errors import InputError

_ANSWER_SECONDS = 12.0  # within which a busy Ray cluster must make room, and its first workers should answer
_POLL_SECONDS = 0.2  # between looks at a busy Ray cluster, or at a task


class PoolParameters(NamedTuple):
    """How many workers a pool asks for, and how far `WorkerPool.map` works ahead of its caller."""

    empty_cluster_workers: int = 4  # by default, on a Ray cluster that has no CPU yet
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
    def local_cores(self) -> int:
        """How many cores the driver's own threads may use while the workers are idle."""
        return min(self.capacity, cores())

    @property
    def notes(self) -> list[str]:
        """Sentences for the user about the pool's faults, such as a lost worker."""
        queue = self._queue
        lack = [queue.no_worker_note] if queue.no_worker_note and not queue.has_had_actor else []
        return list(dict.fromkeys([*queue.notes, *lack]))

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
        with closing(self._map_items(function, shared, items, is_ordered=True)) as results:
            yield from (result for _, result in results)

    def map_unordered(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        """As `map`, but it yields each item's index with its result, as soon as that is there."""
        return self._map_items(function, shared, items, is_ordered=False)

    def _map_items(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], is_ordered: bool
    ) -> Generator[tuple[int, Any], None, None]:
        broadcast = shared if isinstance(shared, Broadcast) else self.keep(shared)
        waiting: dict[Task, int] = {}  # with their indices, the oldest first
        try:
            if self.workers == 1 and self._queue.driver_always_works:
                yield from enumerate(self._queue.cache.run_call(function, (broadcast, item)) for item in items)
                return
            tasks = ((self.submit(_wrap_call((function, (broadcast, item)))), at) for at, item in enumerate(items))
            waiting.update(islice(tasks, PARAMETERS.tasks_ahead * self.workers))
            while waiting:
                wanted = list(islice(waiting, 1 if is_ordered else None))
                while not wait(wanted, _POLL_SECONDS, FIRST_COMPLETED).done:  # on Windows, Ctrl-C ends no wait
                    pass
                task = next(each for each in wanted if each.done())
                result, at = task.result(), waiting.pop(task)
                waiting.update(islice(tasks, 1))
                yield at, result
        finally:
            for task in waiting:
                self.abandon_task(task)
            if broadcast is not shared:
                self.drop_broadcasts(broadcast)


@contextmanager
def open_pool(workers: int | None = None, address: str | None = None) -> Iterator[WorkerPool]:
    """A pool of so many `workers` for the length of the block. None means one for each core.

    They run on the Ray cluster at `address`, or else in the caller's Ray session, or else on this machine. One worker
    with no address needs no Ray. A Ray cluster's autoscaler is asked for any CPUs that are lacking, until the block
    ends. Raises `InputError` if a Ray cluster or session cannot be used.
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

    Their actors are what an autoscaler sees as demand. It first waits for as many of them to answer as there are free
    CPUs, which may be none. `name` is what messages call that Ray.
    """
    deadline, cpus = time.monotonic() + _ANSWER_SECONDS, count_cpus()
    with _start_actor_slots(queue, workers or cpus.total or PARAMETERS.empty_cluster_workers) as slots:
        if cpus.total and not cpus.free:
            _await_room(queue, cpus.total, name, deadline)
        expected = min(cpus.free, len(slots))
        queue.wait_until(
            lambda: bool(queue.wrong_builds) or sum(slot.has_answered for slot in slots) >= expected, deadline
        )
        if queue.wrong_builds:
            raise InputError(
                f"{name} cannot be used: {next(iter(queue.wrong_builds.values()))}. Install the same on all."
            )
        if not cpus.total:
            logging.getLogger("raymine").warning(
                "%s has no CPU yet. It was asked for %d, and this host does the work until they come.", name, len(slots)
            )
        queue.no_worker_note = f"{name} gave no worker in time, so one core here did all the work."
        yield len(slots)


def _await_room(queue: TaskQueue, total: int, name: str, deadline: float) -> None:
    """Wait until a cluster whose `total` CPUs are all busy gives a worker or grows. Raises `InputError` if neither."""

    def has_answer() -> bool:
        return bool(queue.wrong_builds) or queue.has_had_actor

    while not (has_answer() or count_cpus().total > total or is_adding_hosts()):
        if time.monotonic() >= deadline:
            raise InputError(
                f"{name} is too small: of its {total} CPUs none is free for a worker. "
                "Add a host, wait for other jobs to end, or use one island on this machine."
            )
        queue.wait_until(has_answer, time.monotonic() + _POLL_SECONDS)


def _check_same_address(address: str) -> None:
    import ray

    if (own := ray.get_runtime_context().gcs_address) != address:
        raise InputError(f"`address` is {address}, but this process is linked to Ray at {own}. Leave `address` out.")


def _identity(value: Any) -> Any:
    return value


def _wrap_call(call: Call) -> Callable[[], Call]:
    return lambda: call

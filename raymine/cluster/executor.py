"""The executor behind a worker pool: a task queue, and a thread for each worker that takes tasks from it.

Such a thread is a worker slot. An `ActorSlot` sends its tasks to a Ray actor, and the `DriverSlot` runs them itself.
"""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

from raymine.cluster.build_id import build_id
from raymine.cluster.worker import (
    STOP,
    Broadcast,
    BulkResult,
    ObjectReference,
    WorkerCache,
    make_actor_class,
    pack_call,
)

Call = tuple[Callable[..., Any], tuple[Any, ...]]  # a function and its arguments

_POLL_SECONDS = 0.2  # between checks that the queue is still open, while a slot waits for its actor


class ExecutorParameters(NamedTuple):
    """How long a slot goes on replacing its actor."""

    most_losses: int = 8  # actors lost in a row, with no task finished between, after which the slot gives up
    most_wrong_hosts: int = 4  # with another build id and none with the driver's, after which it asks for no more


PARAMETERS = ExecutorParameters()


class Task(Future[Any]):
    """The future result of a call. `make_call` builds the call when a slot takes the task, and again for a retry."""

    def __init__(self, make_call: Callable[[], Call]) -> None:
        super().__init__()
        self.make_call = make_call
        self.slot: WorkerSlot | None = None  # None while it waits in the queue
        self.is_abandoned = False


class TaskQueue:
    """The waiting tasks and the broadcasts, which all slots share. The condition `changed` guards them."""

    def __init__(self, driver_always_works: bool) -> None:
        self.driver_always_works = driver_always_works  # if not, it takes tasks only while no actor is ready
        self.changed = threading.Condition()
        self.slots: list[WorkerSlot] = []
        self.cache = WorkerCache()  # the driver's
        self.recipes: dict[int, Call] = {}  # by a broadcast's key: the call that makes it on a worker
        self.wrong_builds: dict[str, str] = {}  # by Ray node: how its build id differs from the driver's
        self.notes: list[str] = []  # for the user
        self.no_worker_note = ""  # one more, which holds only as long as no actor has answered
        self.has_store = False  # whether Ray's object store can be used
        self.is_closed = False
        self.transfer_lock = threading.Lock()  # so that one large object at a time passes through the driver
        self._tasks: deque[Task] = deque()
        self._stored_recipes: dict[int, Any] = {}

    def wait_until(self, condition: Callable[[], bool], deadline: float | None = None) -> None:
        """Block until the condition holds, the queue is closed, or `time.monotonic()` passes the deadline."""
        with self.changed:
            seconds = None if deadline is None else deadline - time.monotonic()
            self.changed.wait_for(lambda: self.is_closed or condition(), seconds)

    def notify_waiters(self) -> None:
        with self.changed:
            self.changed.notify_all()

    def close(self) -> None:
        """Tell all slots to end."""
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()

    @property
    def has_had_actor(self) -> bool:
        """Whether any actor has answered with the driver's build id."""
        return any(isinstance(slot, ActorSlot) and slot.has_answered for slot in self.slots)

    def count_ready_slots(self) -> int:
        return sum(slot.is_ready for slot in self.slots)

    def add_broadcast(self, broadcast: Broadcast, own: Any, recipe: Call) -> None:
        """Cache `own` as the driver's value. Each actor makes its own from the `recipe`, before its next task."""
        with self.changed:
            self.cache.broadcasts[broadcast.key] = own
            self.recipes = {**self.recipes, broadcast.key: recipe}
            self.changed.notify_all()

    def drop_broadcasts(self, broadcasts: Iterable[Broadcast]) -> None:
        """Free them in the driver now, and in each actor at its next call."""
        with self.changed:
            gone = {each.key for each in broadcasts}
            self.recipes = {key: recipe for key, recipe in self.recipes.items() if key not in gone}
            for key in gone:
                self.cache.broadcasts.pop(key, None)
                self._stored_recipes.pop(key, None)

    def store_recipe(self, key: int, recipe: Call) -> Any:
        """Ray's reference to a broadcast's recipe, which is put into the object store only once."""
        import ray

        with self.transfer_lock:
            if (packed := self._stored_recipes.get(key)) is None:
                packed = self._stored_recipes[key] = ray.put(pack_call(*recipe))
            return packed

    def put_bytes(self, content: bytes) -> ObjectReference:
        """A reference to the bytes. They go into the object store, if there is one."""
        reference = ObjectReference(content)
        if self.has_store and not self.is_closed:
            self.store_reference(reference)
        return reference

    def store_reference(self, reference: ObjectReference) -> Any:
        """Move the bytes into the object store unless they are there, and return Ray's own reference to them.

        The driver is the one that puts them there, so they outlive the host that computed them.
        """
        import ray

        if isinstance(content := reference.content, bytes):
            reference.content = ray.put(content)
        return reference.content

    def get_bytes(self, reference: ObjectReference) -> bytes:
        if isinstance(content := reference.content, bytes):
            return content
        import ray

        return ray.get(content)

    def add_task(self, task: Task, is_retry: bool = False) -> Task:
        """Queue the task, unless it was abandoned, and return it. A retry goes to the front."""
        with self.changed:
            task.slot = None
            if not task.is_abandoned:
                self._tasks.appendleft(task) if is_retry else self._tasks.append(task)
                self.changed.notify_all()
        return task

    def take_task(self, slot: "WorkerSlot") -> Task | None:
        """Wait for a task for the slot. None if the queue is closed, or if the slot must first fetch a broadcast."""
        with self.changed:
            self.changed.wait_for(
                lambda: self.is_closed or slot.lacks_broadcast or (bool(self._tasks) and slot.is_ready)
            )
            if self.is_closed or slot.lacks_broadcast:
                return None
            slot.task = task = self._tasks.popleft()
            task.slot = slot
            return task

    def abandon_task(self, task: Task) -> bool:
        """As `WorkerPool.abandon_task`."""
        with self.changed:
            if task.done() or isinstance(task.slot, DriverSlot):
                return False
            if task.slot is None and not task.is_abandoned:
                self._tasks.remove(task)
            task.is_abandoned = True
            self.changed.notify_all()
            return True

    def set_stop(self, is_set: bool) -> None:
        """Set or clear the `STOP` event of every worker."""
        event = self.cache.broadcasts[STOP.key]
        if event.is_set() != is_set:
            event.set() if is_set else event.clear()
            for slot in self.slots:
                slot.set_stop(is_set)


class WorkerSlot(threading.Thread):
    """A thread that takes tasks from the queue for one worker, one at a time."""

    def __init__(self, queue: TaskQueue) -> None:
        super().__init__(daemon=True)
        self.queue = queue
        self.task: Task | None = None
        queue.slots.append(self)

    @property
    def is_ready(self) -> bool:
        """Whether its worker is doing a task that is still wanted, or could take one now."""
        raise NotImplementedError

    @property
    def lacks_broadcast(self) -> bool:
        """Whether its worker has yet to receive some broadcast."""
        return False

    def set_stop(self, is_set: bool) -> None:
        """Pass a change of the driver's `STOP` event on to its worker."""


class DriverSlot(WorkerSlot):
    """The slot that runs tasks in the driver's own process."""

    @property
    def is_ready(self) -> bool:
        return self.queue.driver_always_works or not any(slot.is_ready for slot in self.queue.slots if slot is not self)

    def run(self) -> None:
        """Run tasks until the queue is closed."""
        queue = self.queue
        while task := queue.take_task(self):
            try:
                function, arguments = task.make_call()
                arguments = tuple(
                    queue.get_bytes(each) if isinstance(each, ObjectReference) else each for each in arguments
                )
                result = queue.cache.run_call(function, arguments)
                if isinstance(result, BulkResult):
                    result = BulkResult(result.summary, queue.put_bytes(result.bulk))
                task.set_result(result)
            except BaseException as error:
                task.set_exception(error)


class _Closed(Exception):
    """The queue was closed while a slot waited for its actor."""


class ActorSlot(WorkerSlot):
    """The slot of one Ray actor. If that is lost, the slot retries its task and asks Ray for another actor.

    Ray places the new actor wherever a CPU comes free.
    """

    def __init__(self, queue: TaskQueue) -> None:
        self.has_answered = False
        self._actor: Any = None
        self._cached_keys: set[int] | None = None  # of the actor's broadcasts; None until it has a cache
        self._losses = 0
        super().__init__(queue)

    @property
    def is_ready(self) -> bool:
        task = self.task
        return self._cached_keys is not None and not self.lacks_broadcast and not (task and task.is_abandoned)

    @property
    def lacks_broadcast(self) -> bool:
        return not self.queue.recipes.keys() <= (self._cached_keys or set())

    def set_stop(self, is_set: bool) -> None:
        if self._cached_keys is not None:
            self._actor.set_stop.remote(is_set)

    def run(self) -> None:
        """Keep an actor at work until the queue is closed, or too many are lost in a row."""
        import ray

        queue, actor_class = self.queue, ray.remote(num_cpus=1, max_concurrency=2)(make_actor_class())
        while not queue.is_closed and not self._finds_only_wrong_hosts():
            other_nodes = {"ray.io/node-id": f"!in({','.join(queue.wrong_builds)})"} if queue.wrong_builds else None
            self._actor = actor_class.options(label_selector=other_nodes, scheduling_strategy="SPREAD").remote()
            try:
                self._serve_queue()
            except _Closed:
                return
            except Exception as error:
                self._losses += 1
                if self._losses == PARAMETERS.most_losses:
                    cause = " ".join(str(error).split())[:300]
                    queue.notes.append(f"A worker failed {self._losses} times in a row and was given up: {cause}")
                    return
                if self.task and not self.task.is_abandoned:
                    queue.notes.append("A worker was lost on the way, and its work was done again.")
            finally:
                self._cached_keys, task, self.task = None, self.task, None
                queue.add_task(task, is_retry=True) if task else queue.notify_waiters()
                ray.kill(self._actor)

    def _finds_only_wrong_hosts(self) -> bool:
        """Whether to stop asking for another host, since an autoscaler would start one after another of the same."""
        return len(self.queue.wrong_builds) >= PARAMETERS.most_wrong_hosts and not self.queue.has_had_actor

    def _serve_queue(self) -> None:
        """Check the new actor's build id, and then send it the broadcasts and tasks as they come."""
        queue = self.queue
        node, host, its_build = self._await_result(self._actor.identify_host.remote())
        if its_build != build_id():
            queue.wrong_builds[node] = f"its host {host} has {its_build}, and this raymine is {build_id()}"
            queue.notes.append(f"A host of the cluster was left out: {queue.wrong_builds[node]}.")
            return
        self.has_answered = True
        queue.notify_waiters()
        self._await_result(self._actor.create_cache.remote())
        self._cached_keys = cached = set()
        while not queue.is_closed:
            for key, recipe in queue.recipes.items():
                if key not in cached:
                    if isinstance(fault := self._send_call(queue.store_recipe(key, recipe), key, {})[0], Exception):
                        raise fault
                    cached.add(key)
            self.set_stop(queue.cache.broadcasts[STOP.key].is_set())
            queue.notify_waiters()
            while task := queue.take_task(self):
                self._run_task(task)

    def _run_task(self, task: Task) -> None:
        queue = self.queue
        function, arguments = task.make_call()
        stored = {
            at: queue.store_reference(each) for at, each in enumerate(arguments) if isinstance(each, ObjectReference)
        }
        packed = pack_call(function, tuple(None if at in stored else each for at, each in enumerate(arguments)))
        result, bulk = self._send_call(packed, None, stored)
        with queue.transfer_lock:
            content = self._await_result(bulk)
            result = result if content is None else BulkResult(result, queue.put_bytes(content))
            del content  # before the next slot fetches its own
        self.task, self._losses = None, 0
        task.set_exception(result) if isinstance(result, Exception) else task.set_result(result)
        if task.is_abandoned:
            queue.notify_waiters()

    def _send_call(self, packed: Any, key: int | None, stored: dict[int, Any]) -> tuple[Any, Any]:
        """Run a call on the actor. Returns its summary or exception, and Ray's reference to its bulk."""
        live_keys = {STOP.key, *self.queue.recipes}
        summary, bulk = self._actor.serve_call.options(num_returns=2).remote(
            packed, key, live_keys, list(stored), *stored.values()
        )
        return pickle.loads(self._await_result(summary)), bulk

    def _await_result(self, reference: Any) -> Any:
        import ray

        while not self.queue.is_closed:
            if ray.wait([reference], timeout=_POLL_SECONDS)[0]:
                return ray.get(reference)
        raise _Closed

"""The threads that take a cluster's calls, and the board that they share."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from raymine.cluster.build_id import build_id
from raymine.cluster.worker import STOP, Broadcast, BulkResult, ObjectReference, WorkerCache, actor_class, pack

Call = tuple[Callable[..., Any], tuple[Any, ...]]

_MOST_LOSSES = 8  # of a seat's actors in a row, with no call finished between
_POLL_SECONDS = 0.2


class Task(Future[Any]):
    def __init__(self, make_call: Callable[[], Call]) -> None:
        super().__init__()
        self.make_call = make_call
        self.slot: WorkerSlot | None = None
        self.is_abandoned = False


class TaskQueue:
    """The waiting tasks and the kept values. `changed` guards them."""

    def __init__(self, driver_always: bool) -> None:
        self.driver_always = driver_always  # or else it works only while no actor can
        self.changed = threading.Condition()
        self.slots: list[WorkerSlot] = []
        self.cache = WorkerCache()  # the driver's
        self.recipes: dict[int, Call] = {}  # of the kept values
        self.misfits: dict[str, str] = {}  # by node: what is wrong with its raymine
        self.notes: list[str] = []
        self.has_store = self.is_closed = False
        self.one_at_a_time = threading.Lock()  # for whatever brings a plan into the driver's memory
        self._tasks: deque[Task] = deque()
        self._parcels: dict[int, Any] = {}

    def wait_until(self, condition: Callable[[], bool], deadline: float | None = None) -> None:
        with self.changed:
            seconds = None if deadline is None else deadline - time.monotonic()
            self.changed.wait_for(lambda: self.is_closed or condition(), seconds)

    def notify(self) -> None:
        with self.changed:
            self.changed.notify_all()

    def close(self) -> None:
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()

    def ready_count(self) -> int:
        return sum(slot.is_ready for slot in self.slots)

    def keep(self, kept: Broadcast, own: Any, recipe: Call) -> None:
        with self.changed:
            self.cache.kept[kept.key] = own
            self.recipes = {**self.recipes, kept.key: recipe}
            self.changed.notify_all()

    def forget(self, kept: Iterable[Broadcast]) -> None:
        with self.changed:
            gone = {each.key for each in kept}
            self.recipes = {key: recipe for key, recipe in self.recipes.items() if key not in gone}
            for key in gone:
                self.cache.kept.pop(key, None)
                self._parcels.pop(key, None)

    def parcel(self, key: int, recipe: Call) -> Any:
        """A recipe in the object store, where it is put once."""
        import ray

        with self.one_at_a_time:
            if (parcel := self._parcels.get(key)) is None:
                parcel = self._parcels[key] = ray.put(pack(*recipe))
            return parcel

    def hold(self, content: bytes) -> ObjectReference:
        held = ObjectReference(content)
        if self.has_store and not self.is_closed:
            self.stored(held)
        return held

    def stored(self, held: ObjectReference) -> Any:
        """Its reference. The driver puts it, so it outlives the host that made it."""
        import ray

        if isinstance(content := held.content, bytes):
            held.content = ray.put(content)
        return held.content

    def read(self, held: ObjectReference) -> bytes:
        if isinstance(content := held.content, bytes):
            return content
        import ray

        return ray.get(content)

    def add(self, task: Task, is_again: bool = False) -> Task:
        with self.changed:
            task.slot = None
            if not task.is_abandoned:
                self._tasks.appendleft(task) if is_again else self._tasks.append(task)
                self.changed.notify_all()
        return task

    def take(self, slot: "WorkerSlot") -> Task | None:
        """Wait for a task. None if the seat has something else to do first."""
        with self.changed:
            self.changed.wait_for(lambda: self.is_closed or slot.is_behind or (bool(self._tasks) and slot.is_ready))
            if self.is_closed or slot.is_behind:
                return None
            slot.task = task = self._tasks.popleft()
            task.slot = slot
            return task

    def abandon(self, task: Task) -> bool:
        with self.changed:
            if task.done() or isinstance(task.slot, DriverSlot):
                return False
            if task.slot is None and not task.is_abandoned:
                self._tasks.remove(task)
            task.is_abandoned = True
            self.changed.notify_all()
            return True

    def signal(self, is_set: bool) -> None:
        event = self.cache.kept[STOP.key]
        if event.is_set() != is_set:
            event.set() if is_set else event.clear()
            for slot in self.slots:
                slot.signal(is_set)


class WorkerSlot(threading.Thread):
    def __init__(self, queue: TaskQueue) -> None:
        super().__init__(daemon=True)
        self.queue = queue
        self.task: Task | None = None
        queue.slots.append(self)

    @property
    def is_ready(self) -> bool:
        raise NotImplementedError

    @property
    def is_behind(self) -> bool:
        """Whether it lacks a kept value."""
        return False

    def signal(self, is_set: bool) -> None:
        """Pass on a change of `STOP`."""


class DriverSlot(WorkerSlot):
    @property
    def is_ready(self) -> bool:
        return self.queue.driver_always or not any(slot.is_ready for slot in self.queue.slots if slot is not self)

    def run(self) -> None:
        queue = self.queue
        while task := queue.take(self):
            try:
                function, arguments = task.make_call()
                arguments = tuple(queue.read(each) if isinstance(each, ObjectReference) else each for each in arguments)
                result = queue.cache.call(function, arguments)
                task.set_result(
                    BulkResult(result.summary, queue.hold(result.bulk)) if isinstance(result, BulkResult) else result
                )
            except BaseException as error:
                task.set_exception(error)


class _Closed(Exception):
    pass


class ActorSlot(WorkerSlot):
    """Keeps one actor at work, and asks for another when it is lost. Ray places that wherever a CPU comes free."""

    def __init__(self, queue: TaskQueue) -> None:
        self.has_answered = False
        self._actor: Any = None
        self._known: set[int] | None = None  # the keys that the actor has; None until it is open
        self._losses = 0
        super().__init__(queue)

    @property
    def is_ready(self) -> bool:
        task = self.task
        return self._known is not None and not self.is_behind and not (task and task.is_abandoned)

    @property
    def is_behind(self) -> bool:
        return not self.queue.recipes.keys() <= (self._known or set())

    def signal(self, is_set: bool) -> None:
        if self._known is not None:
            self._actor.stop.remote(is_set)

    def run(self) -> None:
        import ray

        queue, kind = self.queue, ray.remote(num_cpus=1, max_concurrency=2)(actor_class())
        while not queue.is_closed:
            shunned = {"ray.io/node-id": f"!in({','.join(queue.misfits)})"} if queue.misfits else None
            self._actor = kind.options(label_selector=shunned, scheduling_strategy="SPREAD").remote()
            try:
                self._work()
            except _Closed:
                return
            except Exception as error:
                self._losses += 1
                if self._losses == _MOST_LOSSES:
                    cause = " ".join(str(error).split())[:300]
                    queue.notes.append(f"A worker failed {_MOST_LOSSES} times in a row and was given up: {cause}")
                    return
                if self.task and not self.task.is_abandoned:
                    queue.notes.append("A worker was lost on the way, and its work was done again.")
            finally:
                self._known, task, self.task = None, self.task, None
                queue.add(task, is_again=True) if task else queue.notify()
                ray.kill(self._actor)

    def _work(self) -> None:
        queue = self.queue
        node, host, theirs = self._get(self._actor.identify.remote())
        if theirs != build_id():
            queue.misfits[node] = f"its host {host} has {theirs}, and this raymine is {build_id()}"
            queue.notes.append(f"A host of the cluster was left out: {queue.misfits[node]}.")
            return
        self.has_answered = True
        queue.notify()
        self._get(self._actor.open.remote())
        self._known = known = set()
        while not queue.is_closed:
            for key, recipe in queue.recipes.items():
                if key not in known:
                    if isinstance(fault := self._serve(queue.parcel(key, recipe), key, {})[0], Exception):
                        raise fault
                    known.add(key)
            self.signal(queue.cache.kept[STOP.key].is_set())
            queue.notify()
            while task := queue.take(self):
                self._do(task)

    def _do(self, task: Task) -> None:
        queue = self.queue
        function, arguments = task.make_call()
        held = {place: queue.stored(each) for place, each in enumerate(arguments) if isinstance(each, ObjectReference)}
        parcel = pack(function, tuple(None if place in held else each for place, each in enumerate(arguments)))
        result, bulk = self._serve(parcel, None, held)
        with queue.one_at_a_time:
            content = self._get(bulk)
            result, content = result if content is None else BulkResult(result, queue.hold(content)), None
        self.task, self._losses = None, 0
        task.set_exception(result) if isinstance(result, Exception) else task.set_result(result)
        if task.is_abandoned:
            queue.notify()

    def _serve(self, parcel: Any, key: int | None, held: dict[int, Any]) -> tuple[Any, Any]:
        live = {STOP.key, *self.queue.recipes}
        summary, bulk = self._actor.serve.options(num_returns=2).remote(parcel, key, live, list(held), *held.values())
        return pickle.loads(self._get(summary)), bulk

    def _get(self, reference: Any) -> Any:
        import ray

        while not self.queue.is_closed:
            if ray.wait([reference], timeout=_POLL_SECONDS)[0]:
                return ray.get(reference)
        raise _Closed

"""What runs in a Ray actor: calls that the driver sends, on values that it has had the actor keep."""

import ctypes
import pickle
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from raymine.jit import Array


@dataclass(frozen=True)
class Broadcast:
    """As an argument, it stands for a value that every worker keeps."""

    key: int


@dataclass(eq=False)
class ObjectReference:
    """As an argument, it stands for bytes that wait in the object store, or in the driver while there is none."""

    content: Any


class BulkResult(NamedTuple):
    """A result whose bulk stays out of the driver's memory: the caller gets it as a `ObjectReference`."""

    summary: Any
    bulk: Any


STOP = Broadcast(0)  # an event that is set when calls should end early


class Parcel(NamedTuple):
    """A pickled call with its large arrays apart, so that the workers of a host share them."""

    pickled: bytes
    buffers: list[Array]


def pack(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Parcel:
    from ray import cloudpickle

    buffers: list[Array] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < 2**16:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    return Parcel(cloudpickle.dumps((function, arguments), protocol=5, buffer_callback=is_small), buffers)


def _unpack(parcel: Parcel) -> Any:
    """The arrays get the flags that they had in the driver, or numba would compile every kernel a second time.

    They still lie in the object store, so nothing may write to them.
    """
    views = []
    for buffer in parcel.buffers:
        view: Any = (ctypes.c_uint8 * len(buffer)).from_address(buffer.ctypes.data)
        view.owner = buffer
        views.append(view)
    return pickle.loads(parcel.pickled, buffers=views)


class WorkerCache:
    """A worker's kept values."""

    def __init__(self) -> None:
        self.kept: dict[int, Any] = {STOP.key: threading.Event()}

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        return function(*(self.kept[each.key] if isinstance(each, Broadcast) else each for each in arguments))

    def serve(self, parcel: Parcel, key: int | None, live: set[int], held: dict[int, bytes]) -> tuple[Any, Any]:
        """Make a call, and keep its result under a key or give it as (summary or exception, bulk)."""
        self.kept = {known: value for known, value in self.kept.items() if known in live}
        try:
            function, arguments = _unpack(parcel)
            result = self.call(function, tuple(held.get(place, each) for place, each in enumerate(arguments)))
        except Exception as error:
            error.add_note(f"On a worker:\n{traceback.format_exc()}")
            return pickle.dumps(error), None
        if key is not None:
            self.kept[key], result = result, None
        summary, bulk = result if isinstance(result, BulkResult) else (result, None)
        return pickle.dumps(summary, protocol=5), bulk


def actor_class() -> type:
    """The class is made here so that it travels whole, and can answer on a host that has another raymine or none."""

    class Worker:
        cache: Any = None

        def identify(self) -> tuple[str, str, str]:
            """Its node's id and address, and which raymine it has."""
            import gc

            import ray

            gc.set_threshold(200_000)  # importing and compiling make objects by the million, and next to no garbage
            node = ray.get_runtime_context().get_node_id(), ray.util.get_node_ip_address()
            try:
                from raymine.cluster.build_id import build_id

                return *node, build_id()
            except ImportError:
                import importlib.util

                return *node, "another version" if importlib.util.find_spec("raymine") else "no raymine"

        def open(self) -> None:
            from raymine.cluster.worker import WorkerCache

            self.cache = WorkerCache()

        def serve(self, parcel: Any, key: Any, live: Any, places: Any, *held: bytes) -> Any:
            return self.cache.serve(parcel, key, live, dict(zip(places, held, strict=True)))

        def stop(self, is_set: bool) -> None:
            if self.cache:
                self.cache.kept[0].set() if is_set else self.cache.kept[0].clear()

    return Worker

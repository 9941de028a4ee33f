"""The worker's side of a pool: the Ray actor, its cache of broadcast values, and the types that calls exchange."""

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
    """A handle to a value that every worker has in its cache. As an argument, it is replaced by that value."""

    key: int


@dataclass(eq=False)
class ObjectReference:
    """A handle to bytes in Ray's object store, or in the driver while there is no store.

    As an argument of a call, it is replaced by those bytes.
    """

    content: Any  # the bytes themselves, or Ray's reference to them


class BulkResult(NamedTuple):
    """A call's result in two parts: a small `summary`, and a `bulk` of bytes.

    The caller gets the bulk as an `ObjectReference`, so that it does not pile up in the driver's memory.
    """

    summary: Any
    bulk: Any


STOP = Broadcast(0)  # every worker's `threading.Event`, which is set when calls should end early


class PackedCall(NamedTuple):
    """A pickled call. Its large arrays are kept outside the pickle, so that the workers of a host share them."""

    pickled: bytes
    buffers: list[Array]


def pack_call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> PackedCall:
    """Pickle a function with its arguments, to be sent to a worker."""
    from ray import cloudpickle

    buffers: list[Array] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < 2**16:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    return PackedCall(cloudpickle.dumps((function, arguments), protocol=5, buffer_callback=is_small), buffers)


def _unpack_call(packed: PackedCall) -> Any:
    """The function and its arguments. Large arrays still lie in the object store, so nothing may write to them.

    They are marked as writable all the same, as they were in the driver. Otherwise numba would compile every kernel a
    second time.
    """
    views = []
    for buffer in packed.buffers:
        view: Any = (ctypes.c_uint8 * len(buffer)).from_address(buffer.ctypes.data)
        view.owner = buffer
        views.append(view)
    return pickle.loads(packed.pickled, buffers=views)


class WorkerCache:
    """The broadcast values that one worker has, by key."""

    def __init__(self) -> None:
        self.broadcasts: dict[int, Any] = {STOP.key: threading.Event()}

    def run_call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Call the function, with this worker's own value in place of each `Broadcast` argument."""
        return function(*(self.broadcasts[each.key] if isinstance(each, Broadcast) else each for each in arguments))

    def serve_call(
        self, packed: PackedCall, key: int | None, live_keys: set[int], fetched: dict[int, bytes]
    ) -> tuple[Any, Any]:
        """Run a call that the driver has sent, and return its pickled summary or exception, and its bulk or None.

        With a `key`, the result is not returned but cached as that broadcast. Broadcasts that are not in `live_keys`
        are dropped first. `fetched` has the bytes of the call's object references, by their positions among its
        arguments.
        """
        self.broadcasts = {known: value for known, value in self.broadcasts.items() if known in live_keys}
        try:
            function, arguments = _unpack_call(packed)
            result = self.run_call(function, tuple(fetched.get(at, each) for at, each in enumerate(arguments)))
        except Exception as error:
            error.add_note(f"On a worker:\n{traceback.format_exc()}")
            return pickle.dumps(error), None
        if key is not None:
            self.broadcasts[key], result = result, None
        summary, bulk = result if isinstance(result, BulkResult) else (result, None)
        return pickle.dumps(summary, protocol=5), bulk


def make_actor_class() -> type:
    """The class of a worker's Ray actor.

    It is defined in a function so that Ray sends its code, not its name. It can then answer on a host that has another
    raymine, or none.
    """

    class Worker:
        cache: Any = None

        def identify_host(self) -> tuple[str, str, str]:
            """The id and the address of its Ray node, and the build id of the raymine there."""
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

        def create_cache(self) -> None:
            from raymine.cluster.worker import WorkerCache

            self.cache = WorkerCache()

        def serve_call(self, packed: Any, key: Any, live_keys: Any, positions: Any, *fetched: bytes) -> Any:
            """As `WorkerCache.serve_call`. Ray fetches only references that are arguments, hence `*fetched`."""
            return self.cache.serve_call(packed, key, live_keys, dict(zip(positions, fetched, strict=True)))

        def set_stop(self, is_set: bool) -> None:
            """Set or clear this worker's `STOP` event. It runs in a second thread, beside any call."""
            if self.cache:
                self.cache.broadcasts[0].set() if is_set else self.cache.broadcasts[0].clear()

    return Worker

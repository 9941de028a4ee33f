"""Proves or tightens the bound after the start: beside the search where it can, and else before it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from raymine.model.memory import release_memory
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.proof import Proof


class Prover:
    """Runs `prove` on a budget that ends with the search's, at `end` on the monitor's clock.

    If it `is_beside` the search, it runs in a thread of the driver and shares the cores with the islands.
    """

    def __init__(self, prove: Callable[[Budget], Proof], monitor: Monitor, end: float, is_beside: bool) -> None:
        self._monitor, self._own = monitor, Monitor()
        self._own.start_clock(end, gone=monitor.seconds)
        self._proof: Future[Proof] = Future()
        if is_beside:
            thread = ThreadPoolExecutor(1, "raymine-bound")
            self._proof = thread.submit(prove, Budget(self._own, 0.0, end))
            thread.submit(release_memory)
            thread.shutdown(wait=False)
        else:
            self._proof.set_result(prove(Budget(monitor, 0.0, end)))

    @property
    def bound(self) -> float | None:
        """The least so far, or None until one is proven."""
        return self._proof.result().bound if self._proof.done() else self._own.latest.bound

    def finish(self) -> Proof:
        """Wait for the proof, unless the run must stop."""
        while not (self._monitor.must_stop or wait([self._proof], 0.1).done):
            pass
        self.cancel()
        return self._proof.result()

    def cancel(self) -> None:
        self._own.interrupt.set()
        wait([self._proof])

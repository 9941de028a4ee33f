"""A run's clock, and the stream of events that tells listeners how it goes."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from raymine.model.result import relative_gap


@dataclass(frozen=True)
class Progress:
    phase: str
    seconds: float = 0.0  # on the run's clock
    done: float = 0.0  # the share of the budget that is spent
    objective: float | None = None  # of the best feasible plan so far
    bound: float | None = None
    moves: int = 0  # valued so far


class Monitor:
    """Times a run, passes its progress on, and carries a request to stop from any thread or signal handler."""

    def __init__(self, listener: Callable[[Progress], None] | None = None) -> None:
        self.latest = Progress("reading")
        self.interrupt = threading.Event()
        self._listener = listener
        self._started: float | None = None
        self._allowed = math.inf
        self.gap = 0.0  # a proven gap that is enough

    def start_clock(self, seconds: float, gap: float = 0.0) -> None:
        self._allowed, self.gap = seconds, gap
        self._started = time.perf_counter()

    @property
    def is_running(self) -> bool:
        return self._started is not None

    @property
    def must_stop(self) -> bool:
        objective, bound = self.latest.objective, self.latest.bound
        is_enough = objective is not None and bound is not None and relative_gap(objective, bound) < self.gap - 1e-10
        return self.interrupt.is_set() or (self.gap > 0 and is_enough)

    @property
    def seconds(self) -> float:
        return 0.0 if self._started is None else time.perf_counter() - self._started

    def report(self, **changes: Any) -> None:
        if 0 < self._allowed < math.inf:
            changes["done"] = min(self.seconds / self._allowed, 1.0)
        self.latest = replace(self.latest, seconds=self.seconds, **changes)
        if self._listener:
            self._listener(self.latest)

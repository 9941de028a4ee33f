"""A run's clock, and the stream of events that tells listeners how it goes."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from raymine.model.result import Progress, relative_gap

__all__ = ["Monitor", "Progress"]


class Monitor:
    """Times a run, passes its progress on, and carries a request to stop from any thread or signal handler."""

    def __init__(self, listener: Callable[[Progress], None] | None = None) -> None:
        self.latest = Progress("reading")
        self.history: list[Progress] = []
        self.interrupt = threading.Event()
        self._reporting = threading.RLock()
        self._listeners = [listener] if listener else []
        self._started: float | None = None
        self._allowed = math.inf
        self.gap = 0.0  # a proven gap that is enough
        self.mlflow_run: str | None = None  # its id, once the store has it
        self.mlflow_note: str | None = None  # when the run has ended: how to see it there

    def listen(self, listener: Callable[[Progress], None]) -> None:
        self._listeners.append(listener)

    def start_clock(self, seconds: float, gap: float = 0.0, gone: float = 0.0) -> None:
        """Of the seconds allowed, so many are `gone` already."""
        self._allowed, self.gap = seconds, gap
        self._started = time.perf_counter() - gone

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
        with self._reporting:
            self.latest = replace(self.latest, seconds=self.seconds, **changes)
            self._keep(self.latest)
            for listener in self._listeners:
                listener(self.latest)

    def report_plan(self, objective: float | None, **changes: Any) -> None:
        """Report a plan's objective, or None for an infeasible one, unless a better one is known."""
        with self._reporting:
            known = [each for each in (objective, self.latest.objective) if each is not None]
            self.report(objective=max(known, default=None), **changes)

    def _keep(self, progress: Progress) -> None:
        """The history's points lie ever further apart, so that there are few of them however long the run is."""
        if self.is_running:
            is_close = len(self.history) > 1 and self.history[-1].seconds < 1.02 * self.history[-2].seconds + 0.05
            self.history[len(self.history) - is_close :] = [progress]

"""The stopping criterion of a step of the search: a span of seconds, or an amount of work where runs must repeat."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from raymine.model.progress import Monitor

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

TOO_SHORT = "the time was too short"  # as a reason why no bound is proven


@dataclass(frozen=True)
class Budget:
    """A step may run from `start` to `end`, in seconds on the monitor's clock, and may do at most so much `work`.

    Each step has its own unit of work, such as moves or iterations. An interrupt ends every budget.
    """

    monitor: Monitor
    start: float = 0.0
    end: float = np.inf
    work: float = np.inf
    time_slice: float = np.inf  # seconds after which a method pauses if it can, for a checkpoint or an exchange
    cores: int = 1  # of this host, that the step may use

    @property
    def seconds_left(self) -> float:
        return max(self.end - self.monitor.seconds, 0.0)

    def spent(self, work: float = 0.0) -> float:
        """The share of the budget that is used after so much work. It is 1 or more when the step must end."""
        if self.monitor.must_stop or self.end <= self.start:
            return 1.0
        return max(work / self.work, (self.monitor.seconds - self.start) / (self.end - self.start))

    def is_over(self, work: float = 0.0) -> bool:
        """Whether a step that has done so much work must end. Without `work`, only the time and interrupts count."""
        return self.spent(work) >= 1

    def part(self, share: float, work: float = np.inf) -> "Budget":
        """A budget that starts now, with a share of the seconds that are left and with its own limit on work."""
        now = self.monitor.seconds
        return replace(self, start=now, end=now + share * self.seconds_left, work=work)

    def lasting(self, seconds: float) -> "Budget":
        """A budget that starts now and lasts so many seconds, or until this one ends. It has the same limit on work."""
        now = self.monitor.seconds
        return replace(self, start=now, end=now + min(seconds, self.seconds_left))

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """The function of each item, in a thread for each core. That gains only where kernels do the work."""
        if min(self.cores, len(items)) <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.cores, "raymine-start") as threads:
            return list(threads.map(function, items))

    @contextmanager
    def muted(self) -> Iterator["Budget"]:
        """The same budget for work on a stand-in, whose values must not be taken for a plan's. Its moves count."""
        monitor = Monitor()
        monitor.interrupt = self.monitor.interrupt
        monitor.start_clock(self.end, 0.0, self.monitor.seconds)
        yield replace(self, monitor=monitor)
        self.monitor.report(moves=self.monitor.latest.moves + monitor.latest.moves)

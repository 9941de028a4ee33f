"""How much a step of the search may spend: seconds, or work where runs must repeat."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.model.progress import Monitor


@dataclass(frozen=True)
class Budget:
    """It runs from `start` to `end` on the monitor's clock, or for so much `work`, in the step's own unit."""

    monitor: Monitor
    start: float = 0.0
    end: float = np.inf
    work: float = np.inf
    time_slice: float = (
        np.inf
    )  # seconds after which a method that can pause hands back, for a checkpoint or an exchange

    @property
    def seconds_left(self) -> float:
        return max(self.end - self.monitor.seconds, 0.0)

    def spent(self, work: float = 0.0) -> float:
        """The share that is gone after so much work: 1 or more when the step must end."""
        if self.monitor.must_stop or self.end <= self.start:
            return 1.0
        return max(work / self.work, (self.monitor.seconds - self.start) / (self.end - self.start))

    def is_over(self, work: float = 0.0) -> bool:
        return self.spent(work) >= 1

    def part(self, share: float, work: float = np.inf) -> "Budget":
        """A budget from now, for a share of the seconds that are left and at most so much work."""
        now = self.monitor.seconds
        return replace(self, start=now, end=now + share * self.seconds_left, work=work)

    def lasting(self, seconds: float) -> "Budget":
        """A budget from now, for at most so many of the seconds that are left, and for the same work."""
        now = self.monitor.seconds
        return replace(self, start=now, end=now + min(seconds, self.seconds_left))

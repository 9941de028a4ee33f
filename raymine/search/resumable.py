"""All that the islands know of a method's long run: how to split it between workers, run the parts and merge them."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext


class WindowParameters(NamedTuple):
    """How the periods are divided between the workers of a team."""

    least_periods: int = 3  # in a window, on average
    jitter: float = 0.3  # of a window: how far the cuts move at random from one segment to the next


PARAMETERS = WindowParameters()


class RunPosition(NamedTuple):
    """Where a resumable run stands. It is small, so the driver can plan the next segment without the run itself."""

    spent: float  # the share of the run
    end: float  # when it is to end on the clock; infinite where work counts
    load: Array  # [period or unmined]: how its effort is spread

    def split(self, workers: int, rng: np.random.Generator) -> list[Array]:
        """Windows for so many workers or fewer: masks of runs of two or more periods, of about equal load."""
        load = self.load if self.load.any() else np.ones(len(self.load))
        count = max(min(workers, len(load) // 2), 1)
        wanted = (np.arange(1, count) + rng.uniform(-PARAMETERS.jitter, PARAMETERS.jitter)) / count * load.sum()
        least = 2 * np.arange(1, count)
        cuts = np.maximum.accumulate(np.searchsorted(np.cumsum(load) - load / 2, wanted) - least)
        owner = np.searchsorted(cuts.clip(0, len(load) - 2 * count) + least, np.arange(len(load)), side="right")
        return [owner == number for number in range(count)]


class ResumableRun(Protocol):
    """A run that a method has begun and handed back in its `State`, because it would outlast a time slice."""

    @property
    def position(self) -> RunPosition: ...

    def run_segment(
        self, context: SearchContext, window: Array, until: float, budget: Budget, rng: np.random.Generator
    ) -> Self:
        """Go on as far as a share of the run, and change only what lies in a window from `split`."""

    def merge(self, parts: Iterable[tuple[Self, Array]]) -> Self:
        """The run with what each of some segments did in its window. A window with no part stays as it was."""

    def finish(self, context: SearchContext, budget: Budget, rng: np.random.Generator) -> Plan:
        """The best plan of the rest of the run, on all periods. A budget's work is that of the whole run."""


def count_useful_windows(plan: Plan) -> int:
    """How many workers can share a run from this plan."""
    used = int(plan.period[plan.period < len(plan.policy)].max(initial=len(plan.policy) - 1)) + 1
    return max((used + 1) // PARAMETERS.least_periods, 1)

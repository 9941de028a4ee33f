"""All that the islands know of a method's long run: how to split it between workers, run the parts and merge them."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext


class WindowParameters(NamedTuple):
    """How the periods and the ground are divided between the workers of a team."""

    least_periods: int = 3  # in a window, on average
    least_blocks: int = 250  # mined blocks for each worker, where several share a window
    jitter: float = 0.3  # of a window: how far the cuts move at random from one segment to the next


PARAMETERS = WindowParameters()


class Assignment(NamedTuple):
    """What one worker may change in a segment: some periods, in one of several regions of the ground."""

    window: Array  # [period or unmined] bool
    region: int = 0
    regions: int = 1  # how many workers share the window
    seed: int = 0  # from which all of those draw the same regions


class Division(NamedTuple):
    """The most parts into which it pays to divide a run."""

    windows: int = 1
    regions: int = 1  # in each window

    @property
    def workers(self) -> int:
        return self.windows * self.regions


class RunPosition(NamedTuple):
    """Where a resumable run stands. It is small, so the driver can plan the next segment without the run itself."""

    spent: float  # the share of the run
    end: float  # when it is to end on the clock; infinite where work counts
    load: Array  # [period or unmined]: how its effort is spread
    division: Division = Division()

    def split(self, workers: int, rng: np.random.Generator) -> list[Assignment]:
        """Assignments for so many workers or fewer. Windows are runs of two or more periods, of about equal load."""
        load = self.load if self.load.any() else np.ones(len(self.load))
        most = self.division.regions
        counts = range(max(min(workers, self.division.windows, len(load) // 2), 1), 0, -1)
        count = max(counts, key=lambda count: count * min(workers // count, most))
        regions = min(workers // count, most)
        wanted = (np.arange(1, count) + rng.uniform(-PARAMETERS.jitter, PARAMETERS.jitter)) / count * load.sum()
        least = 2 * np.arange(1, count)
        cuts = np.maximum.accumulate(np.searchsorted(np.cumsum(load) - load / 2, wanted) - least)
        owner = np.searchsorted(cuts.clip(0, len(load) - 2 * count) + least, np.arange(len(load)), side="right")
        seeds = rng.integers(2**63, size=count).tolist()
        return [Assignment(owner == at, region, regions, seeds[at]) for at in range(count) for region in range(regions)]


class ResumableRun(Protocol):
    """A run that a method has begun and handed back in its `State`, because it would outlast a time slice."""

    @property
    def position(self) -> RunPosition: ...

    def run_segment(
        self, context: SearchContext, assignment: Assignment, until: float, budget: Budget, rng: np.random.Generator
    ) -> Self:
        """Go on as far as a share of the run, and change only what lies in an assignment from `split`."""

    def merge(self, context: SearchContext, parts: Iterable[tuple[Self, Assignment]]) -> Self:
        """The run with what each of some segments did in its assignment. One with no part stays as it was."""

    def preview(self, context: SearchContext, budget: Budget, rng: np.random.Generator) -> Plan | None:
        """The plan that the run would give if it had to end within the budget; None if that is not worth finding."""

    def finish(self, context: SearchContext, budget: Budget, rng: np.random.Generator) -> Plan:
        """The best plan of the rest of the run, on all periods. A budget's work is that of the whole run."""


def find_division(context: SearchContext, plan: Plan) -> Division:
    """How far workers can share a run from this plan."""
    problem, mined = context.problem, plan.period[plan.period < len(plan.policy)]
    if problem.has_mining_rules:  # a sliver or a front must be free to move to any period, and a wall as a whole
        return Division()
    used = int(mined.max(initial=len(plan.policy) - 1)) + 1
    windows, flowsheet = max((used + 1) // PARAMETERS.least_periods, 1), problem.flowsheet
    has_queues = flowsheet.has_rail_or_reclaim or flowsheet.fifo_piles  # which the blocks of all regions share
    if has_queues or context.space.schedule_is_fixed:
        return Division(windows)
    return Division(windows, max(len(mined) // (windows * PARAMETERS.least_blocks), 1))

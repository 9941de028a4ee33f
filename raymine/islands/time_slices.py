"""Divides a search's budget into rounds, time slices and segments, and decides whether workers form teams.

A time slice is how long a worker searches before it reports back. A run that would outlast its time slice is resumable,
and is done in segments. A team is a group of workers that share each segment, each in its own periods and region.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raymine.islands.worker_context import WorkerContext
from raymine.search.resumable import RunPosition, find_division
from raymine.search.state import State


class TimeSliceParameters(NamedTuple):
    """How long rounds, time slices and segments are. The set-up time is what a worker needs to begin a segment."""

    # Under a count of rounds
    moves_per_decision: int = 300  # in a round
    least_moves: int = 30_000  # in a round
    most_moves: int = 30_000_000  # in a round
    least_team_decisions: int = 30_000  # from which workers do better to share a round's run than to repeat it
    # Under a time limit
    slices_alone: int = 12  # into which the search of a single island is cut
    slices_together: int = 30  # the same for several islands
    least_team_slices: int = 10  # into which the search of a team is cut, however short they become
    longest_slice: float = 300.0  # seconds, which is what a crash may cost
    shortest_slice: float = 0.5  # seconds
    shortest_slice_setups: float = 30  # a time slice also lasts at least so many set-up times
    setup_seconds: float = 2.5e-8  # roughly, the set-up time for each block and realisation
    # The segments of a resumable run
    segments: int = 20  # in a run; more were measured to cost value
    last_segment: float = 0.02  # the share of a team's run that is left for one worker to finish, on all periods
    last_segment_alone: float = 0.8  # the same where one worker does the whole run, but as a share of one segment
    # How long a task may overrun before the search goes on without it
    grace_seconds: float = 3
    grace_setups: float = 50  # set-up times that are added to those seconds
    segment_grace: float = 0.25  # for a segment: this share of that grace, and of a time slice


PARAMETERS = TimeSliceParameters()


@dataclass(frozen=True, kw_only=True)
class TimeSlices:
    """How one search's budget is divided. Times are in seconds on the run's clock."""

    start: float  # of the search
    end: float  # infinite under a count of rounds
    rounds: int | None  # None under a time limit
    work: float  # moves in a round, for each worker; infinite under a time limit
    time_slice: float  # how long a worker searches before it reports back
    least_time_slice: float  # below `time_slice` only in a team, where a short run has short segments
    is_team: bool  # whether the workers form teams
    workers: int  # how many may share one island's run
    exchanges: bool  # whether islands exchange plans
    grace: float  # how long a round may overrun before the search goes on without it

    @property
    def segment_grace(self) -> float:
        """How many seconds a segment may overrun before its team goes on without it."""
        return PARAMETERS.segment_grace * self.grace + PARAMETERS.segment_grace * self.time_slice

    def plan_next_segment(self, position: RunPosition, now: float, workers: int) -> float | None:
        """The share of a resumable run that is done after its next segment, which so many `workers` begin `now`.

        None means that there is no further segment, and the run is to be finished on all periods.
        """
        if self.rounds is not None:
            furthest = 1 - PARAMETERS.last_segment
            return min(position.spent + 1 / PARAMETERS.segments, furthest) if position.spent < furthest - 1e-9 else None
        left, rest = min(position.end, self.end) - now, 1 - position.spent
        time_slice = min(max(left / max(rest, 1e-9) / PARAMETERS.segments, self.least_time_slice), self.time_slice)
        step = rest * time_slice / max(left, 1e-9)
        last = PARAMETERS.last_segment_alone * step if workers == 1 else PARAMETERS.last_segment
        # What remains before the last part is rounded to a whole number of segments.
        if rest - last < 0.5 * step:
            return None
        return 1 - last if rest - last < 1.5 * step else position.spent + step

    def allot_segment_budget(self, position: RunPosition, until: float, now: float) -> tuple[float, float]:
        """The end time, and each worker's work, of a segment that begins `now` and runs `until` a share of the run."""
        if self.rounds is not None:
            return np.inf, self.work * (until - position.spent)
        return now + (min(position.end, self.end) - now) * (until - position.spent) / (1 - position.spent), np.inf


def count_teams(worker: WorkerContext, state: State, islands: int, seconds: float) -> int:
    """How many teams the workers of so many `islands` should form; 0 if each should search on its own.

    Where a worker has time for only one long run, workers do better to share that run. `seconds` is the time that is
    left, and is infinite under a count of rounds.
    """
    context, method = worker.context.at(state), worker.search.method
    team_size = find_division(context, state.current.plan).workers
    if islands == 1 or team_size == 1 or method.for_teams() is None or not context.space.decisions:
        return 0
    if seconds == np.inf:
        is_short = context.space.decisions >= PARAMETERS.least_team_decisions
    else:
        is_short = method.is_short_of_time(context, state, seconds)
    return -(-islands // team_size) if is_short else 0


def divide_budget(
    worker: WorkerContext, islands: int, teams: int, start: float, end: float, rounds: int | None, exchanges: bool
) -> TimeSlices:
    """Divide a search that lasts from `start` to `end` on the run's clock, or else for so many `rounds`.

    `islands` is how many were asked for, and `teams` is from `count_teams`.
    """
    setup = PARAMETERS.setup_seconds * worker.context.problem.material.size
    slices = PARAMETERS.slices_together if islands > 1 else PARAMETERS.slices_alone
    even = (end - start) / (PARAMETERS.segments if teams else slices)
    least = max(PARAMETERS.shortest_slice, PARAMETERS.shortest_slice_setups * setup)
    work, time_slice = np.inf, max(min(even, PARAMETERS.longest_slice), least)
    if rounds is not None:
        moves = PARAMETERS.moves_per_decision * worker.context.space.decisions
        work = float(np.clip(moves, PARAMETERS.least_moves, PARAMETERS.most_moves))
        time_slice = 0.0 if teams else np.inf  # a team pauses every run at once, to share it; an island never does
    elif teams:
        time_slice = min(time_slice, (end - start) / PARAMETERS.least_team_slices)
    return TimeSlices(
        start=start,
        end=end,
        rounds=rounds,
        work=work,
        time_slice=time_slice,
        least_time_slice=min(least, time_slice) if teams else time_slice,
        is_team=teams > 0,
        workers=-(-islands // teams) if teams else 1,
        exchanges=exchanges,
        grace=PARAMETERS.grace_seconds + PARAMETERS.grace_setups * setup,
    )

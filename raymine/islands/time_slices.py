"""How a search's budget is cut into rounds and legs, and whether its islands work alone or in teams."""

from dataclasses import dataclass

import numpy as np

from raymine.islands.worker_context import WorkerContext
from raymine.search.resumable import RunPosition, count_useful_windows
from raymine.search.state import State

_SWEEPS = 300  # moves per decision in a round
_LEAST_MOVES, _MOST_MOVES = 30_000, 30_000_000  # in a round
_LARGE = 30_000  # decisions, from which a round's cycle is better shared than repeated
_LEGS = 20  # of a shared cycle; more were measured to cost value
_ROUNDS = {False: 12, True: 30}  # of a timed run, alone and in company
_LONGEST_STINT = 300.0  # seconds, which is what a crash may cost
_OPENING = 2.5e-8  # seconds per block and realisation: about what it takes to begin a leg
_LAST_LEG = 0.02  # of a shared cycle, on the whole plan


@dataclass(frozen=True, kw_only=True)
class TimeSlices:
    start: float  # on the run's clock
    end: float
    rounds: int | None
    work: float  # in a round, for each worker
    time_slice: float
    least_time_slice: float  # below `time_slice` only in a team, whose legs are shorter where its cycle is
    is_team: bool
    workers: int  # how many workers may share an island's legs
    exchanges: bool
    grace: float  # seconds that a worker may overrun before the run goes on without it

    @property
    def segment_grace(self) -> float:
        return self.grace / 4 + self.time_slice / 4

    def segment_target(self, position: RunPosition, now: float, workers: int) -> float | None:
        """The share of its cycle that a relay's next leg reaches. None if it is time to finish."""
        if self.rounds is not None:
            return min(position.spent + 1 / _LEGS, 1 - _LAST_LEG) if position.spent < 1 - _LAST_LEG - 1e-9 else None
        left, rest = min(position.end, self.end) - now, 1 - position.spent
        time_slice = min(max(left / max(rest, 1e-9) / _LEGS, self.least_time_slice), self.time_slice)
        step = rest * time_slice / max(left, 1e-9)
        last = 0.8 * step if workers == 1 else _LAST_LEG
        if rest - last < 0.5 * step:
            return None
        return 1 - last if rest - last < 1.5 * step else position.spent + step

    def segment_budget(self, position: RunPosition, until: float, now: float) -> tuple[float, float]:
        """When the leg ends, and each worker's work."""
        if self.rounds is not None:
            return np.inf, self.work * (until - position.spent)
        return now + (min(position.end, self.end) - now) * (until - position.spent) / (1 - position.spent), np.inf


def count_teams(shared: WorkerContext, state: State, islands: int, seconds: float) -> int:
    """Where one long run is all that a worker has time for, workers do better to share one. 0 if they should not."""
    context, method, room = shared.context.at(state), shared.search.method, count_useful_windows(state.current.plan)
    if islands == 1 or room == 1 or method.for_teams() is None or not context.space.decisions:
        return 0
    if seconds == np.inf:
        is_short = context.space.decisions >= _LARGE
    else:
        is_short = method.is_short_of_time(context, state, seconds)
    return -(-islands // room) if is_short else 0


def divide_budget(
    shared: WorkerContext, islands: int, teams: int, start: float, end: float, rounds: int | None, exchanges: bool
) -> TimeSlices:
    opening = _OPENING * shared.context.problem.material.size
    even = (end - start) / (_LEGS if teams else _ROUNDS[islands > 1])
    least = max(0.5, 30 * opening)
    work, time_slice = np.inf, max(min(even, _LONGEST_STINT), least)
    if rounds is not None:
        work = float(np.clip(_SWEEPS * shared.context.space.decisions, _LEAST_MOVES, _MOST_MOVES))
        time_slice = 0.0 if teams else np.inf
    elif teams:
        time_slice = min(time_slice, (end - start) / 10)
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
        grace=3 + 50 * opening,
    )

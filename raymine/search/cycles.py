"""How the search's budget is cut into cycles of annealing, and how hot each starts."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from raymine.search.annealing import Cooling
from raymine.search.budget import Budget
from raymine.search.workspace import Workspace

_SWEEPS_PER_ROUND = 300  # moves per decision
_MOST_SWEEPS = 30_000  # a longer cycle gains less than a restart does


def cycles(
    space: Workspace, budget: Budget, rounds: int | None, rng: np.random.Generator
) -> Iterator[tuple[Budget, Cooling]]:
    """First the flowsheet catches up with the start's schedule, then a quick cycle gives a good plan early.

    After those, a cycle is a round, or under a time limit as long as is useful. It is the hotter the longer it is.
    """
    choices, monitor, periods = space.choices, budget.monitor, space.problem.periods
    blocks = np.count_nonzero(space.earliest < periods)
    shares = choices.planned[:, 1].sum() + choices.recourse[:, 1].sum()
    downstream = len(choices.clusters) * periods + len(choices.own) + 10 * shares
    decisions = max(blocks + downstream, 20)
    if not blocks + downstream:
        return
    if downstream and blocks:
        yield budget.part(0.05, 30 * max(downstream, 20)), Cooling(0.1, schedule=False)
    before, started = monitor.latest.moves, monitor.seconds
    yield budget.part(0.05, 50 * decisions), Cooling(0.3)
    pace = (monitor.latest.moves - before) / max(monitor.seconds - started, 1e-3)

    for done in range(rounds) if rounds is not None else count():
        monitor.report(done=done / rounds if rounds else 0.0)
        if budget.is_over():
            return
        sweeps: float = _SWEEPS_PER_ROUND
        part = budget.part(1.0, min(sweeps * decisions, 3e7))
        if rounds is None:
            sweeps = max(pace * budget.seconds_left / decisions, 1.0)
            part = budget.part(1.0) if sweeps < 1.5 * _MOST_SWEEPS else budget.part(1.0, _MOST_SWEEPS * decisions)
        hottest = float(np.clip(0.2 * np.log10(sweeps) + 0.1, 0.1, 0.9))
        yield part, Cooling(hottest if sweeps < _MOST_SWEEPS and rounds is None else rng.uniform(0.5, 1.1) * hottest)

"""How the search's budget is cut into cycles of annealing, and how hot each starts."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from raymine.search.annealing import Cooling
from raymine.search.budget import Budget
from raymine.search.workspace import Workspace

_ROUND = 300  # sweeps, that is, moves per decision
_LONGEST = 10_000  # sweeps; a longer cycle gains less than a restart does
_LEAST_MOVES, _MOST_MOVES = 30_000, 30_000_000  # in a round


def cycles(
    space: Workspace, budget: Budget, rounds: int | None, rng: np.random.Generator
) -> Iterator[tuple[Budget, Cooling]]:
    """First the flowsheet catches up with the start's schedule, and a quick cycle gives a good plan early.

    After those, a cycle is a round or, under a time limit, as long as is useful. The longer, the hotter it starts.
    Where there is time for several, they vary.
    """
    choices, monitor, periods = space.choices, budget.monitor, space.problem.periods
    blocks = np.count_nonzero(space.earliest < periods)
    shares = choices.planned[:, 1].sum() + choices.recourse[:, 1].sum()
    downstream = len(choices.clusters) * periods + len(choices.own) + 10 * shares
    decisions = int(blocks + downstream)
    if not decisions:
        return
    if downstream and blocks:
        yield budget.part(0.1, 30 * downstream + 2000), Cooling(0.1, schedule=False)
    before, started = monitor.latest.moves, monitor.seconds
    yield budget.part(0.05, 50 * decisions + 2000), Cooling(0.3)
    pace = (monitor.latest.moves - before) / max(monitor.seconds - started, 1e-3)

    for done in range(rounds) if rounds is not None else count():
        monitor.report(done=done / rounds if rounds else 0.0)
        if budget.is_over():
            return
        if rounds is not None:
            moves = float(np.clip(_ROUND * decisions, _LEAST_MOVES, _MOST_MOVES))
            part = budget.part(1.0, moves)
        else:
            longest = max(min(_LONGEST, 10 * decisions) * decisions, _LEAST_MOVES)
            moves = min(pace * budget.seconds_left, 1.5 * longest)
            # A plan may break a hard limit in a scenario that has no lane, and mending that takes time.
            share = 0.7 if done == 0 and space.book.compiled.hard and not space.sees_all else 1.0
            part = budget.part(share, longest if moves > longest else np.inf)
        hot = min(0.15 * np.log10(moves / decisions + 1) + 0.25, 0.8)
        yield part, Cooling(hot) if done == 0 else _varied(Cooling(hot), decisions, rng)


def _varied(usual: Cooling, decisions: int, rng: np.random.Generator) -> Cooling:
    """Few decisions make a coarse landscape, on which no one setting is safe."""
    reach = 1.0 if decisions < 300 else 0.4
    hot = 1 - (1 - usual.hot) * 10 ** (reach * rng.uniform(-1.2, 0.6))
    freeze = usual.freeze - 0.7 * reach * rng.uniform() ** 2
    fall = usual.fall ** (1 - reach * rng.uniform(0, 0.7))
    return Cooling(max(hot, 0.1), fall, freeze, usual.stiffness * 10 ** (reach * rng.uniform(-0.5, 1.5)))

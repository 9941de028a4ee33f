"""Annealing in cycles, each from the best plan so far, which learns what neighbourhoods pay.

The learning is after the adaptive neighbourhood search that LaRoche-Boisvert (2020) outlines. A cycle that would
outlast its stint is only begun: the caller runs the legs of the relay, and the next round finishes it.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from raymine.methods.method import Method
from raymine.model.plan import Plan
from raymine.search.annealing.run import Cooling, anneal
from raymine.search.annealing.segments import begin_resumable_run
from raymine.search.budget import Budget
from raymine.search.local.workspace import Workspace
from raymine.search.starts.widening import widen_candidates
from raymine.search.state import State, offer

_LONGEST = 10_000  # sweeps, that is, moves per decision; a longer cycle gains less than a restart does
_LEAST_MOVES = 30_000
_LONGEST_MELT = 500  # sweeps; marginal pushbacks dissolve while shapes are molten, and do not form again
_QUEUE_SECONDS = 5e-8  # roughly, for a move in each lane and for the square of the periods
_FEWEST, _ENOUGH = 100, 1000  # sweeps, from which the true queues get a cycle, and from which they need no stand-in
_BLENDED_SHARE, _ADJUSTING = 0.6, 0.1  # of the time for the stand-in, and the heat of the cycle after it
_BINDING = 0.25  # the melting point from which shapes bind, in typical losses


class Annealing(Method):
    name = "annealing"
    has_rail_or_reclaim = True

    heat: float | None = Field(default=None, gt=0, lt=1)  # the quantile of losses at which a cycle starts
    learning: float = Field(default=0.5, ge=0, le=1)  # how far the mix of moves follows what they pay

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        if not space.decisions:
            return state.settled()
        if relay := state.memory.get("relay"):
            return offer(space, state, relay.finished(space, budget, rng), budget, rng).remembering(relay=None)
        if "pace" not in state.memory:
            state = self.open(space, state, budget, rng)
        if budget.is_over():
            return state
        decisions, cycles = space.decisions, state.memory.get("cycles", 0)
        is_shaped = _shapes_bind(space, state, budget, rng)
        if budget.work < np.inf:
            moves, part, seconds = budget.work, budget.part(1.0, budget.work), np.inf
        else:
            longest = _LONGEST_MELT * decisions if is_shaped else longest_cycle(space)
            if budget.monitor.gap:  # only a cycle's end shows the gap, so they start short
                longest = min(longest, 100 * decisions * 3 ** min(cycles, 20))
            moves = min(state.memory["pace"] * budget.seconds_left, 1.5 * longest)
            part = budget.part(1.0 if cycles else _first_share(space), longest if moves > longest else np.inf)
            seconds = min(part.end - part.start, part.work / max(state.memory["pace"], 1.0))
        cooling = Cooling(min(0.15 * np.log10(moves / decisions + 1) + 0.25, 0.8))
        cooling = _varied(cooling, decisions, rng) if cycles and not budget.monitor.gap else cooling
        if is_shaped and cycles % 3 and not self.heat:  # two cycles in three keep the pushbacks and refine their walls
            cooling = Cooling(0.3, ceiling=rng.uniform(0.5, 0.8) * space.melting_point)
        if (sweeps := _sweeps_with_queues(space, state.current.plan, budget)) < _FEWEST:
            cooling = replace(cooling, blends=True)
        elif sweeps < _ENOUGH and cycles == 0:
            cooling, part = replace(cooling, blends=True), part.part(_BLENDED_SHARE, part.work)
            seconds = min(seconds, part.end - part.start)
        elif sweeps < _ENOUGH and cycles == 1:  # the true queues are too slow to do more than adjust that plan
            cooling, part, seconds = Cooling(_ADJUSTING), budget.part(1.0, part.work), budget.seconds_left
        cooling = replace(cooling, hot=self.heat or cooling.hot, learning=self.learning)
        state = state.remembering(cycles=cycles + 1)
        if seconds > 2 * budget.time_slice:
            relay = begin_resumable_run(space, state.current.plan, state.prices, cooling, part.lasting(seconds), rng)
            return state.remembering(relay=relay)
        return offer(space, state, anneal(space, state.current.plan, state.prices, cooling, part, rng), budget, rng)

    def open(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """The flowsheet catches up with the start's schedule, and a quick cycle gives a good plan early."""
        monitor, blends = budget.monitor, _sweeps_with_queues(space, state.current.plan, budget) < _ENOUGH
        if 0 < space.downstream_decisions < space.decisions:
            part, cooling = (
                budget.part(0.1, 30 * space.downstream_decisions + 2000),
                Cooling(0.1, schedule=False, blends=blends),
            )
            state = offer(
                space, state, anneal(space, state.current.plan, state.prices, cooling, part, rng), budget, rng
            )
        if budget.is_over():
            return state.remembering(pace=0.0)
        before, started = monitor.latest.moves, monitor.seconds
        part, cooling = (
            budget.part(0.05, 50 * space.decisions + 2000),
            Cooling(0.3, learning=self.learning, blends=blends),
        )
        plan = anneal(space, state.current.plan, state.prices, cooling, part, rng)
        pace = (monitor.latest.moves - before) / max(monitor.seconds - started, 1e-3)
        state = widen_candidates(space, offer(space, state, plan, budget, rng), budget, rng)
        return state.remembering(pace=pace if budget.work == np.inf else 0.0)


def longest_cycle(space: Workspace) -> int:
    """In moves."""
    return max(min(_LONGEST, 10 * space.decisions) * space.decisions, _LEAST_MOVES)


def _sweeps_with_queues(space: Workspace, plan: Plan, budget: Budget) -> float:
    """About how many the whole run could make with its first-in-first-out piles as they are.

    It is infinite where blends cannot stand in: with no such pile, or one whose contents bear on a hard limit.
    """
    flowsheet = space.problem.flowsheet
    if not (flowsheet.fifo_piles and space.blended(plan).ledgers.compiled.stocks_are_free):
        return np.inf
    return budget.end / (_QUEUE_SECONDS * len(space.numbers) * flowsheet.periods**2 * space.decisions)


def _shapes_bind(space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> bool:
    """Whether `smoothing` is a large part of what a block's move loses."""
    if not (space.melting_point and space.has_many_blocks) or space.schedule_is_fixed:
        return False
    probed = begin_resumable_run(space, state.current.plan, state.prices, Cooling(), budget, rng)
    return space.melting_point > _BINDING * probed.heat.typical


def _first_share(space: Workspace) -> float:
    """Of the time. A plan may break a hard limit in a scenario that has no lane, and mending that takes time."""
    if space.sees_all or not space.ledgers.compiled.hard:
        return 1.0
    has_happened = len(space.numbers) > len(space.weighed)
    return 0.7 if has_happened else 0.93


def _varied(usual: Cooling, decisions: int, rng: np.random.Generator) -> Cooling:
    """Few decisions make a coarse landscape, on which no one setting is safe."""
    reach = 1.0 if decisions < 300 else 0.4
    hot = 1 - (1 - usual.hot) * 10 ** (reach * rng.uniform(-1.2, 0.6))
    freeze = usual.freeze - 0.7 * reach * rng.uniform() ** 2
    fall = usual.fall ** (1 - reach * rng.uniform(0, 0.7))
    return Cooling(max(hot, 0.1), fall, freeze, usual.stiffness * 10 ** (reach * rng.uniform(-0.5, 1.5)))

"""What `auto` does with trains: annealing, in which now and then a cycle tries another fleet."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.methods.annealing import Annealing
from raymine.model.transport import in_use
from raymine.search.budget import Budget
from raymine.search.local.workspace import Workspace
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.state import State

_FEW = 100  # blocks, below which the fleet is so much of the problem that most cycles try another
_WHOLE = 0.3  # the chance that the other fleet is the whole one


def anneal_fleets(space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """A cycle keeps its trains to its end, since no single block could pay for one more or do without one."""
    plan, annealing, cycles = state.best.plan, Annealing(), state.memory.get("cycles", 0)
    if "relay" in state.memory:
        return annealing.advance(space, state, budget)
    if not cycles:
        return annealing.advance(space, _with_first_fleet(space, state, budget, rng), budget)
    assert plan.haul is not None
    if (cycles % 3 == 2) == (space.problem.block_count < _FEW):
        return annealing.advance(space, replace(state, current=state.best), budget)
    use, work = in_use(plan.haul.trips), plan.haul.trips.sum(axis=(0, 2))
    if cycles == 2:  # the first trial does without the train that works least
        use[:, np.where(work, work, np.inf).argmin()] = False
    other = complete_rail_plan(
        space, plan, budget.part(0.02), use if cycles == 2 and use.any() else _other_fleet(in_use(plan.haul.trips), rng)
    )
    return annealing.advance(space, replace(state, current=space.evaluate(other)), budget)


def _with_first_fleet(space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """The first long cycle has the start's fleet. Shorter ones may have called in a train for a few loads."""
    if "fleet" not in state.memory or not space.decisions:
        return state
    state = state if "pace" in state.memory else Annealing().open(space, state, budget, rng)
    plan, fleet = state.current.plan, state.memory["fleet"]
    if plan.haul is None or np.array_equal(in_use(plan.haul.trips), fleet) or budget.is_over():
        return state
    return replace(state, current=space.evaluate(complete_rail_plan(space, plan, budget.part(0.02), fleet)))


def _other_fleet(use: Array, rng: np.random.Generator) -> Array:
    """[period, train] bool. One or two trains begin in another period: mostly a near one, the first, or none."""
    if rng.uniform() < _WHOLE and not use.all():
        return np.ones_like(use)
    periods, first = len(use), (~use).sum(axis=0)
    for train in rng.permutation(len(first))[: rng.integers(1, 3)]:
        others = np.delete(np.arange(periods + 1), first[train])
        odds = 1 / np.abs(others - first[train]) + (others % periods == 0)
        first[train] = rng.choice(others, p=odds / odds.sum())
    return np.arange(periods)[:, None] >= first

"""The default: one long cycle of annealing where that is all there is time for, and else whatever has lately paid."""

from dataclasses import replace

import numpy as np

from raymine.methods.annealing import Annealing
from raymine.methods.fleets import anneal_fleets
from raymine.methods.method import Method
from raymine.methods.windows import Windows
from raymine.model.progress import Monitor
from raymine.search.annealing.run import Cooling, anneal
from raymine.search.budget import Budget
from raymine.search.crossover.knapsack import Knapsack
from raymine.search.crossover.pit_exchange import exchange_pits
from raymine.search.crossover.recombine import pick_best_with_child
from raymine.search.local.workspace import Workspace
from raymine.search.state import State, offer

PUSHBACKS, REHEAT, RESTART, WINDOWS = _KINDS = range(4)
_USUAL = np.array([0.2, 0.6, 0.2, 0.2])  # parts of the effort, before anything has paid
_MEMORY = 0.85  # of efforts and gains, per step
AMPLE = 1500  # sweeps that the time must allow for several cycles to beat one
_FIRST_SHARE = 0.15  # of the time, for the first cycle
_STEPS = 40  # that the time is cut into, at most
_LEAST_SWEEPS, _MOST_SWEEPS = 300, 1000  # in a step


class Auto(Method):
    name = "auto"
    has_rail_or_reclaim = True

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        if space.problem.flowsheet.transport:
            return anneal_fleets(space, state, budget, rng)
        annealing, is_timed = Annealing(), budget.work == np.inf
        if space.coefficients is None or not space.decisions or "relay" in state.memory:
            return annealing.advance(space, state, budget)
        if "pace" not in state.memory:
            return annealing.open(space, state, budget, rng) if is_timed else annealing.advance(space, state, budget)
        sweeps = state.memory["pace"] * (budget.end - budget.start) / space.decisions if is_timed else np.inf
        if sweeps < AMPLE:
            return annealing.advance(space, state, budget)
        if "cycles" not in state.memory:
            return annealing.advance(space, state, budget.part(_FIRST_SHARE))

        effort, gain = (state.memory.get(name, np.zeros(len(_KINDS))) for name in ("effort", "gain"))
        pay = gain / np.maximum(effort, 1e-9)
        share = _USUAL * (1 + 3 * pay / (pay.max() or 1.0))
        fits = [space.has_many_blocks, True, bool(space.starts), not space.schedule_is_fixed]
        step = int(np.where(fits, effort / share, np.inf).argmin())
        moves = np.clip(sweeps / _STEPS, _LEAST_SWEEPS, _MOST_SWEEPS) * space.decisions + 10_000
        part = budget.part(1.0, moves if is_timed else budget.work)
        after = self._take(step, space, state, part, rng)

        taken = np.equal(_KINDS, step)
        spent = budget.monitor.seconds - part.start if is_timed else 1.0
        gained = max(after.current.figures.objective - state.current.figures.objective, 0.0)
        return after.remembering(effort=_MEMORY * effort + spent * taken, gain=_MEMORY * gain + gained * taken)

    def warm_up(self, toy: Workspace, state: State) -> None:
        Windows().advance(toy, state, Budget(Monitor(), work=1))
        column = Knapsack(toy.problem.arcs, toy.problem.amounts[:, 0, 1], np.array([1.0, 1.0, 4.0]), 3.0, 0.0)
        column.solve(0.0, 1, Budget(Monitor()), np.random.default_rng(0))

    def _take(self, step: int, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        if step == WINDOWS:
            return replace(Windows().advance(space, state, budget), is_settled=False)
        if step == PUSHBACKS:
            plan = exchange_pits(space, state.current.plan, state.prices, budget, rng)
            return offer(space, state, plan, budget, rng)
        plan = space.starts[rng.integers(len(space.starts))] if step == RESTART else state.current.plan
        cooling = Cooling(rng.uniform(0.3, 0.85), forgets=True)
        other = anneal(space, plan, state.prices, cooling, budget.part(0.8, budget.work), rng)
        return offer(space, state, pick_best_with_child(space, state.current.plan, other, budget), budget, rng)

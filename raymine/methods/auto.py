"""The default: one long cycle of annealing where that is all there is time for, and else whatever has lately paid.

Its further steps end in small integer programmes, so they are for problems that those state exactly. With trains, now
and then a cycle tries another fleet.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.methods.annealing import Annealing, AnnealingMemory, count_affordable_moves
from raymine.methods.method import Method
from raymine.model.progress import Monitor
from raymine.model.transport import in_use
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.crossover.knapsack import Knapsack
from raymine.search.crossover.pit_exchange import exchange_pits
from raymine.search.crossover.recombine import pick_best_with_child
from raymine.search.local.context import SearchContext
from raymine.search.mip.fleets import draw_other_fleet, drop_idlest_train
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable

PIT_EXCHANGE, REHEAT, RESTART = _STEPS = range(3)


class AutoParameters(NamedTuple):
    """How the time is shared between the steps. Lengths are in moves per decision."""

    shares: tuple[float, ...] = (0.2, 0.6, 0.2)  # of the effort by step, before anything has paid
    memory: float = 0.85  # the share of efforts and gains that outlasts a step
    ample: int = 1500  # that the time must allow for several steps to beat one cycle
    first_share: float = 0.15  # of the time, for the first cycle
    most_steps: int = 40
    shortest_step: int = 300
    longest_step: int = 1000
    most_stiffening: float = 10.0  # of hard limits in a step, drawn each time: narrow bands need stiff ones
    fleet_every: int = 3  # one cycle in so many tries another fleet


PARAMETERS = AutoParameters()


@storable
@dataclass(frozen=True)
class AutoMemory:
    effort: Array = field(default_factory=lambda: np.zeros(len(_STEPS)))  # [step], fading
    gain: Array = field(default_factory=lambda: np.zeros(len(_STEPS)))


class Auto(Method):
    name = "auto"
    decides_rail = True
    keeps_room = True
    only_anneals: ClassVar[bool] = False

    def for_teams(self) -> Method:
        return _AutoInTeam()

    def prepare(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        return Annealing().prepare(context, state, budget, rng)

    def is_short_of_time(self, context: SearchContext, state: State, seconds: float) -> bool:
        if context.linearity.why_not_direct:
            return Annealing().is_short_of_time(context, state, seconds)
        return count_affordable_moves(state, seconds) < PARAMETERS.ample * context.space.decisions

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        annealing, memory, is_timed = Annealing(), state.recall(AnnealingMemory), budget.work == np.inf
        if state.paused or not context.space.decisions:
            return annealing.advance(context, state, budget)
        if context.problem.flowsheet.transport:
            return annealing.advance(context, self._choose_fleet(context, state, budget, rng), budget)
        if self.only_anneals or context.linearity.why_not_direct:
            return annealing.advance(context, state, budget)
        if memory.speed is None:
            return self.prepare(context, state, budget, rng) if is_timed else annealing.advance(context, state, budget)
        if is_timed and self.is_short_of_time(context, state, budget.end - budget.start):
            return annealing.advance(context, state, budget)
        if not memory.cycles:
            return annealing.advance(context, state, budget.part(PARAMETERS.first_share))
        return self._take_best_paying_step(context, state, budget, rng)

    def describe(self, state: State) -> str:
        effort = state.recall(AutoMemory).effort
        steps = ["annealing", *["crossover"] * bool(effort[[REHEAT, RESTART]].any())]
        steps += ["pit exchange"] * bool(effort[PIT_EXCHANGE])
        return f"{self.name}: {', '.join(steps)}"

    def warm_up(self, toy: SearchContext, state: State) -> None:
        plan = state.best.plan
        pick_best_with_child(toy, plan, replace(plan, period=np.full_like(plan.period, 2)), Budget(Monitor()))
        column = Knapsack(toy.problem.arcs, toy.problem.amounts[:, 0, 1], np.array([1.0, 1.0, 4.0]), 3.0, 0.0)
        column.solve(0.0, 1, Budget(Monitor()), np.random.default_rng(0))

    def _take_best_paying_step(
        self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator
    ) -> State:
        """The one that is furthest behind its share of the effort. A share grows with the step's gain per effort."""
        space, memory, is_timed = context.space, state.recall(AutoMemory), budget.work == np.inf
        pay = memory.gain / np.maximum(memory.effort, 1e-9)
        share = np.array(PARAMETERS.shares) * (1 + 3 * pay / (pay.max() or 1.0))
        fits = (share > 0) & [space.has_many_blocks, True, bool(context.guidance.starts)]
        step = int(np.where(fits, memory.effort / np.maximum(share, 1e-9), np.inf).argmin())
        moves = budget.work
        if is_timed:
            even = count_affordable_moves(state, budget.end - budget.start) / space.decisions / PARAMETERS.most_steps
            moves = np.clip(even, PARAMETERS.shortest_step, PARAMETERS.longest_step) * space.decisions + 10_000
        part = budget.part(1.0, moves)
        after = _take_step(step, context, state, part, rng)

        taken, spent = np.equal(_STEPS, step), budget.monitor.seconds - part.start if is_timed else 1.0
        gained = max(after.current.figures.objective - state.current.figures.objective, 0.0)
        effort, gain = PARAMETERS.memory * memory.effort, PARAMETERS.memory * memory.gain
        return after.remember(AutoMemory(effort + spent * taken, gain + gained * taken))

    def _choose_fleet(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """The state whose current plan has the trains for the next cycle."""
        cycles, plan, fleet = state.recall(AnnealingMemory).cycles, state.best.plan, context.guidance.fleet
        if cycles and (cycles + 1) % PARAMETERS.fleet_every:
            return replace(state, current=state.best)
        if cycles:
            fleet = drop_idlest_train(plan.trips)
            if cycles >= PARAMETERS.fleet_every or not fleet.any():
                fleet = draw_other_fleet(in_use(plan.trips), rng)
        else:  # the first long cycle has the start's fleet, though shorter ones may have called in another train
            state = self.prepare(context, state, budget, rng)
            plan = state.current.plan
            if fleet is None or np.array_equal(in_use(plan.trips), fleet) or budget.is_over():
                return state
        evaluator = context.at(state).evaluator
        return replace(state, current=evaluator.evaluate(complete_rail_plan(evaluator, plan, budget.part(0.02), fleet)))


class _AutoInTeam(Auto):
    """Workers can share a cycle of annealing, but none of the other steps."""

    only_anneals = True


def _take_step(step: int, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
    current, starts = state.current.plan, context.guidance.starts
    if step == PIT_EXCHANGE:
        return offer_plan(context, state, exchange_pits(context, current, state.prices, budget, rng), budget, rng)
    plan = starts[rng.integers(len(starts))] if step == RESTART else current
    stiffness = Cooling.stiffness * PARAMETERS.most_stiffening ** rng.uniform()
    cooling = Cooling(rng.uniform(0.3, 0.85), stiffness=stiffness, forgets=True)
    other = anneal(context, plan, state.prices, cooling, budget.part(0.8, budget.work), rng)
    return offer_plan(context, state, pick_best_with_child(context, current, other, budget), budget, rng)

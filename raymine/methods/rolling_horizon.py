"""The mine-to-port programme, solved a few periods at a time (LaRoche-Boisvert, 2020)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.methods.method import Method
from raymine.model.plan import Haul, Plan
from raymine.model.result import relative_gap
from raymine.model.transport import in_use
from raymine.search.annealing.run import AnnealingRun, Cooling
from raymine.search.budget import Budget
from raymine.search.local.workspace import Workspace
from raymine.search.mip.mine_to_port import Horizon, why_no_horizon
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.state import State, offer

_WARMING = Cooling(0.5)
_TOLERANCE = 1e-7  # of HiGHS's objective, relative


class Window(NamedTuple):
    first: int
    end: int
    objective: float | None  # of its own periods; None if no plan was found
    bound: float
    gain: float  # of HiGHS over its start; infinite if that was not feasible

    @property
    def note(self) -> str:
        first, end, objective, bound, gain = self
        name = f"The window of periods {first + 1} to {end}"
        if objective is None:
            is_proven = bound == -np.inf
            cause = "has no feasible plan after the periods before it" if is_proven else "got no plan in its time"
            return f"{name} {cause}, so the rolling horizon ended there."
        gap = f"a gap of {max(relative_gap(objective, bound), 0):.2%}" if np.isfinite(bound) else "no bound"
        start = f"HiGHS gained {max(gain, 0):,.2f} on its start" if np.isfinite(gain) else "It had no feasible start"
        return f"{name} has an objective of {objective:,.2f} and {gap}. {start}."


class RollingHorizon(Method):
    name = "rolling-horizon"
    has_rail_or_reclaim = True

    window: int = Field(default=2, ge=1)  # periods that are solved together
    overlap: int = Field(default=1, ge=0)  # of those, how many are solved again with the next
    warm: float = Field(default=0.2, ge=0, le=0.9)  # the share of a window's time for annealing its start
    branches: int = Field(default=100, ge=1, le=10**9)  # nodes of the tree for each window, where rounds count

    @property
    def needs_every_block(self) -> bool:
        return True

    def misfit(self, space: Workspace) -> str | None:
        if not space.problem.flowsheet.has_rail_or_reclaim:
            return "it is for problems with `transport` or `reclaim: block`"
        if space.schedule_is_fixed:
            return "it changes the schedule, and that is fixed"
        if self.overlap >= self.window and self.window < space.problem.periods:
            return "its `overlap` must be less than its `window`"
        return why_no_horizon(space.problem, self.window)

    def warm_up(self, toy: Workspace, state: State) -> None:
        """It has no kernel of its own."""

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """Under a time limit it hands back after each window, for a checkpoint."""
        periods = space.problem.periods
        firsts = range(0, periods - self.overlap, self.window - self.overlap) if self.window < periods else range(1)
        done = [Window(*each) for each in state.memory.get("windows", ())]
        plan: Plan = state.memory.get("rolled", state.best.plan)
        if len(done) == len(firsts) or (done and done[-1].objective is None):
            return state.settled()
        for first in firsts[len(done) :]:
            own, part = range(first, min(first + self.window, periods)), budget.part(1 / (len(firsts) - len(done)))
            if self.warm:
                work = np.inf if budget.work == np.inf else self.warm * budget.work
                chain = AnnealingRun(space, plan, state.prices, _WARMING, rng, window=np.arange(periods + 1) >= first)
                plan = chain.run(part.part(self.warm, work))
                state = offer(space, state, plan, budget, rng)
            horizon = Horizon(space.problem, plan, own, space.earliest)
            nodes = None if budget.work == np.inf else self.branches
            start = horizon.value_at(horizon.model.start, part)
            answer = horizon.solve(part, nodes, 0.99 * budget.monitor.gap, int(rng.integers(2**31 - 1)))
            if budget.monitor.interrupt.is_set() and own.stop < periods:
                break
            objective = None if answer.levels is None else horizon.model.objective(answer.levels)
            done.append(Window(first, own.stop, objective, answer.bound, (objective or 0.0) - start))
            if answer.levels is not None:
                plan = _carried_on(space, horizon.plan_of(answer.levels), plan, own.stop, budget.part(0.02))
            if answer.levels is None or budget.work == np.inf:
                break
        state = state.remembering(windows=tuple(map(tuple, done)), rolled=plan)
        if not done or (done[-1].objective is not None and done[-1].end < periods):
            return state
        if done[-1].objective is not None:
            state = offer(space, state, plan, budget, rng).remembering(
                rolled_value=space.evaluate(plan).figures.objective
            )
        value, bound = state.best.value, done[0].bound
        if done[0].end == periods and value is not None and np.isfinite(bound):
            bound = value if abs(bound - value) <= _TOLERANCE * max(abs(value), 1) else bound
            if bound >= value:  # or else HiGHS has failed in its numbers
                state = replace(state, bound=bound if state.bound is None else min(bound, state.bound))
        return state.settled()

    def notes(self, state: State) -> Iterator[str]:
        yield from (Window(*each).note for each in state.memory.get("windows", ()))
        value, best = state.memory.get("rolled_value", -np.inf), state.best.figures.objective
        if "windows" in state.memory and value < best - _TOLERANCE * abs(best):
            worth = f", whose objective is {value:,.2f}" if np.isfinite(value) else ", which is not finished"
            yield f"The written plan is not the rolling horizon's{worth}, but the better one that the run had besides."


def _carried_on(space: Workspace, plan: Plan, guide: Plan, end: int, budget: Budget) -> Plan:
    """A window's plan, which from its end on catches up with a guide."""
    if end == space.problem.periods:
        return plan
    assert plan.haul and guide.haul
    is_mined, has_left = plan.period < end, plan.haul.reclaim < end
    haul = Haul(
        np.where(has_left, plan.haul.reclaim, np.maximum(guide.haul.reclaim, np.int16(end))),
        np.where(has_left, plan.haul.onward, guide.haul.onward),
        np.concatenate([plan.haul.trips[:end], guide.haul.trips[end:]]),
    )
    period = np.where(is_mined, plan.period, np.maximum(guide.period, np.int16(end)))
    longer = replace(
        plan, period=period, destination=np.where(is_mined, plan.destination, guide.destination), haul=haul
    )
    longer = complete_rail_plan(space, space.with_open_destinations(longer), budget, in_use(haul.trips))
    assert longer.haul
    longer.haul.trips[:end] = plan.haul.trips[:end]
    return longer

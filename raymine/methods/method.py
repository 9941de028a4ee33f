"""What every search method is: its settings, what it fits, and `advance`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.workspace import Workspace
from raymine.search.starts.widening import widen_candidates
from raymine.search.state import State


class Method(BaseModel):
    """A subclass's fields are its settings. It writes `improve`, and `misfit` unless it fits every problem."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    has_rail_or_reclaim: ClassVar[bool] = False  # whether it can decide trips, and when blocks leave a pile

    @property
    def needs_every_block(self) -> bool:
        """Whether blocks outside the generous ultimate pit must take part."""
        return False

    def misfit(self, space: Workspace) -> str | None:
        """Why it cannot work on a problem, if it cannot."""
        return None

    def refusal(self, space: Workspace) -> str | None:
        """Its `misfit`, or that it cannot haul."""
        if space.problem.flowsheet.has_rail_or_reclaim and not self.has_rail_or_reclaim:
            return "with `transport` or `reclaim: block`, only `auto`, `annealing` and `rolling-horizon` do"
        return self.misfit(space)

    def advance(self, space: Workspace, state: State, budget: Budget) -> State:
        """One round, which may leave some of the budget. If that is in work alone, the result is repeatable."""
        rng = np.random.default_rng([state.seed, state.step])
        space.admit(state.admitted)
        state = self.improve(space, replace(state, step=state.step + 1, is_settled=False), budget, rng)
        return state if "relay" in state.memory else widen_candidates(space, state, budget, rng)

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        raise NotImplementedError

    def notes(self, state: State) -> Iterator[str]:
        """What the user should know of the search that ended in this state."""
        return iter(())

    def warm_up(self, toy: Workspace, state: State) -> None:
        """Call each of its kernels."""
        self.advance(toy, state, Budget(Monitor(), work=3000))


class ScheduleMethod(Method):
    """One that moves blocks between periods."""

    def misfit(self, space: Workspace) -> str | None:
        return "it changes the schedule, and that is fixed" if space.schedule_is_fixed else None


class DownstreamMethod(Method):
    """One that keeps the schedule, and changes destinations and shares."""

    def misfit(self, space: Workspace) -> str | None:
        flowsheet = space.problem.flowsheet
        if flowsheet.decided or any(material.to[1:] for material in flowsheet.materials):
            return None
        return "it chooses destinations and shares, and this problem has none to choose"


class Turns(Method):
    """Several methods, each going on from the one before."""

    methods: tuple[Method, ...]

    @property
    def needs_every_block(self) -> bool:
        return any(method.needs_every_block for method in self.methods)

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        before, is_settled = state.current, True
        turn = (budget.end - budget.start) / (4 * len(self.methods))  # so that each has at least four
        for method in self.methods:
            if not budget.is_over():
                state = method.advance(space, state, replace(budget.lasting(turn), time_slice=np.inf))
                is_settled &= state.is_settled
        return replace(state, is_settled=is_settled and state.current is before)

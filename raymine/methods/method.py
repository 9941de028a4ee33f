"""The base classes of the search methods: their settings, which problems they fit, and how they run a round."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.starts.widening import widen_candidates
from raymine.search.state import State


class Method(BaseModel):
    """A search method. A subclass's fields are its settings.

    A subclass implements `improve`, and `misfit` unless it fits every problem.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    decides_rail: ClassVar[bool] = False  # whether it can decide trips, and when blocks leave a pile
    keeps_room: ClassVar[bool] = False  # whether it keeps a `mining_width`, a hard `sink_rate` and `phases`

    @property
    def needs_every_block(self) -> bool:
        """Whether blocks outside the generous ultimate pit must take part."""
        return False

    def misfit(self, context: SearchContext) -> str | None:
        """Why it cannot work on a problem, as a clause for a message, or None if it can."""
        return None

    def refusal(self, context: SearchContext) -> str | None:
        """Its `misfit`, or that it cannot decide trips and reclaims, or keep the hard rules on shapes."""
        if context.problem.has_mining_rules and not self.keeps_room:
            return f"it cannot keep {context.problem.hard_shape_key}"
        if context.problem.flowsheet.has_rail_or_reclaim and not self.decides_rail:
            return "with `transport` or `reclaim: block`, only `auto`, `annealing` and `rolling-horizon` do"
        return self.misfit(context)

    def advance(self, context: SearchContext, state: State, budget: Budget) -> State:
        """The state after one round, which may leave some of the budget. A budget of work alone is repeatable."""
        rng = np.random.default_rng([state.seed, state.step])
        state = self.improve(context.at(state), replace(state, step=state.step + 1, is_settled=False), budget, rng)
        return state if state.paused else widen_candidates(context, state, budget, rng)

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """One round of the method itself, which returns the next state.

        `context` matches `state`. After `offer_plan` has changed the state, `context.at` gives the one that matches it.
        """
        raise NotImplementedError

    def for_teams(self) -> "Method | None":
        """The method as a team of workers runs it, in resumable runs; None if it has no such runs."""
        return None

    def prepare(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """The state after the work that all islands can share, with the speed that `is_short_of_time` needs."""
        return state

    def is_short_of_time(self, context: SearchContext, state: State, seconds: float) -> bool:
        """Whether one worker would have time for no more than one run, so that a team does better than islands."""
        return False

    def describe(self, state: State) -> str:
        """What it has run on the way to this state; empty if its name says all."""
        return ""

    def notes(self, state: State) -> Iterator[str]:
        """What the user should know of the search that ended in this state."""
        return iter(())

    def warm_up(self, toy: SearchContext, state: State) -> None:
        """Compile its kernels by running it briefly on a toy problem."""
        self.advance(toy, state, Budget(Monitor(), work=3000))


class ScheduleMethod(Method):
    """A method that moves blocks between periods."""

    def misfit(self, context: SearchContext) -> str | None:
        return "it changes the schedule, and that is fixed" if context.space.schedule_is_fixed else None


class DownstreamMethod(Method):
    """A method that keeps the schedule, and changes destinations and shares."""

    keeps_room = True

    def misfit(self, context: SearchContext) -> str | None:
        flowsheet = context.problem.flowsheet
        if flowsheet.decided or any(material.to[1:] for material in flowsheet.materials):
            return None
        return "it chooses destinations and shares, and this problem has none to choose"


class Turns(Method):
    """Runs several methods in turn, each from the state that the one before has left."""

    methods: tuple[Method, ...]

    @property
    def needs_every_block(self) -> bool:
        return any(method.needs_every_block for method in self.methods)

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        before, is_settled = state.current, True
        turn = (budget.end - budget.start) / (4 * len(self.methods))  # seconds, so each has four turns or more
        for method in self.methods:
            if not budget.is_over():
                state = method.advance(context, state, replace(budget.lasting(turn), time_slice=np.inf))
                is_settled &= state.is_settled
        return replace(state, is_settled=is_settled and state.current is before)

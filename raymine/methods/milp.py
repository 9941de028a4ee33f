"""The whole problem as one integer programme. With enough time it proves its plan optimal."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from raymine.methods.method import Method
from raymine.search.budget import Budget
from raymine.search.linear.coefficients import why_no_tariff
from raymine.search.local.workspace import Workspace
from raymine.search.mip.schedule import Programme, window_on
from raymine.search.state import State, offer

_MOST_CHOICES, _MOST_ENTRIES = 60_000, 10_000_000
_TOLERANCE = 1e-7  # of HiGHS's objective, relative


class Milp(Method):
    name = "milp"

    branches: int = Field(default=100, ge=1, le=10**9)  # nodes of the tree in a first round, doubled for each next

    @property
    def needs_every_block(self) -> bool:
        return True

    def misfit(self, space: Workspace) -> str | None:
        problem, flowsheet = space.problem, space.problem.flowsheet
        if reason := why_no_tariff(problem):
            return reason
        periods = 1 if space.schedule_is_fixed else flowsheet.periods
        groups = np.sort(space.ledgers.group, axis=1)
        lots = len(groups) + np.count_nonzero(groups[:, 1:] != groups[:, :-1])
        choices = lots * periods * max(len(material.to) or 1 for material in flowsheet.materials)
        scenarios = problem.scenarios.shape[1]
        if choices > _MOST_CHOICES or choices * scenarios * (1 + len(flowsheet.targets)) > _MOST_ENTRIES:
            among = f" in each of {scenarios:,} scenarios" if scenarios > 1 else ""
            return f"it is for small problems, and this has {choices:,} choices{among}"
        return None

    def improve(self, space: Workspace, state: State, budget: Budget, rng: np.random.Generator) -> State:
        assert space.coefficients is not None
        problem, plan = space.problem, state.best.plan
        blocks = np.flatnonzero(space.earliest < problem.periods)
        window = window_on(
            plan, blocks, space.earliest[blocks], np.full(len(blocks), problem.periods), space.choices.own
        )
        numbers = np.arange(problem.scenarios.shape[1])
        programme = Programme(space, space.coefficients, plan, replace(window, policy=True), numbers)
        tries = state.memory.get("trees", 0)
        nodes = None if budget.work == np.inf else self.branches << tries
        answer = programme.model.solve(budget, nodes, 0.99 * budget.monitor.gap)
        if answer.levels is not None:
            state = offer(space, state, programme.plan_of(answer.levels), budget, rng)
        value, bound = state.best.value, answer.bound
        if value is not None and np.isfinite(bound) and not space.schedule_is_fixed:
            bound = value if abs(bound - value) <= _TOLERANCE * max(abs(value), 1) else bound
            if bound >= value:  # or else HiGHS has failed in its numbers
                state = replace(state, bound=bound if state.bound is None else min(bound, state.bound))
        return replace(state.remembering(trees=tries + 1), is_settled=answer.is_final)

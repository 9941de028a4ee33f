"""The whole problem as one mixed-integer linear programme. With enough time it proves its plan optimal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.methods.method import Method
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.mip.schedule import ScheduleProgramme
from raymine.search.mip.window import make_window
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable


class MilpParameters(NamedTuple):
    """The largest problem that the method takes."""

    most_choices: int = 60_000  # of a period and a destination for a block
    most_entries: int = 10_000_000  # those choices times the scenarios and the rows that each enters


PARAMETERS = MilpParameters()


@storable
@dataclass(frozen=True)
class MilpMemory:
    """What the method keeps between rounds."""

    trees: int = 0  # how many branch-and-bound trees have been searched


class Milp(Method):
    """Searches a new branch-and-bound tree in each round, starting from the best plan."""

    name = "milp"

    branches: int = Field(default=100, ge=1, le=10**9)  # nodes in the first round, doubled for each further one

    @property
    def needs_every_block(self) -> bool:
        return True

    def misfit(self, context: SearchContext) -> str | None:
        problem, flowsheet = context.problem, context.problem.flowsheet
        if reason := context.linearity.why_not_direct:
            return reason
        periods = 1 if context.space.schedule_is_fixed else flowsheet.periods
        groups = np.sort(context.evaluator.ledgers.group, axis=1)
        lots = len(groups) + np.count_nonzero(groups[:, 1:] != groups[:, :-1])
        choices = lots * periods * max(len(material.to) or 1 for material in flowsheet.materials)
        scenarios = problem.scenarios.shape[1]
        entries = choices * scenarios * (1 + len(flowsheet.targets))
        if choices > PARAMETERS.most_choices or entries > PARAMETERS.most_entries:
            among = f" in each of {scenarios:,} scenarios" if scenarios > 1 else ""
            return f"it is for small problems, and this has {choices:,} choices{among}"
        return None

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        problem, plan = context.problem, state.best.plan
        blocks = np.flatnonzero(context.space.earliest < problem.periods)
        window = make_window(
            plan,
            blocks,
            context.space.earliest[blocks],
            np.full(len(blocks), problem.periods),
            context.space.choices.own,
        )
        numbers = np.arange(problem.scenarios.shape[1])
        programme = ScheduleProgramme(context, plan, replace(window, policy=True), scenarios=numbers)
        tries = state.recall(MilpMemory).trees
        nodes = None if budget.work == np.inf else self.branches << tries
        answer = programme.model.solve(budget, nodes, 0.99 * budget.monitor.gap)
        if answer.levels is not None:
            state = offer_plan(context, state, programme.plan_of(answer.levels), budget, rng)
        if not context.space.schedule_is_fixed:
            state = state.with_solver_bound(answer.bound)
        return replace(state.remember(MilpMemory(tries + 1)), is_settled=answer.is_final)

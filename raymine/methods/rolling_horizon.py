"""Rolling horizon: solves the mine-to-port integer programme a few periods at a time (LaRoche-Boisvert, 2020).

Each window of periods starts from an annealed plan, and takes the periods before it as fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.methods.method import Method
from raymine.model.plan import Plan, replace_closed_destinations, splice_plans
from raymine.model.problem import Problem
from raymine.model.result import relative_gap
from raymine.model.transport import in_use
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.mip.schedule import ScheduleProgramme
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.mip.window import make_window
from raymine.search.state import SOLVER_TOLERANCE, State, offer_plan
from raymine.search.storable import storable


class HorizonParameters(NamedTuple):
    """How a window's start is annealed, and the largest window that HiGHS can take."""

    heat: float = 0.5  # the quantile of losses at which the annealing starts
    most_choices: int = 200_000  # of a period and a route for a block
    most_entries: int = 30_000_000  # those choices times the scenarios and the attributes


PARAMETERS = HorizonParameters()


@storable
class SolvedWindow(NamedTuple):
    """The outcome of the programme for the periods from `first` up to but not including `end`."""

    first: int
    end: int
    objective: float | None  # of its own periods; None if no plan was found
    bound: float
    gain: float  # of HiGHS over its start; infinite if that was not feasible

    @property
    def note(self) -> str:
        """The outcome in a sentence or two for the user."""
        first, end, objective, bound, gain = self
        name = f"The window of periods {first + 1} to {end}"
        if objective is None:
            is_proven = bound == -np.inf
            cause = "has no feasible plan after the periods before it" if is_proven else "got no plan in its time"
            return f"{name} {cause}, so the rolling horizon ended there."
        gap = f"a gap of {max(relative_gap(objective, bound), 0):.2%}" if np.isfinite(bound) else "no bound"
        start = f"HiGHS gained {max(gain, 0):,.2f} on its start" if np.isfinite(gain) else "It had no feasible start"
        return f"{name} has an objective of {objective:,.2f} and {gap}. {start}."


@storable
@dataclass(frozen=True)
class HorizonMemory:
    """What the method keeps between rounds."""

    windows: tuple[SolvedWindow, ...] = ()
    plan: Plan | None = None  # the plan after those windows
    value: float = -np.inf  # its objective, once it is finished


class RollingHorizon(Method):
    """Solves the windows in order, each once."""

    name = "rolling-horizon"
    decides_rail = True

    window: int = Field(default=2, ge=1)  # periods that are solved together
    overlap: int = Field(default=1, ge=0)  # of those, how many are solved again with the next
    warm: float = Field(default=0.2, ge=0, le=0.9)  # the share of a window's time for annealing its start
    branches: int = Field(default=100, ge=1, le=10**9)  # branch-and-bound nodes for each window, under `--rounds`

    @property
    def needs_every_block(self) -> bool:
        return True

    def misfit(self, context: SearchContext) -> str | None:
        if not context.problem.flowsheet.has_rail_or_reclaim:
            return "it is for problems with `transport` or `reclaim: block`"
        if context.space.schedule_is_fixed:
            return "it changes the schedule, and that is fixed"
        if self.overlap >= self.window and self.window < context.problem.periods:
            return "its `overlap` must be less than its `window`"
        return context.linearity.reason or _explain_too_large(context.problem, self.window)

    def warm_up(self, toy: SearchContext, state: State) -> None:
        """It has no kernel of its own."""

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """Solve the remaining windows. Under a time limit it returns after each, so that a checkpoint can be saved."""
        periods, memory = context.problem.periods, state.recall(HorizonMemory)
        firsts = range(0, periods - self.overlap, self.window - self.overlap) if self.window < periods else range(1)
        done, plan = list(memory.windows), memory.plan or state.best.plan
        if len(done) == len(firsts) or (done and done[-1].objective is None):
            return state.settled()
        for first in firsts[len(done) :]:
            own, part = range(first, min(first + self.window, periods)), budget.part(1 / (len(firsts) - len(done)))
            if self.warm:
                work = np.inf if budget.work == np.inf else self.warm * budget.work
                cooling = Cooling(PARAMETERS.heat)
                run = AnnealingRun(context, plan, state.prices, cooling, rng, window=np.arange(periods + 1) >= first)
                plan = run.cool(part.part(self.warm, work))
                state = offer_plan(context, state, plan, budget, rng)
            nodes = None if budget.work == np.inf else self.branches
            solved, found = _solve_window(context, plan, own, part, nodes, rng)
            if budget.monitor.interrupt.is_set() and own.stop < periods:
                break
            done.append(solved)
            if found:
                plan = _continue_with_guide(context, found, plan, own.stop, budget.part(0.02))
            if not found or budget.work == np.inf:
                break
        memory = HorizonMemory(tuple(done), plan)
        if not done or (done[-1].objective is not None and done[-1].end < periods):
            return state.remember(memory)
        if done[-1].objective is not None:
            state = offer_plan(context, state, plan, budget, rng)
            memory = replace(memory, value=context.evaluator.evaluate(plan).figures.objective)
        state = state.with_solver_bound(done[0].bound) if done[0].end == periods else state
        return state.remember(memory).settled()

    def notes(self, state: State) -> Iterator[str]:
        memory, best = state.recall(HorizonMemory), state.best.figures.objective
        yield from (window.note for window in memory.windows)
        if memory.plan and (value := memory.value) < best - SOLVER_TOLERANCE * abs(best):
            worth = f", whose objective is {value:,.2f}" if np.isfinite(value) else ", which is not finished"
            yield f"The written plan is not the rolling horizon's{worth}, but the better one that the run had besides."


def make_programme(context: SearchContext, plan: Plan, periods: range) -> ScheduleProgramme:
    """The programme of some periods on all scenarios. Earlier ones are as in the plan, and later ones are left out."""
    problem, earliest = context.problem, context.space.earliest
    blocks = np.flatnonzero(plan.period >= periods.start)
    first, last = np.maximum(earliest[blocks], periods.start), np.full(len(blocks), problem.periods)
    window = replace(make_window(plan, blocks, first, last, blocks[problem.by_block[blocks]]), periods=periods)
    return ScheduleProgramme(context, plan, window, scenarios=np.arange(problem.scenarios.shape[1]))


def _solve_window(
    context: SearchContext, plan: Plan, periods: range, budget: Budget, nodes: int | None, rng: np.random.Generator
) -> tuple[SolvedWindow, Plan | None]:
    programme = make_programme(context, plan, periods)
    model, start = programme.model, programme.complete_levels(programme.model.start, budget)
    options = {"random_seed": int(rng.integers(2**31 - 1)), "mip_lp_solver": "ipm"}  # simplex stalls on the bands
    answer = model.solve(budget.part(0.97), nodes, 0.99 * budget.monitor.gap, **options)
    if answer.levels is None:
        return SolvedWindow(periods.start, periods.stop, None, answer.bound, 0.0), None
    exact = programme.complete_levels(answer.levels, budget.part(1.0))
    levels = answer.levels if exact is None else exact
    objective = model.objective(levels)
    gain = np.inf if start is None else objective - model.objective(start)
    return SolvedWindow(periods.start, periods.stop, objective, answer.bound, gain), programme.plan_of(levels)


def _continue_with_guide(context: SearchContext, plan: Plan, guide: Plan, end: int, budget: Budget) -> Plan:
    """A window's plan before the period `end`, and from then on the plan `guide`, with all that is overdue in it."""
    problem, is_mined, has_left = context.problem, plan.period < end, plan.reclaim < end
    if end == problem.periods:
        return plan
    longer = splice_plans(plan, guide, blocks=~is_mined, periods=np.arange(problem.periods) >= end)
    longer = replace(
        longer,
        period=np.where(is_mined, plan.period, np.maximum(guide.period, np.int16(end))),
        reclaim=np.where(has_left, plan.reclaim, np.maximum(guide.reclaim, np.int16(end))),
        onward=np.where(has_left, plan.onward, guide.onward),
    )
    longer = replace_closed_destinations(problem, longer)
    longer = complete_rail_plan(context.evaluator, longer, budget, in_use(longer.trips))
    return replace(longer, trips=np.concatenate([plan.trips[:end], longer.trips[end:]]))


def _explain_too_large(problem: Problem, window: int) -> str | None:
    flowsheet, window, scenarios = problem.flowsheet, min(window, problem.periods), problem.scenarios.shape[1]
    onward = sum(len(flowsheet.destinations(pile)) for pile in flowsheet.block_piles) / len(problem.mines)
    options = max(len(material.to) or 1 for material in flowsheet.materials) + onward * (window - 1) / 2
    choices = int(problem.block_count * window * options)
    if choices > PARAMETERS.most_choices or choices * scenarios * len(flowsheet.attributes) > PARAMETERS.most_entries:
        return f"a window would have {choices:,} choices in each of {scenarios:,} scenarios, which is too many"
    return None

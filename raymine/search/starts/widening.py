"""Admits to the search the blocks that pay at a plan's own marginal values.

The first candidates rest on a guess of the flows. Where cash is not linear, a plan's flows value the blocks otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np

from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import GUIDE_STEPS, RelaxedProblem
from raymine.search.relaxation.tangent import measure_flows
from raymine.search.starts.first_plans import make_first_plans
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable

_CHANGE = 0.02  # of the objective, after which a plan's marginal values are looked at again
_SECONDS = 5e-7  # roughly, for each block and period
_SHARE = 0.1  # of the time left, at most
_SWEEPS = 50  # moves for each decision, to fit a new start to the limits


@storable
@dataclass(frozen=True)
class WideningMemory:
    objective: float = np.inf  # of the plan whose marginal values were last looked at


def widen_candidates(context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """The state with more blocks admitted, if its plan has changed enough to need them.

    Annealing cannot strip a new orebody, so where the new blocks are worth much, a new start competes with the plan.
    """
    context = context.at(state)
    problem, space, plan, value = context.problem, context.space, state.current.plan, state.current.figures.objective
    is_due = abs(value - state.recall(WideningMemory).objective) > _CHANGE * abs(value)
    has_time = _SECONDS * problem.block_count * problem.periods < _SHARE * budget.seconds_left
    is_open = not (space.schedule_is_fixed or space.movable.all())
    if not (is_due and has_time and is_open and context.linearity.is_curved) or budget.is_over():
        return state
    flows = measure_flows(context.evaluator.ledgers, plan, context.evaluator.sample.counted)
    relaxed = RelaxedProblem(problem, plan.clusters, only=context.space.movable)
    relaxed.move_tangent(flows, 1.0)
    is_worth_much = relaxed.widen()
    state = state.remember(WideningMemory(value)).admit_blocks(np.flatnonzero(relaxed.candidates & ~space.movable))
    if not is_worth_much:
        return state
    context, part = context.at(state), budget.part(2 * _SHARE)
    relaxation = Relaxation(relaxed, part.seconds_left)
    relaxation.solve(part.part(0.6, GUIDE_STEPS), 1e-3)
    empty = replace(plan, period=np.full_like(plan.period, problem.periods))
    start = complete_rail_plan(
        context.evaluator, make_first_plans("rounding", context, relaxation, empty, part, rng)[0], part
    )
    fitting = budget.part(_SHARE, _SWEEPS * context.space.decisions + 2000)
    return offer_plan(context, state, anneal(context, start, state.prices, Cooling(0.3), fitting, rng), budget, rng)

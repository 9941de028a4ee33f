"""Widens the set of candidate blocks during the search, by those that pay at a plan's own marginal values.

The first candidates rest on a guess of the flows. Where cash is not linear, the flows of a real plan give the blocks
other values, and blocks that were left out may turn out to be worth mining.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.relaxation.bienstock_zuckerberg import PARAMETERS as RELAXATION
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.tangent import measure_flows
from raymine.search.starts.first_plans import make_first_plans
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable


class WideningParameters(NamedTuple):
    """When the candidates are looked at again, and the effort for a new start if many are added."""

    change: float = 0.02  # of the objective, after which a plan's marginal values are looked at again
    seconds: float = 5e-7  # that this takes, roughly, for each block and period
    share: float = 0.1  # of the time left: the most for this, and for annealing a new start; twice that makes one
    # The new start
    relaxation_share: float = 0.6  # of its time, for solving the relaxation
    gap: float = 1e-3  # relative, at which that stops
    moves_per_decision: int = 50  # of the annealing run that fits it to the limits
    extra_moves: int = 2000  # on top of those, so that a small problem gets enough
    heat: float = 0.3  # that run's `Cooling.hot`


PARAMETERS = WideningParameters()


@storable
@dataclass(frozen=True)
class WideningMemory:
    """What `widen_candidates` keeps in a state between rounds."""

    objective: float = np.inf  # of the plan whose marginal values were last looked at


def widen_candidates(context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """The state with more blocks admitted, if its plan has changed enough to need them.

    Annealing cannot strip the waste above a new orebody. So where the new blocks are worth much, a new start is made
    with them, and competes with the plan.
    """
    context = context.at(state)
    problem, space, plan, value = context.problem, context.space, state.current.plan, state.current.figures.objective
    is_due = abs(value - state.recall(WideningMemory).objective) > PARAMETERS.change * abs(value)
    has_time = PARAMETERS.seconds * problem.block_count * problem.periods < PARAMETERS.share * budget.seconds_left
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
    context, part = context.at(state), budget.part(2 * PARAMETERS.share)
    relaxation = Relaxation(relaxed, part.seconds_left)
    relaxation.solve(part.part(PARAMETERS.relaxation_share, RELAXATION.tangent_steps), PARAMETERS.gap)
    empty = replace(plan, period=np.full_like(plan.period, problem.periods))
    start = complete_rail_plan(
        context.evaluator, make_first_plans("rounding", context, relaxation, empty, part, rng)[0], part
    )
    fitting = budget.part(
        PARAMETERS.share, PARAMETERS.moves_per_decision * context.space.decisions + PARAMETERS.extra_moves
    )
    fitted = anneal(context, start, state.prices, Cooling(PARAMETERS.heat, melts=problem.needs_room), fitting, rng)
    return offer_plan(context, state, fitted, budget, rng)

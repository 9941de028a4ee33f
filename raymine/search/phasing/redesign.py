"""One step in the design of phases: price the blocks by a schedule, anneal the shapes, and schedule those.

Early on, chains of a few steps start from new sketches, to try different layouts. Later ones go on from the best.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.phasing.bodies import mend_design
from raymine.search.phasing.margins import Margins
from raymine.search.phasing.shapes import Shapes
from raymine.search.phasing.sketches import USUAL_GROWTH, list_designed_mines, sketch_design
from raymine.search.state import State, offer_plan
from raymine.search.storable import storable


class DesignParameters(NamedTuple):
    """How the search's time is divided. Moves are for each decision, at most."""

    exploring: float = 0.3  # the share of the time in which chains start from new sketches
    designing: float = 0.92  # the share after which only the schedule is annealed
    sketch_every: int = 12  # steps, under a count of rounds
    chain: int = 3  # steps from a sketch
    tolerance: float = 0.002  # of the objective: a step that loses no more is still followed
    promise: float = 0.005  # one that loses no more is scheduled a second time
    # One step
    least_steps: int = 12  # that the time must hold
    pricing_share: float = 0.15  # of a step's time
    shaping_share: float = 0.6
    pricing_moves: int = 80
    melting_moves: int = 120
    reheating_moves: int = 30
    scheduling_moves: int = 150
    # Drawn for each step
    melting: float = 0.03  # the chance that the shapes are melted
    melting_heat: tuple[float, float] = (0.25, 0.5)
    reheat: tuple[float, float] = (-0.1, 0.3)
    growth: float = 0.05  # the most spread of the logarithm of each phase's new size
    sketch_spread: float = 0.25  # the same for a sketch's growth
    scheduling_heat: tuple[float, float] = (0.55, 0.7)


PARAMETERS = DesignParameters()


@storable
@dataclass(frozen=True)
class DesignMemory:
    steps: int = 0
    chain_left: int = 0  # steps that are followed whatever they give
    working: Plan | None = None  # the plan to go on from, if that is not the current one
    prices: Array | None = None  # [period, hard limit]: the latest shadow prices


def is_time_to_design(context: SearchContext, state: State, budget: Budget) -> bool:
    """Whether the next round should change shapes, and not just anneal the schedule."""
    if not context.problem.has_designed_phases or context.space.schedule_is_fixed or not context.guidance.starts:
        return False
    return state.step % 4 != 3 if budget.work < np.inf else budget.spent() < PARAMETERS.designing


def redesign_phases(context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
    """The state after one step."""
    memory, mines, decisions = state.recall(DesignMemory), list_designed_mines(context.space), context.space.decisions
    is_timed = budget.work == np.inf
    is_early = budget.spent() < PARAMETERS.exploring if is_timed else memory.steps % PARAMETERS.sketch_every == 0
    is_new = not memory.steps or (is_early and not memory.chain_left)
    plan, chain_left = memory.working or state.current.plan, max(memory.chain_left - 1, 0)
    plan = plan if np.array_equal(plan.strategy, state.strategy) else state.current.plan
    if is_new:
        growth = USUAL_GROWTH * np.exp(PARAMETERS.sketch_spread * rng.uniform(-1, 1))
        plan, chain_left = _sketch_plan(context, state.current.plan, mines, growth), PARAMETERS.chain - 1

    step = budget.lasting((budget.end - budget.start) / PARAMETERS.least_steps)
    prices = state.prices if memory.prices is None else memory.prices
    cooling = Cooling(max(PARAMETERS.scheduling_heat) if is_new else rng.uniform(*PARAMETERS.scheduling_heat))
    with step.muted() as quiet:
        part = quiet.part(PARAMETERS.pricing_share, PARAMETERS.pricing_moves * decisions * (1 + is_new))
        margins = Margins(context, plan, prices, state.prices, cooling, part, rng)
        plan, shaping = margins.plan, quiet.part(PARAMETERS.shaping_share / (1 - PARAMETERS.pricing_share))
        for number, shapes in enumerate(mines):
            plan = _reshape_mine(shapes, margins, plan, is_new, shaping.part(1 / (len(mines) - number)), rng)
    seconds = (1 - PARAMETERS.pricing_share - PARAMETERS.shaping_share) * (step.end - step.start)
    best = context.evaluator.value_of(state.current.plan)
    for _ in range(2):
        part = replace(budget.lasting(seconds), work=PARAMETERS.scheduling_moves * decisions)
        plan = anneal(context, plan, margins.prices, cooling, part, rng)
        value = context.evaluator.value_of(plan)
        if budget.is_over() or value < best - PARAMETERS.promise * abs(best):
            break

    state = offer_plan(context, state, plan, budget, rng)
    working = plan if chain_left or value >= best - PARAMETERS.tolerance * abs(best) else None
    return state.remember(DesignMemory(memory.steps + 1, chain_left, working, margins.prices))


def _sketch_plan(context: SearchContext, plan: Plan, mines: list[Shapes], growth: float) -> Plan:
    """The plan with the periods of the start, which ignores the phases, and with designs sketched from those."""
    first, period, phase = context.guidance.starts[0], plan.period.copy(), plan.phase
    for shapes in mines:
        own = period[shapes.mine.blocks] = first.period[shapes.mine.blocks]
        phase = shapes.write_ranks(sketch_design(shapes, own, context.problem.periods, growth), phase)
    return replace(plan, period=period, phase=phase, policy=first.policy, destination=first.destination)


def _reshape_mine(
    shapes: Shapes, margins: Margins, plan: Plan, is_new: bool, budget: Budget, rng: np.random.Generator
) -> Plan:
    """The plan with a new design for a mine. Its periods there only say how fast each phase should go."""
    prices, when = margins.price_shapes(shapes, rng)
    prices = prices._replace(growth=np.exp(rng.normal(0, PARAMETERS.growth * rng.random(), shapes.count)))
    melts = is_new or rng.random() < PARAMETERS.melting
    cooling = Cooling(rng.uniform(*PARAMETERS.melting_heat if melts else PARAMETERS.reheat), melts=melts, forgets=True)
    moves = (PARAMETERS.melting_moves if melts else PARAMETERS.reheating_moves) * shapes.movable.sum() + 5000
    budget = replace(budget, work=moves)
    rank, period = shapes.anneal(shapes.read_ranks(plan.phase), prices, cooling, budget, rng), plan.period.copy()
    period[shapes.mine.blocks] = when[rank, np.arange(len(rank))]
    rank = mend_design(shapes, rank, prices.values, repair=shapes.make_repair(prices, budget, rng))
    return replace(plan, period=period, phase=shapes.write_ranks(rank, plan.phase))

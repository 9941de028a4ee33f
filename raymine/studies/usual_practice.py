"""A plan made the usual way: nested shells as phases, mined bench by bench, under cut-offs that never change.

The shapes know nothing of the schedule. The pace of the phases is annealed, and the best of a few sets of cut-offs is
kept, so that the plan is as good as that way of working allows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.analysis.evaluate import evaluate_plan
from raymine.analysis.ultimate_pit import find_gain_shells
from raymine.islands.worker_context import WorkerContext
from raymine.jit import Array
from raymine.methods import choose
from raymine.model.clusters import fit_clusters
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.model.problem import Phases, Problem
from raymine.model.progress import Monitor
from raymine.model.result import Result
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.mip.trips import complete_rail_plan
from raymine.search.phasing.bodies import mend_design
from raymine.search.phasing.shapes import ShapePrices, Shapes
from raymine.search.phasing.sketches import list_designed_mines, sketch_design
from raymine.search.strategy.first import start_search
from raymine.search.tidying import tidy_plan
from raymine.solver import Options
from raymine.valuation.alone import block_values

USUAL_PHASES = 4  # for a mine that has no `phases`


class PracticeParameters(NamedTuple):
    """Shares are of the time that is left, and moves are for each decision, at most."""

    shells: int = 50
    start_share: float = 0.25
    widening_share: float = 0.4
    widening_moves: int = 150
    widening_heat: float = 0.3
    inertia: float = 0.1  # what it costs to move a block out of its shell's phase, in the value of a mean block
    fall: float = 0.8  # of the temperature from one phase to the next
    cut_offs: int = 4  # sets that are tried
    least_runs: int = 4
    scheduling_moves: int = 1000
    scheduling_heat: float = 0.7


PARAMETERS = PracticeParameters()


def give_phases(problem: Problem) -> Problem:
    """The problem with designed phases in each mine that has none."""
    usual = Phases(USUAL_PHASES, None, None, None)
    return replace(problem, mines=tuple(replace(mine, phases=mine.phases or usual) for mine in problem.mines))


def plan_as_usual(problem: Problem, options: Options, monitor: Monitor) -> Result:
    """For a problem of one orebody whose mines all have phases. It has the signature of `optimise`."""
    worker = WorkerContext(problem, fit_clusters(problem), choose("annealing", {}), options.seed, False)
    monitor.start_clock(options.seconds)
    budget, rng = Budget(monitor, 0.0, options.seconds), worker.rng
    start = start_search(
        worker.context, worker.empty, None, budget.part(PARAMETERS.start_share), rng, "rounding", False
    )
    space = replace(worker.context.space, problem=start.context.problem, holds_routes=True)
    context, best = replace(start.context, space=space, origin=None), start.state.current
    values, destination = block_values(problem)
    plan = replace(best.plan, destination=np.where(problem.by_block, destination, best.plan.destination))
    mines = list_designed_mines(space)
    shell = find_gain_shells(context.problem, values, np.arange(1, PARAMETERS.shells + 1) / PARAMETERS.shells)
    for at, shapes in enumerate(mines):
        with budget.part(PARAMETERS.widening_share / (len(mines) - at)).muted() as part:
            rank = _design_from_shells(shapes, shell[shapes.mine.blocks], part, rng)
        plan = replace(plan, phase=shapes.write_ranks(rank, plan.phase))
    first = context.guidance.starts[0] if context.guidance.starts else plan
    plan = _schedule_best(
        context, replace(plan, period=first.period), _list_cut_offs(first), start.state.prices, budget, rng
    )
    result = evaluate_plan(problem, tidy_plan(context, plan), "conventional")
    return replace(result, seed=options.seed, islands=1, seconds=monitor.seconds)


def _design_from_shells(shapes: Shapes, shell: Array, budget: Budget, rng: np.random.Generator) -> Array:
    """Shells with about equal ore, changed as little as it takes to make them wide and each one body."""
    rank = sketch_design(shapes, shell, PARAMETERS.shells, 1.0)
    inside = rank < shapes.count
    objective = abs(shapes.worth[inside].sum()) or 1.0
    ranks = np.arange(shapes.count + 1)[:, None]
    values = (
        shapes.worth * (ranks < shapes.count)
        - PARAMETERS.inertia * objective / max(inside.sum(), 1) * (ranks != rank) * shapes.is_rock
    )
    prices = ShapePrices(
        values - values[-1], PARAMETERS.fall ** np.arange(shapes.count), objective, np.ones(shapes.count)
    )
    shapes.movable = shapes.movable & shapes.surround(inside)
    if shapes.mine.mining_width and inside.any():
        part = replace(budget, work=PARAMETERS.widening_moves * inside.sum() + 5000)
        rank = shapes.anneal(rank, prices, Cooling(PARAMETERS.widening_heat, melts=True), part, rng)
    return mend_design(shapes, rank, prices.values, repair=shapes.make_repair(prices, budget, rng))


def _list_cut_offs(first: Plan) -> Array:
    """[set, group]: destinations, as the relaxation has them in some periods. They range from high to marginal."""
    last = first.period[first.period < len(first.policy)].max(initial=0)
    return np.unique(first.policy[np.linspace(0, last, PARAMETERS.cut_offs + 1)[1:].astype(int)], axis=0)


def _schedule_best(
    context: SearchContext, plan: Plan, cut_offs: Array, prices: Array, budget: Budget, rng: np.random.Generator
) -> Plan:
    """Anneal the phases' paces under each set of cut-offs, and then again from the best."""
    evaluator, runs, best = context.evaluator, max(PARAMETERS.least_runs, len(cut_offs) + 1), None
    for run in range(runs):
        if run < len(cut_offs):
            plan = replace_closed_destinations(
                context.problem, replace(plan, policy=np.tile(cut_offs[run], (len(plan.policy), 1)))
            )
        part = budget.part(1 / (runs - run), PARAMETERS.scheduling_moves * context.space.decisions)
        plan = complete_rail_plan(evaluator, plan, part.part(0.1))
        found = evaluator.evaluate(anneal(context, plan, prices, Cooling(PARAMETERS.scheduling_heat), part, rng))
        best = found if best is None or found.beats(best) else best
        plan = best.plan
    return plan

"""The plan that the search starts from, with the prices and the bound that finding it gives.

An earlier plan that has the very clusters of `empty` keeps them. Otherwise the centres are placed anew.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, carry_over_policy, replace_closed_destinations
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.linear.linearise import LinearModel
from raymine.search.local.context import Guidance, SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.mip.trips import complete_rail_plan, find_loads
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import GUIDE_STEPS, RelaxedProblem
from raymine.search.relaxation.rail_bound import Outline, solve_tonnage_outline
from raymine.search.relaxation.scenario_duals import solve_with_scenario_duals
from raymine.search.relaxation.scenario_routes import bound_with_scenario_routes, choose_route_classes
from raymine.search.starts.centres import list_placeable_materials, place_centres
from raymine.search.starts.first_plans import make_first_plans, update_earlier_plan
from raymine.search.state import State

_MOST_STEPS = 60
_TRIALS, _TRIAL_STEPS = 3, 2  # of relaxations that only move the tangent, to see whether other blocks pay there


class Start(NamedTuple):
    context: SearchContext  # with the centres, the candidate blocks and the guidance that it has found
    state: State
    why_unproven: str  # should the run end with no bound
    why_empty: str | None = None  # should it end with nothing mined
    tighten: Callable[[Budget], float | None] | None = None  # gives a bound that may be lower, if time allows


def start_from_schedule(
    context: SearchContext,
    empty: Plan,
    earlier: Plan | None,
    period: Array,
    destination: Array,
    rng: np.random.Generator,
    budget: Budget | None = None,
) -> Start:
    """A start for searching all but the schedule. A block's destination is only a first guess, and -1 for none."""
    problem, budget, is_mined = context.problem, budget or Budget(Monitor()), period < context.problem.periods
    if list_placeable_materials(problem.flowsheet, empty.clusters) and not (
        _shares_clusters(earlier, empty) or budget.is_over()
    ):
        relaxation = Relaxation(RelaxedProblem(problem, empty.clusters, only=is_mined), 0.2 * budget.seconds_left)
        if len(relaxation.relaxed.blocks):
            relaxation.route(period, budget.part(0.2, GUIDE_STEPS))
            context, empty = _place_centres(context, relaxation, empty, budget.part(0.2))
    context = context.allow_blocks(is_mined, problem.earliest)
    plan = _take_over(earlier, problem, empty) if earlier else empty
    plan = replace(plan, period=period, destination=np.where(destination < 0, plan.destination, destination))
    transport, evaluator = problem.flowsheet.transport, context.evaluator
    use = np.ones(transport.hours.shape, bool) if transport and not earlier else None
    best = evaluator.evaluate(complete_rail_plan(evaluator, replace_closed_destinations(problem, plan), budget, use))
    return Start(context, _first_state(context, best, best, {}, None, rng), "the schedule is fixed")


def start_from_relaxation(
    context: SearchContext,
    empty: Plan,
    earlier: Plan | None,
    budget: Budget,
    rng: np.random.Generator,
    kind: str,
    every_block: bool,
) -> Start:
    """The relaxation gives every kind of start its bound, its prices and its first destinations."""
    problem, monitor = context.problem, budget.monitor
    monitor.report(phase="relaxing")
    relaxed = RelaxedProblem(problem, empty.clusters)
    relaxation, proof = _relax(relaxed, budget.part(0.85) if problem.flowsheet.transport else budget, kind != "periods")
    if not _shares_clusters(earlier, empty):
        context, empty = _place_centres(context, relaxation, empty, budget.part(0.3))
    first_bound = proof.bound
    if (relaxed.is_curved or empty.clusters) and not budget.is_over() and relaxed.widen():
        relaxation, proof = _relax(relaxed, budget.part(0.7), kind != "periods")
    bound, trains = proof.bound, None
    if problem.flowsheet.transport and bound is not None:
        trains = solve_tonnage_outline(
            problem, relaxed.model, proof.relaxed.model.terms, proof.proving_prices, budget.part(0.3)
        )
        bound -= trains.loss
    bound = min((each for each in (bound, first_bound) if each is not None), default=None)
    monitor.report(phase="rounding", bound=bound)
    model = relaxation.relaxed.model
    prices, penalties = _by_limit(model, relaxation.prices), _by_limit(model, model.penalty)
    ratios = {key: np.minimum(prices[key] / np.where(most > 0, most, 1.0), 1.0) for key, most in penalties.items()}

    evaluator, movable, plans = context.evaluator, relaxed.candidates | every_block, []
    if earlier:
        earlier = update_earlier_plan(context, _take_over(earlier, problem, empty), relaxed.earliest, budget)
        plans.append(complete_rail_plan(evaluator, earlier, budget.part(0.3)))
        movable |= plans[-1].period < problem.periods
    context = context.allow_blocks(movable, relaxed.earliest)
    starts = make_first_plans(kind, context, relaxation, empty, budget, rng) if len(relaxed.blocks) else []
    fleet = _first_fleet(context, starts[0], trains) if starts else None
    context = replace(context, guidance=Guidance(tuple(starts), ratios, None if earlier else fleet))
    plans += [complete_rail_plan(evaluator, plan, budget, fleet) for plan in starts[:1]]
    judged = [evaluator.evaluate(plan) for plan in plans]
    if not any(each.value is not None and each.value > evaluator.value_of(empty) for each in judged):
        judged.insert(0, evaluator.evaluate(empty))
    best = judged[0]
    for candidate in judged[1:]:
        best = candidate if candidate.beats(best) else best

    current = best if earlier and best.plan is plans[0] else judged[-1]
    state = _first_state(context, best, current, prices if relaxation.is_feasible else {}, bound, rng)
    why_empty = "Nothing is mined: no plan was found that keeps the hard limits and pays its costs and penalties."
    if not len(relaxed.blocks):
        why_empty = "Nothing is worth mining: at these prices and costs no block pays for itself and those above it."
    classes = choose_route_classes(proof)
    tighten = None if classes is None else partial(bound_with_scenario_routes, proof, classes)
    return Start(context, state, relaxed.unproven or "the time was too short", why_empty, tighten)


def _relax(relaxed: RelaxedProblem, budget: Budget, by_scenario: bool) -> tuple[Relaxation, Relaxation]:
    """The relaxation to follow, which may have prices `by_scenario`, and the one that proved the least bound."""
    relaxation = Relaxation(relaxed, budget.seconds_left)
    for _ in range(_TRIALS * relaxed.is_curved):
        relaxation.solve(budget.part(0.2, _TRIAL_STEPS), 1e-3)
        if budget.is_over() or not relaxed.widen():
            break
        relaxation = Relaxation(relaxed, budget.seconds_left)
    if relaxed.is_exact:
        relaxation.solve(budget.part(0.9, _MOST_STEPS), 2e-5)
    else:
        relaxation.solve(budget.part(0.7, GUIDE_STEPS - _TRIAL_STEPS if relaxed.is_curved else _MOST_STEPS), 1e-3)
    if relaxation.bound is None:
        relaxation.prove_bound(budget)
    sharper = solve_with_scenario_duals(relaxed, budget.part(0.3, _MOST_STEPS))
    if sharper is None or sharper.bound is None or relaxation.bound is None:
        return relaxation, relaxation
    is_better = by_scenario and sharper.bound < relaxation.bound and sharper.is_feasible
    return sharper if is_better else relaxation, sharper if sharper.bound < relaxation.bound else relaxation


def _shares_clusters(earlier: Plan | None, empty: Plan) -> bool:
    return earlier is not None and earlier.clusters is empty.clusters


def _take_over(earlier: Plan, problem: Problem, empty: Plan) -> Plan:
    return earlier if _shares_clusters(earlier, empty) else carry_over_policy(earlier, problem, empty)


def _place_centres(
    context: SearchContext, relaxation: Relaxation, empty: Plan, budget: Budget
) -> tuple[SearchContext, Plan]:
    """The context and the empty plan with better centres, which the relaxation takes too."""
    clusters = place_centres(relaxation, empty.clusters, budget)
    if clusters is not empty.clusters:
        context = context.with_clusters(clusters)
        relaxation.regroup(context.evaluator.ledgers.group)
    return context, replace(empty, clusters=clusters)


def _first_fleet(context: SearchContext, plan: Plan, trains: Outline | None) -> Array | None:
    """The outline's trains if demand drives it as it does the plan. It sees no revenue, so may ship far less."""
    return trains.use if trains and trains.shipped > 0.9 * find_loads(context.evaluator, plan).sum() else None


def _by_limit(model: LinearModel, table: Array) -> dict[tuple[str, str], Array]:
    """A [period, term] table by target and side, summed over classes of scenarios."""
    sums: dict[tuple[str, str], Array] = {}
    for term, column in zip(model.terms, table.T, strict=True):
        sums[term.name, term.limit.side] = sums.get((term.name, term.limit.side), 0.0) + column
    return sums


def _first_state(
    context: SearchContext,
    best: Candidate,
    current: Candidate,
    prices: dict[tuple[str, str], Array],
    bound: float | None,
    rng: np.random.Generator,
) -> State:
    """`prices` are the relaxation's, by target and side."""
    hard, sample = context.evaluator.ledgers.compiled.hard, context.evaluator.sample
    table = np.zeros((context.problem.periods, len(hard)))
    for limit, term in enumerate(hard):
        table[:, limit] = prices.get((term.name, term.limit.side), 0.0)
    return State(best=best, current=current, prices=table, bound=bound, sample=sample, seed=int(rng.integers(2**63)))

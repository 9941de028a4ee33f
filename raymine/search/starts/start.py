"""Builds the initial solution of a search, with the dual prices and the bound that are found on the way.

Both ways to start take an `empty` plan, which mines nothing and has the first cluster centres. They may also take an
`earlier` plan, as a warm start. If that has the same `clusters` object as `empty`, the centres are kept. Otherwise they
are placed anew, and the earlier policy is carried over to them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, adopt_phases, carry_over_policy, replace_closed_destinations
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.search.budget import TOO_SHORT, Budget
from raymine.search.linear.linearise import LinearModel, find_limit_prices
from raymine.search.local.context import Guidance, SearchContext
from raymine.search.local.evaluator import Candidate
from raymine.search.local.reach import widen_pit
from raymine.search.mip.trips import complete_rail_plan, find_loads
from raymine.search.relaxation.bienstock_zuckerberg import PARAMETERS as RELAXATION
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.rail_bound import Outline, solve_tonnage_outline
from raymine.search.relaxation.scenario_duals import solve_with_scenario_duals
from raymine.search.relaxation.scenario_routes import bound_with_scenario_routes, choose_route_classes
from raymine.search.starts.centres import list_placeable_materials, place_centres
from raymine.search.starts.first_plans import make_first_plans, update_earlier_plan
from raymine.search.starts.phased_plans import phase_first_plan
from raymine.search.starts.wide_plans import cut_first_plans
from raymine.search.state import State


class StartParameters(NamedTuple):
    """How the start's time is divided. Each share is of the time that is left when its step begins."""

    # Solving the relaxation
    most_steps: int = 60  # where the flowsheet is linear
    exact_share: float = 0.9  # for a relaxation that proves its bound as it goes
    exact_gap: float = 2e-5  # relative, at which that stops
    inexact_share: float = 0.7  # for any other relaxation
    inexact_gap: float = 1e-3  # relative, at which that stops
    scenario_share: float = 0.3  # for the relaxation with prices by class of scenarios
    share_with_trains: float = 0.85  # for all of the above together, where there are trains
    widened_share: float = 0.7  # for all of the above again, after more candidate blocks were found
    # Short trial relaxations that only move the tangent, to see whether other blocks pay there
    trials: int = 3  # the most of them
    trial_steps: int = 2  # for each
    trial_share: float = 0.2  # for each
    # After the relaxation
    centres_share: float = 0.3  # for placing the clusters' centres
    outline_share: float = 0.3  # for tightening the bound by the trains
    earlier_trips_share: float = 0.3  # for the trips of an earlier plan
    least_shipped: float = 0.9  # of the first plan's loads, that the outline must ship for its fleet to be used
    # With a fixed schedule
    routing_share: float = 0.2  # for the relaxation of the routes, and again for placing the centres


PARAMETERS = StartParameters()


class Start(NamedTuple):
    """What a search begins with."""

    context: SearchContext  # with the centres, the candidate blocks and the guidance that it has found
    state: State
    why_unproven: str  # the reason to give if the run ends with no bound
    why_empty: str | None = None  # the note to give if it ends with nothing mined
    tighten: Callable[[Budget], float | None] | None = None  # gives a bound that may be lower, if time allows
    owes_bound: bool = False  # whether the start has left it to `tighten` to prove one at all


def start_from_schedule(
    context: SearchContext,
    empty: Plan,
    earlier: Plan | None,
    period: Array,
    destination: Array,
    rng: np.random.Generator,
    budget: Budget | None = None,
    phase: Array | None = None,
) -> Start:
    """A start whose schedule is fixed to the [block] `period`, for a search of all other decisions.

    `destination` [block] is only a first guess of each block's node, with -1 for none. `phase` is as in a plan.
    """
    problem, budget, is_mined = context.problem, budget or Budget(Monitor()), period < context.problem.periods
    if list_placeable_materials(problem.flowsheet, empty.clusters) and not (
        _shares_clusters(earlier, empty) or budget.is_over()
    ):
        share = PARAMETERS.routing_share
        relaxation = Relaxation(RelaxedProblem(problem, empty.clusters, only=is_mined), share * budget.seconds_left)
        if len(relaxation.relaxed.blocks):
            relaxation.route(period, budget.part(share, RELAXATION.tangent_steps))
            context, empty = _place_centres(context, relaxation, empty, budget.part(share))
    context = context.allow_blocks(is_mined, problem.earliest)
    plan = _adopt_earlier_plan(earlier, problem, empty) if earlier else empty
    plan = replace(plan, period=period, destination=np.where(destination < 0, plan.destination, destination))
    plan = plan if phase is None else replace(plan, phase=phase)
    transport, evaluator = problem.flowsheet.transport, context.evaluator
    use = np.ones(transport.hours.shape, bool) if transport and not earlier else None
    best = evaluator.evaluate(complete_rail_plan(evaluator, replace_closed_destinations(problem, plan), budget, use))
    return Start(context, _make_first_state(context, best, best, {}, None, rng), "the schedule is fixed")


def start_from_relaxation(
    context: SearchContext,
    empty: Plan,
    earlier: Plan | None,
    budget: Budget,
    rng: np.random.Generator,
    kind: str,
    every_block: bool,
) -> Start:
    """A start whose first schedule is of a `kind` in `STARTS`, unless the earlier or the empty plan is better.

    Every kind takes its bound, its prices and its first destinations from the relaxation. With `every_block` the search
    may mine any block, and not only the relaxation's candidates.
    """
    problem, monitor = context.problem, budget.monitor
    monitor.report(phase="relaxing")
    relaxed = RelaxedProblem(problem, empty.clusters)
    part = budget.part(PARAMETERS.share_with_trains) if problem.flowsheet.transport else budget
    relaxation, proof = _solve_relaxation(relaxed, part, kind != "periods")
    if not _shares_clusters(earlier, empty):
        context, empty = _place_centres(context, relaxation, empty, budget.part(PARAMETERS.centres_share))
    first_bound = proof.bound
    if (relaxed.is_curved or empty.clusters) and not budget.is_over() and relaxed.widen():
        relaxation, proof = _solve_relaxation(relaxed, budget.part(PARAMETERS.widened_share), kind != "periods")
    bound, trains = proof.bound, None
    if problem.flowsheet.transport and bound is not None:
        trains = solve_tonnage_outline(
            problem,
            relaxed.model,
            proof.relaxed.model.terms,
            proof.proving_prices,
            budget.part(PARAMETERS.outline_share),
        )
        bound -= trains.loss
    bound = min((each for each in (bound, first_bound) if each is not None), default=None)
    monitor.report(phase="rounding", bound=bound)
    model = relaxation.relaxed.model
    prices, penalties = _sum_by_limit(model, relaxation.prices), _sum_by_limit(model, model.penalty)
    own = _sum_by_limit(model, find_limit_prices(model.terms, relaxation.prices))
    ratios = {key: np.minimum(own[key] / np.where(most > 0, most, 1.0), 1.0) for key, most in penalties.items()}
    prices = prices if relaxation.is_feasible and relaxation.steps else {}

    evaluator, movable, plans = context.evaluator, relaxed.candidates | every_block, []
    if earlier:
        earlier = update_earlier_plan(context, _adopt_earlier_plan(earlier, problem, empty), relaxed.earliest, budget)
        plans.append(complete_rail_plan(evaluator, earlier, budget.part(PARAMETERS.earlier_trips_share)))
        movable |= plans[-1].period < problem.periods
    if problem.has_hard_shapes:
        movable = widen_pit(problem, evaluator.ledgers.floors, movable)
    for mine in problem.mines:
        if mine.phases and mine.phases.design is not None:  # a bench is finished whatever its blocks are worth
            movable[mine.blocks] = relaxed.earliest[mine.blocks] < problem.periods
    context = context.allow_blocks(movable, relaxed.earliest)
    starts = make_first_plans(kind, context, relaxation, empty, budget, rng) if len(relaxed.blocks) else []
    fleet = _choose_first_fleet(context, starts[0], trains) if starts else None
    context = replace(
        context, guidance=Guidance(tuple(starts), ratios, None if earlier else fleet, shadow_prices=prices)
    )
    plans += [complete_rail_plan(evaluator, plan, budget, fleet) for plan in starts[:1]]
    if problem.has_phases:
        plans = [phase_first_plan(context, plan, budget) for plan in plans]
    if problem.needs_room and plans:
        context, plans = cut_first_plans(context, plans, budget)
    judged = [evaluator.evaluate(plan) for plan in plans]
    if not any(each.value is not None and each.value > evaluator.value_of(empty) for each in judged):
        judged.insert(0, evaluator.evaluate(empty))
    best = judged[0]
    for candidate in judged[1:]:
        best = candidate if candidate.beats(best) else best

    current = best if earlier and best.plan is plans[0] else judged[-1]
    state = _make_first_state(context, best, current, prices, bound, rng)
    why_empty = "Nothing is mined: no plan was found that keeps the hard limits and pays its costs and penalties."
    if not len(relaxed.blocks):
        why_empty = "Nothing is worth mining: at these prices and costs no block pays for itself and those above it."
    elif context.guidance.melts or problem.has_phases:
        why_empty = (
            f"Nothing is mined: no plan was found that pays under {problem.hard_shape_key}. Check its size and units."
        )
    owes_bound = bound is None and _defers_proof(relaxed, budget)
    tighten = partial(_tighten_bound, [proof]) if owes_bound or choose_route_classes(proof) is not None else None
    return Start(context, state, relaxed.unproven or TOO_SHORT, why_empty, tighten, owes_bound)


def _defers_proof(relaxed: RelaxedProblem, budget: Budget) -> bool:
    """Whether another core proves the bound beside the search. Trains and the CVaR have proofs that build on it."""
    flowsheet = relaxed.problem.flowsheet
    is_beside = budget.cores > 1 and budget.end < np.inf
    return is_beside and not (relaxed.unproven or relaxed.is_exact or flowsheet.transport or flowsheet.aversion)


def _tighten_bound(holder: list[Relaxation], budget: Budget) -> float | None:
    """The solved relaxation is taken out of its `holder`, so that its memory is free afterwards."""
    solved = holder.pop()
    if solved.bound is None:
        solved.prove_bound(budget)
        budget.monitor.report(bound=solved.bound)
    classes = choose_route_classes(solved)
    return solved.bound if classes is None else bound_with_scenario_routes(solved, classes, budget)


def _solve_relaxation(relaxed: RelaxedProblem, budget: Budget, by_scenario: bool) -> tuple[Relaxation, Relaxation]:
    """Solve the relaxation. Returns the one to round, and the one that proved the least bound.

    Either may be the relaxation with prices by class of scenarios, but the first only if `by_scenario`.
    """
    relaxation = Relaxation(relaxed, budget.seconds_left)
    for _ in range(PARAMETERS.trials * relaxed.is_curved):
        relaxation.solve(budget.part(PARAMETERS.trial_share, PARAMETERS.trial_steps), PARAMETERS.inexact_gap)
        if budget.is_over() or not relaxed.widen():
            break
        relaxation = Relaxation(relaxed, budget.seconds_left)
    if relaxed.is_exact:
        relaxation.solve(budget.part(PARAMETERS.exact_share, PARAMETERS.most_steps), PARAMETERS.exact_gap)
    else:
        left = max(RELAXATION.tangent_steps - PARAMETERS.trial_steps - relaxation.steps, 1)
        steps = left if relaxed.is_curved else PARAMETERS.most_steps
        relaxation.solve(budget.part(PARAMETERS.inexact_share, steps), PARAMETERS.inexact_gap)
    if relaxation.bound is None and not _defers_proof(relaxed, budget):
        relaxation.prove_bound(budget)
    by_class = solve_with_scenario_duals(relaxed, budget.part(PARAMETERS.scenario_share, PARAMETERS.most_steps))
    if by_class is None or by_class.bound is None or relaxation.bound is None:
        return relaxation, relaxation
    is_better = by_scenario and by_class.bound < relaxation.bound and by_class.is_feasible
    return by_class if is_better else relaxation, by_class if by_class.bound < relaxation.bound else relaxation


def _shares_clusters(earlier: Plan | None, empty: Plan) -> bool:
    return earlier is not None and earlier.clusters is empty.clusters


def _adopt_earlier_plan(earlier: Plan, problem: Problem, empty: Plan) -> Plan:
    """The earlier plan, with its policy carried over to the clusters of `empty` if those are not its own."""
    earlier = replace(adopt_phases(problem, earlier), class_limits=empty.class_limits)
    return earlier if _shares_clusters(earlier, empty) else carry_over_policy(earlier, problem, empty)


def _place_centres(
    context: SearchContext, relaxation: Relaxation, empty: Plan, budget: Budget
) -> tuple[SearchContext, Plan]:
    """The context and the empty plan with better centres. The relaxation is regrouped by them too."""
    clusters = place_centres(relaxation, empty.clusters, budget)
    if clusters is not empty.clusters:
        context = context.with_clusters(clusters)
        relaxation.regroup(context.evaluator.ledgers.group)
    return context, replace(empty, clusters=clusters)


def _choose_first_fleet(context: SearchContext, plan: Plan, trains: Outline | None) -> Array | None:
    """[period, train] bool: the outline's fleet, if it ships about as much as the plan does, and else None.

    The outline sees no revenue. So unless demand drives the shipments, it may ship far less than the plan.
    """
    if trains and trains.shipped > PARAMETERS.least_shipped * find_loads(context.evaluator, plan).sum():
        return trains.use
    return None


def _sum_by_limit(model: LinearModel, table: Array) -> dict[tuple[str, str], Array]:
    """The columns of a [period, term] table by target and side, summed over classes of scenarios."""
    sums: dict[tuple[str, str], Array] = {}
    for term, column in zip(model.terms, table.T, strict=True):
        sums[term.name, term.limit.side] = sums.get((term.name, term.limit.side), 0.0) + column
    return sums


def list_hard_prices(context: SearchContext, prices: dict[tuple[str, str], Array]) -> Array:
    """[period, hard limit], from a linear model's [period] dual prices by target and side."""
    hard = context.evaluator.ledgers.compiled.hard
    table = np.zeros((context.problem.periods, len(hard)))
    for limit, term in enumerate(hard):
        table[:, limit] = prices.get((term.name, term.limit.side), 0.0)
    return find_limit_prices(hard, table)


def _make_first_state(
    context: SearchContext,
    best: Candidate,
    current: Candidate,
    prices: dict[tuple[str, str], Array],
    bound: float | None,
    rng: np.random.Generator,
) -> State:
    """The search's first state. `prices` are the relaxation's [period] dual prices, by target and side."""
    table, sample = list_hard_prices(context, prices), context.evaluator.sample
    if sample.tail_size:
        sample = sample.redraw(context.problem, current.figures.outcomes[:, 1], rng)
    return State(best=best, current=current, prices=table, bound=bound, sample=sample, seed=int(rng.integers(2**63)))

"""The plan that the search starts from, with the prices and the bound that finding it gives.

An earlier plan that has the very clusters of `empty` keeps them. Otherwise the centres are placed anew.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, carried
from raymine.model.problem import Problem
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.linear.linearise import LinearModel
from raymine.search.local.workspace import Workspace
from raymine.search.mip.trips import complete_rail_plan, find_loads
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import GUIDE_STEPS, RelaxedProblem
from raymine.search.relaxation.rail_bound import Outline, outline
from raymine.search.relaxation.scenario_duals import solve_with_scenario_duals
from raymine.search.relaxation.scenario_routes import bound_with_scenario_routes, choose_route_classes
from raymine.search.starts.centres import place_centres, placeable
from raymine.search.starts.first_plans import first_plans, update_earlier_plan
from raymine.search.state import State

_MOST_STEPS = 60
_TRIALS, _TRIAL_STEPS = 3, 2  # of relaxations that only move the tangent, to see whether other blocks pay there


class Start(NamedTuple):
    state: State
    why_unproven: str  # should the run end with no bound
    why_empty: str | None = None  # should it end with nothing mined
    tighten: Callable[[Budget], float | None] | None = None  # gives a bound that may be lower, if time allows


def start_from_schedule(
    space: Workspace,
    empty: Plan,
    earlier: Plan | None,
    period: Array,
    destination: Array,
    rng: np.random.Generator,
    budget: Budget | None = None,
) -> Start:
    """A start for searching all but the schedule. A block's destination is only a first guess, and -1 for none."""
    problem, budget, is_mined = space.problem, budget or Budget(Monitor()), period < space.problem.periods
    if placeable(problem.flowsheet, empty.clusters) and not (_shares_clusters(earlier, empty) or budget.is_over()):
        relaxation = Relaxation(RelaxedProblem(problem, empty.clusters, only=is_mined), 0.2 * budget.seconds_left)
        if len(relaxation.relaxed.blocks):
            relaxation.route(period, budget.part(0.2, GUIDE_STEPS))
            empty = _with_placed_centres(space, relaxation, empty, budget.part(0.2))
    plan = _taken_over(earlier, problem, empty) if earlier else empty
    space.allow(is_mined, problem.earliest)
    plan = replace(plan, period=period, destination=np.where(destination < 0, plan.destination, destination))
    use = (
        np.ones(problem.flowsheet.transport.hours.shape, bool) if problem.flowsheet.transport and not earlier else None
    )
    plan = complete_rail_plan(space, space.with_open_destinations(plan), budget, use)
    best, prices = space.evaluate(plan), _hard_prices(space, {})
    state = State(best=best, current=best, prices=prices, bound=None, seed=int(rng.integers(2**63)))
    return Start(state, "the schedule is fixed")


def start_from_relaxation(
    space: Workspace,
    empty: Plan,
    earlier: Plan | None,
    budget: Budget,
    rng: np.random.Generator,
    kind: str,
    every_block: bool,
) -> Start:
    """The relaxation gives every kind of start its bound, its prices and its first destinations."""
    problem, monitor = space.problem, budget.monitor
    monitor.report(phase="relaxing")
    relaxed = RelaxedProblem(problem, empty.clusters)
    relaxation, proof = _relax(relaxed, budget.part(0.85) if problem.flowsheet.transport else budget, kind != "periods")
    if not _shares_clusters(earlier, empty):
        empty = _with_placed_centres(space, relaxation, empty, budget.part(0.3))
    first_bound = proof.bound
    if (relaxed.is_curved or empty.clusters) and not budget.is_over() and relaxed.widen():
        relaxation, proof = _relax(relaxed, budget.part(0.7), kind != "periods")
    bound, trains = proof.bound, None
    if problem.flowsheet.transport and bound is not None:
        trains = outline(problem, relaxed.model, proof.relaxed.model.terms, proof.proving_prices, budget.part(0.3))
        bound -= trains.loss
    bound = min((each for each in (bound, first_bound) if each is not None), default=None)
    monitor.report(phase="rounding", bound=bound)
    model = relaxation.relaxed.model
    prices, penalties = _by_limit(model, relaxation.prices), _by_limit(model, model.penalty)
    space.dual_ratios = {
        key: np.minimum(prices[key] / np.where(most > 0, most, 1.0), 1.0) for key, most in penalties.items()
    }

    movable = relaxed.candidates | every_block
    plans = []
    if earlier:
        earlier = _taken_over(earlier, problem, empty)
        earlier = update_earlier_plan(space, earlier, relaxed.earliest, budget)
        plans.append(complete_rail_plan(space, earlier, budget.part(0.3)))
        movable |= plans[-1].period < problem.periods
    space.allow(movable, relaxed.earliest)
    starts = first_plans(kind, space, relaxation, empty, budget, rng) if len(relaxed.blocks) else []
    space.starts = tuple(starts)
    fleet = _first_fleet(space, starts[0], trains) if starts else None
    plans += [complete_rail_plan(space, plan, budget, fleet) for plan in starts[:1]]
    judged = [space.evaluate(plan) for plan in plans]
    if not any(each.value is not None and each.value > space.value_of(empty) for each in judged):
        judged.insert(0, space.evaluate(empty))
    best = judged[0]
    for candidate in judged[1:]:
        best = candidate if candidate.beats(best) else best

    current = best if earlier and best.plan is plans[0] else judged[-1]
    hard = _hard_prices(space, prices if relaxation.is_feasible else {})
    state = State(best=best, current=current, prices=hard, bound=bound, seed=int(rng.integers(2**63)))
    state = state.remembering(fleet=None if earlier else fleet)
    why_empty = "Nothing is mined: no plan was found that keeps the hard limits and pays its costs and penalties."
    if not len(relaxed.blocks):
        why_empty = "Nothing is worth mining: at these prices and costs no block pays for itself and those above it."
    classes = choose_route_classes(proof)
    tighten = None if classes is None else partial(bound_with_scenario_routes, proof, classes)
    return Start(state, relaxed.unproven or "the time was too short", why_empty, tighten)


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


def _taken_over(earlier: Plan, problem: Problem, empty: Plan) -> Plan:
    return earlier if _shares_clusters(earlier, empty) else carried(earlier, problem, empty)


def _with_placed_centres(space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget) -> Plan:
    """The workspace and the relaxation take the new centres too."""
    clusters = place_centres(relaxation, empty.clusters, budget)
    if clusters is not empty.clusters:
        space.ledgers.regroup(clusters)
        relaxation.regroup(space.ledgers.group)
    return replace(empty, clusters=clusters)


def _first_fleet(space: Workspace, plan: Plan, trains: Outline | None) -> Array | None:
    """The outline's trains if demand drives it as it does the plan. It sees no revenue, so may ship far less."""
    return trains.use if trains and trains.shipped > 0.9 * find_loads(space, plan).sum() else None


def _by_limit(model: LinearModel, table: Array) -> dict[tuple[str, str], Array]:
    """A [period, term] table by target and side, summed over classes of scenarios."""
    sums: dict[tuple[str, str], Array] = {}
    for term, column in zip(model.terms, table.T, strict=True):
        sums[term.name, term.limit.side] = sums.get((term.name, term.limit.side), 0.0) + column
    return sums


def _hard_prices(space: Workspace, prices: dict[tuple[str, str], Array]) -> Array:
    table = np.zeros((space.problem.periods, len(space.ledgers.compiled.hard)))
    for limit, term in enumerate(space.ledgers.compiled.hard):
        table[:, limit] = prices.get((term.name, term.limit.side), 0.0)
    return table

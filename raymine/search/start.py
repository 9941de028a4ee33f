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
from raymine.search.adaptive import adaptive_classes, tightened
from raymine.search.budget import Budget
from raymine.search.centres import placeable, placed_centres
from raymine.search.first_plans import brought_up_to_date, first_plans
from raymine.search.haul.fitting import completed, loads_of
from raymine.search.haul.tonnage import Outline, outline
from raymine.search.linear import LinearModel
from raymine.search.relaxation import Relaxation
from raymine.search.relaxed import GUIDE_STEPS, Relaxed
from raymine.search.sharpen import sharpened
from raymine.search.state import State
from raymine.search.workspace import Workspace

_MOST_STEPS = 60
_TRIALS, _TRIAL_STEPS = 3, 2  # of relaxations that only move the tangent, to see whether other blocks pay there


class Start(NamedTuple):
    state: State
    why_unproven: str  # should the run end with no bound
    why_empty: str | None = None  # should it end with nothing mined
    tighten: Callable[[Budget], float | None] | None = None  # gives a bound that may be lower, if time allows


def from_schedule(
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
    if placeable(problem.sheet, empty.clusters) and not (_shares_clusters(earlier, empty) or budget.is_over()):
        relaxation = Relaxation(Relaxed(problem, empty.clusters, only=is_mined), 0.2 * budget.seconds_left)
        if len(relaxation.relaxed.blocks):
            relaxation.route(period, budget.part(0.2, GUIDE_STEPS))
            empty = _with_placed_centres(space, relaxation, empty, budget.part(0.2))
    plan = _taken_over(earlier, problem, empty) if earlier else empty
    space.allow(is_mined, problem.earliest)
    plan = replace(plan, period=period, destination=np.where(destination < 0, plan.destination, destination))
    use = np.ones(problem.sheet.transport.hours.shape, bool) if problem.sheet.transport and not earlier else None
    plan = completed(space, space.with_open_destinations(plan), budget, use)
    best, prices = space.judge(plan), _hard_prices(space, {})
    state = State(best=best, current=best, prices=prices, bound=None, seed=int(rng.integers(2**63)))
    return Start(state, "the schedule is fixed")


def from_relaxation(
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
    relaxed = Relaxed(problem, empty.clusters)
    relaxation, proof = _relax(relaxed, budget.part(0.85) if problem.sheet.transport else budget, kind != "periods")
    if not _shares_clusters(earlier, empty):
        empty = _with_placed_centres(space, relaxation, empty, budget.part(0.3))
    first_bound = proof.bound
    if (relaxed.is_curved or empty.clusters) and not budget.is_over() and relaxed.widen():
        relaxation, proof = _relax(relaxed, budget.part(0.7), kind != "periods")
    bound, trains = proof.bound, None
    if problem.sheet.transport and bound is not None:
        trains = outline(problem, relaxed.model, proof.relaxed.model.terms, proof.proving_prices, budget.part(0.3))
        bound -= trains.loss
    bound = min((each for each in (bound, first_bound) if each is not None), default=None)
    monitor.report(phase="rounding", bound=bound)
    model = relaxation.relaxed.model
    prices, penalties = _by_limit(model, relaxation.prices), _by_limit(model, model.penalty)
    space.leans = {key: np.minimum(prices[key] / np.where(most > 0, most, 1.0), 1.0) for key, most in penalties.items()}

    movable = relaxed.candidates | every_block
    plans = []
    if earlier:
        earlier = _taken_over(earlier, problem, empty)
        earlier = brought_up_to_date(space, earlier, relaxed.earliest, budget)
        plans.append(completed(space, earlier, budget.part(0.3)))
        movable |= plans[-1].period < problem.periods
    space.allow(movable, relaxed.earliest)
    starts = first_plans(kind, space, relaxation, empty, budget, rng) if len(relaxed.blocks) else []
    space.starts = tuple(starts)
    fleet = _first_fleet(space, starts[0], trains) if starts else None
    plans += [completed(space, plan, budget, fleet) for plan in starts[:1]]
    judged = [space.judge(plan) for plan in plans]
    if not any(each.value is not None and each.value > space.value_of(empty) for each in judged):
        judged.insert(0, space.judge(empty))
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
    classes = adaptive_classes(proof)
    tighten = None if classes is None else partial(tightened, proof, classes)
    return Start(state, relaxed.unproven or "the time was too short", why_empty, tighten)


def _relax(relaxed: Relaxed, budget: Budget, by_scenario: bool) -> tuple[Relaxation, Relaxation]:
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
    sharper = sharpened(relaxed, budget.part(0.3, _MOST_STEPS))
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
    clusters = placed_centres(relaxation, empty.clusters, budget)
    if clusters is not empty.clusters:
        space.book.regroup(clusters)
        relaxation.regroup(space.book.group)
    return replace(empty, clusters=clusters)


def _first_fleet(space: Workspace, plan: Plan, trains: Outline | None) -> Array | None:
    """The outline's trains if demand drives it as it does the plan. It sees no revenue, so may ship far less."""
    return trains.use if trains and trains.shipped > 0.9 * loads_of(space, plan).sum() else None


def _by_limit(model: LinearModel, table: Array) -> dict[tuple[str, str], Array]:
    """A [period, term] table by target and side, summed over classes of scenarios."""
    sums: dict[tuple[str, str], Array] = {}
    for term, column in zip(model.terms, table.T, strict=True):
        sums[term.name, term.limit.side] = sums.get((term.name, term.limit.side), 0.0) + column
    return sums


def _hard_prices(space: Workspace, prices: dict[tuple[str, str], Array]) -> Array:
    table = np.zeros((space.problem.periods, len(space.book.compiled.hard)))
    for limit, term in enumerate(space.book.compiled.hard):
        table[:, limit] = prices.get((term.name, term.limit.side), 0.0)
    return table

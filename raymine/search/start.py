"""The plan that the search starts from, with the prices and the bound that finding it gives."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.pit.arcs import latest_above, top_down
from raymine.search.budget import Budget
from raymine.search.periodwise import period_by_period
from raymine.search.relaxation import Relaxation
from raymine.search.relaxed import Relaxed
from raymine.search.rounding import place_within_limits, round_relaxation
from raymine.search.sharpen import sharper_bound
from raymine.search.state import State
from raymine.search.workspace import Workspace
from raymine.valuation.book import excesses
from raymine.valuation.ledger import OBJECTIVE

STARTS = ("rounding", "rolling", "periods", "cones", "empty")

_MOST_STEPS = 60
_ROUNDING_WORK = 3e6  # blocks times lanes, over all tries
_GUIDE_STEPS = 14  # a tangent's optimum is not worth more
_ROLLING_STEPS = 6  # of the relaxation, after each period is fixed

Ordered = tuple[Plan, Array]  # a plan, and its blocks in mining order


def from_schedule(
    space: Workspace, empty: Plan, earlier: Plan | None, period: Array, destination: Array, rng: np.random.Generator
) -> tuple[State, list[str]]:
    """A start for searching all but the schedule. A block's destination is only a first guess, and -1 for none."""
    problem, plan = space.problem, earlier or empty
    space.allow(period < problem.periods, problem.earliest)
    plan = replace(plan, period=period, destination=np.where(destination < 0, plan.destination, destination))
    best, prices = space.judge(space.with_open_destinations(plan)), _hard_prices(space, None)
    state = State(best=best, current=best, prices=prices, bound=None, seed=int(rng.integers(2**63)))
    return state, ["No bound is proven: the schedule is fixed."]


def from_relaxation(
    space: Workspace,
    empty: Plan,
    earlier: Plan | None,
    budget: Budget,
    rng: np.random.Generator,
    kind: str,
    every_block: bool,
) -> tuple[State, list[str]]:
    """The relaxation gives every kind of start its bound, its prices and its first destinations. Also gives notes."""
    problem, monitor = space.problem, budget.monitor
    monitor.report(phase="relaxing")
    relaxed = Relaxed(problem, empty.clusters)
    relaxation = Relaxation(relaxed)
    if relaxed.is_exact:
        relaxation.solve(budget.part(0.9, _MOST_STEPS), 2e-5)
    else:
        relaxation.solve(budget.part(0.7, _GUIDE_STEPS if relaxed.is_curved else _MOST_STEPS), 1e-3)
    if relaxation.bound is None:
        relaxation.prove_bound(budget)
    bounds = relaxation.bound, sharper_bound(relaxed, budget.part(0.2, _MOST_STEPS))
    bound = min((each for each in bounds if each is not None), default=None)
    monitor.report(phase="rounding", bound=bound)

    movable = np.full(problem.block_count, every_block)
    movable[relaxed.blocks] = True
    plans = [empty]
    if earlier:
        plans.append(_brought_up_to_date(space, earlier, relaxed.earliest))
        movable |= plans[-1].period < problem.periods
    space.allow(movable, relaxed.earliest)
    if len(relaxed.blocks):
        plans.append(_of_kind(kind, space, relaxation, empty, budget, rng))
    judged = [space.judge(plan) for plan in plans]
    best = judged[0]
    for candidate in judged[1:]:
        best = candidate if candidate.beats(best) else best

    notes = []
    if not len(relaxed.blocks):
        notes.append("Nothing is worth mining: at these prices and costs no block pays for itself and those above it.")
    if bound is None:
        notes.append(f"No bound is proven: {relaxed.unproven or 'the time was too short'}.")
    current, prices = best if earlier and best is judged[1] else judged[-1], _hard_prices(space, relaxation)
    return State(best=best, current=current, prices=prices, bound=bound, seed=int(rng.integers(2**63))), notes


def _hard_prices(space: Workspace, relaxation: Relaxation | None) -> Array:
    prices = np.zeros((space.problem.periods, len(space.book.compiled.hard)))
    if relaxation and relaxation.is_feasible:
        sides = [(term.name, term.limit.side) for term in relaxation.relaxed.model.terms]
        for limit, term in enumerate(space.book.compiled.hard):
            if (term.name, term.limit.side) in sides:
                prices[:, limit] = relaxation.prices[:, sides.index((term.name, term.limit.side))]
    return prices


def _of_kind(
    kind: str, space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> Plan:
    if kind == "rounding":
        return _within_limits(space, *_best_rounding(space, relaxation, empty, budget.part(0.3), rng))
    if kind == "rolling":
        return _within_limits(space, *_rolling(space, relaxation, empty, budget, rng))
    plan, order = round_relaxation(relaxation, empty, rng, greedy=kind == "cones")
    if kind == "empty":
        return replace(plan, period=empty.period)
    if kind == "periods":
        order = top_down(space.problem.arcs, np.concatenate([order, relaxation.relaxed.blocks]))
        plan = period_by_period(space, relaxation, plan, order, budget)
    return _within_limits(space, plan, order[np.argsort(plan.period[order], kind="stable")])


def _best_of(space: Workspace, found: list[Ordered]) -> Ordered:
    return max(found, key=lambda each: space.open(each[0]).totals[OBJECTIVE]) if found[1:] else found[0]


def _best_rounding(
    space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator, most: int = 64
) -> Ordered:
    """Where the first cones go decides much and is hard to change later, so a small problem gets several tries.

    The relaxation knows nothing of mineable shapes. Where they cost, wide pushbacks compete with its thin shells.
    """
    problem = space.problem
    tries = budget.part(1.0, np.clip(_ROUNDING_WORK / (problem.block_count * space.book.lanes), 1, most))
    found = [round_relaxation(relaxation, empty, rng)]
    while not tries.is_over(len(found)):
        found.append(round_relaxation(relaxation, empty, rng))
    if problem.has_shape_rules:
        found += [round_relaxation(relaxation, empty, rng, max(problem.periods / count, 1)) for count in (6, 3.5)]
    return _best_of(space, found)


def _rolling(
    space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> Ordered:
    """Round, fix the first open period as the best rounding has it, solve the rest again, and so on."""
    best = _best_rounding(space, relaxation, empty, budget.part(0.1), rng, 8)
    for period in range(space.problem.periods - 1):
        if budget.is_over() or not ((best[0].period > period) & (best[0].period < space.problem.periods)).any():
            break
        relaxation = relaxation.keeping(best[0].period, period, budget.part(0.3, _ROLLING_STEPS))
        best = _best_of(space, [best, _best_rounding(space, relaxation, empty, budget.part(0.1), rng, 8)])
    return best


def _brought_up_to_date(space: Workspace, plan: Plan, earliest: Array) -> Plan:
    """An earlier plan, with each block put off as far as today's slopes, `earliest` and hard maximums demand."""
    arcs = space.problem.arcs
    period = latest_above(arcs, top_down(arcs, np.arange(len(earliest))), np.maximum(plan.period, earliest))
    mined = np.argsort(period, kind="stable")[: np.count_nonzero(period < space.problem.periods)]
    return _within_limits(space, space.with_open_destinations(replace(plan, period=period)), top_down(arcs, mined))


def _within_limits(space: Workspace, plan: Plan, order: Array) -> Plan:
    """The plan with blocks put off until it keeps its hard maximums in every lane, not just on average."""
    ceilings = [term.is_ceiling for term in space.book.compiled.hard]
    if not (excesses(space.open(plan))[:, ceilings] > 0).any():
        return plan
    ledger = space.open(replace(plan, period=np.full_like(plan.period, space.problem.periods)))
    place_within_limits(ledger, space.problem.arcs, order, plan.period)
    return space.with_open_destinations(space.plan_of(ledger, plan))

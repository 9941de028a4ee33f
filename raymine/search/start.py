"""The plan that the search starts from, with the prices and the bound that finding it gives."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.pit.arcs import latest_above, top_down
from raymine.search.budget import Budget
from raymine.search.linear import LinearModel
from raymine.search.periodwise import period_by_period
from raymine.search.relaxation import Relaxation
from raymine.search.relaxed import Relaxed
from raymine.search.rounding import place_within_limits, round_relaxation
from raymine.search.sharpen import sharpened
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
    best, prices = space.judge(space.with_open_destinations(plan)), _hard_prices(space, {})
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
    relaxation, bound = _relax(relaxed, budget, by_scenario=kind != "periods")
    monitor.report(phase="rounding", bound=bound)
    model = relaxation.relaxed.model
    prices, penalties = _by_limit(model, relaxation.prices), _by_limit(model, model.penalty)
    space.leans = {key: np.minimum(prices[key] / np.where(most > 0, most, 1.0), 1.0) for key, most in penalties.items()}

    movable = np.full(problem.block_count, every_block)
    movable[relaxed.blocks] = True
    plans = [empty]
    if earlier:
        plans.append(_brought_up_to_date(space, earlier, relaxed.earliest))
        movable |= plans[-1].period < problem.periods
    space.allow(movable, relaxed.earliest)
    starts = _of_kind(kind, space, relaxation, empty, budget, rng) if len(relaxed.blocks) else []
    plans += starts[:1]
    judged = [space.judge(plan) for plan in plans]
    best = judged[0]
    for candidate in judged[1:]:
        best = candidate if candidate.beats(best) else best

    notes = []
    if not len(relaxed.blocks):
        notes.append("Nothing is worth mining: at these prices and costs no block pays for itself and those above it.")
    if bound is None:
        notes.append(f"No bound is proven: {relaxed.unproven or 'the time was too short'}.")
    current = best if earlier and best is judged[1] else judged[-1]
    hard = _hard_prices(space, prices if relaxation.is_feasible else {})
    state = State(best=best, current=current, prices=hard, bound=bound, seed=int(rng.integers(2**63)))
    return state.remembering(starts=tuple(starts)), notes


def _relax(relaxed: Relaxed, budget: Budget, by_scenario: bool) -> tuple[Relaxation, float | None]:
    """The relaxation to follow, which may have prices `by_scenario`, and the least bound that was proven."""
    relaxation = Relaxation(relaxed)
    if relaxed.is_exact:
        relaxation.solve(budget.part(0.9, _MOST_STEPS), 2e-5)
    else:
        relaxation.solve(budget.part(0.7, _GUIDE_STEPS if relaxed.is_curved else _MOST_STEPS), 1e-3)
    if relaxation.bound is None:
        relaxation.prove_bound(budget)
    sharper = sharpened(relaxed, budget.part(0.3, _MOST_STEPS))
    if sharper is None or sharper.bound is None or relaxation.bound is None:
        return relaxation, relaxation.bound
    is_better = by_scenario and sharper.bound < relaxation.bound and sharper.is_feasible
    return sharper if is_better else relaxation, min(sharper.bound, relaxation.bound)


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


def _of_kind(
    kind: str, space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> list[Plan]:
    """The start, and any others that were found on the way, which may overstep hard limits."""
    if kind == "rounding":
        best, *others = _roundings(space, relaxation, empty, budget.part(0.2), rng)
        return [_within_limits(space, *best), *(plan for plan, _ in others)]
    if kind == "rolling":
        return [_within_limits(space, *_rolling(space, relaxation, empty, budget, rng))]
    plan, order = round_relaxation(relaxation, empty, rng, greedy=kind == "cones")
    if kind == "empty":
        return [replace(plan, period=empty.period)]
    if kind == "periods":
        order = top_down(space.problem.arcs, np.concatenate([order, relaxation.relaxed.blocks]))
        plan = period_by_period(space, relaxation, plan, order, budget)
    return [_within_limits(space, plan, order[np.argsort(plan.period[order], kind="stable")])]


def _best_first(space: Workspace, found: list[Ordered]) -> list[Ordered]:
    return sorted(found, key=lambda each: -space.open(each[0]).totals[OBJECTIVE]) if found[1:] else found


def _roundings(
    space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator, most: int = 16
) -> list[Ordered]:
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
    return _best_first(space, found)


def _rolling(
    space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> Ordered:
    """Round, fix the first open period as the best rounding has it, solve the rest again, and so on."""
    best = _roundings(space, relaxation, empty, budget.part(0.1), rng, 4)[0]
    for period in range(space.problem.periods - 1):
        if budget.is_over() or not ((best[0].period > period) & (best[0].period < space.problem.periods)).any():
            break
        relaxation = relaxation.keeping(best[0].period, period, budget.part(0.3, _ROLLING_STEPS))
        best = _best_first(space, [best, *_roundings(space, relaxation, empty, budget.part(0.1), rng, 4)])[0]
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

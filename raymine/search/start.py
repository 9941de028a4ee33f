"""The plan that the search starts from, with the prices and the bound that finding it gives."""

from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, open_destinations
from raymine.pit.arcs import latest_above, top_down
from raymine.search.budget import Budget
from raymine.search.relaxation import Relaxation
from raymine.search.relaxed import Relaxed
from raymine.search.rounding import place_within_limits, round_relaxation
from raymine.search.workspace import Candidate, Workspace
from raymine.valuation.book import excesses
from raymine.valuation.ledger import OBJECTIVE

_MOST_STEPS = 60
_ROUNDING_WORK = 3e6  # blocks times lanes, over all tries
_GUIDE_STEPS = 14  # a tangent's optimum is not worth more


@dataclass(frozen=True)
class Start:
    best: Candidate  # the best plan so far
    plan: Plan  # the one to search from, which may be worth less
    prices: Array | None = None  # [period, hard limit]
    bound: float | None = None
    notes: tuple[str, ...] = ()


def from_schedule(space: Workspace, empty: Plan, earlier: Plan | None, period: Array, destination: Array) -> Start:
    """A start for searching all but the schedule. A block's destination is only a first guess, and -1 for none."""
    problem, plan = space.problem, earlier or empty
    space.allow(period < problem.periods, problem.earliest, schedule_is_fixed=True)
    plan = replace(plan, period=period, destination=np.where(destination < 0, plan.destination, destination))
    plan = _with_open_destinations(space, plan)
    return Start(space.judge(plan), plan, notes=("No bound is proven: the schedule is fixed.",))


def from_relaxation(
    space: Workspace, empty: Plan, earlier: Plan | None, budget: Budget, rng: np.random.Generator
) -> Start:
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
    monitor.report(phase="rounding", bound=relaxation.bound)

    movable = np.zeros(problem.block_count, bool)
    movable[relaxed.blocks] = True
    plans = [empty]
    if earlier:
        plans.append(_brought_up_to_date(space, earlier, relaxed.earliest))
        movable |= plans[-1].period < problem.periods
    space.allow(movable, relaxed.earliest)
    if len(relaxed.blocks):
        plans.append(_best_rounding(space, relaxation, empty, budget, rng))
    judged = [space.judge(plan) for plan in plans]
    best = judged[0]
    for candidate in judged[1:]:
        best = candidate if candidate.beats(best) else best

    sides = [(term.name, term.limit.side) for term in relaxed.model.terms]
    prices = np.zeros((problem.periods, len(space.book.compiled.hard)))
    for limit, term in enumerate(space.book.compiled.hard):
        if (term.name, term.limit.side) in sides and relaxation.is_feasible:
            prices[:, limit] = relaxation.prices[:, sides.index((term.name, term.limit.side))]
    notes = []
    if not len(relaxed.blocks):
        notes.append("Nothing is worth mining: at these prices and costs no block pays for itself and those above it.")
    if relaxation.bound is None:
        notes.append(f"No bound is proven: {relaxed.unproven or 'the time was too short'}.")
    plan = best.plan if earlier and best is judged[1] else plans[-1]
    return Start(best, plan, prices, relaxation.bound, tuple(notes))


def _best_rounding(
    space: Workspace, relaxation: Relaxation, empty: Plan, budget: Budget, rng: np.random.Generator
) -> Plan:
    """Where the first cones go decides much and is hard to change later, so a small problem gets several tries.

    The relaxation knows nothing of mineable shapes. Where they cost, wide pushbacks compete with its thin shells.
    """
    problem = space.problem
    tries = budget.part(0.3, np.clip(_ROUNDING_WORK / (problem.block_count * space.book.lanes), 1, 64))
    found = [round_relaxation(relaxation, empty, rng)]
    while not tries.is_over(len(found)):
        found.append(round_relaxation(relaxation, empty, rng))
    if problem.has_shape_rules:
        found += [round_relaxation(relaxation, empty, rng, max(problem.periods / count, 1)) for count in (6, 3.5)]
    return _within_limits(space, *max(found, key=lambda each: space.open(each[0]).totals[OBJECTIVE]))


def _brought_up_to_date(space: Workspace, plan: Plan, earliest: Array) -> Plan:
    """An earlier plan, with each block put off as far as today's slopes, `earliest` and hard maximums demand."""
    arcs = space.problem.arcs
    period = latest_above(arcs, top_down(arcs, np.arange(len(earliest))), np.maximum(plan.period, earliest))
    mined = np.argsort(period, kind="stable")[: np.count_nonzero(period < space.problem.periods)]
    return _within_limits(space, _with_open_destinations(space, replace(plan, period=period)), top_down(arcs, mined))


def _with_open_destinations(space: Workspace, plan: Plan) -> Plan:
    problem = space.problem
    policy, destination = plan.policy.copy(), plan.destination.copy()
    for number, material in enumerate(problem.sheet.materials):
        members = problem.material[:, 0] == number if material.by_block else space.book.material_of == number
        for period, nodes in enumerate(open_destinations(problem.sheet, material)):
            if material.by_block:
                destination[members & (plan.period == period) & ~np.isin(destination, nodes)] = nodes[0]
            else:
                policy[period, members & ~np.isin(policy[period], nodes)] = nodes[0]
    return replace(plan, policy=policy, destination=destination)


def _within_limits(space: Workspace, plan: Plan, order: Array) -> Plan:
    """The plan with blocks put off until it keeps its hard maximums in every lane, not just on average."""
    ceilings = [term.is_ceiling for term in space.book.compiled.hard]
    if not (excesses(space.open(plan))[:, ceilings] > 0).any():
        return plan
    ledger = space.open(replace(plan, period=np.full_like(plan.period, space.problem.periods)))
    place_within_limits(ledger, space.problem.arcs, order, plan.period)
    return _with_open_destinations(space, space.plan_of(ledger, plan))

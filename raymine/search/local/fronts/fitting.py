"""Brings any schedule under the rules of its phases, as near to its own pace as they allow."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.model.problem import Problem
from raymine.search.local.fronts.dragging import close_move, retreat_front
from raymine.search.local.fronts.sequence import Ground
from raymine.search.local.fronts.state import (
    BEGUN,
    EARLIEST,
    FIRST_CUT,
    FIRST_PEER,
    IS_WHOLE,
    LAST_CUT,
    PEERS,
    PLACE,
    Fronts,
    list_sequences,
    make_fronts,
)


def fit_to_phases(ground: Ground, plan: Plan, is_sketch: bool = False) -> tuple[Plan, Fronts]:
    """The plan with each phase mined in sequence, and its fronts. Trips and queues are left for the caller to fit.

    A phase mines as many blocks by each period's end as it did before, or fewer where a rule holds it back.
    """
    problem, sequences = ground.problem, list_sequences(ground, plan.phase, is_sketch)
    fronts, period = make_fronts(ground, sequences), plan.period.copy()
    _hold_to_rules(fronts, _find_paces(fronts, plan.period))
    for number, sequence in sequences.items():
        period[problem.mines[number].blocks] = problem.periods
        period[sequence.air] = ground.earliest[sequence.air]
    for rules, reached in zip(fronts.phases, fronts.reached, strict=True):
        places = np.arange(*fronts.cuts[rules[[FIRST_CUT, LAST_CUT]], PLACE])
        period[fronts.order[places]] = np.searchsorted(fronts.cuts[reached, PLACE], places, side="right")
    if np.array_equal(period, plan.period):
        return plan, fronts
    return mark_reserves(problem, replace_closed_destinations(problem, replace(plan, period=period))), fronts


def _find_paces(fronts: Fronts, period: Array) -> Array:
    """[phase, period]: the last cut that is allowed by itself, with no more blocks than are mined by then."""
    periods, paces = fronts.reached.shape[1], np.empty_like(fronts.reached)
    for phase, rules in enumerate(fronts.phases):
        own = slice(rules[FIRST_CUT], rules[LAST_CUT] + 1)
        place, earliest = fronts.cuts[own, PLACE], fronts.cuts[own, EARLIEST]
        peers = fronts.phases[rules[FIRST_PEER] :][: rules[PEERS], FIRST_CUT]
        is_deep = fronts.cuts[own, BEGUN] - fronts.cuts[own.start, BEGUN] > fronts.rate[phase, 0]
        earliest = np.maximum(earliest, is_deep | (fronts.needs[1, own, : len(peers)] > peers).any(axis=1))
        mined = np.bincount(period[fronts.order[place[0] : place[-1]]], minlength=periods + 1)[:-1].cumsum()
        # Parts of a phase may meet only at depth. It then had better get that far than give them up.
        ends = place[fronts.cuts[own, IS_WHOLE] != 0] - place[0]
        mined[mined == mined[-1]] = ends[np.abs(ends - mined[-1]).argmin()]
        by_pace = np.searchsorted(place, place[0] + np.minimum(mined, mined[-1]), side="right")
        paces[phase] = own.start - 1 + np.minimum(by_pace, np.searchsorted(earliest, np.arange(periods), side="right"))
    return paces


def _hold_to_rules(fronts: Fronts, most: Array) -> None:
    """Set the fronts as far on as the rules allow, but no further than the cuts of `most`."""
    fronts.reached[:] = most
    for phase, period in np.ndindex(most.shape):
        fronts.reached[phase, period] += 1  # so that the retreat is a change, whose consequences are drawn
        retreat_front(fronts, phase, period, int(fronts.reached[phase, period]) - 1)
    close_move(fronts, True)


def mark_reserves(problem: Problem, plan: Plan) -> Plan:
    """The plan in which just the unmined blocks of designed phases have negative phases."""
    if not problem.has_designed_phases:
        return plan
    is_designed = np.array([mine.has_designed_phases for mine in problem.mines])
    is_reserve = is_designed[problem.mine_of] & (plan.period == problem.periods)
    return replace(plan, phase=np.where(is_reserve, -np.abs(plan.phase), np.abs(plan.phase)))

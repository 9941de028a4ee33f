"""Moves a phase's front in one period, and with it all other fronts that the rules then drag along.

An advance only ever drags fronts forward, and a retreat only back, so each comes to an end. A retreat always succeeds,
since mining nothing keeps every rule.
"""

from raymine.jit import Array, inline, lean, signed
from raymine.search.local.block_moves import put_block
from raymine.search.local.fronts.state import (
    BEGUN,
    EARLIEST,
    FINISHED,
    FIRST_CUT,
    FIRST_PEER,
    IS_WHOLE,
    LAST_CUT,
    LEADS,
    LEAST_LEAD,
    LEVEL,
    LOGGED,
    MOST_LEAD,
    PEERS,
    PLACE,
    STACKED,
    TELLING_BLOCK,
    TELLING_PERIOD,
    UNCHANGED,
    Fronts,
)
from raymine.search.local.move_kind import ANY_NODE, BLOCK, PERIOD


@lean
def _set_front(fronts: Fronts, phase: int, period: int, cut: int) -> None:
    counts = fronts.counts
    if fronts.before[phase, period] == UNCHANGED:
        fronts.before[phase, period] = fronts.reached[phase, period]
        fronts.log[counts[LOGGED], 0], fronts.log[counts[LOGGED], 1] = phase, period
        counts[LOGGED] += 1
    fronts.reached[phase, period] = cut
    if not fronts.is_stacked[phase, period]:
        fronts.is_stacked[phase, period] = True
        fronts.stack[counts[STACKED], 0], fronts.stack[counts[STACKED], 1] = phase, period
        counts[STACKED] += 1


@inline
def _pop_front(fronts: Fronts) -> tuple[int, int]:
    fronts.counts[STACKED] -= 1
    phase, period = fronts.stack[fronts.counts[STACKED], 0], fronts.stack[fronts.counts[STACKED], 1]
    fronts.is_stacked[phase, period] = False
    return phase, period


@inline
def _raise_front(fronts: Fronts, phase: int, period: int, cut: int) -> None:
    if cut > fronts.reached[phase, period]:
        _set_front(fronts, phase, period, cut)


@inline
def _lower_front(fronts: Fronts, phase: int, period: int, cut: int) -> None:
    if cut < fronts.reached[phase, period]:
        _set_front(fronts, phase, period, cut)


@lean
def _find_last_cut_from(fronts: Fronts, phase: int, level: int) -> int:
    """The phase's last cut that has begun no bench below a level, which may be its first."""
    low, high = fronts.phases[phase, FIRST_CUT], fronts.phases[phase, LAST_CUT]
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if fronts.cuts[middle, LEVEL] >= level else (low, middle - 1)
    return low


@lean
def _keep_lead(fronts: Fronts, ahead: int, period: int, advances: bool) -> None:
    """Between a phase and the next."""
    rules, one, other = fronts.phases[ahead], fronts.reached[ahead, period], fronts.reached[ahead + 1, period]
    behind = fronts.phases[ahead + 1]
    if not (rules[FIRST_CUT] < one < rules[LAST_CUT] and behind[FIRST_CUT] < other < behind[LAST_CUT]):
        return
    lower, upper = fronts.cuts[one, LEVEL], fronts.cuts[other, LEVEL]
    is_too_near = upper - lower < rules[LEAST_LEAD]
    if is_too_near or upper - lower > rules[MOST_LEAD]:
        lead = rules[LEAST_LEAD] if is_too_near else rules[MOST_LEAD]
        phase, level = (ahead, upper - lead) if is_too_near == advances else (ahead + 1, lower + lead)
        cut = _find_last_cut_from(fronts, phase, level + advances) + advances
        _set_front(fronts, phase, period, min(cut, fronts.phases[phase, LAST_CUT]))


@inline
def _keep_leads(fronts: Fronts, phase: int, period: int, advances: bool) -> None:
    for ahead in range(max(phase - 1, 0), phase + 1):
        if fronts.phases[ahead, LEADS]:
            _keep_lead(fronts, ahead, period, advances)


@lean
def advance_front(fronts: Fronts, phase: int, period: int, cut: int) -> bool:
    """Have a phase reach at least a cut by a period's end. If that cannot be, the move must be undone."""
    periods, is_possible = fronts.reached.shape[1], True
    _raise_front(fronts, phase, period, cut)
    while fronts.counts[STACKED]:
        phase, period = _pop_front(fronts)
        cut, rules = fronts.reached[phase, period], fronts.phases[phase]
        is_possible &= fronts.cuts[cut, EARLIEST] <= period
        if not is_possible:
            continue
        if period + 1 < periods:
            _raise_front(fronts, phase, period + 1, cut)
        elif not fronts.cuts[cut, IS_WHOLE]:
            is_possible = cut < rules[LAST_CUT]
            _raise_front(fronts, phase, period, min(cut + 1, rules[LAST_CUT]))
        for peer in range(rules[PEERS]):
            other = rules[FIRST_PEER] + peer
            _raise_front(fronts, other, period, signed(fronts.needs[0, cut, peer]))
            if fronts.needs[1, cut, peer] > fronts.phases[other, FIRST_CUT]:
                is_possible &= period > 0
                _raise_front(fronts, other, max(period - 1, 0), signed(fronts.needs[1, cut, peer]))
        bench = fronts.cuts[cut, BEGUN] - fronts.rate[phase, period]  # it must be finished a period before
        if bench > fronts.cuts[rules[FIRST_CUT], FINISHED]:
            is_possible &= period > 0
            _raise_front(fronts, phase, max(period - 1, 0), fronts.bench_ends[bench])
        _keep_leads(fronts, phase, period, True)
    return is_possible


@lean
def _hold_back(fronts: Fronts, lag: int, phase: int, period: int, peer: int, reached: int) -> None:
    """Keep a phase from any cut that needs more of a peer than that has `reached`."""
    low, high = fronts.phases[phase, FIRST_CUT], fronts.reached[phase, period]
    if fronts.needs[lag, high, peer] <= reached:
        return
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if fronts.needs[lag, middle, peer] <= reached else (low, middle - 1)
    _set_front(fronts, phase, period, low)


@lean
def retreat_front(fronts: Fronts, phase: int, period: int, cut: int) -> None:
    """Have a phase reach at most a cut by a period's end."""
    periods = fronts.reached.shape[1]
    _lower_front(fronts, phase, period, cut)
    while fronts.counts[STACKED]:
        phase, period = _pop_front(fronts)
        cut, rules = fronts.reached[phase, period], fronts.phases[phase]
        if period:
            _lower_front(fronts, phase, period - 1, cut)
        for other in range(rules[FIRST_PEER], rules[FIRST_PEER] + rules[PEERS]):
            for lag in range(min(2, periods - period)):
                _hold_back(fronts, lag, other, period + lag, phase - rules[FIRST_PEER], cut)
        if period + 1 < periods:
            bench = fronts.cuts[cut, FINISHED] + fronts.rate[phase, period + 1]
            if bench < fronts.cuts[rules[LAST_CUT], FINISHED]:
                _lower_front(fronts, phase, period + 1, fronts.bench_ends[bench])
        elif not fronts.cuts[cut, IS_WHOLE]:
            _lower_front(fronts, phase, period, cut - 1)
        _keep_leads(fronts, phase, period, False)


@lean
def close_move(fronts: Fronts, keeps: bool) -> None:
    """Keep the changes of the fronts, or undo them."""
    for change in range(fronts.counts[LOGGED]):
        phase, period = fronts.log[change, 0], fronts.log[change, 1]
        if not keeps:
            fronts.reached[phase, period] = fronts.before[phase, period]
        fronts.before[phase, period] = UNCHANGED
    fronts.counts[LOGGED] = 0


@inline
def _find_places(fronts: Fronts, phase: int, period: int) -> tuple[int, int]:
    """How far along `order` a phase is at a period's end, before the move and after it. The period may lie outside."""
    if period < 0 or period >= fronts.reached.shape[1]:
        place = fronts.cuts[fronts.phases[phase, FIRST_CUT if period < 0 else LAST_CUT], PLACE]
        return place, place
    cut, old = fronts.reached[phase, period], fronts.before[phase, period]
    return fronts.cuts[cut if old == UNCHANGED else old, PLACE], fronts.cuts[cut, PLACE]


@lean
def list_moved_blocks(fronts: Fronts, blocks: Array, most: float) -> int:
    """Write the move into a buffer's `blocks`, and return their number, or 0 if there are more than `most`."""
    size = 0
    for change in range(fronts.counts[LOGGED]):
        phase, period = fronts.log[change, 0], fronts.log[change, 1]
        old, new = _find_places(fronts, phase, period)
        if new > old:
            start, stop = max(old, _find_places(fronts, phase, period - 1)[1]), new
        else:
            period += 1
            start, stop = new, min(old, _find_places(fronts, phase, period)[1])
        if size + stop - start > most:
            return 0
        for place in range(start, stop):
            put_block(blocks, size, signed(fronts.order[place]), period, ANY_NODE)
            size += 1
    fronts.counts[TELLING_BLOCK], fronts.counts[TELLING_PERIOD] = blocks[0, BLOCK], blocks[0, PERIOD]
    return size

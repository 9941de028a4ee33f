"""Front move: a phase gets further or less far by the end of a period, or of several in a row.

Often another phase goes the opposite way, so that the period stays about as full.
"""

import numpy as np

from raymine.jit import Array, inline, lean
from raymine.search.local.fronts.dragging import advance_front, close_move, list_moved_blocks, retreat_front
from raymine.search.local.fronts.state import (
    BEGUN,
    FINISHED,
    FIRST_CUT,
    LAST_CUT,
    STRIDE,
    TELLING_BLOCK,
    TELLING_PERIOD,
    USUAL_SIZE,
    Fronts,
)
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, TrialPlan
from raymine.search.rng import below, uniform

_TRIES = 12  # to draw a phase that is at work
_IDLE = 0.01  # the chance that one is taken though it is not
_TO_BENCH_END, _IN_A_ROW, _OPPOSED = 0.15, 0.2, 0.5  # chances


@inline
def _is_at_work(fronts: Fronts, phase: int, period: int) -> bool:
    """Whether a phase mines in a period or the next. What is never mined counts as a last period."""
    reached, rules = fronts.reached[phase], fronts.phases[phase]
    before = reached[period - 1] if period else rules[FIRST_CUT]
    return before != (reached[period + 1] if period + 1 < len(reached) else rules[LAST_CUT])


@lean
def _step_front(fronts: Fronts, phase: int, period: int, step: int, random: Array) -> bool:
    """Move a front by so many cuts, or on to the end of a bench. Returns whether that is possible."""
    rules = fronts.phases[phase]
    cut = min(max(fronts.reached[phase, period] + step, rules[FIRST_CUT]), rules[LAST_CUT])
    if uniform(random) < _TO_BENCH_END:
        cut = fronts.bench_ends[fronts.cuts[cut, BEGUN if step > 0 else FINISHED]]
    if step > 0:
        return advance_front(fronts, phase, period, cut)
    retreat_front(fronts, phase, period, cut)
    return True


@lean
def _draw_move(fronts: Fronts, periods: Array, blocks: Array, random: Array) -> int:
    close_move(fronts, periods[fronts.counts[TELLING_BLOCK]] == fronts.counts[TELLING_PERIOD])
    phases, horizon = fronts.reached.shape
    phase = period = 0
    for _ in range(_TRIES):
        phase, period = below(random, phases), below(random, horizon)
        if _is_at_work(fronts, phase, period) or uniform(random) < _IDLE:
            break
    size = (fronts.phases[phase, STRIDE] + 1.0) ** (uniform(random) ** 1.5)
    sign, last = 2 * below(random, 2) - 1, period
    if uniform(random) < _IN_A_ROW:
        last += below(random, min(horizon - period, 12))
    other, is_possible = phase, True
    for _ in range(_TRIES if uniform(random) < _OPPOSED else 0):
        if other == phase or not _is_at_work(fronts, other, period):
            other = below(random, phases)
    back = int(np.ceil(size * 4.0 ** (2 * uniform(random) - 1))) * (other != phase)
    for turn in range(last - period + 1):
        at = last - turn if sign > 0 else period + turn  # so that no step is dragged along by the one before
        is_possible = is_possible and _step_front(fronts, phase, at, sign * int(size), random)
    for turn in range(last - period + 1 if back else 0):
        at = period + turn if sign > 0 else last - turn
        is_possible = is_possible and _step_front(fronts, other, at, -sign * back, random)
    most = fronts.counts[USUAL_SIZE] / (1 - uniform(random))
    count = list_moved_blocks(fronts, blocks, most) if is_possible else NO_MOVE
    if count == NO_MOVE:
        close_move(fronts, False)
    return count


@inline
def _draft_shift(periods: Array, buffer: MoveBuffer, fronts: Fronts | None) -> int:
    if fronts is None:
        return NO_MOVE
    return _draw_move(fronts, periods, buffer.blocks, buffer.random)


@inline
def draft(trial: TrialPlan) -> int:
    """Write the blocks into the buffer and return their number, or NO_MOVE."""
    return _draft_shift(trial.ledger.routing.period, trial.buffer, trial.fronts)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 1.0 * openings.has_fronts, sets_temperature=True)

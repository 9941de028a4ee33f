"""Cuts any schedule anew, period by period, so that it keeps a `mining_width`, a hard `sink_rate` and the maximums.

Given what was mined before, the union of two cuts that keep those rules and the slopes keeps them too. So any set of
blocks holds one greatest such cut, which is found by dropping breaches until none is left. Each period takes that cut
of the first so many blocks in the plan's order, and bisection finds how many fit. What is too narrow waits until it is
not.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, lean, signed
from raymine.model.plan import Plan, replace_closed_destinations
from raymine.pit.arcs import Arcs, top_down
from raymine.search.local.context import SearchContext
from raymine.valuation.ledger import RAISED, Ledger, accept, move_block, price, reject
from raymine.valuation.room import BREACHES, Room, keep_changes, open_room, shift_cell


class CutParameters(NamedTuple):
    """How closely a period is filled."""

    precision: float = 0.005  # of a mean period's blocks, at which the bisection ends
    pace_precision: float = 0.03  # the same when keeping pace, which is for a stopgap


PARAMETERS = CutParameters()


@by_address
class Cutting(NamedTuple):
    """A schedule that is being cut."""

    room: Room
    above: Arcs
    below: Arcs
    earliest: Array  # [block]
    period: Array  # [block]: the periods so far, with the cut that is on trial
    stack: Array  # int32: scratch


def cut_plan(context: SearchContext, plan: Plan, keeps_pace: bool = False) -> Plan:
    """A plan like this one in which every block has room, and no hard maximum is broken. Its slopes must hold.

    Blocks are only put off, unless `keeps_pace` lets later ones take their place, so that as much is mined as before.
    Trips and the queues of whole blocks are left for the caller to fit.
    """
    problem, evaluator, never = context.problem, context.evaluator, context.problem.periods
    order, nothing = _order_by_bench(context, plan.period), np.where(problem.is_phased, plan.period, np.int16(never))
    order = order[~problem.is_phased[order]]  # phases keep the rules already
    quickest = evaluator.blending if evaluator.blending.ledgers.compiled.stocks_are_free else evaluator
    ledger = quickest.open(replace(plan, period=nothing))
    cutting = _start_cutting(context, nothing)
    mass = np.abs(problem.amounts[:, 0, problem.flowsheet.mass]) * ~problem.is_phased
    planned = np.bincount(plan.period, mass, never + 1)[:-1]
    step, behind = len(order) // max(int(np.count_nonzero(planned)), 1) + 1, 0.0
    precision = max(int(step * (PARAMETERS.pace_precision if keeps_pace else PARAMETERS.precision)), 1)
    for period in range(never):
        waiting = order[cutting.period[order] == never]
        due = int(np.count_nonzero(plan.period[waiting] <= period))
        most = min(planned[period] + behind, planned.max()) * (1 + 1e-9) if keeps_pace else np.inf
        waiting = waiting if keeps_pace else waiting[:due]
        _fill_period(cutting, ledger, waiting, period, (due, step, precision), mass[waiting], most)
        behind += planned[period] - mass[waiting] @ (cutting.period[waiting] == period)
    return replace_closed_destinations(problem, replace(plan, period=cutting.period))


def compile_cuts(context: SearchContext, empty: Plan) -> None:
    """Compile the kernels of `cut_plan`, given a plan that mines nothing."""
    _make_cut(_start_cutting(context, empty.period), np.zeros(0, np.int64), 0, 0)
    _enter_cut(context.evaluator.open(empty), empty.period, np.zeros(0, np.int64))


def _start_cutting(context: SearchContext, nothing: Array) -> Cutting:
    room, stack = open_room(context.evaluator.ledgers.floors, nothing), np.empty(len(nothing), np.int32)
    return Cutting(room, context.problem.arcs, context.space.below, context.space.earliest, nothing.copy(), stack)


def _order_by_bench(context: SearchContext, period: Array) -> Array:
    """The mined blocks by period, and within one from the top down, in all mines at once."""
    problem = context.problem
    blocks = np.flatnonzero(period < problem.periods)[::-1]  # blocks are numbered from the lowest bench up
    part = period[blocks].astype(np.int64) * len(problem.mines) + problem.mine_of[blocks]
    by_part, sizes = np.argsort(part, kind="stable"), np.bincount(part)
    blocks, part = blocks[by_part], part[by_part]
    done = (np.arange(len(blocks)) - (np.cumsum(sizes) - sizes)[part]) / sizes[part]
    return top_down(problem.arcs, blocks[np.argsort(period[blocks] + done, kind="stable")])


def _fill_period(
    cutting: Cutting, ledger: Ledger, waiting: Array, period: int, guess: tuple[int, int, int], mass: Array, most: float
) -> None:
    """Mine the cut of as many of the `waiting` blocks as fit, up to a total of `most` of their `mass`.

    `guess` is how many to try first, how many more each time that all fit, and how many do not matter.
    """
    (count, step, precision), fitting, too_many, tried = guess, 0, len(waiting) + 1, 0
    while too_many - fitting > precision or fitting < len(waiting) < too_many:
        tried = max(tried, count)
        _make_cut(cutting, waiting[:tried], count, period)
        is_light = mass[:count] @ (cutting.period[waiting[:count]] == period) <= most
        if is_light and _enter_cut(ledger, cutting.period, waiting[:tried]):
            fitting = count
        else:
            too_many = count
        count = min(fitting + step, len(waiting)) if too_many > len(waiting) else (fitting + too_many) // 2
    _make_cut(cutting, waiting[:tried], fitting, period)


@lean
def _set_period(cutting: Cutting, block: int, period: int) -> None:
    shift_cell(cutting.room, block, signed(cutting.period[block]), period, True)
    cutting.period[block] = period


@lean
def _make_cut(cutting: Cutting, blocks: Array, count: int, period: int) -> None:
    """Of the `blocks`, mine in the period just the greatest cut among the first `count`."""
    room, above, below, periods, stack = cutting.room, cutting.above, cutting.below, cutting.period, cutting.stack
    never = room.floors.periods
    for place, block in enumerate(blocks):
        is_cut = place < count and cutting.earliest[block] <= period
        for arc in range(above.first[block], above.last[block] if is_cut and periods[block] == never else 0):
            if periods[block + above.step[arc]] == never:
                is_cut = False
                break
        _set_period(cutting, block, period if is_cut else never)
    keep_changes(room)
    while room.counts[BREACHES]:
        size = room.counts[BREACHES]
        for place in range(size):
            stack[place] = room.members[place]
            _set_period(cutting, signed(stack[place]), never)
        while size:
            size, block = size - 1, stack[size - 1]
            for arc in range(below.first[block], below.last[block]):
                other = block + below.step[arc]
                if periods[other] == period:
                    _set_period(cutting, signed(other), never)
                    stack[size], size = other, size + 1
        keep_changes(room)


@lean
def _enter_cut(ledger: Ledger, period: Array, blocks: Array) -> bool:
    """Give the ledger those blocks' periods, unless that breaks a hard maximum. Its objective is of no use then."""
    routing = ledger.routing
    for block in blocks:
        if routing.period[block] != period[block]:
            move_block(ledger, block, signed(period[block]), signed(routing.destination[block]))
    price(ledger, -np.inf)
    if ledger.counts[RAISED]:
        reject(ledger)
        return False
    accept(ledger)
    return True

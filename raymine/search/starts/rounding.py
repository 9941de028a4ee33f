"""Rounds the relaxation's fractional schedule to whole blocks, by a topological sort on expected periods.

Blocks are ordered by the period in which the relaxation mines them on average, and each goes into the first period that
has room for it. A shell is a set of blocks with the same expected period. The relaxation does not say how to order a
shell that it spreads over several periods, so such a shell is cut into cones, the richest first. A cone is a block, its
apex, with all the unmined blocks that it needs. A block's load is the capacity that it uses, at the dual prices.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, kernel, lean
from raymine.model.plan import BY_BLOCK, Plan
from raymine.model.price_classes import map_groups
from raymine.pit.arcs import Arcs, top_down
from raymine.search.linear.routes import MOST_VISITS, Network, follow_route
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.lots import Lots, add_usage
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.rng import below, new_state
from raymine.valuation.ledger import RAISED, Ledger, accept, move_block, price, reject


class RoundingParameters(NamedTuple):
    """Which blocks are mined, and how cones are measured and drawn."""

    least_mined: float = 0.01  # the share of a block that the relaxation must mine for it to count
    waste_use: float = 0.5  # waste counts as using a capacity if it takes this much of what the mean block does
    base_load: float = 1e-3  # of the mean load: added to each block's, so that none is free
    draw_work: float = 4e6  # the number of blocks times the cones that are drawn at a time,
    fewest_draws: int = 8  # but at least so many cones,
    most_draws: int = 400  # and at most so many
    batches_per_period: int = 8  # cones are drawn anew about so often for each period of a shell


PARAMETERS = RoundingParameters()


def round_relaxation(
    relaxation: Relaxation,
    empty: Plan,
    rng: np.random.Generator,
    pushback: float = 0.0,
    greedy: bool = False,
    stripping: bool = False,
) -> tuple[Plan, Array]:
    """A plan that keeps the slopes and, on average over scenarios, the maximums; and its blocks in mining order.

    `empty` is a plan that mines nothing, which supplies the decisions that are not made here.

    - With `pushback`, the relaxation's thin shells are joined into pushbacks of so many periods, each of which is mined
      bench by bench.
    - With `greedy`, the shells are ignored, and the whole pit is cut into its richest cones.
    - With `stripping`, loads count only the capacities that waste uses too, if any of those has a price. Where they
      bind, a cone that is mostly waste could otherwise look small enough for one period, and leave the plant idle in
      it.
    """
    relaxed, periods = relaxation.relaxed, relaxation.periods
    flowsheet, model, routes = relaxed.problem.flowsheet, relaxed.model, relaxed.routes
    choice = relaxation.draw_choice(rng)
    expected = periods - relaxation.mined.sum(axis=0, dtype=float)
    wanted = relaxation.mined[-1] > PARAMETERS.least_mined
    first = np.where(wanted, (relaxation.mined > PARAMETERS.least_mined).argmax(axis=0), periods)

    # A soft maximum, or one that overflows, may be exceeded as far as the relaxation's own mining exceeds it.
    ceilings = np.array([term.is_ceiling and not term.is_cumulative for term in model.terms], bool) & (
        model.penalty > 0
    )
    room = np.where(ceilings, -model.constant[:, 1:], np.inf)
    firm = np.isinf(model.penalty) & ~find_overflowing_terms(relaxed)
    quota = np.where(firm | flowsheet.has_rail_or_reclaim, room, np.maximum(room, relaxation.direct))

    rows = _sum_block_rows(routes.network, routes.usage, relaxed.lots, choice, np.minimum(first, periods - 1))
    use, price = rows[:, 1:].clip(min=0), (relaxation.prices * ceilings).mean(axis=0)
    if stripping and (is_waste := wanted & (rows[:, 0] <= 0)).any():
        of_waste = price * (use[is_waste].mean(axis=0) > PARAMETERS.waste_use * use[wanted].mean(axis=0))
        price = of_waste if of_waste.any() else price
    load = use @ price
    load += PARAMETERS.base_load * load.mean() if load.any() else 1.0
    if pushback:
        when = _schedule_benches(expected, relaxed.problem.mine_of[relaxed.blocks], load * wanted, pushback, periods)
        first = np.where(wanted, np.maximum(when.astype(int) - 1, relaxed.earliest[relaxed.blocks]), periods)
        order = top_down(relaxed.arcs, np.flatnonzero(wanted)[np.argsort(when[wanted], kind="stable")])
    elif greedy:
        first = np.where(wanted, relaxed.earliest[relaxed.blocks], periods).astype(np.int64)
        order = _find_mining_order(
            relaxed.arcs, np.where(wanted, 0, -1), relaxation.mined, rows[:, 0].copy(), load, rng
        )
    else:
        shell = np.where(wanted, np.unique(expected.round(4), return_inverse=True)[1], -1)
        order = _find_mining_order(relaxed.arcs, shell, relaxation.mined, rows[:, 0].copy(), load, rng)
    placed = _fill_periods(routes.network, routes.usage, relaxed.lots, choice, relaxed.arcs, order, first, quota)

    # The routes' first options become the policy, and the destinations of blocks that are decided on their own.
    period, destination = empty.period.copy(), empty.destination.copy()
    period[relaxed.blocks] = placed
    most_options = max(len(material.to) for material in flowsheet.materials)
    nodes = np.zeros((len(flowsheet.materials), most_options + 1), np.int16)
    for number, material in enumerate(flowsheet.materials):
        numbers = [flowsheet.node_number[to] for to in material.to]
        nodes[number, : max(len(material.to), 1)] = numbers or len(flowsheet.nodes)
    groups, start = map_groups(relaxed.problem, empty.clusters)[0], relaxed.material_of  # alike in every market
    policy = np.where(empty.policy == BY_BLOCK, BY_BLOCK, nodes[start, choice[groups, :, start].T])
    own = np.flatnonzero(relaxed.problem.by_block[relaxed.blocks])
    groups = relaxed.lots.group[relaxed.lots.first[own]]
    start = relaxed.lots.start[groups]
    destination[relaxed.blocks[own]] = nodes[start, choice[groups, np.minimum(placed[own], periods - 1), start]]
    return replace(empty, period=period, destination=destination, policy=policy), relaxed.blocks[order]


def find_overflowing_terms(relaxed: RelaxedProblem) -> Array:
    """[term] bool: whether it is the capacity of a node that overflows to another."""
    nodes = relaxed.problem.flowsheet.nodes.values()
    names = {target.name for node in nodes if node.overflow for target in node.capacity.values()}
    return np.array([term.name in names for term in relaxed.model.terms], bool)


@inline
def _find_block_usage(
    network: Network, usage: Array, lots: Lots, choice: Array, block: int, period: int, visits: Array, rows: Array
) -> None:
    """Fill `rows` [period, row] with what a block earns and uses if it is mined in a period."""
    rows[:] = 0.0
    for lot in range(lots.first[block], lots.first[block + 1]):
        group = lots.group[lot]
        count = follow_route(network, choice[group], lots.start[group], period, visits)
        add_usage(usage, visits, count, lots.amounts[lot], rows)


@kernel
def _sum_block_rows(network: Network, usage: Array, lots: Lots, choice: Array, period: Array) -> Array:
    """[block, row]: what each block earns and uses over all periods, if it is mined in its [block] `period`."""
    visits, rows = np.empty((MOST_VISITS, 2), np.int64), np.empty((usage.shape[1], usage.shape[3]))
    own = np.zeros((len(period), usage.shape[3]))
    for block in range(len(period)):
        _find_block_usage(network, usage, lots, choice, block, period[block], visits, rows)
        for when in range(period[block], len(rows)):
            for row in range(rows.shape[1]):
                own[block, row] += rows[when, row]
    return own


@kernel
def _fill_periods(
    network: Network, usage: Array, lots: Lots, choice: Array, arcs: Arcs, order: Array, first: Array, quota: Array
) -> Array:
    """[block]: its period. Each block in `order` takes the earliest one whose [period, term] `quota` has room for it.

    That is no earlier than its `first` period, or than the blocks that it needs.
    """
    periods = len(quota)
    visits, rows = np.empty((MOST_VISITS, 2), np.int64), np.empty((periods, usage.shape[3]))
    left, placed = quota.copy(), np.full(len(first), periods)
    for block in order:
        period = first[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            period = max(period, placed[block + arcs.step[arc]])
        while period < periods:
            _find_block_usage(network, usage, lots, choice, block, period, visits, rows)
            fits = True
            for term in range(left.shape[1]):
                fits &= rows[period, 1 + term] <= max(left[period, term], 0.0)
            if fits:
                for term in range(left.shape[1]):
                    left[period, term] -= rows[period, 1 + term]
                break
            period += 1
        placed[block] = period
    return placed


def _schedule_benches(expected: Array, mine: Array, load: Array, length: float, periods: int) -> Array:
    """[block]: when it is mined, in periods, if each mine works down each pushback at an even rate of load.

    A pushback holds the blocks of `length` expected periods. This relies on blocks being numbered from the lowest bench
    up.
    """
    pushback = expected // length
    when = np.empty(len(expected))
    key = pushback * (mine.max() + 1) + mine
    for own in np.unique(key):
        blocks = np.flatnonzero(key == own)[::-1]
        done = np.cumsum(load[blocks])
        start = pushback[blocks[0]] * length
        when[blocks] = start + done / (done[-1] or 1.0) * min(length, periods - start)
    return when


def _find_mining_order(
    arcs: Arcs, shell: Array, mined: Array, value: Array, load: Array, rng: np.random.Generator
) -> Array:
    """The blocks in the order of their [block] `shell`, without those of shell -1.

    A shell that the relaxation has `mined` over several periods is cut into its richest cones.
    """
    by_shell = np.argsort(shell, kind="stable")
    starts = np.searchsorted(shell[by_shell], np.arange(shell.max() + 2))
    draws = int(np.clip(PARAMETERS.draw_work / len(shell), PARAMETERS.fewest_draws, PARAMETERS.most_draws))
    taken, stamps = np.zeros(len(shell), bool), np.zeros(len(shell), np.int64)
    cones, state = [by_shell[:0]], new_state(rng)
    for start, end in pairwise(starts):
        members = by_shell[start:end]
        ends = mined[:, members] @ load[members]  # the load that is done by the end of each period
        ends = ends[(ends > 0.01 * load[members].sum()) & (ends < 0.99 * load[members].sum())]
        if len(ends):
            cones.append(
                _choose_cones(arcs, members, value, load, taken, stamps, np.append(ends, np.inf), draws, state)
            )
        taken[members] = True
        cones.append(members)
    return top_down(arcs, np.concatenate(cones))


@inline
def _list_cone(
    arcs: Arcs, apex: int, taken: Array, stamps: Array, stamp: int, load: Array, room: float, cone: Array
) -> int:
    """List in `cone` an apex and the blocks not yet `taken` that it needs.

    Returns how many, or 0 if their load exceeds `room`. `stamp` must be a number that `stamps` does not hold yet. It
    marks the blocks that have been listed.
    """
    cone[0], stamps[apex] = apex, stamp
    done, size, room = 0, 1, room - load[apex]
    while done < size and room >= 0:
        block = cone[done]
        done += 1
        for arc in range(arcs.first[block], arcs.last[block]):
            above = block + arcs.step[arc]
            if stamps[above] != stamp and not taken[above]:
                stamps[above], cone[size] = stamp, above
                size, room = size + 1, room - load[above]
    return size if room >= 0 else 0


@kernel
def _choose_cones(
    arcs: Arcs,
    members: Array,
    value: Array,
    load: Array,
    taken: Array,
    stamps: Array,
    ends: Array,
    draws: int,
    state: Array,
) -> Array:
    """The apexes of a shell's cones in mining order.

    It repeatedly takes the cones with the most value per load from a random sample. `ends` has the shell's load that is
    mined by the end of each of its periods. A cone must fit into what is left of a period. A deeper one would be
    richer, but its first period would get only its top. The cones' blocks are marked as `taken`.
    """
    cone, chosen = np.empty(len(taken), np.int64), np.empty(len(members), np.int64)
    apexes, ratios = np.empty(draws, np.int64), np.empty(draws)
    stamp, count, ore, left = 0, 0, np.empty(len(members), np.int64), len(members)
    for index in range(left):
        ore[index], stamp = members[index], max(stamp, stamps[members[index]])
    period, done, batch = 0, 0.0, len(members) // (PARAMETERS.batches_per_period * len(ends)) + 1
    while True:
        listed, left = left, 0
        for block in ore[:listed]:
            ore[left] = block
            left += value[block] > 0 and not taken[block]
        if not left:
            return chosen[:count]
        for draw in range(draws):
            stamp += 1
            apexes[draw], worth, used = ore[below(state, left)], 0.0, 0.0
            for block in cone[: _list_cone(arcs, apexes[draw], taken, stamps, stamp, load, ends[period] - done, cone)]:
                worth += value[block]
                used += load[block]
            ratios[draw] = worth / used if used else -np.inf
        goal = batch
        while goal > 0:
            draw = 0
            for other in range(draws):
                draw = other if ratios[other] > ratios[draw] else draw
            if ratios[draw] == -np.inf:
                break
            ratios[draw] = -np.inf
            if not taken[apexes[draw]]:
                stamp += 1
                size = _list_cone(arcs, apexes[draw], taken, stamps, stamp, load, ends[period] - done, cone)
                for block in cone[:size]:
                    taken[block] = True
                    done += load[block]
                chosen[count] = apexes[draw]
                count, goal = count + (size > 0), goal - size
        if goal > 0:
            if goal == batch and period == len(ends) - 1:
                return chosen[:count]
            period = min(period + 1, len(ends) - 1)


@lean
def place_within_limits(ledger: Ledger, arcs: Arcs, order: Array, wished: Array) -> None:
    """Mine the blocks of `order` in turn, each in the first period from its `wished` one that breaks no hard maximum.

    `wished` is [block]. The ledger, which holds a plan and values changes to it, must not have mined those blocks yet.
    Where stocks affect no hard limit, later periods are not valued again, so its objective is of no use afterwards.
    """
    routing = ledger.routing
    for block in order:
        period = wished[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            period = max(period, routing.period[block + arcs.step[arc]])
        for trial in range(period, ledger.sizes.periods):
            move_block(ledger, block, trial, routing.destination[block])
            price(ledger, -np.inf)
            if not ledger.counts[RAISED]:
                accept(ledger)
                break
            reject(ledger)

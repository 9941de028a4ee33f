"""From the relaxation's fractions to whole blocks."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from raymine.jit import Array, inline, kernel, lean
from raymine.model.plan import BY_BLOCK, Plan
from raymine.pit.arcs import Arcs, top_down
from raymine.search.linear.routes import MOST_VISITS, Network, follow_route
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.lots import Lots, add_usage
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.rng import below, new_state
from raymine.valuation.ledger import RAISED, Ledger, accept, move_block, price, reject


def round_relaxation(
    relaxation: Relaxation,
    empty: Plan,
    rng: np.random.Generator,
    pushback: float = 0.0,
    greedy: bool = False,
    stripping: bool = False,
) -> tuple[Plan, Array]:
    """A plan that keeps the slopes and, on average over scenarios, the maximums; and its blocks in mining order.

    With `pushback`, the relaxation's thin shells are joined into pushbacks of so many periods, mined bench by bench.
    With `greedy` they do not count: the whole pit is cut into its richest cones. With `stripping`, cones are measured
    in the capacities that waste uses too, if any has a price. Where those bind, a cone that is mostly waste could
    otherwise look small enough for one period, and leave the plant idle in it.
    """
    relaxed, periods = relaxation.relaxed, relaxation.periods
    flowsheet, model, routes, choice = (
        relaxed.problem.flowsheet,
        relaxed.model,
        relaxed.routes,
        relaxation.drawn_choice(rng),
    )
    expected = periods - relaxation.mined.sum(axis=0, dtype=float)
    wanted = relaxation.mined[-1] > 0.01
    first = np.where(wanted, (relaxation.mined > 0.01).argmax(axis=0), periods)

    ceilings = np.array([term.is_ceiling for term in model.terms], bool) & (model.penalty > 0)
    room = np.where(ceilings, -model.constant[:, 1:], np.inf)
    firm = np.isinf(model.penalty) & ~find_overflowing_terms(relaxed)
    quota = np.where(firm | flowsheet.has_rail_or_reclaim, room, np.maximum(room, relaxation.direct))

    rows = _own_rows(routes.network, routes.usage, relaxed.lots, choice, np.minimum(first, periods - 1))
    use, price = rows[:, 1:].clip(min=0), (relaxation.prices * ceilings).mean(axis=0)
    if stripping and (is_waste := wanted & (rows[:, 0] <= 0)).any():
        of_waste = price * (use[is_waste].mean(axis=0) > 0.5 * use[wanted].mean(axis=0))
        price = of_waste if of_waste.any() else price
    load = use @ price
    load += 1e-3 * load.mean() if load.any() else 1.0
    if pushback:
        when = _bench_times(expected, relaxed.problem.mine_of[relaxed.blocks], load * wanted, pushback, periods)
        first = np.where(wanted, np.maximum(when.astype(int) - 1, relaxed.earliest[relaxed.blocks]), periods)
        order = top_down(relaxed.arcs, np.flatnonzero(wanted)[np.argsort(when[wanted], kind="stable")])
    elif greedy:
        first = np.where(wanted, relaxed.earliest[relaxed.blocks], periods).astype(np.int64)
        order = _mining_order(relaxed.arcs, np.where(wanted, 0, -1), relaxation.mined, rows[:, 0].copy(), load, rng)
    else:
        shell = np.where(wanted, np.unique(expected.round(4), return_inverse=True)[1], -1)
        order = _mining_order(relaxed.arcs, shell, relaxation.mined, rows[:, 0].copy(), load, rng)
    placed = _fill_periods(routes.network, routes.usage, relaxed.lots, choice, relaxed.arcs, order, first, quota)

    period, destination = empty.period.copy(), empty.destination.copy()
    period[relaxed.blocks] = placed
    nodes = np.zeros(
        (len(flowsheet.materials), max(len(material.to) for material in flowsheet.materials) + 1), np.int16
    )
    for number, material in enumerate(flowsheet.materials):
        nodes[number, : max(len(material.to), 1)] = [flowsheet.node_number[to] for to in material.to] or len(
            flowsheet.nodes
        )
    groups, start = np.arange(len(relaxed.material_of)), relaxed.material_of
    policy = np.where(empty.policy == BY_BLOCK, BY_BLOCK, nodes[start, choice[groups, :, start].T])
    own = np.flatnonzero(relaxed.problem.by_block[relaxed.blocks])
    groups = relaxed.lots.group[relaxed.lots.first[own]]
    start = relaxed.lots.start[groups]
    destination[relaxed.blocks[own]] = nodes[start, choice[groups, np.minimum(placed[own], periods - 1), start]]
    return replace(empty, period=period, destination=destination, policy=policy), relaxed.blocks[order]


def find_overflowing_terms(relaxed: RelaxedProblem) -> Array:
    """[term] bool: the capacities that overflow."""
    nodes = relaxed.problem.flowsheet.nodes.values()
    names = {target.name for node in nodes if node.overflow for target in node.capacity.values()}
    return np.array([term.name in names for term in relaxed.model.terms], bool)


@inline
def _use(
    network: Network, usage: Array, lots: Lots, choice: Array, block: int, period: int, visits: Array, rows: Array
) -> None:
    rows[:] = 0.0
    for lot in range(lots.first[block], lots.first[block + 1]):
        group = lots.group[lot]
        count = follow_route(network, choice[group], lots.start[group], period, visits)
        add_usage(usage, visits, count, lots.amounts[lot], rows)


@kernel
def _own_rows(network: Network, usage: Array, lots: Lots, choice: Array, period: Array) -> Array:
    """[block, row]: each block's value and usage over all periods, if mined in the given one."""
    visits, rows = np.empty((MOST_VISITS, 2), np.int64), np.empty((usage.shape[1], usage.shape[3]))
    own = np.zeros((len(period), usage.shape[3]))
    for block in range(len(period)):
        _use(network, usage, lots, choice, block, period[block], visits, rows)
        for when in range(period[block], len(rows)):
            for row in range(rows.shape[1]):
                own[block, row] += rows[when, row]
    return own


@kernel
def _fill_periods(
    network: Network, usage: Array, lots: Lots, choice: Array, arcs: Arcs, order: Array, first: Array, quota: Array
) -> Array:
    """Put each block, in order, into the first period from `first` on whose [period, term] quota it fits."""
    periods = len(quota)
    visits, rows = np.empty((MOST_VISITS, 2), np.int64), np.empty((periods, usage.shape[3]))
    left, placed = quota.copy(), np.full(len(first), periods)
    for block in order:
        period = first[block]
        for arc in range(arcs.first[block], arcs.last[block]):
            period = max(period, placed[block + arcs.step[arc]])
        while period < periods:
            _use(network, usage, lots, choice, block, period, visits, rows)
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


def _bench_times(expected: Array, mine: Array, load: Array, length: float, periods: int) -> Array:
    """When each block's turn comes if every mine works down each pushback at an even rate of load.

    Blocks are numbered from the lowest bench up.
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


def _mining_order(arcs: Arcs, shell: Array, mined: Array, value: Array, load: Array, rng: np.random.Generator) -> Array:
    """The blocks shell by shell. A shell that is `mined` over several periods is cut into its richest cones."""
    by_shell = np.argsort(shell, kind="stable")
    starts = np.searchsorted(shell[by_shell], np.arange(shell.max() + 2))
    draws = int(np.clip(4e6 / len(shell), 8, 400))
    taken, stamps = np.zeros(len(shell), bool), np.zeros(len(shell), np.int64)
    cones, state = [by_shell[:0]], new_state(rng)
    for start, end in pairwise(starts):
        members = by_shell[start:end]
        ends = mined[:, members] @ load[members]  # the load that is done by the end of each period
        ends = ends[(ends > 0.01 * load[members].sum()) & (ends < 0.99 * load[members].sum())]
        if len(ends):
            cones.append(_best_cones(arcs, members, value, load, taken, stamps, np.append(ends, np.inf), draws, state))
        taken[members] = True
        cones.append(members)
    return top_down(arcs, np.concatenate(cones))


@inline
def _cone(arcs: Arcs, apex: int, taken: Array, stamps: Array, stamp: int, load: Array, room: float, cone: Array) -> int:
    """List the blocks that an apex still needs, and count them. 0 if their load is more than the room."""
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
def _best_cones(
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
    """The apexes of cones, in order: again and again the best in value per load of some that are drawn at random.

    A cone must be done within a period. A deeper one would be richer, but its first period would get only its top.
    """
    cone, chosen = np.empty(len(taken), np.int64), np.empty(len(members), np.int64)
    apexes, ratios = np.empty(draws, np.int64), np.empty(draws)
    stamp, count, ore = stamps[members].max(), 0, members
    period, done, batch = 0, 0.0, len(members) // (8 * len(ends)) + 1
    while True:
        ore = ore[(value[ore] > 0) & ~taken[ore]]
        if not len(ore):
            return chosen[:count]
        for draw in range(draws):
            stamp += 1
            apexes[draw], worth, used = ore[below(state, len(ore))], 0.0, 0.0
            for block in cone[: _cone(arcs, apexes[draw], taken, stamps, stamp, load, ends[period] - done, cone)]:
                worth += value[block]
                used += load[block]
            ratios[draw] = worth / used if used else -np.inf
        goal = batch
        while goal > 0 and ratios.max() > -np.inf:
            draw = int(ratios.argmax())
            ratios[draw] = -np.inf
            if not taken[apexes[draw]]:
                stamp += 1
                size = _cone(arcs, apexes[draw], taken, stamps, stamp, load, ends[period] - done, cone)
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
    """Add blocks to a ledger, each in the first period from the wished one in which it breaks no hard maximum.

    Where stocks bear on no hard limit, later periods are not valued again, so the ledger's objective is of no use.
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

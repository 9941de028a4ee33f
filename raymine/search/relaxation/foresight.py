"""The part of a Lagrangian that proves a bound: the best schedule, if every lot of rock took its own best route.

No plan routes better than that, whatever its clusters are, and the schedule covers all blocks and single periods.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.jit import Array, kernel, lean
from raymine.model.problem import Problem
from raymine.pit.closure import maximum_closure
from raymine.search.budget import Budget
from raymine.search.linear.routes import Network
from raymine.search.relaxation.schedule_closure import ScheduleClosure

_LOTS_AT_ONCE = 64  # that the processor routes side by side
_BATCH = 200_000  # blocks times periods that are valued between looks at the clock
_TRIAL_SHARE = 0.15  # of its time, by which the valuing may fall behind before it is given up


class Outlook(NamedTuple):
    """Some scenarios that share their prices."""

    network: Network
    priced: Array  # from `Routes.priced`
    weights: Array  # [mine, realisation]: the total weight of those scenarios that have it


def weigh_realisations(problem: Problem, scenarios: Array, weights: Array) -> Array:
    """[mine, realisation]: the sums of some [source, scenario] scenarios' `weights`."""
    return np.array([np.bincount(own, weights, problem.amounts.shape[1]) for own in scenarios[: len(problem.mines)]])


def value_best_mining(problem: Problem, outlooks: list[Outlook], earliest: Array, budget: Budget) -> float | None:
    """The most that a schedule without capacities earns at the outlooks' prices, or None if time ran out.

    `earliest` [block] is the first period in which each may be mined.
    """
    worth = np.zeros((problem.periods, problem.block_count))
    is_by_block = np.array([material.by_block for material in problem.flowsheet.materials])
    budget = budget.part(1.0)
    for mine, batch in _list_batches(problem):
        if budget.spent() > _TRIAL_SHARE + batch.start / problem.block_count:  # it would not end in time
            return None
        for network, priced, weights in outlooks:
            if budget.is_over():
                return None
            rock = problem.amounts[batch], problem.material[batch], weights[mine], is_by_block
            worth[:, batch] += value_with_foresight(network, priced, *rock)
    blocks = np.flatnonzero(maximum_closure(problem.arcs, find_best_values(problem, worth)))
    worth, is_free = worth[:, blocks], np.arange(problem.periods)[:, None] >= earliest[blocks]
    chosen = ScheduleClosure(problem, blocks, problem.periods).solve(make_closure_weights(worth), is_free, budget)
    return None if chosen is None else value_closure(worth, chosen)


def _list_batches(problem: Problem) -> Iterator[tuple[int, slice]]:
    size = _BATCH // problem.periods
    for number, mine in enumerate(problem.mines):
        for start in range(mine.blocks.start, mine.blocks.stop, size):
            yield number, slice(start, min(start + size, mine.blocks.stop))


def value_opening_stocks(problem: Problem, network: Network, priced: Array) -> float:
    """What the piles' opening stocks earn on their best routes."""
    flowsheet = problem.flowsheet
    openings = [node.pile.opening for node in flowsheet.nodes.values() if node.pile]
    amounts = np.array([own.get(name, 0.0) for own in openings for name in flowsheet.attributes], float)
    starts = len(flowsheet.materials) + np.arange(len(openings), dtype=np.int16)[:, None]
    stocks = amounts.reshape(-1, 1, len(flowsheet.attributes)), starts, np.ones(1), np.zeros(len(network.order), bool)
    return float(value_with_foresight(network, priced, *stocks)[0].sum())


def find_best_values(problem: Problem, worth: Array) -> Array:
    """[block]: the greatest of its [period, block] values while its mine is open, without the discounting."""
    flowsheet, best = problem.flowsheet, np.full(worth.shape[1], -np.inf)
    for mine in problem.mines:
        own = best[mine.blocks]
        for period in np.flatnonzero(flowsheet.is_open(mine.name)):
            np.maximum(own, worth[period, mine.blocks] / flowsheet.discount[period], out=own)
        if not flowsheet.is_open(mine.name).any():
            own[:] = -1.0
    return best


def make_closure_weights(worth: Array) -> Array:
    """[period, block]: the closure's weights for being mined by a period's end, from the values of mining in it."""
    weights = np.array(worth, order="C")
    weights[:-1] -= worth[1:]
    return weights


def value_closure(worth: Array, chosen: Array) -> float:
    """The total [period, block] `worth` of a closure, each of whose blocks counts in the first period that holds it."""
    blocks = np.flatnonzero(chosen[-1])
    return float(worth[len(chosen) - chosen.sum(axis=0)[blocks], blocks].sum())


@kernel
def value_with_foresight(
    network: Network, priced: Array, amounts: Array, material: Array, weights: Array, is_by_block: Array
) -> Array:
    """[period, block]: the value of mining, if each realisation of each block took its own best route.

    `amounts` is [block, realisation, attribute], `material` is [block, realisation], and the realisations count with
    their `weights`. A block whose material is in the mask `is_by_block` has one first destination in all of them.
    """
    periods, blocks = priced.shape[1], len(amounts)
    value = np.empty((periods, len(network.first_option) - 1, _LOTS_AT_ONCE))
    lots, owners = np.zeros((amounts.shape[2], _LOTS_AT_ONCE)), np.empty(_LOTS_AT_ONCE, np.int64)
    worth, scratch = np.zeros((periods, blocks)), np.empty(_LOTS_AT_ONCE)
    for start in range(len(is_by_block)):
        first, end = network.first_option[start], network.first_option[start + 1]
        by_option, count = np.zeros(((end - first) * is_by_block[start], periods, blocks)), 0
        for block in range(blocks):
            for realisation in range(len(weights)):
                if weights[realisation] and material[block, realisation] == start:
                    for attribute in range(len(lots)):
                        lots[attribute, count] = weights[realisation] * amounts[block, realisation, attribute]
                    owners[count], count = block, count + 1
                if count == _LOTS_AT_ONCE or (count and block == blocks - 1 and realisation == len(weights) - 1):
                    _route_lots(network, priced, start, lots, owners[:count], value, scratch, worth, by_option)
                    count = 0
        for period in range(periods * is_by_block[start]):
            for block in range(blocks):
                best = -np.inf
                for option in range(first, end):
                    if network.is_open[option, period]:
                        best = max(best, by_option[option - first, period, block])
                worth[period, block] += best
    return worth


@lean
def _route_lots(
    network: Network,
    priced: Array,
    start: int,
    lots: Array,
    owners: Array,
    value: Array,
    earned: Array,
    worth: Array,
    by_option: Array,
) -> None:
    """The recursion of `choose_route`, for [attribute, lot] `lots` that start at one station. `earned` is scratch.

    Each lot's value is added to that of its owner in `worth` or, if that table has options, to each in `by_option`.
    """
    periods = len(value)
    for period in range(periods - 1, -1, -1):
        for station in network.order[start]:
            if station < 0:
                break
            best, first = value[period, station], network.first_option[station]
            for lot in range(_LOTS_AT_ONCE):
                best[lot] = -np.inf
            for option in range(first, network.first_option[station + 1]):
                if not network.is_open[option, period]:
                    continue
                for lot in range(_LOTS_AT_ONCE):
                    earned[lot] = 0.0
                for attribute in range(len(lots)):
                    rate, amounts = priced[option, period, attribute], lots[attribute]
                    for lot in range(_LOTS_AT_ONCE if rate else 0):
                        earned[lot] += rate * amounts[lot]
                for child in range(network.first_child[option], network.first_child[option + 1]):
                    if period + network.children[child, 1] < periods:
                        later = value[period + network.children[child, 1], network.children[child, 0]]
                        for lot in range(_LOTS_AT_ONCE):
                            earned[lot] += later[lot]
                for lot in range(_LOTS_AT_ONCE):
                    best[lot] = earned[lot] if earned[lot] > best[lot] else best[lot]
                for lot in range(len(owners) if station == start and len(by_option) else 0):
                    by_option[option - first, period, owners[lot]] += earned[lot]
        for lot in range(0 if len(by_option) else len(owners)):
            worth[period, owners[lot]] += value[period, start, lot]

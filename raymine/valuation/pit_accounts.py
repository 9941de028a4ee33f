"""What a pit-by-pit table needs of each block taken alone: whether it is ore, and what it uses of each maximum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet, Target
from raymine.model.problem import Problem
from raymine.valuation.alone import FirstPeriod, Parcel, Route, split_into_parcels, trace_route

_BATCH = 1 << 16  # blocks


class BlockAccounts(NamedTuple):
    """At the mean of the first period's prices, with each block at its best destination in each realisation."""

    value: Array  # [block, realisation]
    is_ore: Array  # [block, realisation] bool
    load: Array  # [block, maximum]: the mean over the searched realisations
    room: Array  # [period, maximum]


def account_for_blocks(problem: Problem) -> BlockAccounts:
    """A block is ore if it goes to a node at which some block pays.

    In a mine with no materials it is ore if it has any of an attribute `ore`, or without one if it pays.
    """
    flowsheet = problem.flowsheet
    means = {name: problem.find_searched_paths(name).mean(axis=1, keepdims=True) for name in flowsheet.uncertain}
    scenarios = problem.scenarios * (np.arange(len(problem.scenarios)) < len(problem.mines))[:, None]
    flowsheet = replace(flowsheet, parameters=flowsheet.parameters | means)
    problem, maximums = replace(problem, flowsheet=flowsheet, scenarios=scenarios), _list_maximums(flowsheet)
    value, node = np.zeros(problem.material.shape), np.zeros(problem.material.shape, np.int16)
    load = np.zeros((problem.block_count, len(maximums)))
    for parcel in split_into_parcels(problem, np.ones(problem.block_count, bool)):
        routes = [(first, route) for first, ways in parcel.routes.items() for route in ways]
        for start in range(0, len(parcel.blocks), _BATCH):
            blocks = parcel.blocks[start : start + _BATCH]
            tables = np.array([_account_for_route(problem, parcel, route, blocks, maximums) for _, route in routes])
            best, own = tables[:, 0].argmax(axis=0), (blocks, parcel.realisation)
            chosen = tables[best, :, np.arange(len(blocks))]
            value[own], node[own] = chosen[:, 0], np.array([first for first, _ in routes])[best]
            load[blocks] += chosen[:, 1:] / problem.mine(parcel.material.mine).searched
    stays = node == len(flowsheet.nodes)
    pays = problem.amounts[:, :, flowsheet.attributes.index("ore")] > 0 if "ore" in flowsheet.attributes else value > 0
    is_ore = np.where(stays, pays, np.isin(node, np.unique(node[value > 0])))
    room = np.array([bound for *_, bound in maximums]).reshape(-1, problem.periods).T
    return BlockAccounts(value, is_ore, load.clip(min=0), room)


def _list_maximums(flowsheet: Flowsheet) -> list[tuple[str, Target, Array]]:
    """The location, the target and the [period] bound of each maximum on a plain flow, hard or soft."""
    return [
        (location.name, target, limit.bound)
        for location in flowsheet.locations
        for target in (*location.targets, *getattr(location, "capacity", {}).values())
        for limit in target.limits
        if limit.side == "over"
        and not (target.per or target.is_cumulative)
        and not any("stock." in name for name in target.of.names)
    ]


def _account_for_route(
    problem: Problem, parcel: Parcel, route: Route | None, blocks: Array, maximums: list[tuple[str, Target, Array]]
) -> Array:
    """[value and each load, block]: over what there would be with nothing mined."""
    now, tables = FirstPeriod(problem.flowsheet, parcel.prices), []
    for amounts in (problem.amounts[blocks, parcel.realisation].T, np.zeros((len(problem.flowsheet.attributes), 1))):
        scopes = trace_route(now, parcel.material, route, list(amounts))
        cash = sum(scope.evaluate(scope.location.cash) for scope in scopes.values())
        rows = [cash, *(scopes[name].evaluate(target.of) for name, target, _ in maximums)]
        tables.append(np.array([np.broadcast_to(row, (1, amounts.shape[1]))[0] for row in rows]))
    return np.asarray(tables[0] - tables[1])

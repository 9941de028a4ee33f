"""A flowsheet under a strategy: its limits and open periods follow from the purchases, modes and lives.

Under one strategy a problem is like any other, so the valuation and the search need know little else of strategies.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP, find_stated
from raymine.model.flowsheet import Flowsheet, Limit, Location, Target

AnyLocation = TypeVar("AnyLocation", bound=Location)


def apply_strategy(flowsheet: Flowsheet, strategy: Array) -> Flowsheet:
    """The flowsheet under a strategy. It is the same object if it has that strategy already."""
    if not flowsheet.business.decisions:
        return flowsheet
    if flowsheet.strategy is not None and np.array_equal(strategy, flowsheet.strategy):
        return flowsheet
    return set_levels(replace(flowsheet, strategy=strategy), flowsheet.business.find_levels(strategy))


def set_levels(flowsheet: Flowsheet, levels: Array) -> Flowsheet:
    """The flowsheet at some levels, which need not be those of any strategy. Its outlays stay as they were."""
    flowsheet = replace(flowsheet, levels=levels)

    def set_limit(location: str, limit: Limit) -> Limit:
        if limit.stated is None:
            return limit
        is_floor = limit.side == "under"
        counts = flowsheet.is_open(location if is_floor else TOP)
        bound = np.where(counts, find_stated(limit.stated, flowsheet.known), -np.inf if is_floor else np.inf)
        return replace(limit, bound=bound)

    def set_target(location: str, target: Target) -> Target:
        return replace(target, limits=tuple(set_limit(location, limit) for limit in target.limits))

    def set_location(location: AnyLocation) -> AnyLocation:
        return replace(location, targets=tuple(set_target(location.name, each) for each in location.targets))

    nodes = {
        name: replace(set_location(node), capacity={key: set_target(name, own) for key, own in node.capacity.items()})
        for name, node in flowsheet.nodes.items()
    }
    mines = {name: set_location(mine) for name, mine in flowsheet.mines.items()}
    return replace(flowsheet, mines=mines, nodes=nodes, top=set_location(flowsheet.top))


def build_fully(flowsheet: Flowsheet) -> Flowsheet:
    """The flowsheet with every unit in service and every place open throughout, and with each mode's first option."""
    business = flowsheet.business
    if not business.decisions:
        return flowsheet
    levels = business.make_strategy(flowsheet.periods, is_open=True)
    flowsheet = apply_strategy(flowsheet, levels.copy())
    levels[:, : len(business.investments)] = business.highest[: len(business.investments)]
    return set_levels(flowsheet, levels)

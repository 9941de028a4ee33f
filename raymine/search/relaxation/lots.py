"""Aggregates blocks for the relaxation, and holds the kernels that route and value them.

A group is rock that takes one route: a cluster or a whole material, a pile's opening stock, or a single block that is
decided on its own. All but single blocks are called shared groups. A block can be in different groups in different
realisations, and a lot is its expected amounts in one group.

Throughout, `priced` is from `Routes.priced`, `usage` is `Routes.usage`, and `choice` [group, period, station] holds
each group's options. Cells are defined in `partition.py`, and stages in `stages.py`.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, kernel, signed
from raymine.search.linear.routes import MOST_VISITS, Network, Routes, choose_route, follow_route
from raymine.search.relaxation.stages import Stages, make_period_stages


class Lots(NamedTuple):
    """The lots of some blocks, and the groups that they belong to."""

    first: Array  # [block + 1]: where its lots start
    group: Array  # [lot]
    amounts: Array  # [lot, attribute]: the mean over realisations, counting 0 where the block is in another group
    start: Array  # [group]: the station at which its route starts
    typical: Array  # [group, attribute]: its total amounts, for which its route is chosen
    shared: int  # the number of shared groups, which come first


@kernel
def make_lots(
    amounts: Array, group: Array, realisations: Array, by_block: Array, blocks: Array, start: Array, typical: Array
) -> Lots:
    """The lots of the listed `blocks`.

    `amounts` [block, realisation, attribute], `group` [block, realisation], the [block] counts of `realisations` and
    the mask `by_block` cover all blocks. `start` and `typical` are as in `Lots`, for the shared groups alone. The
    blocks' amounts are added to a copy of `typical`.
    """
    shared, width = typical.shape
    seen = np.full(shared, -1)
    first = np.zeros(len(blocks) + 1, np.int64)
    groups = shared
    for index, block in enumerate(blocks):
        first[index + 1] = first[index]
        groups += by_block[block]
        for own in group[block, : realisations[block]]:
            first[index + 1] += seen[own] != index
            seen[own] = index
    lots = Lots(
        first,
        np.empty(first[-1], np.int64),
        np.zeros((first[-1], width)),
        np.empty(groups, np.int64),
        np.zeros((groups, width)),
        shared,
    )
    for own in range(shared):
        lots.start[own], seen[own] = start[own], -1
        for attribute in range(width):
            lots.typical[own, attribute] = typical[own, attribute]
    groups, size = shared, 0
    for index, block in enumerate(blocks):
        for realisation in range(realisations[block]):
            own = group[block, realisation]
            if seen[own] < first[index]:
                seen[own], lots.group[size] = size, groups if by_block[block] else own
                lots.start[lots.group[size]] = start[own]
                size += 1
            for attribute in range(width):
                amount = amounts[block, realisation, attribute] / realisations[block]
                lots.amounts[seen[own], attribute] += amount
                lots.typical[lots.group[seen[own]], attribute] += amount
        groups += by_block[block]
    return lots


@kernel
def find_best_routes(network: Network, priced: Array, lots: Lots) -> tuple[Array, Array]:
    """Each group's best choices [group, period, station], and the [period, block] value of mining under them."""
    periods, width, stations = priced.shape[1], priced.shape[2], len(network.first_option) - 1
    choice = np.zeros((len(lots.start), periods, stations), np.int8)
    value, visits = np.zeros((periods, stations)), np.empty((MOST_VISITS, 2), np.int64)
    rate = np.zeros((lots.shared, width, periods))
    for group in range(lots.shared):
        choose_route(network, priced, lots.typical[group], lots.start[group], value, choice[group])
        for period in range(periods):
            for visit in range(follow_route(network, choice[group], lots.start[group], period, visits)):
                for attribute in range(width):
                    rate[group, attribute, period] += priced[visits[visit, 0], visits[visit, 1], attribute]
    worth = np.zeros((len(lots.first) - 1, periods))
    for block in range(len(worth)):
        for lot in range(lots.first[block], lots.first[block + 1]):
            group = lots.group[lot]
            if group >= lots.shared:
                choose_route(network, priced, lots.amounts[lot], lots.start[group], value, choice[group])
                for period in range(periods):
                    worth[block, period] = value[period, lots.start[group]]
                continue
            for attribute in range(width):
                amount = lots.amounts[lot, attribute]
                for period in range(periods):
                    worth[block, period] += rate[group, attribute, period] * amount
    return choice, worth.T


@inline
def add_usage(usage: Array, visits: Array, count: int, amounts: Array, rows: Array) -> None:
    """Add to `rows` [period, row] what a lot of [attribute] `amounts` earns and uses on its first `count` visits."""
    for visit in range(count):
        option, period = visits[visit, 0], visits[visit, 1]
        for attribute in range(len(amounts)):
            for row in range(rows.shape[1]):
                rows[period, row] += usage[option, period, attribute, row] * amounts[attribute]


@kernel
def sum_cell_amounts(lots: Lots, cell: Array, cells: int) -> Array:
    """[cell, shared group, attribute]: the amounts in each of so many `cells`. `cell` is `Cells.of`."""
    totals = np.zeros((cells, lots.shared, lots.amounts.shape[1]))
    for block in range(cell.shape[1]):
        for lot in range(lots.first[block], lots.first[block + 1]):
            if lots.group[lot] < lots.shared:
                for own in cell[:, block]:
                    if own >= 0:
                        for attribute in range(totals.shape[2]):
                            totals[own, lots.group[lot], attribute] += lots.amounts[lot, attribute]
    return totals


@inline
def _find_period_range(stages: Stages, stage: int, group: int, shared: int) -> tuple[int, int]:
    """The first period and the end of the range over which a group's material is spread in a stage.

    A shared group is spread over all the stage's periods. Single blocks are many, so each takes just one of them.
    """
    first, end = stages.first[stage], stages.first[stage + 1]
    own = first + group % (end - first)
    return (first, end) if group < shared else (own, own + 1)


@kernel
def _list_used_rows(usage: Array) -> Array:
    """[option and attribute, entry]: how many rows it bears on in any period, and then those rows.

    With prices by class of scenarios, they are few of many.
    """
    options, periods, attributes, rows = usage.shape
    used = np.empty((options * attributes, rows + 1), np.int64)
    for listed in range(len(used)):
        count = 0
        for row in range(rows):
            is_used = False
            for period in range(periods):
                is_used |= usage[listed // attributes, period, listed % attributes, row] != 0
            used[listed, count + 1] = row
            count += is_used
        used[listed, 0] = count
    return used


@kernel
def sum_cell_usage(
    network: Network,
    usage: Array,
    lots: Lots,
    choice: Array,
    stages: Stages,
    cell: Array,
    mined_in: Array,
    totals: Array,
    wanted: Array,
) -> Array:
    """[cell, stage, row]: what mining the whole of each cell earns and uses under some choices.

    `cell` and `mined_in` are `Cells.of` and `Cells.period`, and `totals` is from `sum_cell_amounts`. Cells outside the
    [stage] mask `wanted` get 0.
    """
    rows = np.zeros((len(totals), len(wanted), usage.shape[3]))
    visits = np.empty((MOST_VISITS, 2), np.int64)
    used = _list_used_rows(usage)

    def add_group(group: int, own: int, amounts: Array) -> None:
        first, end = _find_period_range(stages, mined_in[own], group, lots.shared)
        for period in range(first, end):
            for visit in range(follow_route(network, choice[group], lots.start[group], period, visits)):
                option, when = visits[visit, 0], visits[visit, 1]
                for attribute in range(len(amounts)):
                    amount, listed = amounts[attribute] / (end - first), option * len(amounts) + attribute
                    for entry in range(1, used[listed, 0] + 1):
                        row = used[listed, entry]
                        rows[own, stages.of[when], row] += usage[option, when, attribute, row] * amount

    for own, stage in enumerate(mined_in):
        for group in range(lots.shared if wanted[stage] else 0):
            if totals[own, group].any():
                add_group(group, own, totals[own, group])
    for block in range(cell.shape[1] if len(lots.start) > lots.shared else 0):
        group = lots.group[lots.first[block]]
        for stage in range(len(cell) if group >= lots.shared else 0):
            if wanted[stage] and cell[stage, block] >= 0:
                add_group(group, signed(cell[stage, block]), lots.typical[group])
    return rows


def sum_group_usage(routes: Routes, lots: Lots, choice: Array, mined_in: Array, totals: Array) -> Array:
    """[sample, period, row]: what some samples of the shared groups earn and use under some choices.

    Each has [sample, shared group, attribute] `totals`, and is mined in its [sample] period `mined_in`.
    """
    periods = routes.usage.shape[1]
    stages, no_blocks, every = make_period_stages(periods), np.zeros((periods, 0), np.int32), np.ones(periods, bool)
    return sum_cell_usage(routes.network, routes.usage, lots, choice, stages, no_blocks, mined_in, totals, every)


@kernel
def sum_option_flows(
    network: Network,
    lots: Lots,
    choice: Array,
    stages: Stages,
    cell: Array,
    mined_in: Array,
    totals: Array,
    share: Array,
) -> Array:
    """[option, period, attribute]: the amounts that take each option when a [cell] `share` follows some choices.

    The other arguments are as for `sum_cell_usage`.
    """
    flows = np.zeros((len(network.is_open), len(stages.of), totals.shape[2]))
    visits = np.empty((MOST_VISITS, 2), np.int64)

    def send_group(group: int, own: int, amounts: Array) -> None:
        first, end = _find_period_range(stages, mined_in[own], group, lots.shared)
        for period in range(first, end):
            for visit in range(follow_route(network, choice[group], lots.start[group], period, visits)):
                for attribute in range(len(amounts)):
                    sent = share[own] * amounts[attribute] / (end - first)
                    flows[visits[visit, 0], visits[visit, 1], attribute] += sent

    for own in range(len(totals)):
        for group in range(lots.shared if share[own] > 0 else 0):
            send_group(group, own, totals[own, group])
    for block in range(cell.shape[1]):
        group = lots.group[lots.first[block]]
        for stage in range(len(cell) if group >= lots.shared else 0):
            own = signed(cell[stage, block])
            if own >= 0 and share[own] > 0:
                send_group(group, own, lots.typical[group])
    return flows

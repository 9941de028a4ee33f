"""Economic block values for the ultimate pit: what each block earns alone, at its best destination.

A block is valued at the first period's prices, with no capacities or targets, on every route through the flowsheet.
With thousands of price paths, the sums over paths are taken in factored form: see `separable` and `envelope`.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, total
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Material
from raymine.model.problem import Problem
from raymine.valuation.accounts import Flows, Scope, TopScope, add_lots, check_finite
from raymine.valuation.envelope import stack_factors, sum_best
from raymine.valuation.moment import Lot, Moment
from raymine.valuation.separable import NotSeparableError, Table

Route = tuple[str, tuple["Route | None", ...]]  # a node, and where each of its streams goes on to

MOST_ROUTES = 1000  # for one material


class BlockValueParameters(NamedTuple):
    """How the work is cut into batches."""

    batch: int = 1 << 16  # values that are worked out at once
    least_blocks: int = 1024  # in a batch that is summed in factors
    few_paths: int = 8  # up to so many price paths are quicker to take one by one


PARAMETERS = BlockValueParameters()


class FirstPeriod(Moment):
    """The first period at [uncertain parameter, path] prices. Its values are arrays [path, block]."""

    def __init__(self, flowsheet: Flowsheet, prices: Array) -> None:
        super().__init__(flowsheet)
        self._prices = dict(zip(flowsheet.uncertain, prices, strict=True))

    def series(self, values: Array) -> Value:
        return float(values[0])

    def path(self, name: str) -> Value:
        return self._prices[name][:, None]

    def while_open(self, location: str, value: Value) -> Value:
        return value

    def checked(self, value: Value, expression: Expression) -> Value:
        return check_finite(value, expression, "for a block taken alone")


class _Factored(FirstPeriod):
    """The same with `Separable` values. If one is not finite, the plain form is used, which names the expression."""

    def __init__(self, flowsheet: Flowsheet, prices: Array, table: Table) -> None:
        super().__init__(flowsheet, prices)
        self._table = table

    def path(self, name: str) -> Value:
        return self._table.of_paths(self._prices[name])

    def checked(self, value: Value, expression: Expression) -> Value:
        self._table.of(value).check_finite()
        return value


class Parcel(NamedTuple):
    """The blocks of one material in one realisation. Paths that are equal in the first period count as one."""

    material: Material
    routes: dict[int, list[Route | None]]  # by first node
    realisation: int
    blocks: Array
    scenarios: Array  # [scenario] bool: those that have the realisation
    paths: Array  # for each of those scenarios, its column of `prices`
    prices: Array  # [uncertain parameter, path]
    weights: Array  # [path]: its share of all scenarios


class _Sums(NamedTuple):
    """Sums of some blocks' values at their best destinations, on some price paths."""

    paths: Array
    blocks: Array
    by_block: Array  # weighted over the paths
    by_path: Array
    by_node: dict[int, Array]  # like `by_block`, for each first node of blocks that are decided on their own


def block_values(problem: Problem, chosen: Array | None = None) -> tuple[Array, Array]:
    """[block]: its undiscounted value at its best destination, on average over scenarios, with no targets.

    Also returns [block] the node that is best on average, for blocks that are decided on their own. Cash that flows
    with nothing mined, such as a fixed cost, is no part of a block's value. With a mask, only the `chosen` are valued.
    """
    flowsheet, values = problem.flowsheet, np.zeros(problem.block_count)
    by_node = np.zeros((problem.block_count if problem.by_block.any() else 0, len(flowsheet.nodes) + 1))
    for parcel in split_into_parcels(problem, np.ones(problem.block_count, bool) if chosen is None else chosen):
        for sums in _sum_values(problem, parcel, by_node=parcel.material.by_block):
            values[sums.blocks] += sums.by_block
            for node, at_node in sums.by_node.items():
                by_node[sums.blocks, node] += at_node
    best = np.zeros(problem.block_count, np.int16)
    for number, material in enumerate(flowsheet.materials):
        if material.by_block:
            nodes, members = np.array(list(_list_routes_by_node(flowsheet, material))), problem.material[:, 0] == number
            best[members] = nodes[by_node[members][:, nodes].argmax(axis=1)]
    return values, best


def value_by_scenario(problem: Problem, chosen: Array) -> Array:
    """[scenario]: what the blocks of the [block] mask `chosen` are worth together."""
    values = np.zeros(problem.scenarios.shape[1])
    for parcel in split_into_parcels(problem, chosen):
        by_path = np.zeros(len(parcel.weights))
        for sums in _sum_values(problem, parcel, by_node=False):
            by_path[sums.paths] += sums.by_path
        values[parcel.scenarios] += by_path[parcel.paths]
    return values


def parcels(problem: Problem, chosen: Array) -> Iterator[tuple[Array, Array, Array, dict[int, Array]]]:
    """The values of the blocks of the [block] mask `chosen`, in batches of one material and one realisation.

    Each batch has the blocks' numbers, a mask of the scenarios that have the realisation, each such scenario's price
    path, and by first node the blocks' best values [path, block].
    """
    for parcel in split_into_parcels(problem, chosen):
        for blocks, worth in _value_plainly(problem, parcel, parcel.prices, parcel.blocks):
            yield blocks, parcel.scenarios, parcel.paths, worth


def split_into_parcels(problem: Problem, chosen: Array) -> Iterator[Parcel]:
    flowsheet, count = problem.flowsheet, problem.scenarios.shape[1]
    prices, path = np.empty((0, 1)), np.zeros(count, np.int64)
    for name, own in zip(flowsheet.uncertain, problem.scenarios[len(flowsheet.mines) :], strict=True):
        levels, level = np.unique(flowsheet.parameters[name][0], return_inverse=True)
        pairs, path = np.unique(path * len(levels) + level[own], return_inverse=True)
        prices = np.vstack([prices[:, pairs // len(levels)], levels[pairs % len(levels)]])
    for number, material in enumerate(flowsheet.materials):
        source, routes = list(flowsheet.mines).index(material.mine), _list_routes_by_node(flowsheet, material)
        mine = problem.mines[source]
        for realisation in range(mine.searched):
            members = (problem.material[mine.blocks, realisation] == number) & chosen[mine.blocks]
            blocks, scenarios = mine.blocks.start + np.flatnonzero(members), problem.scenarios[source] == realisation
            used, paths, counts = np.unique(path[scenarios], return_inverse=True, return_counts=True)
            yield Parcel(material, routes, realisation, blocks, scenarios, paths, prices[:, used], counts / count)


def _sum_values(problem: Problem, parcel: Parcel, by_node: bool) -> Iterator[_Sums]:
    """Sums that cover each pair of a path and a block once.

    Most are summed in factors. For blocks whose cash has a kink or a step within the range of prices, such as where a
    tax sets in, the paths are halved by price again and again, and only the few near it are taken one by one.
    """
    size = max(PARAMETERS.batch // sum(map(len, parcel.routes.values())), PARAMETERS.least_blocks)
    scale = np.abs(parcel.prices).max(axis=1) + 1e-300
    pending = [
        (np.arange(len(parcel.weights)), parcel.blocks[at : at + size]) for at in range(0, len(parcel.blocks), size)
    ]
    while pending:
        paths, blocks = pending.pop()
        is_large = len(paths) > PARAMETERS.few_paths and len(paths) * len(blocks) > PARAMETERS.batch
        if not (sums := _sum_factored(problem, parcel, paths, blocks, by_node) if is_large else None):
            yield from _sum_plainly(problem, parcel, paths, blocks, by_node)
            continue
        yield sums
        if len(sums.blocks) < len(blocks):
            prices, rest = parcel.prices[:, paths], np.setdiff1d(blocks, sums.blocks, assume_unique=True)
            order = paths[np.argsort(prices[(np.ptp(prices, axis=1) / scale).argmax()], kind="stable")]
            pending += [(half, rest) for half in np.array_split(order, 2)]


def _sum_factored(problem: Problem, parcel: Parcel, paths: Array, blocks: Array, by_node: bool) -> _Sums | None:
    """For those of the blocks whose cash has one form on all these paths. None if the cash is not separable."""
    table, material, weights = Table(len(paths), len(blocks)), parcel.material, parcel.weights[paths]
    now, lot = (
        _Factored(problem.flowsheet, parcel.prices[:, paths], table),
        list(problem.amounts[blocks, parcel.realisation].T),
    )
    try:
        with np.errstate(all="ignore"):
            idle = table.of(_find_cash(now, material, None, [0.0] * len(lot)))
            values = [_find_cash(now, material, route, lot) - idle for ways in parcel.routes.values() for route in ways]
    except NotSeparableError:
        return None
    by_path, by_block = stack_factors(values)
    nodes = np.repeat(list(parcel.routes), [len(ways) for ways in parcel.routes.values()])
    at_nodes = {node: sum_best(by_path, by_block[nodes == node], weights)[0] for node in parcel.routes if by_node}
    return _Sums(paths, blocks[~table.is_undecided], *sum_best(by_path, by_block, weights), at_nodes)


def _sum_plainly(problem: Problem, parcel: Parcel, paths: Array, blocks: Array, by_node: bool) -> Iterator[_Sums]:
    weights = parcel.weights[paths]
    for batch, worth in _value_plainly(problem, parcel, parcel.prices[:, paths], blocks):
        best = reduce(np.maximum, worth.values())
        at_nodes = {node: weights @ values for node, values in worth.items() if by_node}
        yield _Sums(paths, batch, weights @ best, best.sum(axis=1), at_nodes)


def _value_plainly(
    problem: Problem, parcel: Parcel, prices: Array, blocks: Array
) -> Iterator[tuple[Array, dict[int, Array]]]:
    """Batches of the blocks with, by first node, their best values [path, block]."""
    now, material, paths = FirstPeriod(problem.flowsheet, prices), parcel.material, prices.shape[1]
    idle, size = (
        _find_cash(now, material, None, [0.0] * len(problem.flowsheet.attributes)),
        PARAMETERS.batch // paths + 1,
    )
    for batch in (blocks[start : start + size] for start in range(0, len(blocks), size)):
        lot, base = list(problem.amounts[batch, parcel.realisation].T), np.zeros((paths, len(batch))) - idle
        worth = {
            node: reduce(np.maximum, (base + _find_cash(now, material, route, lot) for route in ways))
            for node, ways in parcel.routes.items()
        }
        yield batch, worth


def _list_routes_by_node(flowsheet: Flowsheet, material: Material) -> dict[int, list[Route | None]]:
    routes: dict[int, list[Route | None]] = {}
    for count, route in enumerate(_generate_routes(flowsheet, material.to, ())):
        if count == MOST_ROUTES:
            raise flowsheet.mines[material.mine].place.error(
                f"has over {MOST_ROUTES} routes for {material.name}. Use fewer."
            )
        routes.setdefault(flowsheet.node_number[route[0]] if route else len(flowsheet.nodes), []).append(route)
    return routes


def _generate_routes(flowsheet: Flowsheet, names: tuple[str, ...], passed: tuple[str, ...]) -> Iterator[Route | None]:
    """The routes that start at one of some nodes. A pile counts only if there is no other, and no loop is followed."""
    fresh = [name for name in names if name not in passed]
    if not fresh:
        yield None
    for name in [name for name in fresh if not flowsheet.nodes[name].pile] or fresh:
        onward = [
            islice(_generate_routes(flowsheet, each.to, (*passed, name)), MOST_ROUTES + 1)
            for each in flowsheet.nodes[name].streams
        ]
        yield from ((name, choice) for choice in product(*onward))


def _find_cash(now: Moment, material: Material, route: Route | None, lot: Lot) -> Value:
    """The cash of the whole complex if it mines nothing but this lot, and sends it along the route."""
    return total(scope.evaluate(scope.location.cash) for scope in trace_route(now, material, route, lot).values())


def trace_route(now: Moment, material: Material, route: Route | None, lot: Lot) -> dict[str, Scope]:
    """The scope of each location and of the top level, if nothing is mined but this lot, which takes the route."""
    flowsheet, width = now.flowsheet, len(lot)
    locations = {**flowsheet.mines, **flowsheet.nodes}
    flows = {name: Flows([0.0] * width, stock=[0.0] * width) for name in locations}
    flows[material.mine].own = lot
    pending = [(material.mine, route, lot)]
    while pending:
        source, route, lot = pending.pop()
        if route is not None:
            name, onward = route
            flows[source].sent[name] = add_lots([flows[source].sent.get(name, [0.0] * width), lot], width)
            flows[name].own = add_lots([flows[name].own, lot], width)
            scope = Scope(now, locations[name], Flows(lot))
            streams = flowsheet.nodes[name].streams
            pending += [(name, step, scope.carried(each.carries)) for each, step in zip(streams, onward, strict=True)]
    scopes = {name: Scope(now, location, flows[name]) for name, location in locations.items()}
    return scopes | {flowsheet.top.name: TopScope(now, scopes)}

"""What each block is worth taken alone, for the ultimate pit."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, total
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Material
from raymine.model.problem import Problem
from raymine.valuation.accounts import Flows, Lot, Moment, Scope, TopScope, added, finite

Route = tuple[str, tuple["Route | None", ...]]  # a node, and where each of its streams goes on to

MOST_ROUTES = 1000
_BATCH = 1 << 16


class _FirstPeriod(Moment):
    """Values are [path, block]."""

    def __init__(self, sheet: Flowsheet, paths: Array) -> None:
        super().__init__(sheet)
        self._paths = dict(zip(sheet.uncertain, paths, strict=True))

    def series(self, values: Array) -> Value:
        return float(values[0])

    def path(self, name: str) -> Value:
        return self.sheet.parameters[name][0, self._paths[name], None]

    def checked(self, value: Value, expression: Expression) -> Value:
        return finite(value, expression, "for a block taken alone")


def block_values(problem: Problem) -> tuple[Array, Array]:
    """Each block's undiscounted value at its best destination, on average over scenarios, with no targets.

    Also gives the node that is best on average, for blocks that are decided on their own. Cash that flows with
    nothing mined, such as a fixed cost, is no part of a block's value.
    """
    sheet, values = problem.sheet, np.zeros(problem.block_count)
    by_node = np.zeros((problem.block_count if problem.by_block.any() else 0, len(sheet.nodes) + 1))
    for blocks, scenarios, paths, worth in parcels(problem, np.ones(problem.block_count, bool)):
        weights = np.bincount(paths) / len(scenarios)
        values[blocks] += weights @ np.max(list(worth.values()), axis=0)
        for node, at_node in worth.items() if problem.by_block[blocks[0]] else ():
            by_node[blocks, node] += weights @ at_node
    best = np.zeros(problem.block_count, np.int16)
    for number, material in enumerate(sheet.materials):
        if material.by_block:
            nodes, members = np.array(list(_routes_by_node(sheet, material))), problem.material[:, 0] == number
            best[members] = nodes[by_node[members][:, nodes].argmax(axis=1)]
    return values, best


def value_by_scenario(problem: Problem, chosen: Array) -> Array:
    """[scenario]: what the blocks of a mask are worth together."""
    values = np.zeros(problem.scenarios.shape[1])
    for _, scenarios, paths, worth in parcels(problem, chosen):
        values[scenarios] += np.max(list(worth.values()), axis=0).sum(axis=1)[paths]
    return values


def parcels(problem: Problem, chosen: Array) -> Iterator[tuple[Array, Array, Array, dict[int, Array]]]:
    """Blocks of one material in one realisation, and a mask of the scenarios that have that realisation.

    With them come each such scenario's price path and, by first node, the blocks' best values [path, block].
    """
    sheet = problem.sheet
    for number, material in enumerate(sheet.materials):
        source, routes = list(sheet.mines).index(material.mine), _routes_by_node(sheet, material)
        mine = problem.mines[source]
        for realisation in range(mine.searched):
            scenarios = problem.scenarios[source] == realisation
            sources = problem.scenarios[[source, *range(len(sheet.mines), len(problem.scenarios))]]
            distinct, paths = np.unique(sources[:, scenarios], axis=1, return_inverse=True)
            now = _FirstPeriod(sheet, distinct[1:])
            idle = _cash(now, material, None, [0.0] * len(sheet.attributes))
            members = (problem.material[mine.blocks, realisation] == number) & chosen[mine.blocks]
            blocks = mine.blocks.start + np.flatnonzero(members)
            size = _BATCH // distinct.shape[1] + 1
            for batch in (blocks[start : start + size] for start in range(0, len(blocks), size)):
                lot, base = (
                    list(problem.amounts[batch, realisation].T),
                    np.zeros((distinct.shape[1], len(batch))) - idle,
                )
                worth = {
                    node: np.max([base + _cash(now, material, route, lot) for route in ways], axis=0)
                    for node, ways in routes.items()
                }
                yield batch, scenarios, paths, worth


def _routes_by_node(sheet: Flowsheet, material: Material) -> dict[int, list[Route | None]]:
    routes: dict[int, list[Route | None]] = {}
    for count, route in enumerate(_routes(sheet, material.to, ())):
        if count == MOST_ROUTES:
            raise sheet.mines[material.mine].place.error(
                f"has over {MOST_ROUTES} routes for {material.name}. Use fewer."
            )
        routes.setdefault(sheet.node_number[route[0]] if route else len(sheet.nodes), []).append(route)
    return routes


def _routes(sheet: Flowsheet, names: tuple[str, ...], passed: tuple[str, ...]) -> Iterator[Route | None]:
    """The ways on from a choice of nodes. A pile counts only where there is no other, and a loop is not followed."""
    fresh = [name for name in names if name not in passed]
    if not fresh:
        yield None
    for name in [name for name in fresh if not sheet.nodes[name].pile] or fresh:
        onward = [
            islice(_routes(sheet, each.to, (*passed, name)), MOST_ROUTES + 1) for each in sheet.nodes[name].streams
        ]
        yield from ((name, choice) for choice in product(*onward))


def _cash(now: Moment, material: Material, route: Route | None, lot: Lot) -> Value:
    sheet, width = now.sheet, len(lot)
    locations = {**sheet.mines, **sheet.nodes}
    flows = {name: Flows([0.0] * width, stock=[0.0] * width) for name in locations}
    flows[material.mine].own = lot
    pending = [(material.mine, route, lot)]
    while pending:
        source, route, lot = pending.pop()
        if route is not None:
            name, onward = route
            flows[source].sent[name] = added([flows[source].sent.get(name, [0.0] * width), lot], width)
            flows[name].own = added([flows[name].own, lot], width)
            scope = Scope(now, locations[name], Flows(lot))
            streams = sheet.nodes[name].streams
            pending += [(name, step, scope.carried(each.carries)) for each, step in zip(streams, onward, strict=True)]
    scopes = {name: Scope(now, location, flows[name]) for name, location in locations.items()}
    return total(scope.evaluate(scope.location.cash) for scope in [*scopes.values(), TopScope(now, scopes)])

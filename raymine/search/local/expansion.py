"""The best set of blocks near a wall to move to one period, under a `mining_width`, as a maximum closure.

This is the expansion move of Boykov, Veksler and Zabih (2001): each block either keeps its period or takes the
*target*. The rule asks for some working floor over each block. Once one is chosen as the block's *witness*, the rule is
a set of implications, like slopes. For an advance, that is a move to an earlier period, they are:

- a block that takes the target needs the cells of its witness to take it too; and
- a block that keeps its period loses its witness if a cell beneath that takes the target, and must then follow.

For a deferral, the cells and those beneath them change places. Witnesses are chosen to ask for as little as they can.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, kernel, lean, signed
from raymine.pit.arcs import Arcs
from raymine.valuation.floors import AIR, BENCH
from raymine.valuation.room import Room

_NONE = -1
_NODES, _EDGES = range(2)  # entries of `sizes`
_SURVEYED, _AS_PLACING, _AS_CELL = 1, 2, 4  # flags in `seen`
# Columns of `placings`
_TOP = 0  # the latest period of its cells
_FLOOR = 1  # the earliest period of the cells beneath
_TAKING = 2  # how much it asks of a block that takes the target; -1 if it cannot serve
_KEEPING = 3  # how exposed it is to blocks that take the target
_TAKE_NODE, _KEEP_NODE = 4, 5  # its nodes in the graph, or _NONE


@by_address
class Region(NamedTuple):
    """A box of one mine's cells, and what may happen in it."""

    owner: Array  # [bench, y, x], flat, int32: its part of `block_at`, with a margin, and air above and beneath
    shape: tuple[int, int, int]
    margin: int  # cells on each side that only witnesses use
    template: Array  # int64: the steps from a placing's first cell to all its cells, in the flat box
    target: int
    is_advance: bool
    deepest: int  # how many layers of blocks behind the wall may move
    arcs: Arcs  # to the blocks that must move with one
    earliest: Array  # [block]
    is_free: Array  # [period or unmined] bool


@by_address
class Graph(NamedTuple):
    """The closure problem while it is built. Its first nodes are blocks, and the others are witnesses."""

    when: Array  # [cell] int16: its period; -1 for air, and past all periods for solid rock
    node_at: Array  # [cell] int32: the node of its block, or _NONE
    placings: Array  # [cell, 6] int32
    seen: Array  # [cell] int8
    node_of: Array  # [block] int32: its node while the blocks are added, and else _NONE
    cells: Array  # [node] int32: the cell of each block
    depth: Array  # [node] int32: its layer, from 1 at the wall
    bonus: Array  # [node]: the cost of the breaches that choosing it ends, less that of those it makes
    edges: Array  # [edge, (from, to)] int32
    sizes: Array  # how many nodes and edges there are


@inline
def _must_move(region: Region, period: int) -> bool:
    """Whether a cell of that period is on the far side of the wall."""
    return period > region.target if region.is_advance else 0 <= period < region.target


@inline
def _add_edge(graph: Graph, source: int, sink: int) -> None:
    graph.edges[graph.sizes[_EDGES], 0], graph.edges[graph.sizes[_EDGES], 1] = source, sink
    graph.sizes[_EDGES] += 1


@inline
def _add_block(region: Region, graph: Graph, room: Room, period: Array, cell: int, block: int) -> None:
    """Make a node of a block, if all that must move with it has nodes that are not too deep."""
    arcs, node, first, depth = region.arcs, graph.sizes[_NODES], graph.sizes[_EDGES], 0
    for arc in range(arcs.first[block], arcs.last[block]):
        other = block + arcs.step[arc]
        if _must_move(region, period[other]) and room.floors.cell[other, BENCH] >= 0:
            if graph.node_of[other] == _NONE or graph.depth[graph.node_of[other]] == region.deepest:
                graph.sizes[_EDGES] = first
                return
            depth = max(depth, graph.depth[graph.node_of[other]])
            _add_edge(graph, node, graph.node_of[other])
    graph.node_of[block], graph.cells[node], graph.depth[node], graph.sizes[_NODES] = node, cell, depth + 1, node + 1
    graph.bonus[node] = room.price[period[block]] * room.weight[block] if room.place[block] >= 0 else 0.0


@inline
def _survey_placing(region: Region, graph: Graph, placing: int, plane: int) -> None:
    """Fill in a placing's row, unless that is done."""
    if graph.seen[placing] & _SURVEYED:
        return
    graph.seen[placing] |= _SURVEYED
    top, floor, taking, keeping, can_serve = -1, 1 << 20, 0, 0, True
    taken, kept = (0, -plane) if region.is_advance else (-plane, 0)
    for step in region.template:
        cell = placing + step
        top, beneath = max(top, graph.when[cell]), graph.when[cell - plane]
        floor = min(floor, beneath) if beneath >= 0 else floor
        if graph.node_at[cell + taken] != _NONE:
            taking += graph.depth[graph.node_at[cell + taken]] ** 2
        elif _must_move(region, graph.when[cell + taken]):
            can_serve = False
        if graph.node_at[cell + kept] != _NONE:
            keeping += 1 << max(20 - 2 * graph.depth[graph.node_at[cell + kept]], 0)
    can_serve &= floor >= region.target if region.is_advance else top <= region.target
    row = graph.placings[placing]
    row[_TOP], row[_FLOOR], row[_TAKING], row[_KEEPING] = top, floor, taking if can_serve else -1, keeping
    row[_TAKE_NODE], row[_KEEP_NODE] = _NONE, _NONE


@inline
def _find_taking_witness(region: Region, graph: Graph, cell: int, plane: int) -> int:
    """The node that stands for the cheapest floor over a cell in the target period; _NONE if there is no such floor."""
    best, least, placings = _NONE, 1 << 30, graph.placings
    for step in region.template:
        _survey_placing(region, graph, cell - step, plane)
        if 0 <= placings[cell - step, _TAKING] < least:
            best, least = cell - step, placings[cell - step, _TAKING]
    if best == _NONE:
        return _NONE
    if placings[best, _TAKE_NODE] == _NONE:
        node = graph.sizes[_NODES]
        placings[best, _TAKE_NODE], graph.bonus[node], graph.sizes[_NODES] = node, 0.0, node + 1
        for step in region.template:
            other = graph.node_at[best + step - (0 if region.is_advance else plane)]
            if other != _NONE:
                _add_edge(graph, node, other)
    return signed(placings[best, _TAKE_NODE])


@inline
def _find_keeping_witness(region: Region, graph: Graph, cell: int, plane: int) -> int:
    """The node that stands for losing the safest working floor over a cell; _NONE if it has none to lose."""
    best, least, placings, own = _NONE, 1 << 31, graph.placings, graph.when[cell]
    for step in region.template:
        _survey_placing(region, graph, cell - step, plane)
        if (
            placings[cell - step, _TOP] <= own <= placings[cell - step, _FLOOR]
            and placings[cell - step, _KEEPING] < least
        ):
            best, least = cell - step, placings[cell - step, _KEEPING]
            if not least:
                return _NONE
    if best == _NONE:
        return _NONE
    if placings[best, _KEEP_NODE] == _NONE:
        node = graph.sizes[_NODES]
        placings[best, _KEEP_NODE], graph.bonus[node], graph.sizes[_NODES] = node, 0.0, node + 1
        for step in region.template:
            other = graph.node_at[best + step - (plane if region.is_advance else 0)]
            if other != _NONE:
                _add_edge(graph, other, node)
    return signed(placings[best, _KEEP_NODE])


@lean
def _add_blocks(region: Region, graph: Graph, room: Room, period: Array) -> None:
    """Make nodes of the blocks that may move, bench by bench away from the wall, while the edges have space."""
    (layers, rows, columns), owner, never = region.shape, region.owner, room.floors.periods
    plane, when, margin = rows * columns, graph.when, region.margin
    for cell in range(len(owner)):
        when[cell] = period[owner[cell]] if owner[cell] >= 0 else -1 if owner[cell] == AIR else never + 1
    step, most = -plane if region.is_advance else plane, len(graph.edges) // 4
    for layer in range(layers - 2, 0, -1) if region.is_advance else range(1, layers - 1, 1):
        for row in range(layer * rows + margin, (layer + 1) * rows - margin):
            for cell in range(row * columns + margin, (row + 1) * columns - margin):
                block, nearer = signed(owner[cell]), owner[cell - step]
                if block < 0 or not _must_move(region, when[cell]) or owner[cell + plane] == block:
                    continue
                if (
                    nearer >= 0
                    and nearer != block
                    and _must_move(region, when[cell - step])
                    and graph.node_of[nearer] == _NONE
                ):
                    continue  # it is too deep, which is quicker to see here than from all its arcs
                has_space = max(graph.sizes[_EDGES], graph.sizes[_NODES] * (len(region.template) + 1)) < most
                if has_space and region.earliest[block] <= min(region.target, never - 1) and region.is_free[when[cell]]:
                    _add_block(region, graph, room, period, cell, block)
    for node in range(graph.sizes[_NODES]):
        cell = signed(graph.cells[node])
        block = owner[cell]
        graph.node_of[block] = _NONE
        while owner[cell] == block:  # with the omitted cells beneath it
            graph.node_at[cell] = node
            cell -= plane


@lean
def _add_taking_witnesses(region: Region, graph: Graph, room: Room, movers: int) -> None:
    """A block that has none pays for a breach. A breach in the target period ends if its witness is completed."""
    (layers, rows, columns), owner, price = region.shape, region.owner, room.price[region.target]
    plane, margin = rows * columns, region.margin
    for node in range(movers):
        witness = _find_taking_witness(region, graph, signed(graph.cells[node]), plane)
        if witness == _NONE:
            graph.bonus[node] -= price * room.weight[owner[graph.cells[node]]]
        else:
            _add_edge(graph, node, witness)
    for layer in range(1, layers - 1):
        for row in range(layer * rows + margin, (layer + 1) * rows - margin):
            for cell in range(row * columns + margin, (row + 1) * columns - margin):
                if (
                    graph.when[cell] != region.target
                    or room.place[owner[cell]] < 0
                    or owner[cell + plane] == owner[cell]
                ):
                    continue
                if graph.sizes[_EDGES] > 3 * len(graph.edges) // 4:
                    return
                witness = _find_taking_witness(region, graph, cell, plane)
                if witness != _NONE:
                    graph.bonus[witness] += price * room.weight[owner[cell]]


@lean
def _add_keeping_witnesses(region: Region, graph: Graph, room: Room, movers: int) -> None:
    """For the blocks on every working floor that a move could spoil. One that cannot follow pays for a breach."""
    plane, seen = region.shape[1] * region.shape[2], graph.seen
    for node in range(movers):
        for back in region.template:
            placing = graph.cells[node] + plane * region.is_advance - back
            if seen[placing] & _AS_PLACING:
                continue
            seen[placing] |= _AS_PLACING
            _survey_placing(region, graph, placing, plane)
            top = graph.placings[placing, _TOP]
            if top > min(graph.placings[placing, _FLOOR], room.floors.periods - 1) or not _must_move(region, top):
                continue
            if graph.sizes[_EDGES] + len(region.template) * (len(region.template) + 1) > len(graph.edges):
                return
            for step in region.template:
                cell = placing + step
                if graph.when[cell] != top or seen[cell] & _AS_CELL:
                    continue
                seen[cell] |= _AS_CELL
                witness = _find_keeping_witness(region, graph, cell, plane)
                if witness != _NONE and graph.node_at[cell] != _NONE:
                    _add_edge(graph, witness, graph.node_at[cell])
                elif witness != _NONE:
                    graph.bonus[witness] -= room.price[top] * room.weight[region.owner[cell]]


def new_graph(cells: int, edges: int, blocks: int) -> Graph:
    """Space for regions of up to so many cells, in a problem of so many blocks. Only what is used takes memory."""
    return Graph(
        when=np.empty(cells, np.int16),
        node_at=np.empty(cells, np.int32),
        placings=np.empty((cells, 6), np.int32),
        seen=np.empty(cells, np.int8),
        node_of=np.full(blocks, _NONE, np.int32),
        cells=np.empty(cells, np.int32),
        depth=np.empty(cells, np.int32),
        bonus=np.empty(3 * cells),
        edges=np.empty((edges, 2), np.int32),
        sizes=np.zeros(2, np.int64),
    )


def build_graph(region: Region, graph: Graph, room: Room, period: Array) -> tuple[Array, Array, Array]:
    """The blocks that may move from their [block] `period`, each node's bonus, and the edges.

    If the graph has too few edges, implications are left out, and the move may make breaches unawares.
    """
    count = len(region.owner)
    graph.node_at[:count], graph.seen[:count], graph.sizes[:] = _NONE, 0, 0
    _add_blocks(region, graph, room, period)
    movers = int(graph.sizes[_NODES])
    if len(region.template) > 1 and movers:
        if region.target < room.floors.periods:
            _add_taking_witnesses(region, graph, room, movers)
        _add_keeping_witnesses(region, graph, room, movers)
    return region.owner[graph.cells[:movers]], graph.bonus[: graph.sizes[_NODES]], graph.edges[: graph.sizes[_EDGES]]


def compile_graph(room: Room, arcs: Arcs, period: Array) -> None:
    """Compile this module's kernels on a region of no cells."""
    graph, none = new_graph(0, 0, 0), np.zeros(0, np.int32)
    region = Region(none, (0, 0, 0), 0, np.zeros(0, np.int64), 0, True, 1, arcs, period, np.zeros(0, bool))
    _add_blocks(region, graph, room, period)
    _add_taking_witnesses(region, graph, room, 0)
    _add_keeping_witnesses(region, graph, room, 0)
    label_parts(list_arcs(graph.edges, 0), np.zeros(0, bool))


@kernel
def list_arcs(edges: Array, nodes: int) -> Arcs:
    """[edge, (from, to)] as `Arcs`."""
    first, last, step = np.zeros(nodes, np.int32), np.zeros(nodes, np.int32), np.empty(len(edges), np.int32)
    for edge in range(len(edges)):
        last[edges[edge, 0]] += 1
    size = 0
    for node in range(nodes):
        first[node], size = size, size + last[node]
        last[node] = first[node]
    for edge in range(len(edges)):
        source = edges[edge, 0]
        step[last[source]] = edges[edge, 1] - source
        last[source] += 1
    return Arcs(first, last, step)


@kernel
def label_parts(arcs: Arcs, chosen: Array) -> Array:
    """[node]: the least node of its connected part of the `chosen` closure."""
    root = np.arange(len(chosen))
    for node in range(len(chosen)):
        for arc in range(arcs.first[node], arcs.last[node] if chosen[node] else 0):
            one, other = node, node + arcs.step[arc]
            while root[one] != root[other]:  # Rem's algorithm
                one, other = (one, other) if root[one] > root[other] else (other, one)
                above, root[one] = root[one], root[other]
                one = above
    for node in range(len(chosen)):
        root[node] = root[root[node]]
    return root

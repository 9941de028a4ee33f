"""The flowsheet as a graph: the order of events within a period, and the checks on names and cycles."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Literal, NamedTuple

import networkx as nx

from raymine.errors import Faults, suggest
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Location, Node


class Event(NamedTuple):
    """`arrive`: a node's direct feed is in and its overflow leaves. `fill`: a pile tops up the node `to`.

    `close`: a node has all its feed. `send`: its outputs or its reclaimed share leave.
    """

    kind: Literal["arrive", "fill", "close", "send"]
    node: str
    to: str = ""


def events(flowsheet: Flowsheet) -> list[Event]:
    """The events of a period, each after those that it depends on."""
    graph = nx.DiGraph()
    fills: dict[str, list[Event]] = {name: [] for name in flowsheet.nodes}
    for name, node in flowsheet.nodes.items():
        arrive, close, send = Event("arrive", name), Event("close", name), Event("send", name)
        graph.add_nodes_from([arrive, close, send])
        if node.overflow:
            graph.add_edge(arrive, Event("arrive", node.overflow))
        if node.pile is None or node.pile.lag == 0:
            graph.add_edge(close, send)
        for stream in node.streams:
            if stream.rule == "fill":
                nx.add_path(graph, [send, *(Event("fill", name, to) for to in stream.to)])
                for to in stream.to:
                    fills[to].append(Event("fill", name, to))
            elif stream.lag == 0:
                graph.add_edges_from((send, Event("arrive", to)) for to in stream.to)
    for name in flowsheet.nodes:
        graph.add_edges_from(pairwise([Event("arrive", name), *fills[name], Event("close", name)]))
    # Filling comes after overflow, so the events alone would let material return to a node within the period.
    for to, filling in fills.items():
        for fill in filling:
            pile = flowsheet.nodes[fill.node].pile
            if pile and pile.lag == 0:
                graph.add_edge(Event("send", fill.node), Event("arrive", to))
    try:
        return list(nx.topological_sort(graph))
    except nx.NetworkXUnfeasible:
        names = list(dict.fromkeys(event.node for event, _ in nx.find_cycle(graph)))
        raise flowsheet.nodes[names[0]].place.error(
            f"is in a cycle with no lag: {' -> '.join([*names, names[0]])}. "
            "Give one of its outputs or stockpiles `lag: 1`."
        ) from None


def unreached(flowsheet: Flowsheet) -> list[Node]:
    """The nodes that no material can get to."""
    graph = nx.DiGraph()
    graph.add_nodes_from([*flowsheet.mines, *flowsheet.nodes])
    graph.add_edges_from((name, to) for name in list(graph) for to in flowsheet.destinations(name))
    graph.add_edges_from((name, node.overflow) for name, node in flowsheet.nodes.items() if node.overflow)
    stocked = [name for name, node in flowsheet.nodes.items() if node.pile and any(node.pile.opening.values())]
    reached = {name for layer in nx.bfs_layers(graph, [*flowsheet.mines, *stocked]) for name in layer}
    return [node for name, node in flowsheet.nodes.items() if name not in reached]


def in_order(definitions: Mapping[str, Expression], own_name_is_outer: bool = False) -> list[str]:
    """Named expressions, each after those that it uses."""
    graph = nx.DiGraph()
    graph.add_nodes_from(definitions)
    for name, expression in definitions.items():
        used = [other for other in expression.names if other in definitions]
        graph.add_edges_from((other, name) for other in used if other != name or not own_name_is_outer)
    try:
        return list(nx.topological_sort(graph))
    except nx.NetworkXUnfeasible:
        names = [name for name, _ in nx.find_cycle(graph)][::-1]
        raise definitions[names[0]].place.error(
            f"depends on itself: {' uses '.join([*names, names[0]])}. Define one of them without the others."
        ) from None


def quantities(flowsheet: Flowsheet, location: Location) -> list[str]:
    """The names of a mine's or node's own figures in a period."""
    prefixes = ["", "out.", *(f"out.{to}." for to in flowsheet.destinations(location.name))]
    if isinstance(location, Node) and location.pile:
        prefixes.append("stock.")
    return [prefix + attribute for prefix in prefixes for attribute in flowsheet.attributes] + list(location.define)


def check(flowsheet: Flowsheet) -> None:
    """Refuse unknown names, text where a number belongs, and cycles."""
    taken, faults = ["period", *flowsheet.parameters, *flowsheet.business.setters], Faults()
    common = list(dict.fromkeys([*taken, *flowsheet.known]))
    everywhere = [*common, *flowsheet.top.define]
    for location in flowsheet.locations:
        for name, expression in location.define.items():
            if name in taken or name in flowsheet.attributes:
                kind = "an attribute" if name in flowsheet.attributes else "a parameter or an investment"
                faults.add(expression.place.error(f"has the name of {kind}. Rename it."))
    for location in [*flowsheet.mines.values(), *flowsheet.nodes.values()]:
        own = quantities(flowsheet, location)
        everywhere += [f"{location.name}.{name}" for name in (*own, "cash")]
        with faults.noted():
            check_names(_expressions(location), common + own)
        with faults.noted():
            order = in_order(location.define)
            if isinstance(location, Node):
                _check_carries(location, order, common + own)
    with faults.noted():
        check_names([*_expressions(flowsheet.top), *filter(None, [flowsheet.business.capital])], everywhere)
    with faults.noted():
        in_order(flowsheet.top.define)
    with faults.noted():
        events(flowsheet)
    faults.raise_any()


def _expressions(location: Location) -> list[Expression]:
    sides = [side for target in location.targets for side in (target.of, target.per)]
    lines = location.cash_lines.values() or [location.cash]
    return [expression for expression in (*location.define.values(), *lines, *sides) if expression]


def list_expressions(flowsheet: Flowsheet) -> list[Expression]:
    """All that are evaluated in a period."""
    streams = [stream for node in flowsheet.nodes.values() for stream in node.streams]
    others = [flowsheet.business.capital, *(life.fixed_cost for life in flowsheet.business.lives.values())]
    others += [limit.stated for target in flowsheet.targets.values() for limit in target.limits]
    return [
        *(expression for location in flowsheet.locations for expression in _expressions(location)),
        *(expression for stream in streams for expression in (stream.carries or {}).values()),
        *(each for each in others if isinstance(each, Expression)),
    ]


def check_names(expressions: Iterable[Expression], known: list[str]) -> None:
    faults = Faults()
    for expression in expressions:
        for name in expression.names:
            if name not in known and not faults.is_full:
                near = [other for other in known if other.endswith(f".{name}")]
                remedy = f"Did you mean `{near[0]}`?" if near else suggest(name, known)
                faults.add(expression.place.error(f"uses `{name}`, which is not defined. {remedy}"))
        if any(kind == "constant" and isinstance(detail, str) for kind, detail, _ in expression.code):
            cause = "has quoted text, which only blocks can be compared with."
            faults.add(expression.place.error(f"{cause} Use a material."))
    faults.raise_any()


def _check_carries(node: Node, order: list[str], known: list[str]) -> None:
    leaving = {name for name in known if name.startswith("out.")}
    for name in order:
        if leaving.intersection(node.define[name].names):
            leaving.add(name)
    carried = [expression for stream in node.streams for expression in (stream.carries or {}).values()]
    check_names(carried, known)
    for expression in carried:
        for name in expression.names:
            if name in leaving:
                raise expression.place.error(
                    f"uses `{name}`, which depends on the outputs themselves. Work it out from the node's feed."
                )

"""The flowsheet as a network of routes over time, and the dynamic programme that finds the best route through it.

A lot is an amount of rock that follows one route. A station is a point at which a lot chooses how to go on: at a mine,
on arriving at a node, at an output, or on a pile. Each option of a station adds the lot to some flow variables, and
leads to further stations (its children), at once or some periods later. A route is a choice of option at each station
in each period.

A lot may overflow or leave a pile whenever it likes. No real plan has that freedom, so none can beat the best routes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from raymine.jit import Array, by_address, inline
from raymine.model.flowsheet import Flowsheet, Stream
from raymine.search.linear.linearise import LinearModel, flow_variables

MOST_VISITS = 4096  # the length of a buffer for `follow_route`
_MOST_TRANSFORMS = 6  # outputs with `carries` along one route; a loop that changes its material is cut off there


@by_address
class Network(NamedTuple):
    """The stations and their options, as arrays for kernels.

    A lot starts at one of the first stations: there is one for each material, and then one for each pile's opening
    stock.
    """

    first_option: Array  # [station + 1]: where its options start
    first_child: Array  # [option + 1]: where its children start
    children: Array  # [child, (station, lag)]
    is_open: Array  # [option, period] bool
    roundabout: Array  # [option] int8: 2 if it overflows, 1 if it enters a pile, and else 0
    # [starting station, position]: the stations that it can reach, then -1. Each comes after its children without lag.
    order: Array


@dataclass(frozen=True)
class Routes:
    """The network, with what one unit of each attribute at the mine adds to the flows and rows at each option."""

    network: Network
    passes: Array  # [option, flow variable, attribute there, attribute at the mine]
    usage: Array  # [option, period, attribute, row of the linear model]
    complete: bool  # whether no loop had to be cut off
    transforms: Array  # [station]: how many outputs with `carries` a lot has passed on its way there

    def priced(self, prices: Array) -> Array:
        """[option, period, attribute]: the discounted cash per unit, less its excesses at the [period, term] prices."""
        return self.usage[..., 0] - np.einsum("otaq,tq->ota", self.usage[..., 1:], prices)


# Its kind (`mine`, `arrive`, `leave` or `hold`), its material, node or output, and the outputs with `carries` that a
# lot has passed on its way there.
Station = tuple[str, str | int | tuple[str, str], tuple[tuple[str, str], ...]]


class _Option(NamedTuple):
    flow_variables: list[tuple[str, str, str]]
    children: list[tuple[Station, int]]
    is_open: Array | bool = True
    roundabout: int = 0


def make_routes(flowsheet: Flowsheet, model: LinearModel) -> Routes:
    """Build the network of all stations that a lot can reach, with the linear model's slopes on its options."""
    stations: list[Station] = [("mine", number, ()) for number in range(len(flowsheet.materials))]
    stations += [("hold", name, ()) for name, node in flowsheet.nodes.items() if node.pile]
    starts, number = len(stations), {station: index for index, station in enumerate(stations)}
    variable_number = {variable: index for index, variable in enumerate(flow_variables(flowsheet))}
    width = len(flowsheet.attributes)
    first_option, first_child, children, is_open, roundabout, passes = [0], [0], [], [], [], []
    graph = nx.DiGraph()
    for index, station in enumerate(stations):  # the list grows during the loop
        graph.add_node(index)
        matrix = np.eye(width)
        for output in station[2]:
            matrix = model.carries[output] @ matrix
        for option in _list_options(flowsheet, station) if len(station[2]) <= _MOST_TRANSFORMS else [_Option([], [])]:
            passes.append(np.zeros((len(variable_number), width, width)))
            passes[-1][[variable_number[variable] for variable in option.flow_variables]] = matrix
            is_open.append(np.broadcast_to(option.is_open, flowsheet.periods))
            roundabout.append(option.roundabout)
            for child, lag in option.children:
                if number.setdefault(child, len(stations)) == len(stations):
                    stations.append(child)
                children.append((number[child], lag))
                at_once = lag == 0 or graph.get_edge_data(index, number[child], {}).get("at_once")
                graph.add_edge(index, number[child], at_once=at_once)
            first_child.append(len(children))
        first_option.append(len(passes))

    at_once = nx.subgraph_view(graph, filter_edge=lambda start, end: graph[start][end]["at_once"])
    backwards = list(nx.topological_sort(at_once))[::-1]
    order = np.full((starts, len(stations) + 1), -1)
    for start in range(starts):
        reached = nx.descendants(graph, start) | {start}
        order[start, : len(reached)] = [station for station in backwards if station in reached]
    links = np.array(children, np.int64).reshape(-1, 2)
    firsts = np.array(first_option), np.array(first_child)
    network = Network(*firsts, links, np.array(is_open), np.array(roundabout, np.int8), order)
    usage = np.ascontiguousarray(np.einsum("omba,mtbr->otar", passes, model.slope, optimize=True))
    transforms = np.array([len(station[2]) for station in stations])
    return Routes(network, np.array(passes), usage, bool(transforms.max() <= _MOST_TRANSFORMS), transforms)


def _list_options(flowsheet: Flowsheet, station: Station) -> list[_Option]:
    kind, where, passed = station

    def list_sendings(stream: Stream) -> list[_Option]:
        arrivals: list[Station] = [("arrive", to, passed) for to in stream.to]
        return [
            _Option([(stream.node, "sent", to)], [(arrival, stream.lag)], flowsheet.open_for(stream, to))
            for to, arrival in zip(stream.to, arrivals, strict=True)
        ]

    if isinstance(where, int):
        material = flowsheet.materials[where]
        mined = (material.mine, "own", "")
        options = [
            _Option([mined, (material.mine, "sent", to)], [(("arrive", to, ()), 0)], flowsheet.receiving(to))
            for to in material.to
        ]
        return _add_fallback(options or [_Option([mined], [])])
    if isinstance(where, tuple):
        return _add_fallback(
            list_sendings(next(each for each in flowsheet.nodes[where[0]].streams if each.output == where[1]))
        )
    node = flowsheet.nodes[where]
    own, stock, later = (where, "own", ""), (where, "stock", ""), (("hold", where, passed), 1)
    if kind == "hold":
        options = list_sendings(node.streams[0])
        shut = ~np.any(np.array([option.is_open for option in options]), axis=0)
        return [*options, _Option([stock], [later], shut if node.streams[0].rule == "split" else True)]
    if node.pile:
        stay = _Option([own, stock], [later]) if node.pile.lag else _Option([own], [(later[0], 0)])
        stay = stay._replace(roundabout=1)
    else:
        outputs = [((where, stream.output), stream.carries is not None) for stream in node.streams]
        stay = _Option([own], [(("leave", key, (*passed, key) if changes else passed), 0) for key, changes in outputs])
    return [stay, _Option([], [(("arrive", node.overflow, passed), 0)], roundabout=2)] if node.overflow else [stay]


def _add_fallback(options: list[_Option]) -> list[_Option]:
    """The options, with the first also open in the periods in which none is. The valuation does the same."""
    shut = ~np.any(np.broadcast_arrays(*(option.is_open for option in options)), axis=0)
    return [options[0]._replace(is_open=options[0].is_open | shut), *options[1:]]


@inline
def option_value(network: Network, priced: Array, amounts: Array, value: Array, option: int, period: int) -> float:
    """What a lot of [attribute] `amounts` earns by taking an option in a period, and at its children from then on.

    `priced` is from `Routes.priced`, and `value` [period, station] holds the lot's best values at the children.
    """
    worth = 0.0
    for attribute in range(len(amounts)):
        worth += priced[option, period, attribute] * amounts[attribute]
    for child in range(network.first_child[option], network.first_child[option + 1]):
        if period + network.children[child, 1] < len(value):
            worth += value[period + network.children[child, 1], network.children[child, 0]]
    return worth


@inline
def _find_next_roundabout(network: Network, choice: Array, option: int, period: int) -> int:
    """The highest `roundabout` among the options that a lot chooses at an option's children."""
    most = 0
    for child in range(network.first_child[option], network.first_child[option + 1]):
        station, then = network.children[child, 0], period + network.children[child, 1]
        if then < len(choice):
            most = max(most, network.roundabout[network.first_option[station] + choice[then, station]])
    return most


@inline
def choose_route(network: Network, priced: Array, amounts: Array, start: int, value: Array, choice: Array) -> None:
    """Find the best route of a lot of [attribute] `amounts` from the station `start`, backwards over the periods.

    It fills two [period, station] tables: `value` with the lot's best value from there on, and `choice` with the option
    that gives it, counted from the station's first. `priced` is from `Routes.priced`.

    Of equal routes it takes the most direct, since no real plan could send waste to a mill only for it to overflow.
    """
    for period in range(len(value) - 1, -1, -1):
        for station in network.order[start]:
            if station < 0:
                break
            best, first = -np.inf, network.first_option[station]
            for option in range(first, network.first_option[station + 1]):
                if network.is_open[option, period]:
                    worth = option_value(network, priced, amounts, value, option, period)
                    if worth > best or (
                        worth == best > -np.inf
                        and _find_next_roundabout(network, choice, option, period)
                        < _find_next_roundabout(network, choice, first + choice[period, station], period)
                    ):
                        best, choice[period, station] = worth, option - first
            value[period, station] = best


@inline
def follow_route(network: Network, choice: Array, start: int, period: int, visits: Array) -> int:
    """List in `visits` each (option, period) that a lot takes from the station `start` in a period. Returns how many.

    `choice` [period, station] is as `choose_route` fills it.
    """
    visits[0, 0], visits[0, 1] = network.first_option[start] + choice[period, start], period
    done, count = 0, 1
    while done < count:
        option, when = visits[done, 0], visits[done, 1]
        done += 1
        for child in range(network.first_child[option], network.first_child[option + 1]):
            station, then = network.children[child, 0], when + network.children[child, 1]
            if then < len(choice) and count < len(visits):
                visits[count, 0], visits[count, 1] = network.first_option[station] + choice[then, station], then
                count += 1
    return count

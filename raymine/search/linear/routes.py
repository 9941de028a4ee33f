"""The ways through the flowsheet that the relaxation lets a lot of rock choose between.

A station is a point of choice: at a mine, on arriving at a node, at an output, or on a pile. Each of its options passes
some meters and leads to further stations, at once or some periods later. A lot may overflow or leave a pile whenever it
likes, which no real plan can beat.
"""

from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from raymine.jit import Array, inline
from raymine.model.flowsheet import Flowsheet, Stream
from raymine.search.linear.linearise import LinearModel, flow_variables

MOST_VISITS = 4096
_MOST_TRANSFORMS = 6  # `carries` in a row; a loop that changes its material is cut off there


class Network(NamedTuple):
    """The first stations are those of the materials, and then those of the piles, as their opening stock sees them."""

    first_option: Array  # [station + 1]
    first_child: Array  # [option + 1]
    children: Array  # [child, (station, lag)]
    is_open: Array  # [option, period] bool
    roundabout: Array  # [option] int8: 2 if it overflows, 1 if it enters a pile, and else 0
    order: Array  # [first station, place]: those that it can reach, each after those it leads to at once; then -1


@dataclass(frozen=True)
class Routes:
    network: Network
    passes: Array  # [option, meter, attribute there, attribute at the mine]
    usage: Array  # [option, period, attribute, row of the linear model]
    complete: bool

    def priced(self, prices: Array) -> Array:
        """[option, period, attribute]: cash less the rows' [period, term] prices."""
        return self.usage[..., 0] - np.einsum("otaq,tq->ota", self.usage[..., 1:], prices)


Station = tuple[str, str | int | tuple[str, str], tuple[tuple[str, str], ...]]  # kind, where, the outputs passed so far


class _Option(NamedTuple):
    flow_variables: list[tuple[str, str, str]]
    children: list[tuple[Station, int]]
    is_open: Array | bool = True
    roundabout: int = 0


def make_routes(flowsheet: Flowsheet, model: LinearModel) -> Routes:
    stations: list[Station] = [("mine", number, ()) for number in range(len(flowsheet.materials))]
    stations += [("hold", name, ()) for name, node in flowsheet.nodes.items() if node.pile]
    starts, number = len(stations), {station: index for index, station in enumerate(stations)}
    variable_number = {variable: index for index, variable in enumerate(flow_variables(flowsheet))}
    width = len(flowsheet.attributes)
    first_option, first_child, children, is_open, roundabout, passes = [0], [0], [], [], [], []
    graph = nx.DiGraph()
    for index, station in enumerate(stations):  # which grows on the way
        graph.add_node(index)
        matrix = np.eye(width)
        for output in station[2]:
            matrix = model.carries[output] @ matrix
        for option in _options(flowsheet, station) if len(station[2]) <= _MOST_TRANSFORMS else [_Option([], [])]:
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
    return Routes(network, np.array(passes), usage, all(len(station[2]) <= _MOST_TRANSFORMS for station in stations))


def _options(flowsheet: Flowsheet, station: Station) -> list[_Option]:
    kind, where, passed = station

    def sending(stream: Stream) -> list[_Option]:
        arrivals: list[Station] = [("arrive", to, passed) for to in stream.to]
        return [
            _Option([(stream.node, "sent", to)], [(arrival, stream.lag)], flowsheet.open_for(stream, to))
            for to, arrival in zip(stream.to, arrivals, strict=True)
        ]

    if isinstance(where, int):
        material = flowsheet.materials[where]
        mined = (material.mine, "own", "")
        options = [
            _Option([mined, (material.mine, "sent", to)], [(("arrive", to, ()), 0)], flowsheet.nodes[to].receives)
            for to in material.to
        ]
        return _with_fallback(options or [_Option([mined], [])])
    if isinstance(where, tuple):
        return _with_fallback(
            sending(next(each for each in flowsheet.nodes[where[0]].streams if each.output == where[1]))
        )
    node = flowsheet.nodes[where]
    own, stock, later = (where, "own", ""), (where, "stock", ""), (("hold", where, passed), 1)
    if kind == "hold":
        options = sending(node.streams[0])
        shut = ~np.any(np.array([option.is_open for option in options]), axis=0)
        return [*options, _Option([stock], [later], shut if node.streams[0].rule == "split" else True)]
    if node.pile:
        stay = _Option([own, stock], [later]) if node.pile.lag else _Option([own], [(later[0], 0)])
        stay = stay._replace(roundabout=1)
    else:
        outputs = [((where, stream.output), stream.carries is not None) for stream in node.streams]
        stay = _Option([own], [(("leave", key, (*passed, key) if changes else passed), 0) for key, changes in outputs])
    return [stay, _Option([], [(("arrive", node.overflow, passed), 0)], roundabout=2)] if node.overflow else [stay]


def _with_fallback(options: list[_Option]) -> list[_Option]:
    """The first option also takes the periods in which none is open, as in the valuation."""
    shut = ~np.any(np.broadcast_arrays(*(option.is_open for option in options)), axis=0)
    return [options[0]._replace(is_open=options[0].is_open | shut), *options[1:]]


@inline
def option_value(network: Network, priced: Array, amounts: Array, value: Array, option: int, period: int) -> float:
    worth = 0.0
    for attribute in range(len(amounts)):
        worth += priced[option, period, attribute] * amounts[attribute]
    for child in range(network.first_child[option], network.first_child[option + 1]):
        if period + network.children[child, 1] < len(value):
            worth += value[period + network.children[child, 1], network.children[child, 0]]
    return worth


@inline
def _roundabout_next(network: Network, choice: Array, option: int, period: int) -> int:
    """How roundabout the way is that a lot takes on arriving where an option sends it."""
    most = 0
    for child in range(network.first_child[option], network.first_child[option + 1]):
        station, then = network.children[child, 0], period + network.children[child, 1]
        if then < len(choice):
            most = max(most, network.roundabout[network.first_option[station] + choice[then, station]])
    return most


@inline
def choose_route(network: Network, priced: Array, amounts: Array, start: int, value: Array, choice: Array) -> None:
    """Fill the [period, station] tables with a lot's best value from there on and the option that gives it.

    Of equal routes it takes the most direct. No real plan could send waste to a mill just for that to overflow.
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
                        and _roundabout_next(network, choice, option, period)
                        < _roundabout_next(network, choice, first + choice[period, station], period)
                    ):
                        best, choice[period, station] = worth, option - first
            value[period, station] = best


@inline
def follow_route(network: Network, choice: Array, start: int, period: int, visits: Array) -> int:
    """List in `visits` each (option, period) that a lot passes under its choices, and count them."""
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

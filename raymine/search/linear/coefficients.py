"""Route coefficients: what a unit earns and uses if it is sent to each destination, and takes no choice from there on.

They are the columns of the schedule's integer programme.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.problem import Problem
from raymine.search.linear.linearise import LinearModel, flow_variables
from raymine.search.linear.routes import Network, Routes


@dataclass(frozen=True)
class RouteCoefficients:
    """Row 0 is discounted cash. Then come the excess of each limit, the mass at closed nodes, and each stop's load.

    A source is a material, or after those a pile with `reclaim: block`. A block that is sent to such a pile counts as
    staying there for good, and reclaiming it counts as the change from that.
    """

    rate: Array  # [source, node or none, period, periods later, attribute, row]
    constant: Array  # [period, row]
    penalty: Array  # [period, row after the first]: infinite if hard, 0 where there is no bound
    limits: tuple[tuple[str, str], ...]  # the target and the side of each excess


def make_coefficients(problem: Problem, model: LinearModel, routes: Routes) -> RouteCoefficients:
    """Where the flowsheet does have a further choice, material takes the first that is open."""
    flowsheet, periods = problem.flowsheet, problem.periods
    masses = _weigh_further_rows(flowsheet)
    usage = np.concatenate([routes.usage, np.einsum("oma,mtr->otar", routes.passes[:, :, flowsheet.mass], masses)], 3)
    source, node, sent, later, option, sign = np.transpose(list(_list_visits(flowsheet, routes.network)))
    sources = len(flowsheet.materials) + len(flowsheet.block_piles)
    rate = np.zeros((sources, len(flowsheet.nodes) + 1, periods, later.max() + 1, *usage.shape[2:]))
    np.add.at(rate, (source, node, sent, later), sign[:, None, None] * usage[option, sent + later])
    further = np.zeros(masses.shape[1:])
    constant, penalty = np.hstack([model.constant, further]), np.hstack([model.penalty, further])
    penalty[masses[:, :, 0].any(axis=0), len(model.terms)] = np.inf
    return RouteCoefficients(rate, constant, penalty, tuple((term.name, term.limit.side) for term in model.terms))


def _weigh_further_rows(flowsheet: Flowsheet) -> Array:
    """[flow variable, period, row]: 1 where its mass counts, in the row of closed nodes and in those of the stops."""
    variables, transport = flow_variables(flowsheet), flowsheet.transport
    weights = np.zeros((len(variables), flowsheet.periods, 1 + (len(transport.stops) if transport else 0)))
    for name, node in flowsheet.nodes.items():
        weights[variables.index((name, "own", "")), :, 0] = ~node.receives
    if transport:
        for name, to in flowsheet.shipments:
            weights[variables.index((name, "sent", to)), :, 1 + transport.loading[name].stop] = 1.0
    return weights


def _list_visits(flowsheet: Flowsheet, network: Network) -> Iterator[tuple[int, ...]]:
    """Each option that is passed: the source, its destination, the period, periods later, the option, and a sign."""
    materials, periods = len(flowsheet.materials), flowsheet.periods
    piles = [name for name, node in flowsheet.nodes.items() if node.pile]
    stations = [materials + piles.index(name) for name in flowsheet.block_piles]
    staying = {station: network.first_option[station + 1] - 1 for station in stations}

    def follow(first: int, period: int) -> list[tuple[int, int]]:
        visits = [(first, period)]
        for option, when in visits:  # which grows on the way
            for station, lag in network.children[network.first_child[option] : network.first_child[option + 1]]:
                if when + lag < periods:
                    start, end = network.first_option[station : station + 2]
                    chosen = staying.get(station, start + network.is_open[start:end, when + lag].argmax())
                    visits.append((chosen, when + lag))
        return visits

    sources = [(number, material.to) for number, material in enumerate(flowsheet.materials)]
    sources += [(station, flowsheet.nodes[piles[station - materials]].streams[0].to) for station in stations]
    for source, (station, names) in enumerate(sources):
        for option, node in enumerate([flowsheet.node_number[to] for to in names] or [len(flowsheet.nodes)]):
            ways = [(network.first_option[station] + option, 1)] + (
                [(staying[station], -1)] if station in staying else []
            )
            for period in range(periods):
                for first, sign in ways:
                    yield from ((source, node, period, when - period, own, sign) for own, when in follow(first, period))

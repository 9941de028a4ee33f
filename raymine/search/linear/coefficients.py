"""Route coefficients: what one unit of rock earns and uses if it is sent to each destination.

They are the coefficients of the schedule's integer programme. They assume that the rock has no further choice of route
after that destination.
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
    """The objective and the constraints as linear functions of the amounts that each source sends to each node.

    Row 0 is discounted cash. Then come a row for the excess of each limit, one for the mass sent to closed nodes, and
    one for the load at each railway stop.

    The sources are the materials, and then the piles with `reclaim: block`. A block that is sent to such a pile counts
    as if it stayed there for good. Reclaiming it counts as the difference from staying.
    """

    rate: Array  # [source, node or none, period, periods later, attribute, row]: per unit sent
    constant: Array  # [period, row]
    penalty: Array  # [period, row after the first]: infinite if hard, 0 where there is no bound
    limits: tuple[tuple[str, str], ...]  # the target and the side of each excess


def make_coefficients(problem: Problem, model: LinearModel, routes: Routes) -> RouteCoefficients:
    """The coefficients of a linear model, summed along its routes.

    Where the flowsheet does offer a further choice, the material takes the first option that is open.
    """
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
    """[flow variable, period, row]: 1 where the variable's mass counts in the row of closed nodes or of a stop."""
    variables, transport = flow_variables(flowsheet), flowsheet.transport
    weights = np.zeros((len(variables), flowsheet.periods, 1 + (len(transport.stops) if transport else 0)))
    for name in flowsheet.nodes:
        weights[variables.index((name, "own", "")), :, 0] = ~flowsheet.receiving(name)
    if transport:
        for name, to in flowsheet.shipments:
            weights[variables.index((name, "sent", to)), :, 1 + transport.loading[name].stop] = 1.0
    return weights


def _list_visits(flowsheet: Flowsheet, network: Network) -> Iterator[tuple[int, ...]]:
    """Each option that material passes after it is sent from a source.

    A visit is (source, destination, period sent, periods later, option, sign). The sign is -1 for the stay on a pile
    that reclaiming a block cancels.
    """
    materials, periods = len(flowsheet.materials), flowsheet.periods
    piles = [name for name, node in flowsheet.nodes.items() if node.pile]
    stations = [materials + piles.index(name) for name in flowsheet.block_piles]
    staying = {station: network.first_option[station + 1] - 1 for station in stations}

    def follow_option(first: int, period: int) -> list[tuple[int, int]]:
        visits = [(first, period)]
        for option, when in visits:  # the list grows during the loop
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
            signed_options = [(network.first_option[station] + option, 1)] + (
                [(staying[station], -1)] if station in staying else []
            )
            for period in range(periods):
                for first, sign in signed_options:
                    yield from (
                        (source, node, period, when - period, own, sign) for own, when in follow_option(first, period)
                    )

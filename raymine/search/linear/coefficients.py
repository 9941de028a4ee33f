"""What sending material to each destination earns and uses, for flowsheets in which nothing is chosen further on."""

from dataclasses import dataclass

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.search.linear.linearise import LinearModel, flow_variables, linearise, unit_flows, why_not_linear
from raymine.search.linear.routes import Routes, make_routes


@dataclass(frozen=True)
class RouteCoefficients:
    """Row 0 is discounted cash, and each further row an excess. The last is the mass that reaches closed nodes."""

    rate: Array  # [material, node or none, period, periods later, attribute, row]
    constant: Array  # [period, row]
    penalty: Array  # [period, row after the first]: infinite if hard, 0 where there is no bound
    limits: tuple[tuple[str, str], ...]  # the target and the side of each excess


def why_no_tariff(problem: Problem) -> str | None:
    """What keeps a tariff from giving a plan's exact value, if anything."""
    flowsheet = problem.flowsheet
    if reason := why_not_linear(problem):
        return reason
    if flowsheet.transport:
        return "it leaves out `transport`"
    for name, node in flowsheet.nodes.items():
        if node.pile or node.overflow or any(stream.is_decided for stream in node.streams):
            does = "is a stockpile" if node.pile else "overflows" if node.overflow else "splits an output"
            return f"{name} {does}, and a share of a blend is not linear in the blocks"
    for target in flowsheet.targets.values():
        if target.exponent != 1 and not target.is_hard:
            return f"{target.name} has an exponent"
    if problem.has_shape_rules:
        return "it leaves out `smoothing` and `sink_rate`"
    model, routes = _exact_model(problem)
    if not (model.carries_exactly and routes.complete):
        return "the outputs change by period, have a constant part or go round a loop"
    return None


def _exact_model(problem: Problem) -> tuple[LinearModel, Routes]:
    flowsheet = problem.flowsheet
    nothing = np.zeros((len(flow_variables(flowsheet)), flowsheet.periods, len(flowsheet.attributes)))
    model = linearise(flowsheet, nothing, nothing + unit_flows(problem.amounts[:, 0], flowsheet.periods))
    return model, make_routes(flowsheet, model)


def find_exact_coefficients(problem: Problem) -> RouteCoefficients:
    return make_coefficients(problem, *_exact_model(problem))


def make_coefficients(problem: Problem, model: LinearModel, routes: Routes) -> RouteCoefficients:
    """Where the flowsheet does have a further choice, material takes the first that is open."""
    flowsheet, network, periods = problem.flowsheet, routes.network, problem.periods
    closed = np.zeros((len(flow_variables(flowsheet)), periods))
    for name, node in flowsheet.nodes.items():
        closed[flow_variables(flowsheet).index((name, "own", ""))] = ~node.receives
    arrivals = np.einsum("oma,mt->ota", routes.passes[:, :, flowsheet.mass], closed)
    usage = np.concatenate([routes.usage, arrivals[..., None]], axis=3)

    visits = []
    for number, material in enumerate(flowsheet.materials):
        for option, to in enumerate([flowsheet.node_number[to] for to in material.to] or [len(flowsheet.nodes)]):
            for period in range(periods):
                stops = [(network.first_option[number] + option, period)]
                for own, when in stops:  # which grows on the way
                    visits.append((number, to, period, when - period, own))
                    for station, lag in network.children[network.first_child[own] : network.first_child[own + 1]]:
                        if when + lag < periods:
                            first, end = network.first_option[station : station + 2]
                            stops.append((first + network.is_open[first:end, when + lag].argmax(), when + lag))
    kind, to_node, sent, later, taken = np.transpose(visits)
    rate = np.zeros((len(flowsheet.materials), len(flowsheet.nodes) + 1, periods, later.max() + 1, *usage.shape[2:]))
    np.add.at(rate, (kind, to_node, sent, later), usage[taken, sent + later])
    shut = np.where(closed.any(axis=0), np.inf, 0.0)
    constant, penalty = np.column_stack([model.constant, np.zeros(periods)]), np.column_stack([model.penalty, shut])
    return RouteCoefficients(rate, constant, penalty, tuple((term.name, term.limit.side) for term in model.terms))

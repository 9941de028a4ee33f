"""Classifies a problem by how well a linear model states it: exactly, as an overestimate, or only as a tangent.

That decides whether the integer programmes apply, and whether the relaxation proves a bound. All the reasons why a
problem is not linear are listed here, and nowhere else.
"""

from enum import Enum
from functools import cached_property

import numpy as np

from raymine.model.problem import Problem
from raymine.search.linear.coefficients import RouteCoefficients, make_coefficients
from raymine.search.linear.linearise import LinearModel, choose_flow_units, find_curved_part, flow_variables, linearise
from raymine.search.linear.routes import Routes, make_routes


class Fit(Enum):
    """How well the linear model states a problem, from best to worst."""

    EXACT = "an integer programme gives every plan its true value"
    OVERESTIMATE = "the relaxation values no plan too low, so it gives a bound"
    TANGENT = "the linear model holds only near some flows, so a bound needs the problem restated"


class Linearity:
    """What is linear about a problem. Each answer is worked out when it is first needed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @property
    def fit(self) -> Fit:
        """How well the linear model states the problem."""
        return self._verdict[0]

    @property
    def reason(self) -> str | None:
        """What keeps the fit from being better, as a clause for a message. None if the fit is exact."""
        return self._verdict[1]

    @property
    def is_curved(self) -> bool:
        """Whether the model's slopes depend on where its tangent is taken."""
        return self._curved_part is not None

    @cached_property
    def coefficients(self) -> RouteCoefficients:
        """The route coefficients for the schedule's integer programme. They hold only where the fit is exact."""
        return make_coefficients(self._problem, *self._model)

    @property
    def why_not_direct(self) -> str | None:
        """Why the flowsheet is not direct, as a clause for a message, or None if it is.

        A direct one has an exact fit, and no trains, piles of whole blocks or shape rules. The programmes over regions
        and windows need that, since they must be small and quick.
        """
        flowsheet = self._problem.flowsheet
        if self.reason:
            return self.reason
        if flowsheet.has_rail_or_reclaim:
            return "it leaves out `transport`" if flowsheet.transport else "it leaves out `reclaim: block`"
        return "it leaves out `smoothing`" if self._problem.has_shape_rules else None

    @cached_property
    def _curved_part(self) -> str | None:
        return find_curved_part(self._problem.flowsheet)

    @cached_property
    def _model(self) -> tuple[LinearModel, Routes]:
        return make_linear_model(self._problem)

    @cached_property
    def _verdict(self) -> tuple[Fit, str | None]:
        flowsheet = self._problem.flowsheet
        if self._curved_part:
            certain = " with certain coefficients" * bool(flowsheet.uncertain)
            return Fit.TANGENT, f"{self._curved_part} is not linear{certain}"
        if any(stream.carries is not None for node in flowsheet.nodes.values() for stream in node.streams):
            model, routes = self._model
            if not (model.carries_exactly and routes.complete):
                return Fit.TANGENT, "its outputs change by period, have a constant part or go round a loop"
        reason = _find_inexact_part(self._problem) or _find_inexact_rail(self._problem)
        return Fit.OVERESTIMATE if reason else Fit.EXACT, reason


def make_linear_model(problem: Problem) -> tuple[LinearModel, Routes]:
    """The model of a linear flowsheet, with its routes."""
    flowsheet = problem.flowsheet
    nothing = np.zeros((len(flow_variables(flowsheet)), flowsheet.periods, len(flowsheet.attributes)))
    model = linearise(flowsheet, nothing, nothing + choose_flow_units(problem.amounts[:, 0], flowsheet.periods))
    return model, make_routes(flowsheet, model)


def _find_inexact_part(problem: Problem) -> str | None:
    """The first rule that the integer programme cannot state, as a clause for a message."""
    flowsheet = problem.flowsheet
    if flowsheet.business.decisions or flowsheet.business.tax:
        return f"it leaves out {flowsheet.business.decision_key if flowsheet.business.decisions else '`tax`'}"
    if flowsheet.aversion or flowsheet.reactions:
        return f"it leaves out {'`risk`' if flowsheet.aversion else '`reacts_to`'}"
    for name, node in flowsheet.nodes.items():
        is_blend = node.pile and name not in flowsheet.block_piles
        if is_blend or node.overflow or any(stream.is_decided for stream in node.streams):
            does = "is a stockpile" if is_blend else "overflows" if node.overflow else "splits an output"
            return f"{name} {does}, and a share of a blend is not linear in the blocks"
    for target in flowsheet.targets.values():
        if target.exponent != 1 and not target.is_hard:
            return f"{target.name} has an exponent"
        if target.is_cumulative:
            return f"{target.name} is cumulative"
    if problem.has_mining_rules:
        return f"it leaves out {problem.hard_shape_key}"
    return "it leaves out `sink_rate`" if any(mine.sink_rate for mine in problem.mines) else None


def _find_inexact_rail(problem: Problem) -> str | None:
    """The same for trains and piles of whole blocks.

    The programme has one queue for each pile and one load for each stop, so these must be alike in all scenarios.
    """
    flowsheet = problem.flowsheet
    if not flowsheet.has_rail_or_reclaim:
        return None
    for name, node in flowsheet.nodes.items():
        if node.streams and name not in flowsheet.block_piles:
            return f"{name} passes material on, and the programme has only piles with `reclaim: block`"
    for mine in problem.mines:
        has_clusters = any(each.clusters for each in flowsheet.materials if each.mine == mine.name)
        if has_clusters or np.ptp(problem.material[mine.blocks, : mine.searched], axis=1).any():
            return f"where a block of {mine.name} goes depends on the realisation"
        if flowsheet.transport and np.ptp(problem.amounts[mine.blocks, : mine.searched, flowsheet.mass], axis=1).any():
            return f"the mass of a block of {mine.name} depends on the realisation"
    return None

"""Restates a problem as a linear one on which every plan keeps its hard limits and is worth at least as much.

Cash is over-estimated, and capital under-estimated. A curved target is estimated towards its safe side, or left out.
What is uncertain in a term's coefficient becomes one parameter, so cash is linear in those too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from raymine.errors import Place
from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Limit, Location, Target
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.linear.linearise import find_curved_targets, trace_degrees
from raymine.search.overestimate.estimator import MINUS, Estimator, Excess, Term
from raymine.search.overestimate.feeds import Feeds
from raymine.search.overestimate.trees import Tree, UnprovableError, combine_all, read_tree, write_expression
from raymine.valuation.finance import weigh_linearly
from raymine.valuation.trace import CURVED, degree_of

AnyLocation = TypeVar("AnyLocation", bound=Location)


@dataclass(frozen=True)
class Restated:
    """A linear problem without uncertain parameters, and what its scenarios had of those.

    A joint path is a path of every uncertain parameter. `problem` has the mean of each of the `coefficients`.
    """

    problem: Problem
    coefficients: dict[str, Array]  # [period, joint path], by the name of the parameter that stands for it
    path: Array  # [scenario of the original problem]: its joint path
    adds_targets: bool

    def make_flowsheet(self, weights: Array) -> Flowsheet:
        """The flowsheet with the coefficients' means under some weights of the original scenarios."""
        flowsheet, by_path = self.problem.flowsheet, np.bincount(self.path, weights) / weights.sum()
        means = {name: values @ by_path for name, values in self.coefficients.items()}
        return replace(flowsheet, parameters=flowsheet.parameters | means)


def restate(problem: Problem, plan: Plan, flows: Array) -> Restated:
    """The result is closest to the problem near a plan and its [flow variable, period, attribute] `flows`.

    Raises `UnprovableError` if some part has no over-estimate.
    """
    flowsheet, mines = problem.flowsheet, len(problem.mines)
    restater = _Restater(problem, Estimator(problem, Feeds(problem, plan, flows)))
    parts: dict[str, Any] = {
        key: {name: restater.restate_location(own) for name, own in getattr(flowsheet, key).items()}
        for key in ("mines", "nodes")
    }
    parts["top"], capital = restater.restate_location(flowsheet.top), restater.restate_capital()
    further = restater.estimator.attributes
    for name, node in parts["nodes"].items():
        if node.pile:
            opening = node.pile.opening | {key: own.openings.get(name, 0.0) for key, own in further.items()}
            parts["nodes"][name] = replace(node, pile=replace(node.pile, opening=opening))
    certain = {name: values for name, values in flowsheet.parameters.items() if values.ndim == 1}
    means = {name: values[:, restater.path].mean(axis=1) for name, values in restater.coefficients.items()}
    linear = replace(
        flowsheet,
        **parts,
        attributes=(*flowsheet.attributes, *further),
        parameters=certain | restater.estimator.parameters | means,
        materials=tuple(replace(each, reacts_to=()) for each in flowsheet.materials),
        business=replace(flowsheet.business, capital=capital),
        risk=None,
    )
    amounts = np.dstack([problem.amounts, *(own.blocks for own in further.values())]) if further else problem.amounts
    scenarios = np.ascontiguousarray(np.unique(problem.scenarios[:mines], axis=1))
    restated = replace(problem, flowsheet=linear, amounts=amounts, scenarios=scenarios, held_out=None)
    return Restated(restated, restater.coefficients, restater.path, restater.adds_targets)


class _Restater:
    def __init__(self, problem: Problem, estimator: Estimator) -> None:
        self.flowsheet, self.estimator, self.adds_targets = problem.flowsheet, estimator, False
        self.coefficients: dict[str, Array] = {}
        self._scopes, self._curved_targets = trace_degrees(self.flowsheet), find_curved_targets(self.flowsheet)
        numbers = problem.scenarios[len(problem.mines) :]
        paths, self.path = np.unique(np.vstack([0 * problem.scenarios[:1], numbers]), axis=1, return_inverse=True)
        self._values = {name: values[:, None] for name, values in self.flowsheet.known.items()} | {
            name: self.flowsheet.parameters[name][:, own]
            for name, own in zip(self.flowsheet.uncertain, paths[1:], strict=True)
        }

    def restate_location(self, location: AnyLocation) -> AnyLocation:
        scope, cash, excesses = self._scopes[location.name], location.cash, list[Excess]()
        for stream in getattr(location, "streams", ()):
            if CURVED in map(degree_of, scope.carried(stream.carries)):
                raise UnprovableError(f"what {location.name}.outputs.{stream.output} carries is not linear and certain")
        if cash and degree_of(scope.cash) == CURVED:
            may_close = self.flowsheet.business.may_close(location.name)  # a target would still be charged then
            label = "the top-level cash" if location.name == TOP else f"{location.name}.cash"
            cash = self._restate(location, cash, label, 1, None if may_close else excesses)
        targets = [own for target in location.targets for own in self._restate_target(location, target)]
        weight = weigh_linearly(self.flowsheet, self.flowsheet.last_period).operating / self.flowsheet.risk_discount
        for terms, price in excesses:
            limit, self.adds_targets = Limit("over", np.zeros(len(price)), price * weight), True
            targets.append(Target(f"{location.name}.\0{len(targets)}", self._write(terms, location), (limit,)))
        return replace(location, cash=cash, cash_lines={}, targets=tuple(targets))

    def restate_capital(self) -> Expression | None:
        capital = self.flowsheet.business.capital
        if capital is None or degree_of(self._scopes[TOP].evaluate(capital)) != CURVED:
            return capital
        return self._restate(self.flowsheet.top, capital, "`capital`", -1)

    def _restate_target(self, location: Location, target: Target) -> Iterator[Target]:
        """Leaving a target out only raises a plan's value, so that is done wherever no estimate of it is found."""
        if target.name not in self._curved_targets:
            yield target
        elif target.exponent >= 1 or target.is_hard:
            is_plain = target.per is None or degree_of(self._scopes[location.name].evaluate(target.per)) != CURVED
            for limit in target.limits if is_plain and not (target.per and target.is_cumulative) else ():
                try:
                    of = self._restate(location, target.of, target.name, -1 if limit.side == "over" else 1)
                except UnprovableError:
                    continue
                if self.coefficients.keys().isdisjoint(of.names):
                    yield replace(target, of=of, limits=(limit,))

    def _restate(
        self, location: Location, expression: Expression, label: str, side: int, excesses: list[Excess] | None = None
    ) -> Expression:
        """An over-estimate, or with a `side` of -1 an under-estimate."""
        try:
            terms = self.estimator.estimate(read_tree(self.flowsheet, location, expression), side, excesses)
            return self._write([Term((*(MINUS,) * (side < 0), *own.factors), own.amount) for own in terms], location)
        except UnprovableError as error:
            raise UnprovableError(f"{label} is not linear, and {error}") from None
        except RecursionError:
            raise UnprovableError(f"{label} is not linear, and has too many terms") from None

    def _write(self, terms: list[Term], location: Location) -> Expression:
        uncertain, products = set(self.flowsheet.uncertain), []
        for factors, amount in terms:
            varying = [own for own in factors if own.parameters & uncertain]
            parts = [own for own in factors if own not in varying] + [Tree("amount", amount)] * (amount is not None)
            products.append(combine_all("*", [*parts, self._add_coefficient(varying)] if varying else parts, 1))
        return write_expression(combine_all("+", products, 0), location.name, Place(""))

    def _add_coefficient(self, factors: list[Tree]) -> Tree:
        product, name = combine_all("*", factors, 1), f"\0coefficient {len(self.coefficients)}"
        if decided := sorted(product.parameters & self.flowsheet.business.setters.keys()):
            raise UnprovableError(f"`{decided[0]}` is no plain factor of an uncertain price in it")
        known = self._values | {key: values[:, None] for key, values in self.estimator.parameters.items()}
        self.coefficients[name] = np.asarray(product.calculate(known.__getitem__), float)
        return Tree("parameter", name)

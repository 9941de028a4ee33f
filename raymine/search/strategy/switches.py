"""Finds the steps in a flowsheet's expressions, such as a cost `if tonnes > 0`, and restates them as decisions.

No move of a few blocks empties a period, so annealing cannot cross such a step. In the restated flowsheet each step is
a *switch*: a mode with the options off and on, and a target that holds the flow on that side of the threshold. It
serves only to propose plans. They are valued on the flowsheet as it was written.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.errors import Place
from raymine.jit import Array
from raymine.model.business import TOP, Mode
from raymine.model.expressions import COMPARISONS, Expression, Step
from raymine.model.flowsheet import Flowsheet, Limit, Location, Node, Target
from raymine.model.strategy import AnyLocation, apply_strategy
from raymine.search.linear.linearise import make_scopes, trace_degrees
from raymine.search.strategy.dependence import find_dependences
from raymine.valuation.accounts import TopScope
from raymine.valuation.moment import AllPeriods
from raymine.valuation.trace import KNOWN, LINEAR, degree_of

_MOST_SWITCHES = 8
_LIFTED = 1e30  # a bound that never binds
_ZERO: tuple[Step, ...] = (("constant", 0.0, 0),)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Switch(NamedTuple):
    """A comparison of a linear flow with a threshold. It is on where the flow is the greater."""

    name: str  # of its mode, and of that mode's one parameter
    location: str  # in whose expressions it stands
    flow: Expression
    threshold: tuple[Step, ...]

    @property
    def tests_activity(self) -> bool:
        return self.threshold == _ZERO

    @property
    def excess(self) -> Expression:
        return replace(self.flow, code=(*self.flow.code, *self.threshold, ("operation", "-", 2)))


class Switched:
    """A flowsheet with its `switches`. A strategy of the restated `flowsheet` has a further column for each."""

    def __init__(self, written: Flowsheet) -> None:
        self._written, self._scopes, self.switches = written, trace_degrees(written), list[Switch]()
        business = written.business
        self._at = len(business.investments) + len(business.modes)
        mines = {name: self._restate_location(mine) for name, mine in written.mines.items()}
        nodes = {name: self._restate_location(node) for name, node in written.nodes.items()}
        top, self.flowsheet = self._restate_location(written.top), written
        if self.switches:
            values = np.outer([0.0, 1.0], np.ones(written.periods))
            modes = {each.name: Mode(("off", "on"), {each.name: values}) for each in self.switches}
            business = replace(business, modes=business.modes | modes)
            restated = replace(written, mines=mines, nodes=nodes, top=top, business=business, strategy=None)
            self.flowsheet = apply_strategy(restated, business.make_strategy(written.periods, is_open=True))

    @property
    def columns(self) -> slice:
        """Those of the switches."""
        return slice(self._at, self._at + len(self.switches))

    def drop_switches(self, strategy: Array) -> Array:
        return np.delete(strategy, self.columns, axis=1)

    def add_switches(self, strategy: Array, flows: Array | None) -> Array:
        """With each as some [flow variable, period, attribute] flows have it; without those, on."""
        is_on = np.ones((len(strategy), len(self.switches)), np.int64)
        if flows is not None:
            now = AllPeriods(apply_strategy(self._written, strategy))
            scopes = make_scopes(now, lambda variable: list(flows[variable].T[:, :, None]))
            scopes[TOP] = TopScope(now, scopes)
            for column, switch in enumerate(self.switches):
                is_on[:, [column]] = scopes[switch.location].evaluate(switch.excess) > 0
        return self.flowsheet.business.tidy_strategy(
            np.hstack([strategy[:, : self._at], is_on, strategy[:, self._at :]])
        )

    def list_idle_nodes(self, strategy: Array) -> Iterator[tuple[str, Array]]:
        """The nodes that must get nothing while a switch is off, each with that [period] mask."""
        for switch, is_on in zip(self.switches, strategy[:, self.columns].T, strict=True):
            for name in switch.flow.names if switch.tests_activity else ():
                node = name.rpartition(".")[0] if switch.location == TOP else switch.location
                if node in self._written.nodes and name.removeprefix(f"{node}.") in self._written.attributes:
                    yield node, is_on == 0

    def _restate_location(self, location: AnyLocation) -> AnyLocation:
        def restate(expression: Expression) -> Expression:
            return self._restate(location, expression)

        targets = [replace(own, of=restate(own.of), per=own.per and restate(own.per)) for own in location.targets]
        define, cash = {name: restate(own) for name, own in location.define.items()}, location.cash
        cash = cash and restate(cash)
        targets += [_make_gate(switch) for switch in self.switches if switch.location == location.name]
        return replace(location, define=define, cash=cash, cash_lines={}, targets=tuple(targets))

    def _restate(self, location: Location, expression: Expression) -> Expression:
        if not any(kind == "operation" and detail in (*COMPARISONS, "if") for kind, detail, _ in expression.code):
            return expression
        stack: list[tuple[tuple[Step, ...], tuple[Step, ...]]] = []  # each operand's code as written, and restated
        for step in expression.code:
            kind, detail, count = step
            operands = [stack.pop() for _ in range(count)][::-1]
            written, parts = ([each[side] for each in operands] for side in range(2))
            switched = None
            if kind == "operation" and detail in COMPARISONS:
                switched = self._find_switch(location, expression.place, detail, *written)
            elif kind == "operation" and detail == "if":
                parts[0] = self._find_switch(location, expression.place, ">", written[0], _ZERO) or parts[0]
            stack.append(((*sum(written, ()), step), switched or (*sum(parts, ()), step)))
        return replace(expression, code=stack[0][1])

    def _find_switch(
        self, location: Location, place: Place, sign: str, left: tuple[Step, ...], right: tuple[Step, ...]
    ) -> tuple[Step, ...] | None:
        """The code that stands in for a comparison, or None if it is no step in a linear flow."""
        if any(kind == "curve" for kind, _, _ in (*left, *right)):
            return None
        degrees = [degree_of(self._scopes[location.name].evaluate(Expression(code, place))) for code in (left, right)]
        if degrees == [KNOWN, LINEAR]:
            sign, left, right = _MIRRORED[sign], right, left
        elif degrees != [LINEAR, KNOWN]:
            return None
        if sign in (("<", ">=") if right == _ZERO else ("==", "!=")):
            return None
        same = [
            own for own in self.switches if (own.location, own.flow.code, own.threshold) == (location.name, left, right)
        ]
        if not same:
            if len(self.switches) == _MOST_SWITCHES:
                return None
            same = [Switch(f"`step {len(self.switches) + 1}`", location.name, Expression(left, place), right)]
            self.switches += same
        is_on: tuple[Step, ...] = (("name", same[0].name, 0),)
        return is_on if sign in (">", ">=", "!=") else (*is_on, ("operation", "not", 1))


def _make_gate(switch: Switch) -> Target:
    """While the switch is off, the flow is at most its threshold. While it is on, the flow is at least that."""

    def choose(if_on: float, if_off: float) -> Expression:
        code = ("name", switch.name, 0), ("constant", if_on, 0), ("constant", if_off, 0), ("operation", "if", 3)
        return Expression(code, switch.flow.place)

    limits = [Limit("over", np.zeros(0), None, choose(_LIFTED, 0.0))]
    limits += [Limit("under", np.zeros(0), None, choose(0.0, -_LIFTED))] * (not switch.tests_activity)
    return Target(f"{switch.location}.{switch.name}", switch.excess, tuple(limits))


def has_strategic_choices(flowsheet: Flowsheet) -> bool:
    """Whether it has purchases, modes, lives or switches."""
    return bool(flowsheet.business.decisions or Switched(flowsheet).switches)


def find_fixed_costs(flowsheet: Flowsheet) -> list[Place]:
    """Where `cash` has a step from no flow to any, which changes nothing that depends on the flows."""
    switched = Switched(flowsheet)
    if not switched.switches:
        return []
    coupled = set().union(*(part.coupled for part in find_dependences(switched.flowsheet)))
    locations: dict[str, Location | Node] = {each.name: each for each in switched.flowsheet.locations}
    return [
        cash.place
        for column, switch in enumerate(switched.switches, switched.columns.start)
        if switch.tests_activity and column not in coupled
        if (cash := locations[switch.location].cash) and switch.name in cash.names
    ]

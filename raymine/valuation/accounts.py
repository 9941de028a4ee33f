"""A period's cash flow, penalties and deviations from targets, worked out from what flowed through each location.

- A *lot* is some material, given as the total of each attribute.
- A *moment* is one period in some scenarios. It supplies all that expressions read besides material, such as prices.
  Its subclasses decide what a value is: an array over scenarios, or a symbol that is being traced.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, apply, total
from raymine.model.expressions import Expression
from raymine.model.flowsheet import TOLERANCE, Flowsheet, Limit, Location, Node
from raymine.valuation.steps import Ramps, plain

Lot = list[Value]  # some material: the total of each attribute

NO_LIMIT = -1e30  # the excess in a period that has no bound


class Moment:
    """One period in some scenarios: all that the flowsheet reads besides material."""

    def __init__(self, flowsheet: Flowsheet) -> None:
        self.flowsheet = flowsheet
        self.softness: Value = None  # of penalties' corners, see `Term.rounded`; None outside the search
        self.ramps: Ramps | None = None  # which smooth the steps in expressions; None outside the search

    def series(self, values: Array) -> Value:
        """This period's value of a [period] array."""
        raise NotImplementedError

    def path(self, name: str) -> Value:
        """The value of an uncertain parameter."""
        raise NotImplementedError

    def dual_ratio(self, term: "Term") -> Value:
        """A soft limit's shadow price over its penalty: see `Term.rounded`."""
        raise NotImplementedError

    def checked(self, value: Value, expression: Expression) -> Value:
        """The value of an expression. A subclass may first check that it is finite."""
        return value

    def parameter(self, name: str) -> Value:
        """The value of a parameter, certain or not, or of `period`, which counts from 1."""
        if name == "period":
            return self.series(np.arange(1.0, self.flowsheet.periods + 1))
        values = self.flowsheet.parameters[name]
        return self.path(name) if values.ndim == 2 else self.series(values)


def check_finite(value: Value, expression: Expression, when: str) -> Value:
    """Return the value, or raise an error that names its expression. `when` is a phrase such as "in period 3"."""
    if not np.isfinite(value).all():
        raise expression.place.error(
            f"gives {'NaN' if np.isnan(value).any() else 'infinity'} {when}. It must be finite for any feed, "
            "none included: guard it, as in `log(a) if a > 0 else 0`."
        )
    return value


@dataclass
class Flows:
    """What passed through a location in a period."""

    own: Lot  # extracted, treated or received
    sent: dict[str, Lot] = field(default_factory=dict)  # by destination
    stock: Lot = field(default_factory=list)  # of a pile, at the period's end
    direct: Lot | None = None  # a node's feed before overflow and fills


class Scope:
    """Evaluates a location's expressions on its flows. Each `define` is worked out once, when it is first used."""

    def __init__(self, now: Moment, location: Location, flows: Flows) -> None:
        self.now, self.location, self.flows = now, location, flows
        self._defined: dict[str, Value] = {}

    def evaluate(self, expression: Expression | None) -> Value:
        """The expression's value, or 0 for None."""
        if expression is None:
            return 0.0
        value = expression.evaluate(self.look_up, self.now.ramps.operate if self.now.ramps else apply)
        return self.now.checked(plain(value), expression)

    def look_up(self, name: str) -> Value:
        """The value of a name: a definition, a parameter, an attribute, or one of a stock or of what is sent on."""
        attributes = self.now.flowsheet.attributes
        if name in self.location.define:
            if name not in self._defined:
                self._defined[name] = self.evaluate(self.location.define[name])
            return self._defined[name]
        if name == "period" or name in self.now.flowsheet.parameters:
            return self.now.parameter(name)
        if name in attributes:
            return self.flows.own[attributes.index(name)]
        kind, _, rest = name.partition(".")
        if kind == "stock":
            return self.flows.stock[attributes.index(rest)]
        if rest in attributes:
            return total(lot[attributes.index(rest)] for lot in self.flows.sent.values())
        to, attribute = _split_location(rest, self.now.flowsheet.destinations(self.location.name))
        return self.flows.sent[to][attributes.index(attribute)] if to in self.flows.sent else 0.0

    def carried(self, carries: dict[str, Expression] | None) -> Lot:
        """The lot that an output carries. Any entries beyond the attributes trace where its mass came from."""
        if carries is None:
            return self.flows.own
        flowsheet = self.now.flowsheet
        lot = [self.evaluate(carries.get(name)) for name in flowsheet.attributes]
        if tracers := self.flows.own[len(lot) :]:
            lot += scale_lot(tracers, apply("/", lot[flowsheet.mass], self.flows.own[flowsheet.mass]))
        return lot


class TopScope(Scope):
    """The scope of the whole complex, whose names begin with a location, as in `mill.tonnes`."""

    def __init__(self, now: Moment, scopes: dict[str, Scope]) -> None:
        super().__init__(now, now.flowsheet.top, Flows([]))
        self._scopes = dict(scopes)

    def look_up(self, name: str) -> Value:
        if name == "period" or name in self.now.flowsheet.parameters:
            return self.now.parameter(name)
        location, rest = _split_location(name, list(self._scopes))
        return self._scopes[location].look_up(rest)


def _split_location(name: str, locations: list[str]) -> tuple[str, str]:
    location = max((location for location in locations if name.startswith(f"{location}.")), key=len)
    return location, name[len(location) + 1 :]


def scale_lot(lot: Lot, share: Value) -> Lot:
    return [amount * share for amount in lot]


def add_lots(lots: Sequence[Lot], width: int) -> Lot:
    """The sum of any number of lots, each of `width` entries."""
    return [total(lot[attribute] for lot in lots) for attribute in range(width)]


def subtract_lot(lot: Lot, taken: Lot) -> Lot:
    return [amount - part for amount, part in zip(lot, taken, strict=True)]


class Term(NamedTuple):
    """One side of a target in a period."""

    name: str
    limit: Limit
    exponent: float
    excess: Value  # how far the quantity lies beyond the bound; negative within it
    allowed: Value  # the bound, times `per`
    is_ceiling: bool  # a maximum on a plain quantity, which mining more will seldom help to meet
    is_ratio: bool = False
    of: Value = None  # the quantity that is bounded

    @property
    def deviation(self) -> Value:
        """The excess where it is positive, and otherwise 0."""
        return apply("max", self.excess, 0.0)

    def rounded(self, softness: Value, dual_ratio: Value) -> Value:
        """The deviation with its corner rounded off over a width of `softness` times the bound; exact for 0.

        `dual_ratio`, from 0 to 1, is the slope at the bound. If it is the limit's shadow price over its penalty, the
        rounding does not draw a plan away from the bound.
        """
        width = apply("abs", self.allowed) * softness
        deviation = apply("max", self.excess + dual_ratio * width, 0.0)
        within = apply("min", deviation, width)
        return deviation - within * (1.0 - within * apply("/", 0.5, width))

    def describe_breach(self, period: int, excess: float) -> str:
        """The end of a sentence on a broken limit. A ratio's excess is an amount, and must not be read as a grade."""
        unit = " in units of its `of`, not of the ratio" * self.is_ratio
        return f"{self.limit.breach(period)} {excess:,.6g}{unit}"

    @property
    def tolerance(self) -> Value:
        """The largest excess that counts as rounding."""
        return apply("max", apply("abs", self.allowed), 1.0) * TOLERANCE


def settle(now: Moment, scopes: dict[str, Scope]) -> tuple[Value, Value, list[Term]]:
    """The period's cash, its penalties, both undiscounted, and every side of every target.

    `scopes` has each location's flows. Of transport, only what follows from the loads is included: the cost of loading,
    and the penalty on unused capacity that they save. `rail` has the costs of the trips.
    """
    lines, penalty, terms = settle_by_line(now, scopes)
    return total(lines), penalty, terms


def settle_by_line(now: Moment, scopes: dict[str, Scope]) -> tuple[list[Value], Value, list[Term]]:
    """As `settle`, with the cash of each location and each shipment apart."""
    everywhere = [*scopes.values(), TopScope(now, scopes)]
    lines = [scope.evaluate(scope.location.cash) for scope in everywhere]
    terms = [term for scope in everywhere for term in _list_terms(scope)]
    penalty = total(
        _find_charged_deviation(now, term) * now.series(price)
        for term in terms
        if (price := term.limit.penalty) is not None
    )
    if transport := now.flowsheet.transport:
        for name, to in now.flowsheet.shipments:
            mass = _find_shipped_mass(scopes[name], to)
            lines.append(mass * now.series(-transport.loading[name].cost))
            penalty = penalty - mass * now.series(transport.unused_penalty)
    return lines, penalty, terms


def _find_shipped_mass(scope: Scope, to: str) -> Value:
    return scope.flows.sent[to][scope.now.flowsheet.mass] if to in scope.flows.sent else 0.0


def stop_loads(flowsheet: Flowsheet, scopes: dict[str, Scope]) -> list[Value]:
    """By stop of the railway, the mass that waits for trains."""
    if not (transport := flowsheet.transport):
        return []
    return [
        total(
            _find_shipped_mass(scopes[name], to)
            for name, to in flowsheet.shipments
            if transport.loading[name].stop == stop
        )
        for stop in range(len(transport.stops))
    ]


def _find_charged_deviation(now: Moment, term: Term) -> Value:
    if term.exponent != 1:
        return apply("**", term.deviation, term.exponent)
    # The grade bands of a product at a port are too narrow to round.
    is_sharp = now.softness is None or (term.is_ratio and now.flowsheet.has_rail_or_reclaim)
    return term.deviation if is_sharp else term.rounded(now.softness, now.dual_ratio(term))


def _list_terms(scope: Scope) -> Iterator[Term]:
    now, location, flows = scope.now, scope.location, scope.flows
    for target in location.targets:
        of = scope.evaluate(target.of)
        per = None if target.per is None else scope.evaluate(target.per)
        yield from (_make_term(now, target.name, limit, target.exponent, of, per) for limit in target.limits)
    if not isinstance(location, Node):
        return
    # Overflow and fills never leave a node beyond a capacity. Judging the direct feed alone gives the same
    # deviation, and shows the search how much room there is.
    if flows.direct is None or not location.overflow:
        for attribute, target in location.capacity.items():
            feed = (flows.direct or flows.own)[now.flowsheet.attributes.index(attribute)]
            yield _make_term(now, target.name, target.limits[0], 1.0, feed, None)
    if flows.direct is not None and not location.receives.all():
        sizes = [apply("abs", amount) for amount in flows.direct[: len(now.flowsheet.attributes)]]
        arrived = apply("if", sizes[now.flowsheet.mass], sizes[now.flowsheet.mass], reduce(_take_larger, sizes))
        closed = Limit("over", np.where(location.receives, np.inf, 0.0), None)
        yield _make_term(now, f"{location.name}.receives", closed, 1.0, arrived, None)


def _take_larger(first: Value, second: Value) -> Value:
    return apply("max", first, second)


def _make_term(now: Moment, name: str, limit: Limit, exponent: float, of: Value, per: Value | None) -> Term:
    bounded = np.isfinite(limit.bound)
    allowed = now.series(np.where(bounded, limit.bound, 0.0)) * (1.0 if per is None else per)
    excess = apply("if", now.series(bounded), of - allowed if limit.side == "over" else allowed - of, NO_LIMIT)
    return Term(name, limit, exponent, excess, allowed, limit.side == "over" and per is None, per is not None, of)

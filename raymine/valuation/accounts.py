"""A period's cash flow, penalties and deviations from targets, worked out from what flowed through each location.

A *lot* is some material, given as the total of each attribute. For a *moment*, see `moment`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from raymine.model.algebra import Value, apply, total
from raymine.model.business import TOP
from raymine.model.expressions import Expression
from raymine.model.flowsheet import TOLERANCE, Flowsheet, Limit, Location, Node
from raymine.valuation.finance import Finances, list_opening_finances, settle_finances
from raymine.valuation.moment import Carried, Lot, Moment
from raymine.valuation.steps import plain

NO_LIMIT = -1e30  # the excess in a period that has no bound
RATIO_SOFTNESS = 0.1  # against that of other targets: a blend's grade varies far less than its tonnes do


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

    @cached_property
    def cash(self) -> Value:
        """The location's `cash`, which counts only while it is open."""
        return self.now.while_open(self.location.name, self.evaluate(self.location.cash))

    def look_up(self, name: str) -> Value:
        """The value of a name: a definition, a parameter, or a figure of the flows."""
        if name in self.location.define:
            if name not in self._defined:
                self._defined[name] = self.evaluate(self.location.define[name])
            return self._defined[name]
        return self.now.parameter(name) if self.now.flowsheet.is_parameter(name) else self._look_up_flow(name)

    def _look_up_flow(self, name: str) -> Value:
        """An attribute, one of a stock or of what is sent on, or the location's cash."""
        attributes = self.now.flowsheet.attributes
        if name in attributes:
            return self.flows.own[attributes.index(name)]
        if name == "cash":
            return self.cash
        kind, _, rest = name.partition(".")
        if kind == "stock":
            return self.flows.stock[attributes.index(rest)]
        if rest in attributes:
            return total(lot[attributes.index(rest)] for lot in self.flows.sent.values())
        to, attribute = _split_location(rest, self.now.flowsheet.destinations(self.location.name))
        return self.flows.sent[to][attributes.index(attribute)] if to in self.flows.sent else 0.0

    def carried(self, carries: dict[str, Expression] | None) -> Lot:
        """The lot that an output carries. Any entries beyond the attributes trace where each came from."""
        if carries is None:
            return self.flows.own
        flowsheet = self.now.flowsheet
        lot = [self.evaluate(carries.get(name)) for name in flowsheet.attributes]
        width, origins = len(lot), len(self.flows.own) // len(lot) - 1
        for attribute, name in enumerate(flowsheet.attributes if origins else ()):
            source = self._find_source(attribute, carries.get(name))
            tracers = self.flows.own[width + source * origins :][:origins]
            lot += (
                scale_lot(tracers, apply("/", lot[attribute], self.flows.own[source]))
                if name in carries
                else [0.0] * origins
            )
        return lot

    def _find_source(self, attribute: int, expression: Expression | None) -> int:
        """The feed's attribute whose origins an output's has: itself, another that it is made from, or the mass."""
        flowsheet, read = self.now.flowsheet, list(expression.names if expression else ())
        for name in read:  # the list grows during the loop
            if name in self.location.define:
                read += [other for other in self.location.define[name].names if other not in read]
        sources = [flowsheet.attributes.index(name) for name in read if name in flowsheet.attributes]
        if attribute == flowsheet.mass or attribute in sources:
            return attribute
        return next((source for source in sources if source != flowsheet.mass), flowsheet.mass)


class TopScope(Scope):
    """The scope of the whole complex, whose names begin with a location, as in `mill.tonnes`."""

    def __init__(self, now: Moment, scopes: dict[str, Scope]) -> None:
        super().__init__(now, now.flowsheet.top, Flows([]))
        self.scopes = dict(scopes)

    @property
    def capital(self) -> Value:
        """The period's sustaining `capital`."""
        return self.now.while_open(TOP, self.evaluate(self.now.flowsheet.business.capital))

    def _look_up_flow(self, name: str) -> Value:
        location, rest = _split_location(name, list(self.scopes))
        return self.scopes[location].look_up(rest)


def _split_location(name: str, locations: list[str]) -> tuple[str, str]:
    location = max((location for location in locations if name.startswith(f"{location}.")), key=len)
    return location, name[len(location) + 1 :]


def scale_lot(lot: Lot, share: Value) -> Lot:
    """Plain zeros stay plain, since most entries that trace origins are such."""
    return [amount if isinstance(amount, float) and amount == 0 else amount * share for amount in lot]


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
    location: str = TOP
    is_cumulative: bool = False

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


class Statement(NamedTuple):
    """A period's accounts, undiscounted."""

    finances: Finances
    penalty: Value
    terms: list[Term]  # every side of every target


def list_opening_accounts(flowsheet: Flowsheet) -> Carried:
    """What `settle` needs carried into period 1. Each account is a lot of one entry."""
    names = [name for name, target in flowsheet.targets.items() if target.is_cumulative]
    return {("account", side, name): [0.0] for name in names for side in ("of", "per")} | list_opening_finances(
        flowsheet
    )


def settle(now: Moment, scopes: dict[str, Scope], carried: Carried) -> Statement:
    """The period's accounts from each location's flows. It updates the accounts in `carried`.

    Of transport, only what follows from the loads is included: the cost of loading, and the penalty on unused capacity
    that they save. `rail` has the costs of the trips.
    """
    top = TopScope(now, scopes)
    operating, terms = total(list_cash(top)), list_terms(top, carried)
    penalty = total(
        _find_charged_deviation(now, term) * now.series(price)
        for term in terms
        if (price := term.limit.penalty) is not None
    )
    if transport := now.flowsheet.transport:
        for name, to in now.flowsheet.shipments:
            penalty = penalty - _find_shipped_mass(scopes[name], to) * now.series(transport.unused_penalty)
    return Statement(settle_finances(now, operating, top.capital, carried), penalty, terms)


def list_cash(top: TopScope) -> list[Value]:
    """The operating cash of each location, and of loading each shipment."""
    lines, flowsheet = [scope.cash for scope in (*top.scopes.values(), top)], top.now.flowsheet
    if transport := flowsheet.transport:
        for name, to in flowsheet.shipments:
            lines.append(_find_shipped_mass(top.scopes[name], to) * top.now.series(-transport.loading[name].cost))
    return lines


def list_terms(top: TopScope, carried: Carried | None = None) -> list[Term]:
    """Every side of every target. Without the accounts in `carried`, a cumulative one sees its own period alone."""
    return [term for scope in (*top.scopes.values(), top) for term in _list_own_terms(scope, carried)]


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
    if is_sharp:
        return term.deviation
    return term.rounded(now.softness * (RATIO_SOFTNESS if term.is_ratio else 1.0), now.dual_ratio(term))


def _list_own_terms(scope: Scope, carried: Carried | None) -> Iterator[Term]:
    now, location, flows, flowsheet = scope.now, scope.location, scope.flows, scope.now.flowsheet
    for target in location.targets:
        of = scope.evaluate(target.of)
        per = None if target.per is None else scope.evaluate(target.per)
        if target.is_cumulative and carried is not None:
            of = _accumulate(carried, ("account", "of", target.name), of)
            per = None if per is None else _accumulate(carried, ("account", "per", target.name), per)
        for limit in target.limits:
            term = _make_term(scope, target.name, limit, of, per)
            yield term._replace(exponent=target.exponent, is_cumulative=target.is_cumulative)
    if location.name in flowsheet.mines and flowsheet.business.may_close(location.name):
        closed = Limit("over", np.where(flowsheet.is_open(location.name), np.inf, 0.0), None)
        yield _make_term(scope, f"{location.name}.life", closed, flows.own[flowsheet.mass], None)
    if not isinstance(location, Node):
        return
    # Overflow and fills never leave a node beyond a capacity. Judging the direct feed alone gives the same
    # deviation, and shows the search how much room there is.
    if flows.direct is None or not location.overflow:
        for attribute, target in location.capacity.items():
            feed = (flows.direct or flows.own)[now.flowsheet.attributes.index(attribute)]
            yield _make_term(scope, target.name, target.limits[0], feed, None)
    has_life = location.name in flowsheet.business.lives
    if flows.direct is not None and (has_life or not location.receives.all()):
        sizes = [apply("abs", amount) for amount in flows.direct[: len(now.flowsheet.attributes)]]
        arrived = apply("if", sizes[now.flowsheet.mass], sizes[now.flowsheet.mass], reduce(_take_larger, sizes))
        closed = Limit("over", np.where(flowsheet.receiving(location.name), np.inf, 0.0), None)
        yield _make_term(scope, f"{location.name}.{'life' if has_life else 'receives'}", closed, arrived, None)


def _accumulate(carried: Carried, key: tuple[str, ...], amount: Value) -> Value:
    carried[key] = [carried[key][0] + amount]
    return carried[key][0]


def _take_larger(first: Value, second: Value) -> Value:
    return apply("max", first, second)


def _make_term(scope: Scope, name: str, limit: Limit, of: Value, per: Value | None) -> Term:
    now, bounded, is_ratio = scope.now, np.isfinite(limit.bound), per is not None
    allowed = now.bound(limit) * (1.0 if per is None else per)
    excess = apply("if", now.series(bounded), of - allowed if limit.side == "over" else allowed - of, NO_LIMIT)
    return Term(
        name, limit, 1.0, excess, allowed, limit.side == "over" and not is_ratio, is_ratio, of, scope.location.name
    )

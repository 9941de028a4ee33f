"""Linearises the flowsheet: states its cash and its targets as linear functions of the flows.

The result is exact where the flowsheet's expressions are linear, and otherwise a tangent (a first-order approximation)
at some reference flows. A flow variable is one flow that expressions can read, with an amount of each attribute in each
period. This module also finds out which expressions are curved, that is, not linear.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, total
from raymine.model.business import TOP
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet
from raymine.valuation.accounts import Flows, Scope, Term, TopScope, list_cash, list_terms
from raymine.valuation.compiled import TracedMoment
from raymine.valuation.finance import value_outlays, weigh_linearly
from raymine.valuation.moment import AllPeriods, Lot, Moment
from raymine.valuation.steps import Ramps
from raymine.valuation.trace import CURVED, KNOWN, LINEAR, degree_of

# A step in an expression is replaced by a ramp whose width is this share of its threshold. A tangent to the step itself
# would be flat on either side of it, and vertical on it.
_RAMP_WIDTH = 0.5

FlowVariable = tuple[str, str, str]  # a location, then `own`, `stock` or `sent`, then the node that it is sent to


def flow_variables(flowsheet: Flowsheet) -> list[FlowVariable]:
    """The flows that expressions can read, in the order of every [flow variable] axis.

    They are each location's `own` flow (what it mines or receives), what it has `sent` to each destination, and each
    pile's `stock`.
    """
    names = [*flowsheet.mines, *flowsheet.nodes]
    return [
        *((name, "own", "") for name in names),
        *((name, "sent", to) for name in names for to in flowsheet.destinations(name)),
        *((name, "stock", "") for name, node in flowsheet.nodes.items() if node.pile),
    ]


def make_scopes(now: Moment, lot_at: Callable[[int], Lot]) -> dict[str, Scope]:
    """Each location's scope for evaluating expressions, in which flow variable `n` has the amounts `lot_at(n)`."""
    locations = {**now.flowsheet.mines, **now.flowsheet.nodes}
    flows = {name: Flows([]) for name in locations}
    for number, (name, kind, to) in enumerate(flow_variables(now.flowsheet)):
        if kind == "sent":
            flows[name].sent[to] = lot_at(number)
        else:
            setattr(flows[name], kind, lot_at(number))
    return {name: Scope(now, location, flows[name]) for name, location in locations.items()}


def trace_degrees(flowsheet: Flowsheet) -> dict[str, Scope]:
    """The scope of each location and of the top level, in which `degree_of` tells how a value depends on the flows."""
    now = _Degrees(flowsheet)
    scopes = make_scopes(now, now.lot)
    return scopes | {TOP: TopScope(now, scopes)}


def _is_curved(term: Term) -> bool:
    """A cumulative ratio is a sum over periods only while its bound stays the same."""
    limit = term.limit
    bound = limit.bound if limit.stated is None else limit.stated
    is_varying = isinstance(bound, Expression) or bool((bound != bound[0]).any())
    is_concave = term.exponent < 1 and limit.penalty is not None
    return degree_of(term.excess) == CURVED or is_concave or (term.is_cumulative and term.is_ratio and is_varying)


def find_curved_targets(flowsheet: Flowsheet, curved: Collection[FlowVariable] = ()) -> list[str]:
    """The names of the targets that are not linear in the flows, or whose penalty is concave.

    A target also counts if it reads an uncertain parameter, or one of the `curved` flow variables.
    """
    now, every = _Degrees(flowsheet), flow_variables(flowsheet)

    def lot_at(variable: int) -> Lot:
        degree = CURVED if every[variable] in curved else LINEAR
        return [now.tape.input((variable, attribute), degree) for attribute in range(len(flowsheet.attributes))]

    return [term.name for term in list_terms(TopScope(now, make_scopes(now, lot_at))) if _is_curved(term)]


def find_curved_part(flowsheet: Flowsheet) -> str | None:
    """The name of the first cash, output or target that is not linear in the flows, or None if all are.

    One that reads an uncertain parameter does not count as linear.
    """
    scopes = trace_degrees(flowsheet)
    parts = {"the top-level cash" if name == TOP else f"{name}.cash": scope.cash for name, scope in scopes.items()}
    parts["`capital`"] = scopes[TOP].evaluate(flowsheet.business.capital)
    for name, node in flowsheet.nodes.items():
        for stream in node.streams:
            parts[f"{name}.outputs.{stream.output}"] = total(scopes[name].carried(stream.carries))
    curved = [name for name, value in parts.items() if degree_of(value) == CURVED] + find_curved_targets(flowsheet)
    return curved[0] if curved else None


def is_linear_in_parameters(flowsheet: Flowsheet, parameters: Collection[str]) -> bool:
    """Whether cash is linear in some uncertain parameters together at any flows, and no target or output reads them."""
    cash, others = _trace_degrees(flowsheet, parameters)
    is_taxed = bool(flowsheet.business.tax)  # tax is not linear
    return others == KNOWN and (cash == KNOWN if is_taxed else cash != CURVED)


def is_read_by_cash_alone(flowsheet: Flowsheet, parameter: str) -> bool:
    """Whether no target or output reads an uncertain parameter."""
    return _trace_degrees(flowsheet, [parameter])[1] == KNOWN


def _trace_degrees(flowsheet: Flowsheet, parameters: Collection[str]) -> tuple[int, int]:
    """The degree of cash in some uncertain parameters, and the highest of any target or output."""
    now = _DegreesInParameters(flowsheet, parameters)
    scopes = make_scopes(
        now, lambda variable: [now.tape.input((variable, name), KNOWN) for name in flowsheet.attributes]
    )
    top = TopScope(now, scopes)
    cash, terms = total([*list_cash(top), top.capital]), list_terms(top)
    streams = [stream for node in flowsheet.nodes.values() for stream in node.streams]
    carried = [amount for stream in streams for amount in scopes[stream.node].carried(stream.carries)]
    return degree_of(cash), max(map(degree_of, [*carried, *(term.excess for term in terms)]), default=KNOWN)


class _Degrees(TracedMoment):
    """Traces the degree of expressions in the flows. An uncertain parameter counts as curved."""

    def path(self, name: str) -> Value:
        return self.tape.input(("path", name), CURVED)


class _DegreesInParameters(TracedMoment):
    """Traces the degree of expressions in some uncertain parameters. The others count as known."""

    def __init__(self, flowsheet: Flowsheet, parameters: Collection[str]) -> None:
        super().__init__(flowsheet)
        self._parameters = parameters

    def path(self, name: str) -> Value:
        return self.tape.input(("path", name), LINEAR if name in self._parameters else KNOWN)


@dataclass(frozen=True)
class LinearModel:
    """Cash and targets by period, each as `constant` plus the sum of `slope` times the flows.

    Row 0 is discounted cash. Each further row is the excess of one of `terms`, and is 0 in periods without a bound. A
    term is one side of a target, and its excess is positive where that side is missed.

    The rows of a cumulative term hold each period's increase, so its excess is their sum up to a period. Its price in a
    period is likewise the sum of the prices of that period's limit and of all later ones. Tax refunds losses at once.
    """

    terms: list[Term]
    slope: Array  # [flow variable, period, attribute, row]
    constant: Array  # [period, row]
    penalty: Array  # [period, term]: discounted; infinite if hard, 0 where there is no bound
    carries: dict[tuple[str, str], Array]  # by node and output: [attribute out, attribute in]
    carries_exactly: bool  # whether those matrices hold in every period, with no constant part
    is_finite: bool  # whether every expression has a value at the reference flows; 0 stands in where one has none


def sum_later_prices(terms: list[Term], prices: Array) -> Array:
    """The [period, term] prices of the limits as those of a linear model's rows."""
    return np.where([term.is_cumulative for term in terms], prices[::-1].cumsum(axis=0)[::-1], prices)


def find_limit_prices(terms: list[Term], prices: Array) -> Array:
    """The reverse of `sum_later_prices`."""
    return np.where([term.is_cumulative for term in terms], (-np.diff(prices, axis=0, append=0.0)).clip(min=0), prices)


def choose_flow_units(amounts: Array, periods: int) -> Array:
    """[attribute]: a scale for flows, from [lot, attribute] amounts: about one period's share, as a power of two."""
    unit = np.abs(amounts).sum(axis=0) / periods
    return 2.0 ** np.rint(np.log2(np.where(unit > 0, unit, 1.0)))


def _strip_constant_bound(term: Term) -> Value:
    """A term's excess without its bound, unless the term is a ratio, whose bound multiplies a flow."""
    amount = term.of - term.allowed if term.is_ratio else term.of
    return amount if term.limit.side == "over" else -amount


def linearise(flowsheet: Flowsheet, reference: Array, step: Array) -> LinearModel:
    """The tangent at the `reference` flows, by central differences over `step`.

    Both are [flow variable, period, attribute].
    """
    count, periods, width = reference.shape
    inputs = count * width
    values = np.repeat(reference.transpose(0, 2, 1).reshape(inputs, periods, 1), 2 * inputs + 1, axis=2)
    steps = step.transpose(0, 2, 1).reshape(inputs, periods)
    index = np.arange(inputs)
    values[index, :, index] += steps
    values[index, :, inputs + index] -= steps

    finite = []

    def take_tangent(results: list[Value]) -> tuple[Array, Array]:
        table = np.stack([np.broadcast_to(result, values.shape[1:]) for result in results], axis=-1)
        usable = np.abs(table) < 1e100  # larger values would overflow in the programme
        finite.append(bool(usable[:, -1].all()))
        table = np.where(usable, table, 0.0)
        rise = (table[:, :inputs] - table[:, inputs:-1]) / (2 * steps.T[:, :, None])
        slope = rise.reshape(periods, count, width, -1).swapaxes(0, 1)
        return slope, table[:, -1] - np.einsum("mtar,mta->tr", slope, reference)

    now = AllPeriods(flowsheet)
    now.ramps = Ramps(_RAMP_WIDTH, lambda value: np.shape(value)[1:] == values.shape[2:])
    scopes = make_scopes(now, lambda variable: list(values[variable * width : (variable + 1) * width]))
    carries, exact = {}, True
    with np.errstate(all="ignore"):
        top, weights = TopScope(now, scopes), weigh_linearly(flowsheet, flowsheet.last_period)
        lines, terms = [line * now.series(weights.operating) for line in list_cash(top)], list_terms(top)
        lines += [top.capital * now.series(-weights.capital)] * bool(flowsheet.business.capital)
        for name, node in flowsheet.nodes.items():
            for stream in node.streams:
                if stream.carries is not None:
                    slope, constant = take_tangent(scopes[name].carried(stream.carries))
                    matrices = slope[flow_variables(flowsheet).index((name, "own", ""))]
                    carries[name, stream.output] = matrices.mean(axis=0).T
                    exact &= np.allclose(matrices, matrices[0], rtol=1e-12, atol=0) and not constant.any()
        bounded = [np.isfinite(term.limit.bound) for term in terms]
        # A huge cost or bound would swamp the finite differences of whatever it is added to. So the lines of cash are
        # summed, and the bounds are added, only after the differences are taken.
        excesses = [
            np.where(mask[:, None] | term.is_cumulative, _strip_constant_bound(term), 0.0)
            for term, mask in zip(terms, bounded, strict=True)
        ]
        slope, constant = (
            np.concatenate([table[..., : len(lines)].sum(axis=-1, keepdims=True), table[..., len(lines) :]], axis=-1)
            for table in take_tangent([*lines, *excesses])
        )
    if flowsheet.business.has_finances:
        constant[:, 0] -= value_outlays(flowsheet, weights)
    penalty = np.zeros((periods, len(terms)))
    for row, (term, mask) in enumerate(zip(terms, bounded, strict=True)):
        if not term.is_ratio:
            bound = np.where(mask, term.limit.bound, 0.0) * (-1 if term.limit.side == "over" else 1)
            constant[:, 1 + row] += np.diff(bound, prepend=0.0) if term.is_cumulative else bound
        price = np.inf if term.limit.penalty is None else term.limit.penalty * flowsheet.risk_discount
        penalty[:, row] = np.where(mask, price, 0.0)
    return LinearModel(terms, slope, constant, penalty, carries, bool(exact), all(finite))

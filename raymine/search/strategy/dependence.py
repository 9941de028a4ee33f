"""How the cash and the limits of a period depend on the strategic decisions.

A decision is *coupled* if it changes what a unit of flow earns or uses, as a mode's recovery does. Any other only
shifts constants, such as a capacity or a fixed cost. Those are tabulated over the levels of the few decisions that each
one reads.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Traced, Value
from raymine.model.business import TOP, Stated
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Limit
from raymine.search.linear.linearise import make_scopes
from raymine.valuation.accounts import Scope, TopScope, list_cash, list_terms
from raymine.valuation.moment import AllPeriods, Moment

_STEP = 0.03  # of the flows, for the tangent of a part that is not linear

Columns = frozenset[int]  # of a strategy
_NONE = Columns()


class Dependence(Traced):
    """What a value depends on. It is `curved` in those of the decisions that it `reads` in which it is not affine."""

    def __init__(
        self, flows: bool = False, reads: Columns = _NONE, coupled: Columns = _NONE, curved: Columns = _NONE
    ) -> None:
        self.flows, self.reads, self.coupled, self.curved = flows, reads, coupled, curved

    def record(self, operation: str, *operands: Value) -> "Dependence":
        parts = [each if isinstance(each, Dependence) else Dependence() for each in operands]
        flows, first, last = any(part.flows for part in parts), parts[0], parts[-1]
        reads, coupled, curved = (
            Columns().union(*(getattr(part, name) for part in parts)) for name in ("reads", "coupled", "curved")
        )
        if operation == "*" or (operation == "/" and not last.flows):
            coupled = coupled.union(*(one.reads for one, other in ((first, last), (last, first)) if other.flows))
            curved |= first.reads & last.reads if operation == "*" else last.reads
        elif operation == "if" and not first.flows:
            coupled, curved = coupled | first.reads if flows else coupled, curved | first.reads
        elif operation not in ("+", "-"):
            coupled, curved = coupled | reads if flows else coupled, curved | reads
        return Dependence(flows, reads, coupled, curved)


class Part(NamedTuple):
    """A summand of a row of the linear model."""

    row: int  # 0 for the cash, and from 1 each term's excess
    kind: str  # `operating` or `capital` for cash; `flow`, `bound` or `counts` for a cumulative term; else `excess`
    value: Value


def _read_stated(now: Moment, stated: Stated) -> Value:
    return stated.evaluate(now.parameter) if isinstance(stated, Expression) else now.series(stated)


def _list_parts(now: Moment, scopes: dict[str, Scope]) -> list[Part]:
    """A closed place has no flows, so the constants of its limits can be 0, which is the tightest that holds."""
    top, lives = TopScope(now, scopes), now.flowsheet.business.lives
    fixed = [0.0 - now.while_open(name, _read_stated(now, life.fixed_cost)) for name, life in lives.items()]
    parts = [Part(0, "operating", line) for line in (*list_cash(top), *fixed)] + [Part(0, "capital", top.capital)]
    for row, term in enumerate(list_terms(top), 1):
        sign = 1.0 if term.limit.side == "over" else -1.0
        if not term.is_cumulative:
            parts.append(Part(row, "excess", now.while_open(term.location, sign * (term.of - term.allowed))))
            continue
        flow, bound = (term.of - term.allowed, 0.0) if term.is_ratio else (term.of, term.allowed)
        counts = now.while_open(term.location if term.limit.side == "under" else TOP, 1.0)
        parts += [Part(row, "flow", now.while_open(TOP, sign * flow)), Part(row, "counts", counts)]
        parts.append(Part(row, "bound", -sign * bound * counts))
    return parts


class _Tracing(Moment):
    def series(self, values: Array) -> Value:
        return 1.0

    def parameter(self, name: str) -> Value:
        column = self.flowsheet.business.setters.get(name)
        return 1.0 if column is None else Dependence(reads=Columns([column]))

    def bound(self, limit: Limit) -> Value:
        return 1.0 if limit.stated is None else _read_stated(self, limit.stated)

    def while_open(self, location: str, value: Value) -> Value:
        columns = self.flowsheet.business.life_columns
        return value + Dependence(reads=Columns(columns[name] for name in (location, TOP) if name in columns))


def find_dependences(flowsheet: Flowsheet) -> list[Dependence]:
    """For each of the parts that `tabulate_parts` gives, and then for what each output carries."""
    now = _Tracing(flowsheet)
    scopes = make_scopes(now, lambda _: [Dependence(flows=True)] * len(flowsheet.attributes))
    values = [part.value for part in _list_parts(now, scopes)]
    for node in flowsheet.nodes.values():
        values += [
            amount * Dependence(flows=True) for own in node.streams for amount in scopes[node.name].carried(own.carries)
        ]
    return [value + Dependence() for value in values]


class _Combinations(AllPeriods):
    """Its lanes are combinations of levels, [combination, decision], each held through all periods."""

    def __init__(self, flowsheet: Flowsheet, combinations: Array) -> None:
        super().__init__(flowsheet)
        self._levels = np.repeat(combinations[:, None], flowsheet.periods, axis=1)
        self._values = flowsheet.business.read_values(self._levels)

    def parameter(self, name: str) -> Value:
        return self._values[name].T if name in self._values else super().parameter(name)

    def bound(self, limit: Limit) -> Value:
        return super().bound(limit) if limit.stated is None else np.clip(_read_stated(self, limit.stated), -1e30, 1e30)

    def while_open(self, location: str, value: Value) -> Value:
        return np.where(self.flowsheet.business.read_open(self._levels, location).T, value, 0.0)


def combine_levels(levels: list[Array], columns: tuple[int, ...]) -> Array:
    """[combination, one of the columns]: every combination of those decisions' levels."""
    return np.array(list(product(*(levels[column] for column in columns))), np.int64)


def tabulate_parts(flowsheet: Flowsheet, reference: Array, columns: tuple[int, ...], combinations: Array) -> list[Part]:
    """Each part's constant, [period, combination], in its tangent at some [flow variable, period, attribute] flows.

    Decisions outside those `columns` keep the flowsheet's levels in its first period.
    """
    assert flowsheet.levels is not None
    levels = np.tile(flowsheet.levels[0], (len(combinations), 1))
    levels[:, list(columns)] = combinations
    now, shape = _Combinations(flowsheet, levels), (flowsheet.periods, len(levels))

    def evaluate(scale: float) -> list[Part]:
        return _list_parts(now, make_scopes(now, lambda variable: list(scale * reference[variable].T[:, :, None])))

    with np.errstate(all="ignore"):
        parts = evaluate(1.0)
        if reference.any():
            sides = zip(parts, evaluate(1 - _STEP), evaluate(1 + _STEP), strict=True)
            parts = [own._replace(value=own.value - (high.value - low.value) / (2 * _STEP)) for own, low, high in sides]
    return [part._replace(value=np.nan_to_num(np.broadcast_to(part.value, shape)).clip(-1e30, 1e30)) for part in parts]

"""Over-estimates an expression by one that is linear in the flows.

The expression is multiplied out into terms, each a coefficient times an *atom*: a part that reads the flows and cannot
be taken further apart. A curved atom is replaced in one of three ways.

- `min(a, b)` is `a` less the excess of `a` over `b`, and that excess is charged as a soft target's is.
- A function of a single amount lies under a tangent to its concave envelope.
- A function of a blend, such as metal times a recovery at the head grade, is the mass times a function of a grade. A
  convex cover of that function, applied to each block alone, sums to no less than the blend's value. So it becomes a
  further attribute of the blocks.

Failing those, an atom such as a fixed bonus counts at its greatest value, if it has one.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.search.overestimate.envelopes import Cover, fit_convex_cover, fit_tangents
from raymine.search.overestimate.feeds import Feeds
from raymine.search.overestimate.intervals import Arithmetic, Interval
from raymine.search.overestimate.trees import Amount, Flow, Tree, UnprovableError, combine, combine_all, constant

_MOST_STEPS = 20_000  # in multiplying out one expression
_MOST_GRADES = 50_000  # that a cover is fitted to
_UNSENT = 0.01  # the weight, in fitting a cover, of all the rock that the plan does not send

Factors = tuple[Tree, ...]  # whose product is a coefficient; none reads a flow
MINUS, ZERO = constant(-1), constant(0)


class Term(NamedTuple):
    factors: Factors
    amount: Amount | None  # None in a constant term


class Excess(NamedTuple):
    """A linear quantity whose positive part costs so much in each period."""

    terms: list[Term]
    price: Array


class Attribute(NamedTuple):
    """A further attribute of the rock."""

    blocks: Array  # [block, realisation]
    openings: dict[str, float]  # by pile


@dataclass
class Estimator:
    """It collects the `attributes` and the [period] `parameters` that its terms read besides the problem's."""

    problem: Problem
    feeds: Feeds
    attributes: dict[str, Attribute] = field(default_factory=dict)
    parameters: dict[str, Array] = field(default_factory=dict)
    _steps: int = 0

    def estimate(self, tree: Tree, sign: int = 1, excesses: list[Excess] | None = None) -> list[Term]:
        """Terms whose sum is at least `sign` times the tree, after the costs that are added to `excesses`, if given."""
        self._steps = 0
        return self._expand(tree, (MINUS,) * (sign < 0), excesses)

    def _expand(self, tree: Tree, factors: Factors, excesses: list[Excess] | None) -> list[Term]:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise UnprovableError("it has too many terms")
        if not tree.amounts:
            return [Term((*factors, tree), None)]
        if tree.kind == "amount":
            return [Term(factors, tree.detail)]
        if parts := _take_apart(tree):
            return [term for own, more in parts for term in self._expand(own, (*factors, *more), excesses)]
        low, high = self._find_range(combine_all("*", list(factors), 1))
        terms = []
        for sign, is_needed, is_sure in ((1, high.max() > 0, low.min() >= 0), (-1, low.min() < 0, high.max() <= 0)):
            own = (*factors, *(MINUS,) * (sign < 0))
            own = own if is_sure else (combine("max", combine_all("*", list(own), 1), ZERO),)
            terms += self._estimate_atom(tree, sign, own, excesses) if is_needed else []
        return terms

    def _estimate_atom(self, atom: Tree, sign: int, factors: Factors, excesses: list[Excess] | None) -> list[Term]:
        """For `sign` times the atom, times factors whose product is never negative."""
        if atom.operation in (("min",) if sign > 0 else ("max", "abs")):
            sides = atom.operands if atom.operands[1:] else (atom.operands[0], combine("*", MINUS, *atom.operands))
            return self._estimate_least(
                [self._expand(own, (MINUS,) * (sign < 0), None) for own in sides], factors, excesses
            )
        signed = atom if sign > 0 else combine("*", MINUS, atom)
        try:
            if len({amount.flow for amount in atom.amounts}) > 1:
                raise UnprovableError("a curved part of it reads more than one flow")
            terms = self._estimate_blend(signed) if len(atom.amounts) > 1 else self._estimate_amount(signed)
        except UnprovableError:
            if not np.isfinite(top := np.max(Arithmetic().evaluate(signed, self._read_range).high)):
                raise
            terms = [Term((constant(top),), None)]
        return [Term((*factors, *term.factors), term.amount) for term in terms]

    def _estimate_least(self, sides: list[list[Term]], factors: Factors, excesses: list[Excess] | None) -> list[Term]:
        """For the lesser of two sums. Where their difference cannot be a target, the one lower in the plan stands."""
        first, second = sorted(sides, key=self._measure_in_plan)
        difference = [*first, *(Term((MINUS, *term.factors), term.amount) for term in second)]
        flowsheet = self.problem.flowsheet
        varying = {*flowsheet.uncertain, *flowsheet.business.setters}
        if excesses is not None and all(
            varying.isdisjoint(own.parameters) for term in difference for own in term.factors
        ):
            excesses.append(Excess(difference, self._find_range(combine_all("*", list(factors), 1))[0].clip(min=0)))
        return [Term((*factors, *term.factors), term.amount) for term in first]

    def _measure_in_plan(self, terms: list[Term]) -> float:
        """Roughly the terms' sum over all periods. A further attribute counts as 0."""
        total = 0.0
        for factors, amount in terms:
            coefficient = np.mean(self._find_range(combine_all("*", list(factors), 1)), axis=0)
            if amount is None or amount.attribute not in self.attributes:
                total += (coefficient * (1.0 if amount is None else self.feeds.find_planned(amount))).sum()
        return total

    def _estimate_amount(self, atom: Tree) -> list[Term]:
        (amount,) = atom.amounts

        def find_ceiling(low: Array, high: Array) -> Array:
            return (
                Arithmetic()
                .evaluate(atom, lambda leaf: Interval(low, high) if leaf.amounts else self._read_range(leaf))
                .high
            )

        lines = fit_tangents(find_ceiling, *self.feeds.find_range(amount), self.feeds.find_planned(amount))
        if lines is None:
            raise UnprovableError(f"no limit on it is found as `{amount.attribute}` varies")
        slope, intercept = map(self._add_parameter, lines)
        return [Term((slope,), amount), Term((intercept,), None)]

    def _estimate_blend(self, atom: Tree) -> list[Term]:
        problem, flowsheet, flow = self.problem, self.problem.flowsheet, next(iter(atom.amounts)).flow
        names, mass = sorted({amount.attribute for amount in atom.amounts}), flowsheet.attributes[flowsheet.mass]
        is_lot, openings = self.feeds.find_lots(flow), self.feeds.list_openings(flow)
        columns = [flowsheet.attributes.index(name) for name in (mass, *names)]
        lots = np.vstack([problem.amounts[:, :, columns][is_lot], *(own[columns] for own in openings.values())])
        if (lots[:, 0] < 0).any() or lots[lots[:, 0] == 0].any():
            raise UnprovableError(f"some of its feed has no `{mass}`, and so no grade")
        has_mass, values = lots[:, 0] > 0, np.zeros(len(lots))
        if has_mass.any():
            is_sent = np.append(self.feeds.find_sent(flow)[is_lot], np.ones(len(openings), bool))[has_mass]
            weights = lots[has_mass, 0] * (is_sent / max(is_sent.sum(), 1) + _UNSENT / len(is_sent))
            grades = dict(zip(names, (lots[has_mass, 1:] / lots[has_mass, :1]).T, strict=True))
            name, cover = self._fit_best_cover(atom, flow, grades, weights)
            values[has_mass] = lots[has_mass, 0] * cover(grades[name])
        blocks, count = np.zeros(is_lot.shape), int(is_lot.sum())
        blocks[is_lot], name = values[:count], f"\0{len(self.attributes)}"
        self.attributes[name] = Attribute(blocks, dict(zip(openings, values[count:].tolist(), strict=True)))
        idle = Arithmetic().evaluate(atom, lambda leaf: Interval(0.0, 0.0) if leaf.amounts else self._read_range(leaf))
        return [Term((), Amount(flow, name)), Term((constant(max(np.max(idle.high), 0.0)),), None)]

    def _fit_best_cover(self, atom: Tree, flow: Flow, grades: dict[str, Array], weights: Array) -> tuple[str, Cover]:
        """The attribute whose grade gives the lowest cover, with that cover. Other grades count at their best."""
        flowsheet, step = self.problem.flowsheet, len(weights) // _MOST_GRADES + 1
        mass = flowsheet.attributes[flowsheet.mass]
        most_mass, found = self.feeds.find_range(Amount(flow, mass))[1] or 1.0, []
        ranges = {name: Interval(own.min(), own.max(), 1.0) for name, own in grades.items()}
        for name in sorted(grades.keys() - {mass}):

            def find_ceiling(low: Array, high: Array, name: str = name) -> Array:
                known = ranges | {name: Interval(low, high, 1.0)}

                def read(leaf: Tree) -> Interval:
                    return known[leaf.detail.attribute] if leaf.amounts else self._read_range(leaf)

                ways = Arithmetic(most_mass, max), Arithmetic(most_mass, min)
                with np.errstate(all="ignore"):
                    return np.minimum(*(way.convert(way.evaluate(atom, read), 1.0).high for way in ways))

            sample, sample_weights = (
                np.append(grades[name][::step], ranges[name][:2]),
                np.append(weights[::step], [0, 0]),
            )
            if cover := fit_convex_cover(find_ceiling, sample, sample_weights):
                found.append((float(cover(sample) @ sample_weights), name, cover))
        if not found:
            raise UnprovableError(f"no limit on it for each unit of `{mass}` is found")
        return min(found)[1:]

    def _add_parameter(self, values: Array) -> Tree:
        self.parameters[name := f"\0series {len(self.parameters)}"] = values
        return Tree("parameter", name)

    def _find_range(self, coefficient: Tree) -> tuple[Array, Array]:
        """[period]: its least and its greatest value, over all paths and strategies."""
        found = Arithmetic().evaluate(coefficient, lambda leaf: self._read_periods(leaf.detail))
        return np.broadcast_to(found.low, self.problem.periods), np.broadcast_to(found.high, self.problem.periods)

    def _read_range(self, leaf: Tree) -> Interval:
        """Of an amount, or of a parameter over all periods."""
        if leaf.amounts:
            return Interval(-np.inf, np.inf)
        low, high, _ = self._read_periods(leaf.detail)
        return Interval(low.min(), high.max())

    def _read_periods(self, name: str) -> Interval:
        flowsheet, business = self.problem.flowsheet, self.problem.flowsheet.business
        if name in business.investments:
            return Interval(
                np.zeros(flowsheet.periods), np.full(flowsheet.periods, business.investments[name].most * 1.0)
            )
        if name in business.setters:
            table = next(mode.parameters[name] for mode in business.modes.values() if name in mode.parameters).T
        elif name in flowsheet.uncertain:
            table = self.problem.find_searched_paths(name)
        else:
            table = (self.parameters | flowsheet.known)[name][:, None]
        return Interval(table.min(axis=1), table.max(axis=1))


def _take_apart(tree: Tree) -> list[tuple[Tree, Factors]]:
    """Parts whose sum is the tree, each with the factors that multiply it. There are none if it is an atom."""
    first, last = tree.operands[0], tree.operands[-1]
    if tree.operation in ("+", "-"):
        return [(first, ()), (last, (MINUS,) * (tree.operation == "-"))]
    if tree.operation == "if" and not first.amounts:
        return [(own, (combine(test, first, ZERO),)) for own, test in zip(tree.operands[1:], ("!=", "=="), strict=True)]
    if tree.operation == "/" and not last.amounts:
        return [(first, (combine("/", constant(1), last),))]
    if tree.operation not in ("*", "/"):
        return []
    if tree.operation == "*" and not (first.amounts and last.amounts):
        return [(first, (last,))] if first.amounts else [(last, (first,))]
    # Prices must come out of a product. A formula of the grade is best left whole, unless it multiplies several metals.
    for place, operand in enumerate(tree.operands if tree.operation == "*" else [first]):
        is_mixed = operand.parameters or (_is_linear(operand) and len(operand.amounts) > 1)
        if is_mixed and operand.amounts and operand.operands and (parts := _take_apart(operand)):
            others = tree.operands[:place], tree.operands[place + 1 :]
            return [(combine(tree.detail, *others[0], own, *others[1]), factors) for own, factors in parts]
    return []


def _is_linear(tree: Tree) -> bool:
    if not (tree.amounts and tree.operands):
        return True
    if (
        tree.operation in ("*", "/")
        and tree.operands[1].amounts
        and (tree.operands[0].amounts or tree.operation == "/")
    ):
        return False
    return tree.operation in ("+", "-", "*", "/") and all(map(_is_linear, tree.operands))

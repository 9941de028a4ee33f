"""Interval arithmetic: limits on an expression's value that hold for all values of its inputs within theirs.

A value is held as an interval times a power of the feed's mass. A head grade, metal over mass, then has the power 0 and
is as narrow as the grade is, however little is known of the mass.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value
from raymine.search.overestimate.trees import Tree


class Interval(NamedTuple):
    """From `low` to `high`, times the mass to a `power`. The ends may be arrays, and may be infinite."""

    low: Value
    high: Value
    power: float = 0.0


_ANYTHING = Interval(-np.inf, np.inf)


class Arithmetic(NamedTuple):
    """For a mass above 0 and up to `most_mass`.

    Values of different powers must be brought to one before they are added or compared. Which is tighter depends on the
    expression: the higher for a guard such as `max(tonnes, 1)`, and the lower for a recovery that falls with the feed.
    """

    most_mass: float = np.inf
    common_power: Callable[[float, float], float] = max

    def evaluate(self, tree: Tree, read: Callable[[Tree], Interval]) -> Interval:
        """`read` gives the interval of a parameter or an amount."""
        with np.errstate(all="ignore"):
            return tree.evaluate(
                lambda leaf: Interval(leaf.detail, leaf.detail) if leaf.kind == "constant" else read(leaf),
                self._operate,
            )

    def convert(self, value: Interval, power: float) -> Interval:
        """The same value as an interval times another power of the mass."""
        if value.power == power:
            return value
        scale = self.most_mass ** (value.power - power)
        factor = Interval(0.0, scale) if value.power > power else Interval(scale, np.inf)
        return _multiply(value, factor)._replace(power=power)

    def _align(self, *values: Interval) -> list[Interval]:
        powers = [own.power for own in values if np.any(own.low) or np.any(own.high)]  # 0 has any power
        return [self.convert(own, reduce(self.common_power, powers or [0.0])) for own in values]

    def _operate(self, tree: Tree, operands: list[Interval]) -> Interval:
        low, high, power = self._apply(tree, operands)
        return Interval(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high), power)

    def _apply(self, tree: Tree, operands: list[Interval]) -> Interval:
        first, last = operands[0], operands[-1]
        match tree.operation:
            case None:
                return _follow_curve(tree.detail, self.convert(first, 0.0))
            case "+" | "min" | "max" as name:
                (first, last), both = (
                    self._align(first, last),
                    {"+": np.add, "min": np.minimum, "max": np.maximum}[name],
                )
                return Interval(both(first.low, last.low), both(first.high, last.high), first.power)
            case "-":
                return self._subtract(first, last)
            case "*":
                return _multiply(first, last)
            case "/":
                return _multiply(first, _invert(last))
            case "**":
                return self._raise_to(first, self.convert(last, 0.0))
            case "sqrt":
                return Interval(np.sqrt(np.maximum(first.low, 0)), np.sqrt(np.maximum(first.high, 0)), first.power / 2)
            case "exp":
                return Interval(*map(np.exp, self.convert(first, 0.0)[:2]))
            case "log":
                return Interval(*(np.log(np.maximum(end, 0)) for end in self.convert(first, 0.0)[:2]))
            case "abs":
                return _take_size(first)
            case "<" | "<=":
                return _test_sign(self._subtract(last, first), tree.operation == "<=")
            case ">" | ">=":
                return _test_sign(self._subtract(first, last), tree.operation == ">=")
            case "!=":
                return _find_truth(self._subtract(first, last))
            case "==":
                return _negate(_find_truth(self._subtract(first, last)))
            case "not":
                return _negate(_find_truth(first))
            case "and":
                return _multiply(_find_truth(first), _find_truth(last))
            case "or":
                return _negate(_multiply(_negate(_find_truth(first)), _negate(_find_truth(last))))
            case "if":
                return _choose(_find_truth(first), *self._align(*operands[1:]))
        return _ANYTHING

    def _subtract(self, first: Interval, last: Interval) -> Interval:
        first, last = self._align(first, last)
        return Interval(first.low - last.high, first.high - last.low, first.power)

    def _raise_to(self, base: Interval, exponent: Interval) -> Interval:
        least, most = float(np.min(exponent.low)), float(np.max(exponent.high))
        base = base if least == most else self.convert(base, 0.0)
        base = _take_size(base) if least == most and least % 2 == 0 else base
        corners = np.broadcast_arrays(*(np.float_power(one, other) for one in base[:2] for other in exponent[:2]))
        is_monotone = (base.low >= 0) | (least == most and least > 0 and least % 2 == 1)
        low, high = (
            np.where(is_monotone, np.min(corners, 0), -np.inf),
            np.where(is_monotone, np.max(corners, 0), np.inf),
        )
        return Interval(low, high, base.power * least if base.power else 0.0)


def _multiply(first: Interval, last: Interval) -> Interval:
    """An infinite end is never reached, so 0 times it is 0."""
    corners = [
        np.where((one == 0) | (other == 0), 0.0, np.multiply(one, other)) for one in first[:2] for other in last[:2]
    ]
    return Interval(reduce(np.minimum, corners), reduce(np.maximum, corners), first.power + last.power)


def _invert(value: Interval) -> Interval:
    """In expressions, dividing by 0 gives 0."""
    low, high, has_zero = value.low, value.high, (value.low <= 0) & (value.high >= 0)
    least = np.where(has_zero, np.where(low < 0, -np.inf, 0.0), np.divide(1.0, high))
    return Interval(least, np.where(has_zero, np.where(high > 0, np.inf, 0.0), np.divide(1.0, low)), -value.power)


def _take_size(value: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(value.low, -value.high), 0), np.maximum(-value.low, value.high), value.power)


def _test_sign(value: Interval, allows_zero: bool) -> Interval:
    test = np.greater_equal if allows_zero else np.greater
    return Interval(test(value.low, 0) * 1.0, test(value.high, 0) * 1.0)


def _find_truth(value: Interval) -> Interval:
    return _test_sign(_take_size(value), allows_zero=False)


def _negate(truth: Interval) -> Interval:
    return Interval(1 - truth.high, 1 - truth.low)


def _choose(truth: Interval, then: Interval, otherwise: Interval) -> Interval:
    low = np.minimum(np.where(truth.high, then.low, np.inf), np.where(truth.low, np.inf, otherwise.low))
    high = np.maximum(np.where(truth.high, then.high, -np.inf), np.where(truth.low, -np.inf, otherwise.high))
    return Interval(low, high, then.power)


def _follow_curve(points: Array, value: Interval) -> Interval:
    first, last = (np.interp(end, *points.T) for end in value[:2])
    low, high = np.minimum(first, last), np.maximum(first, last)
    for x, y in points:
        is_within = (value.low < x) & (x < value.high)
        low, high = np.where(is_within, np.minimum(low, y), low), np.where(is_within, np.maximum(high, y), high)
    return Interval(low, high)

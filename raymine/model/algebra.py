"""The operations of expressions and flowsheets, on numbers, arrays or traced values alike.

The valuation is written once with these. Run on arrays it reports; run on traced values it becomes a compiled function.
"""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

Value = Any  # a number, an array, or a Traced


def _divide(top: Value, bottom: Value) -> Value:
    if np.ndim(bottom) == 0 and bottom != 0:
        return np.divide(top, bottom)
    return np.where(bottom == 0, 0.0, np.divide(top, bottom))


def _remainder(top: Value, bottom: Value) -> Value:
    return np.where(bottom == 0, 0.0, np.mod(top, bottom))


def _truth(test: Callable[..., Value]) -> Callable[..., Value]:
    return lambda *values: test(*values) * 1.0


OPERATIONS: dict[str, Callable[..., Value]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _divide,
    "%": _remainder,
    "**": np.float_power,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "if": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}


class Traced:
    """A value that is not known yet, and records what is done to it."""

    __array_ufunc__ = None  # so that `array * traced` comes here

    def record(self, operation: str, *operands: Value) -> Value:
        raise NotImplementedError

    def __add__(self, other: Value) -> Self:
        return self.record("+", self, other)

    def __sub__(self, other: Value) -> Self:
        return self.record("-", self, other)

    def __rsub__(self, other: Value) -> Self:
        return self.record("-", other, self)

    def __mul__(self, other: Value) -> Self:
        return self.record("*", self, other)

    __radd__, __rmul__ = __add__, __mul__


def apply(operation: str, *operands: Value) -> Value:
    for operand in operands:
        if isinstance(operand, Traced):
            return operand.record(operation, *operands)
    with np.errstate(all="ignore"):
        return OPERATIONS[operation](*operands)


def total(values: Iterable[Value]) -> Value:
    """Plain zeros are passed over, since adding one would copy an array."""
    first, *others = [value for value in values if not (isinstance(value, float) and value == 0)] or [0.0]
    return sum(others, first)


def clip(value: Value, low: Value, high: Value) -> Value:
    return apply("min", apply("max", value, low), high)


def on_curve(points: np.ndarray, value: Value) -> Value:
    """A piecewise linear curve, flat beyond both ends. `points` is [point, (x, y)], x ascending."""
    if not isinstance(value, Traced):
        return np.interp(value, points[:, 0], points[:, 1])
    x, y = points.T
    slopes = np.diff(y) / np.diff(x)
    pieces = (clip(value, start, end) * slope for start, end, slope in zip(x[:-1], x[1:], slopes, strict=True))
    return sum(pieces, y[0] - slopes @ x[:-1])

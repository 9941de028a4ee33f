"""Smooths the step functions in an expression into linear ramps, so that a search sees which way a better tier lies.

A step is a comparison of something that flows with a threshold other than 0, as in `0.9 if head >= 1.2 else 0.8`.
Its ramp is centred on the threshold, and its width is a share of that. With a width of 0 every value is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

from raymine.model.algebra import Value, apply, clip

_SIGNS = {">": 1.0, ">=": 1.0, "<": -1.0, "<=": -1.0}
_LARGEST = 1e300


class _Ramp(NamedTuple):
    share: Value  # from 0 to 1: how far the comparison holds
    truth: Value  # the exact comparison, 0 or 1


class Ramps(NamedTuple):
    """Arithmetic in which steps are ramps, whose `width` is a share of their threshold."""

    width: Value
    depends_on_flows: Callable[[Value], bool]

    def operate(self, operation: str, *operands: Value) -> Value:
        """As `algebra.apply`, with steps smoothed. An expression's final result must go through `plain`."""
        first, values = operands[0], [plain(each) for each in operands]
        if operation in _SIGNS:
            return self._smooth_comparison(operation, *values)
        if operation == "if" and isinstance(first, _Ramp):
            exact = apply("if", first.truth, *values[1:])
            blend = first.share * values[1] + (1.0 - first.share) * values[2]
            is_between = apply(">", first.share * (1.0 - first.share), 0.0)
            # The comparison may be the guard of a branch that has no value beyond it.
            return apply("if", is_between * apply("<", apply("abs", blend), _LARGEST), blend, exact)
        return apply(operation, *values)

    def _smooth_comparison(self, operation: str, left: Value, right: Value) -> Value:
        truth, fixed = (
            apply(operation, left, right),
            [each for each in (left, right) if not self.depends_on_flows(each)],
        )
        if len(fixed) != 1 or (isinstance(fixed[0], float) and fixed[0] == 0):
            return truth
        width = apply("abs", fixed[0]) * self.width
        share = clip(0.5 + _SIGNS[operation] * apply("/", left - right, width), 0.0, 1.0)
        return _Ramp(apply("if", width, share, truth), truth)


def plain(value: Value) -> Value:
    """A result of `Ramps.operate` as an ordinary value. A smoothed comparison becomes a number from 0 to 1."""
    return value.share if isinstance(value, _Ramp) else value

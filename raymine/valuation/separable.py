"""Separable (low-rank) arithmetic on values by price path and block.

A value is kept as a sum of a few products, each of a factor by path and a factor by block. Cash is mostly prices times
amounts, so in this form the work grows with the paths plus the blocks, and not with their product.

A `max` or a comparison keeps the form for each block on which all paths agree, and marks the others as undecided.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Traced, Value, apply
from raymine.model.expressions import COMPARISONS

_MOST_TERMS = 32
_TIE = 1e-12  # relative to the sizes compared: between closer values, the order of the arithmetic might decide


class NotSeparableError(Exception):
    """The value has no such form, as `sqrt(price * metal + 1)` has none, or it is not finite."""


class Term(NamedTuple):
    """The product of a factor by path and a factor by block."""

    by_path: Array
    by_block: Value  # an array, or one number for all


class Table:
    """The paths and blocks that some separable values share, and which of the blocks are undecided."""

    def __init__(self, paths: int, blocks: int) -> None:
        self.ones = np.ones(paths)
        self.is_undecided = np.zeros(blocks, bool)  # the values of such a block mean nothing

    def of_paths(self, values: Array) -> "Separable":
        """A [path] array as a value that is the same for every block."""
        return Separable(self, [Term(values, 1.0)], values)

    def of(self, value: Value) -> "Separable":
        """Any value as a separable one. A plain array is taken to be by block."""
        if isinstance(value, Separable):
            return value
        return Separable(self, [Term(self.ones, value)], None if np.ndim(value) else self.ones * value)


class Separable(Traced):
    """A sum of terms whose factors by path all differ. `plain` is the [path] value if all blocks have the same."""

    def __init__(self, table: Table, terms: Iterable[Term], plain: Array | None = None) -> None:
        merged: dict[bytes, Term] = {}
        for by_path, by_block in terms:
            if isinstance(by_block, np.ndarray) or by_block != 0:
                known = merged.get(key := by_path.tobytes())
                merged[key] = Term(by_path, by_block if known is None else known.by_block + by_block)
        if len(merged) > _MOST_TERMS:
            raise NotSeparableError
        self.table, self.terms, self.plain = table, list(merged.values()), plain

    def check_finite(self) -> None:
        """Raise `NotSeparableError` unless every value is finite."""
        if not np.isfinite(sum(np.abs(by_path).max() * np.abs(by_block).max() for by_path, by_block in self.terms)):
            raise NotSeparableError

    def record(self, operation: str, *operands: Value) -> Value:
        """The result of an operation of `model.algebra`. Raises `NotSeparableError` if it has no separable form."""
        table, parts = self.table, [self.table.of(operand) for operand in operands]
        first, last, plains = parts[0], parts[-1], [part.plain for part in parts]
        plain = None if any(each is None for each in plains) else apply(operation, *plains)
        match operation:
            case "+":
                return Separable(table, [*first.terms, *last.terms], plain)
            case "-":
                return Separable(table, [*first.terms, *(Term(own, -other) for own, other in last.terms)], plain)
            case "*":
                return Separable(table, [Term(a * c, b * d) for a, b in first.terms for c, d in last.terms], plain)
            case _ if plain is not None:
                return table.of_paths(plain)
            case "/":
                return first * last._take_reciprocal()
            case "min" | "max":
                low, high, _ = (first - last)._find_range()
                table.is_undecided |= (low < 0) & (high > 0)
                is_first = (low >= 0) == (operation == "max")
                return first * (1.0 * is_first) + last * (1.0 - is_first)
            case "abs":
                return apply("max", first, 0.0 - first)
            case _ if operation in COMPARISONS:
                low, high, _ = (first - last)._find_range()
                tie = _TIE * (first._find_range()[2] + last._find_range()[2])
                table.is_undecided |= (low < tie) & (high > -tie)
                return apply(operation, low, 0.0)
            case "if":
                holds = apply("!=", operands[0], 0.0)
                return parts[1] * holds + last * (1.0 - holds)
            case "and" | "or" | "not":
                one, other = (apply("!=", operand, 0.0) for operand in (operands[0], operands[-1]))
                return {"and": one * other, "or": one + other - one * other, "not": 1.0 - one}[operation]
        raise NotSeparableError

    def _find_range(self) -> tuple[Array, Array, Array]:
        """By block: a lower and an upper bound over the paths, and one on the terms' sizes."""
        middle, radius, size = np.zeros((3, len(self.table.is_undecided)))
        for by_path, by_block in self.terms:
            low, high, own = by_path.min(), by_path.max(), np.abs(by_block)
            middle += (low + high) / 2 * by_block
            radius += (high - low) / 2 * own
            size += max(high, -low) * own
        if not np.isfinite(size).all():
            raise NotSeparableError
        return middle - radius, middle + radius, size

    def _take_reciprocal(self) -> "Separable":
        if self.plain is not None:
            return self.table.of_paths(apply("/", 1.0, self.plain))
        if len(self.terms) > 1:
            raise NotSeparableError
        return Separable(self.table, [Term(*(apply("/", 1.0, own) for own in term)) for term in self.terms])

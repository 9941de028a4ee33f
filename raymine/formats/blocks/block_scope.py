"""Expressions over a run of a mine's blocks: attributes, conditions and the values to cluster by."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raymine.errors import Place
from raymine.formats.blocks.columns import Text
from raymine.formats.blocks.variables import Variables, is_text, spelt
from raymine.jit import Array
from raymine.model.algebra import Value, apply
from raymine.model.expressions import Expression


class Refusal(NamedTuple):
    place: Place
    cause: str
    remedy: str


class BlockScope:
    """Values are [block, 1] or, if they vary by realisation, [block, realisation].

    Blocks at fault are kept in `refused`, so that a message can count them over all runs.
    """

    def __init__(self, variables: Variables, parts: slice, rows: Array) -> None:
        self.variables, self.parts, self.rows = variables, parts, rows
        self.attributes: dict[str, Array] = {}
        self.refused: dict[Refusal, Array] = {}  # their rows in the table

    def evaluate(self, expression: Expression) -> Array:
        place = expression.place
        value = expression.evaluate(partial(self.look_up, expression), partial(self._operate, place))
        if is_text(value):
            raise self.variables.not_a_number(place, value)
        values = value if np.ndim(value) else np.full((len(self.rows), 1), value)
        if not (finite := np.isfinite(values)).all():
            self.refuse(place, ~finite, "is not a finite number", "Guard it, as in `log(a) if a > 0 else 0`.")
            return np.where(finite, values, 0.0)
        return values

    def fixed(self, expression: Expression, why: str) -> Array:
        """[block]: a value that must be the same in every realisation."""
        values = self.evaluate(expression)
        self.refuse(expression.place, values != values[:, :1], "varies by realisation", f"{why}: use plain columns.")
        return values[:, 0]

    def refuse(self, place: Place, faulty: Array, cause: str, remedy: str) -> None:
        if faulty.any():
            self.refused[Refusal(place, cause, remedy)] = self.rows[faulty.any(axis=1)]

    def look_up(self, expression: Expression, name: str) -> Value:
        if name in self.attributes:
            return self.attributes[name]
        value = self.variables.look_up(expression.place, name, list(self.attributes))
        if isinstance(value, Text):
            return replace(value, codes=value.codes[self.parts])
        return value[self.parts] if np.ndim(value) else value

    def _operate(self, place: Place, operation: str, *operands: Value) -> Value:
        texts = [is_text(operand) for operand in operands]
        if not any(texts):
            return apply(operation, *operands)
        if operation in ("==", "!=") and all(texts):
            return apply(operation, self._same(place, *operands), True)
        if operation == "if" and texts == [False, True, True]:
            chosen = np.where(operands[0] != 0, *(spelt(text) for text in operands[1:]))
            labels, codes = np.unique(chosen, return_inverse=True)
            return Text(codes, list(labels))
        raise self.variables.not_a_number(place, operands[texts.index(True)])

    def _same(self, place: Place, left: Text | str, right: Text | str) -> Value:
        column, word = (right, left) if isinstance(left, str) else (left, right)
        if isinstance(column, Text) and isinstance(word, str):
            return column.codes == self.variables.code(place, column, word)
        return np.equal(spelt(left), spelt(right))


class ParentScope(BlockScope):
    """The parents of some sub-blocks. They have their parts' summed attributes, mean grades and commonest codes."""

    def __init__(self, parts: BlockScope, starts: Array, volume: Array, mass: Array | None) -> None:
        super().__init__(parts.variables, parts.parts, parts.rows[starts])
        self._of_parts, self._starts, self.refused = parts, starts, parts.refused
        self._parent = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(parts.rows)))
        mass = volume if mass is None else np.abs(mass)
        self._weight = np.where(self._sum(mass)[self._parent] > 0, mass, volume)
        self.attributes = {name: self._sum(values) for name, values in parts.attributes.items()}

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def look_up(self, expression: Expression, name: str) -> Value:
        if name in self.attributes:
            return self.attributes[name]
        value = self._of_parts.look_up(expression, name)
        if isinstance(value, Text):
            return replace(value, codes=self.pick_commonest(value.codes))
        if not np.ndim(value):
            return value
        if name.lower() == "volume":
            return self._sum(value)
        if name in expression.equated:  # a rock code has no mean
            return self.pick_commonest(value)
        weight, first = self._weight[:, : value.shape[1]], value[self._starts]
        return first + self._sum(weight * (value - first[self._parent])) / self._sum(weight)  # exact if all are equal

    def count_mixed(self, values: Array) -> int:
        """How many parents have parts with different [part] values."""
        return int(np.count_nonzero(self._sum(values != values[self._starts][self._parent])))

    def pick_commonest(self, values: Array) -> Array:
        """For each parent and realisation, the value that has the most mass, or the first such."""
        chosen = np.empty((len(self._starts), values.shape[1]), values.dtype)
        for layer, own in enumerate(values.T):
            order = np.lexsort((own, self._parent))
            runs = np.flatnonzero(np.append(True, (np.diff(own[order]) != 0) | (np.diff(self._parent) != 0)))
            mass = np.add.reduceat(self._weight[order, min(layer, self._weight.shape[1] - 1)], runs)
            best = order[runs][np.lexsort((order[runs], -mass, self._parent[runs]))]
            chosen[:, layer] = own[best[np.searchsorted(runs, self._starts)]]
        return chosen

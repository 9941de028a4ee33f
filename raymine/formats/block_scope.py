"""Expressions over a mine's blocks: attributes, conditions and the values to cluster by."""

import unicodedata
from functools import partial

import numpy as np

from raymine.errors import InputError, Place, listed, more_rows, suggest
from raymine.formats.columns import Columns, Text
from raymine.formats.geometry import Layout
from raymine.formats.table import Table
from raymine.jit import Array
from raymine.model.algebra import Value, apply
from raymine.model.expressions import Expression
from raymine.model.graph import in_order


class BlockScope:
    """Values are [block, 1] or, if they vary by realisation, [block, realisation]."""

    def __init__(self, table: Table, layout: Layout, columns: Columns, parameters: dict[str, Array]) -> None:
        self._table, self._layout, self._columns, self._parameters = table, layout, columns, parameters
        self._read: dict[str, Value] = {}
        self.attributes: dict[str, Array] = {}

    def define(self, attributes: dict[str, Expression]) -> None:
        for name in in_order(attributes, own_name_is_outer=True):
            self.attributes[name] = self.evaluate(attributes[name])

    def evaluate(self, expression: Expression) -> Array:
        place = expression.place
        value = expression.evaluate(partial(self._look_up, place), partial(self._operate, place))
        if _is_text(value):
            raise _not_a_number(place, value)
        values = np.broadcast_to(value, (len(self._layout.row), np.shape(value)[1] if np.ndim(value) else 1))
        self.refuse(place, ~np.isfinite(values), "is not a finite number", "Guard it, as in `log(a) if a > 0 else 0`.")
        return values

    def fixed(self, expression: Expression, why: str) -> Array:
        """[block]: a value that must be the same in every realisation."""
        values = self.evaluate(expression)
        self.refuse(expression.place, values != values[:, :1], "varies by realisation", f"{why}: use plain columns.")
        return values[:, 0]

    def refuse(self, place: Place, faulty: Array, cause: str, remedy: str) -> None:
        """Raise an error at the first row with a fault in any realisation, if there is one."""
        if faulty.any():
            rows = self._layout.row[faulty.any(axis=1)]
            where = f"{place.key} ({place.file}:{place.line})"
            raise self._table.place(rows.min()).error(f"{where} {cause} {more_rows(len(rows))}. {remedy}")

    def _look_up(self, place: Place, name: str) -> Value:
        if name in self.attributes:
            return self.attributes[name]
        if name not in self._read:
            self._read[name] = self._find(place, name)
        return self._read[name]

    def _find(self, place: Place, name: str) -> Value:
        centre, cells = self._layout.centre, self._layout.cells
        if name in self._parameters:
            values = self._parameters[name]
            if self._columns.has(name):
                raise place.error(f"uses `{name}`, which is both a parameter and a column. Rename the parameter.")
            if values.ndim > 1 or (values != values[0]).any():
                raise place.error(
                    f"uses `{name}`, which varies by period or path, but a block's values cannot. Use it in `cash`."
                )
            return values[0]
        if self._columns.has(name):
            return self._columns.read(name)
        if centre is not None and cells is not None and name in ("x", "y", "z", "volume"):
            return np.prod(cells.size) if name == "volume" else centre[:, ["xyz".index(name)]]
        known = [*self._columns.names, *self.attributes, *self._parameters, *(["volume"] if cells else [])]
        raise place.error(f"uses `{name}`, which is not a column of {self._table.path.name}. {suggest(name, known)}")

    def _operate(self, place: Place, operation: str, *operands: Value) -> Value:
        texts = [_is_text(operand) for operand in operands]
        if not any(texts):
            return apply(operation, *operands)
        if operation in ("==", "!=") and all(texts):
            return apply(operation, self._same(place, *operands), True)
        if operation == "if" and texts == [False, True, True]:
            chosen = np.where(operands[0] != 0, *(_spelt(text) for text in operands[1:]))
            labels, codes = np.unique(chosen, return_inverse=True)
            return Text(codes, list(labels))
        raise _not_a_number(place, operands[texts.index(True)])

    def _same(self, place: Place, left: Text | str, right: Text | str) -> Value:
        column, word = (right, left) if isinstance(left, str) else (left, right)
        if not (isinstance(column, Text) and isinstance(word, str)):
            return np.equal(_spelt(left), _spelt(right))
        if alike := [label for label in column.labels if label != word and _bare(label) == _bare(word)]:
            self._columns.notes.append(place.say(f"looks for '{word}', which does not match {listed(alike)}."))
        if word in column.labels:
            return column.codes == column.labels.index(word)
        if column.source and not alike:
            self._columns.notes.append(place.say(f"looks for '{word}', but blocks have only {listed(column.labels)}."))
        return np.zeros(column.codes.shape, bool)


def _bare(label: str) -> str:
    """A label without the differences that are likely to be slips of typing."""
    return unicodedata.normalize("NFKC", label).casefold().strip(" .")


def _is_text(value: Value) -> bool:
    return isinstance(value, Text | str)


def _spelt(text: Text | str) -> Array:
    return text.array() if isinstance(text, Text) else np.array(text)


def _not_a_number(place: Place, text: Text | str) -> InputError:
    if isinstance(text, Text) and text.source:
        table, column, _ = text.source
        try:
            table.numbers(column)
        except InputError as error:
            return InputError(f"{error} If it is text, {place.key} must compare it with quoted text.")
    return place.error("mixes text and numbers. Compare text with text by `==` or `!=`, and numbers without quotes.")

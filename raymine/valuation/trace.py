"""Symbolic tracing: records the arithmetic of the flow rules as straight-line code.

A *tape* is the list of recorded instructions. A `Symbol` stands for the result of one, and arithmetic on symbols adds
further instructions. The tape folds constants, and knows which values are linear in the material that flows.
"""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Traced, Value

KNOWN, LINEAR, CURVED = range(3)  # a value's degree: independent of the material that flows, linear in it, or neither


class Instruction(NamedTuple):
    """One step on a tape."""

    operation: str  # one of the algebra's, or `input`, `number`, `literal`, `enqueue`, `dequeue`, `taken`
    operands: tuple[int, ...] = ()  # the indices of earlier instructions
    detail: Hashable = None  # such as an input's key, a number's index or a literal's value


class Symbol(Traced):
    """The result of the instruction at `index` on a tape."""

    def __init__(self, tape: "Tape", index: int, degree: int) -> None:
        self.tape, self.index, self.degree = tape, index, degree

    def record(self, operation: str, *operands: Value) -> Value:
        return self.tape.record(operation, *operands)


def degree_of(value: Value) -> int:
    """KNOWN, LINEAR or CURVED. A plain number is KNOWN."""
    return value.degree if isinstance(value, Symbol) else KNOWN


def _is_constant(value: Value, number: float) -> bool:
    return not isinstance(value, Symbol) and value == number


class Tape:
    """Instructions in order, each stored once. Users' numbers go into a table, so new prices reuse compiled code."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.instructions: list[Instruction] = []
        self.numbers: list[Array] = []  # each [period]
        self._symbols: dict[Instruction, Symbol] = {}

    def add(self, operation: str, operands: Iterable[Value], detail: Hashable, degree: int) -> Symbol:
        """Append an instruction, unless the tape has it already, and return its result."""
        instruction = Instruction(operation, tuple(self.symbol(value).index for value in operands), detail)
        if instruction not in self._symbols:
            self._symbols[instruction] = Symbol(self, len(self.instructions), degree)
            self.instructions.append(instruction)
        return self._symbols[instruction]

    def input(self, key: Hashable, degree: int = LINEAR) -> Symbol:
        """A value that the compiled function will be given, named by a key."""
        return self.add("input", (), key, degree)

    def series(self, values: Array) -> Value:
        """A [period] array as a value: a plain number if it is the same in every period."""
        return float(values[0]) if (values == values[0]).all() else self.number(values)

    def symbol(self, value: Value) -> Symbol:
        """A value as a symbol. 0 and 1 become literals, and any other number goes into the table."""
        if isinstance(value, Symbol):
            return value
        if value in (0, 1):
            return self.add("literal", (), float(value != 0), KNOWN)
        return self.number(np.full(self.periods, value))

    def number(self, values: Array) -> Symbol:
        """Add a [period] array to the table of numbers."""
        self.numbers.append(values.astype(float))
        return self.add("number", (), len(self.numbers) - 1, KNOWN)

    def record(self, operation: str, *operands: Value) -> Value:
        """Record an operation of `model.algebra`, unless a constant operand makes it needless."""
        first, last = operands[0], operands[-1]
        if operation == "if" and not isinstance(first, Symbol):
            return operands[1] if first != 0 else last
        if operation in ("*", "/") and (_is_constant(first, 0) or _is_constant(last, 0)):
            return 0.0
        if (operation in ("+", "-") and _is_constant(last, 0)) or (
            operation in ("*", "/", "**") and _is_constant(last, 1)
        ):
            return first
        if (operation == "+" and _is_constant(first, 0)) or (operation == "*" and _is_constant(first, 1)):
            return last
        if operation == "**" and _is_constant(last, 2):
            return first * first
        degrees = [degree_of(value) for value in operands]
        keeps_lines = (
            operation in ("+", "-")
            or (operation == "*" and KNOWN in degrees)
            or (operation == "/" and degrees[1] == KNOWN)
            or (operation == "if" and degrees[0] == KNOWN)
        )
        return self.add(operation, operands, None, max(degrees) if keeps_lines or not any(degrees) else CURVED)

    def needed(self, roots: Iterable[int]) -> set[int]:
        """The indices of the instructions `roots`, and of all that those depend on."""
        needed, pending = set(), list(roots)
        while pending:
            if (index := pending.pop()) not in needed:
                needed.add(index)
                pending += self.instructions[index].operands
        return needed

"""Recording what the flowsheet does to its inputs, as straight-line code."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Traced, Value

KNOWN, LINEAR, CURVED = range(3)  # how a value depends on the material that flows


class Instruction(NamedTuple):
    operation: str  # one of the algebra's, or `input`, `number`, `literal`, `enqueue`, `dequeue`, `taken`
    operands: tuple[int, ...] = ()
    detail: Hashable = None


class Symbol(Traced):
    def __init__(self, tape: "Tape", index: int, degree: int) -> None:
        self.tape, self.index, self.degree = tape, index, degree

    def record(self, operation: str, *operands: Value) -> Value:
        return self.tape.record(operation, *operands)


def degree_of(value: Value) -> int:
    return value.degree if isinstance(value, Symbol) else KNOWN


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, Symbol) and value == number


class Tape:
    """Instructions in order, each stored once. Users' numbers go into a table, so that prices can change freely."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.instructions: list[Instruction] = []
        self.numbers: list[Array] = []  # each [period]
        self._symbols: dict[Instruction, Symbol] = {}

    def add(self, operation: str, operands: Iterable[Value], detail: Hashable, degree: int) -> Symbol:
        instruction = Instruction(operation, tuple(self.symbol(value).index for value in operands), detail)
        if instruction not in self._symbols:
            self._symbols[instruction] = Symbol(self, len(self.instructions), degree)
            self.instructions.append(instruction)
        return self._symbols[instruction]

    def input(self, key: Hashable, degree: int = LINEAR) -> Symbol:
        return self.add("input", (), key, degree)

    def series(self, values: Array) -> Value:
        return float(values[0]) if (values == values[0]).all() else self.number(values)

    def symbol(self, value: Value) -> Symbol:
        if isinstance(value, Symbol):
            return value
        if value in (0, 1):
            return self.add("literal", (), float(value != 0), KNOWN)
        return self.number(np.full(self.periods, value))

    def number(self, values: Array) -> Symbol:
        self.numbers.append(values.astype(float))
        return self.add("number", (), len(self.numbers) - 1, KNOWN)

    def record(self, operation: str, *operands: Value) -> Value:
        first, last = operands[0], operands[-1]
        if operation == "if" and not isinstance(first, Symbol):
            return operands[1] if first != 0 else last
        if operation in ("*", "/") and (_is(first, 0) or _is(last, 0)):
            return 0.0
        if (operation in ("+", "-") and _is(last, 0)) or (operation in ("*", "/", "**") and _is(last, 1)):
            return first
        if (operation == "+" and _is(first, 0)) or (operation == "*" and _is(first, 1)):
            return last
        if operation == "**" and _is(last, 2):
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
        """The instructions that the roots depend on, with themselves."""
        needed, pending = set(), list(roots)
        while pending:
            if (index := pending.pop()) not in needed:
                needed.add(index)
                pending += self.instructions[index].operands
        return needed

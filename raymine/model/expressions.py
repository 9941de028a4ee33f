"""The expression language of problem files. Text is parsed to postfix code and never reaches Python's compiler."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NoReturn

from raymine.errors import Place, suggest
from raymine.jit import Array
from raymine.model.algebra import Value, apply, on_curve

FUNCTIONS = ("min", "max", "abs", "sqrt", "exp", "log")
KEYWORDS = ("and", "or", "not", "if", "else")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
MOST_TOKENS = 5000
MOST_NESTING = 40

_PART = r"(?:[^\W\d]\w*|`[^`]+`)"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>{_PART}(?:\.{_PART})*)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<sign>\*\*|[<>=!]=|[-+*/%<>(),])
      | (?P<other>\S))""",
    re.VERBOSE,
)
_REMEDIES = {
    "^": "Write a power as `**`.",
    "=": "Compare with `==`.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`.",
    "'": "Close the quote.",
    '"': "Close the quote.",
    "`": "Close the backtick.",
    **dict.fromkeys("\u2013\u2014\u2212", "Write a plain `-`."),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "Write a plain quote, `'`."),
}

Step = tuple[str, Any, int]  # kind (constant, name, curve or operation), its detail, how many operands it takes


@dataclass(frozen=True)
class Expression:
    code: tuple[Step, ...]
    place: Place

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(detail for kind, detail, _ in self.code if kind == "name"))

    @cached_property
    def equated(self) -> set[str]:
        """The names that stand alone on one side of `==` or `!=`."""
        found: set[str] = set()
        stack: list[str] = []
        for kind, detail, count in self.code:
            operands = [stack.pop() for _ in range(count)]
            found.update(operands if kind == "operation" and detail in ("==", "!=") else ())
            stack.append(detail if kind == "name" else "")
        return found - {""}

    def evaluate(self, look_up: Callable[[str], Value], operate: Callable[..., Value] = apply) -> Value:
        stack: list[Value] = []
        for kind, detail, count in self.code:
            operands = [stack.pop() for _ in range(count)][::-1]
            if kind == "constant":
                stack.append(detail)
            elif kind == "name":
                stack.append(look_up(detail))
            elif kind == "curve":
                stack.append(on_curve(detail, operate("+", operands[0], 0.0)))  # the sum refuses text
            else:
                stack.append(operate(detail, *operands))
        return stack[0]


def parse(text: str, place: Place, curves: Mapping[str, Array] | None = None) -> Expression:
    return Expression(tuple(_Parser(text, place, curves or {}).parse()), place)


def add_expressions(expressions: Iterable[Expression], place: Place) -> Expression:
    """Their sum. There must be at least one."""
    first, *others = expressions
    return Expression((*first.code, *(step for own in others for step in (*own.code, ("operation", "+", 2)))), place)


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str, place: Place, curves: Mapping[str, Array]) -> None:
        self.place, self.curves = place, curves
        matches = islice(_TOKEN.finditer(text.strip()), MOST_TOKENS)
        self.tokens = [(str(match.lastgroup), match[str(match.lastgroup)]) for match in matches]
        self.tokens.append(("end", ""))
        self.position = self.nesting = 0
        self.code: list[Step] = []

    def parse(self) -> list[Step]:
        if len(self.tokens) > MOST_TOKENS:
            raise self.place.error(f"has more than {MOST_TOKENS} terms. Split it into named parts.")
        self.conditional()
        if self.tokens[self.position][0] != "end":
            self.fail("an operator")
        return self.code

    def fail(self, wanted: str) -> NoReturn:
        kind, word = self.tokens[self.position]
        if kind == "end":
            raise self.place.error(f"ends where {wanted} should follow. Complete the expression.")
        remedy = _REMEDIES.get(word, "Check the brackets and operators; a name with spaces goes in backticks.")
        raise self.place.error(f"has `{word}` where {wanted} should be. {remedy}")

    def take(self, *words: str) -> str | None:
        word = self.tokens[self.position][1]
        if word not in words:
            return None
        self.position += 1
        return word

    def expect(self, word: str) -> None:
        if not self.take(word):
            self.fail(f"`{word}`")

    def emit(self, operation: str, count: int) -> None:
        self.code.append(("operation", operation, count))

    def nested(self, rule: Callable[[], None]) -> None:
        self.nesting += 1
        if self.nesting > MOST_NESTING or len(self.code) > 4 * MOST_TOKENS:
            raise self.place.error(f"is nested too deeply (at most {MOST_NESTING} levels). Split it into named parts.")
        rule()
        self.nesting -= 1

    def chain(self, operand: Callable[[], None], *operators: str) -> None:
        operand()
        while operator := self.take(*operators):
            operand()
            self.emit(operator, 2)

    def conditional(self) -> None:
        start = len(self.code)
        self.disjunction()
        if self.take("if"):
            then = self.code[start:]
            del self.code[start:]
            self.disjunction()
            self.code += then
            self.expect("else")
            self.nested(self.conditional)
            self.emit("if", 3)

    def disjunction(self) -> None:
        self.chain(lambda: self.chain(self.negation, "and"), "or")

    def negation(self) -> None:
        if self.take("not"):
            self.nested(self.negation)
            self.emit("not", 1)
        else:
            self.comparison()

    def comparison(self) -> None:
        self.sum()
        middle: list[Step] = []  # in `a < b < c`, the code of b
        while operator := self.take(*COMPARISONS):
            self.code += middle
            start = len(self.code)
            self.nested(self.sum)
            right = self.code[start:]
            self.emit(operator, 2)
            if middle:
                self.emit("and", 2)
            middle = right

    def sum(self) -> None:
        self.chain(lambda: self.chain(self.signed, "*", "/", "%"), "+", "-")

    def signed(self) -> None:
        if sign := self.take("+", "-"):
            self.code.append(("constant", 0.0, 0))
            self.nested(self.signed)
            self.emit(sign, 2)
            return
        self.atom()
        if self.take("**"):
            self.nested(self.signed)
            self.emit("**", 2)

    def atom(self) -> None:
        if self.take("("):
            self.nested(self.conditional)
            self.expect(")")
            return
        kind, word = self.tokens[self.position]
        if kind not in ("number", "text", "name") or word in KEYWORDS:
            self.fail("a number or a name")
        self.position += 1
        if kind != "name":
            constant = float(word) if kind == "number" else unicodedata.normalize("NFC", word[1:-1])
            self.code.append(("constant", constant, 0))
        elif self.take("("):
            self.call(word.replace("`", ""))
        else:
            self.code.append(("name", word.replace("`", ""), 0))

    def call(self, name: str) -> None:
        if name not in FUNCTIONS and name not in self.curves:
            remedy = suggest(name, [*self.curves, *FUNCTIONS])
            raise self.place.error(f"calls `{name}`, which is neither a function nor a curve. {remedy}")
        count = 0
        while count == 0 or self.take(","):
            self.nested(self.conditional)
            count += 1
        self.expect(")")
        if name in ("min", "max"):
            if count < 2:
                raise self.place.error(f"gives `{name}` one value. Give it two or more.")
            self.code += [("operation", name, 2)] * (count - 1)
        elif count > 1:
            raise self.place.error(f"gives `{name}` {count} values. Give it one.")
        elif name in FUNCTIONS:
            self.emit(name, 1)
        else:
            self.code.append(("curve", self.curves[name], 1))

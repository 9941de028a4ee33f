"""Expressions as trees, with each `define` and each location's `cash` written out, and back again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from raymine.errors import Place
from raymine.model.algebra import Value, apply, on_curve
from raymine.model.business import TOP
from raymine.model.expressions import Expression, Step
from raymine.model.flowsheet import Flowsheet, Location


class UnprovableError(Exception):
    """No over-estimate is known. The message is a clause that says what it would need."""


class Flow(NamedTuple):
    """Material that expressions can read."""

    location: str
    prefix: str  # of its attributes' names there: nothing for what it mines or takes, or such as `out.` or `stock.`


class Amount(NamedTuple):
    flow: Flow
    attribute: str


@dataclass(frozen=True, eq=False)
class Tree:
    """Its `kind` is `constant`, `parameter`, `amount`, `curve` or `operation`, and `detail` says which one."""

    kind: str
    detail: Any
    operands: tuple["Tree", ...] = ()

    def __post_init__(self) -> None:
        self.amounts, self.parameters  # noqa: B018 (now, so that a long sum needs no deep recursion)

    @cached_property
    def amounts(self) -> frozenset[Amount]:
        """All that it reads of the flows."""
        return frozenset([self.detail] * (self.kind == "amount")).union(*(own.amounts for own in self.operands))

    @cached_property
    def parameters(self) -> frozenset[str]:
        return frozenset([self.detail] * (self.kind == "parameter")).union(*(own.parameters for own in self.operands))

    @property
    def operation(self) -> str | None:
        return self.detail if self.kind == "operation" else None

    def evaluate(self, read: Callable[["Tree"], Value], operate: Callable[["Tree", list[Value]], Value]) -> Value:
        """`read` gives the value of a leaf, and `operate` that of any other tree from those of its operands."""
        known: dict[Tree, Value] = {}

        def find(tree: Tree) -> Value:
            if tree not in known:
                known[tree] = operate(tree, [find(own) for own in tree.operands]) if tree.operands else read(tree)
            return known[tree]

        return find(self)

    def calculate(self, look_up: Callable[[Any], Value]) -> Value:
        """Its value in numbers. `look_up` takes a parameter's name or an `Amount`."""
        return self.evaluate(
            lambda leaf: leaf.detail if leaf.kind == "constant" else look_up(leaf.detail),
            lambda tree, values: (
                on_curve(tree.detail, *values) if tree.kind == "curve" else apply(tree.detail, *values)
            ),
        )


def constant(value: float) -> Tree:
    return Tree("constant", float(value))


def combine(operation: str, *operands: Tree) -> Tree:
    return Tree("operation", operation, operands)


def combine_all(operation: str, operands: list[Tree], neutral: float) -> Tree:
    """Their sum or product, as a balanced tree."""
    if len(operands) < 2:
        return operands[0] if operands else constant(neutral)
    half = len(operands) // 2
    return combine(operation, *(combine_all(operation, own, neutral) for own in (operands[:half], operands[half:])))


def read_tree(flowsheet: Flowsheet, location: Location, expression: Expression) -> Tree:
    """The tree of one of a location's expressions."""
    locations, named = {each.name: each for each in flowsheet.locations}, dict[tuple[str, str], Tree]()

    def expand(place: Location, own: Expression | None) -> Tree:
        stack = [constant(0)]
        for kind, detail, count in own.code if own else ():
            operands = tuple(stack.pop() for _ in range(count))[::-1]
            if kind == "name" and (place.name, detail) not in named:
                named[place.name, detail] = look_up(place, detail)
            stack.append(named[place.name, detail] if kind == "name" else Tree(kind, detail, operands))
        return stack[-1]

    def look_up(place: Location, name: str) -> Tree:
        if name in place.define:
            return expand(place, place.define[name])
        if flowsheet.is_parameter(name):
            return Tree("parameter", name)
        if place.name == TOP:
            other = max((each for each in locations if name.startswith(f"{each}.")), key=len)
            return look_up(locations[other], name[len(other) + 1 :])
        if name == "cash" and name not in flowsheet.attributes:
            if place is not location and place.name in flowsheet.business.lives:
                raise UnprovableError(f"it reads the cash of {place.name}, which has a `life`")
            return expand(place, place.cash)
        attribute = max((each for each in flowsheet.attributes if f".{name}".endswith(f".{each}")), key=len)
        return Tree("amount", Amount(Flow(place.name, name.removesuffix(attribute)), attribute))

    return expand(location, expression)


def write_expression(tree: Tree, location: str, place: Place) -> Expression:
    """The tree as an expression of that location."""

    def list_steps(own: Tree) -> Iterator[Step]:
        for operand in own.operands:
            yield from list_steps(operand)
        if own.kind == "amount":
            (owner, prefix), attribute = own.detail
            yield "name", f"{owner}." * (location == TOP) + prefix + attribute, 0
        else:
            yield "name" if own.kind == "parameter" else own.kind, own.detail, len(own.operands)

    return Expression(tuple(list_steps(tree)), place)

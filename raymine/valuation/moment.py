"""A moment: one period in some scenarios, which supplies all that expressions read besides material, such as prices.

Its subclasses decide what a value is: an array over scenarios, or a symbol that is being traced.
"""

from typing import TYPE_CHECKING

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, apply
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Limit
from raymine.valuation.steps import Ramps

if TYPE_CHECKING:
    from raymine.valuation.accounts import Term

Lot = list[Value]  # some material: the total of each attribute
Key = tuple[str, ...]
Carried = dict[Key, Lot]  # what one period hands to the next: stocks, material in transit, and accounts


class Moment:
    """One period in some scenarios: all that the flowsheet reads besides material."""

    def __init__(self, flowsheet: Flowsheet) -> None:
        self.flowsheet = flowsheet
        self.softness: Value = None  # of penalties' corners, see `Term.rounded`; None outside the search
        self.ramps: Ramps | None = None  # which smooth the steps in expressions; None outside the search

    def series(self, values: Array) -> Value:
        """This period's value of a [period] array."""
        raise NotImplementedError

    def path(self, name: str) -> Value:
        """The value of an uncertain parameter."""
        raise NotImplementedError

    def dual_ratio(self, term: "Term") -> Value:
        """A soft limit's shadow price over its penalty: see `Term.rounded`."""
        raise NotImplementedError

    def checked(self, value: Value, expression: Expression) -> Value:
        """The value of an expression. A subclass may first check that it is finite."""
        return value

    def parameter(self, name: str) -> Value:
        """The value of an uncertain parameter, or of a name in `Flowsheet.known`."""
        return self.series(self.flowsheet.known[name]) if name in self.flowsheet.known else self.path(name)

    def bound(self, limit: Limit) -> Value:
        """A limit's bound, or 0 where it has none."""
        return self.series(np.where(np.isfinite(limit.bound), limit.bound, 0.0))

    def while_open(self, location: str, value: Value) -> Value:
        """The value if a place is open, and else 0."""
        if not self.flowsheet.business.may_close(location):
            return value
        return apply("if", self.series(self.flowsheet.is_open(location)), value, 0.0)


class AllPeriods(Moment):
    """Evaluates expressions for all periods at once. An uncertain parameter takes its mean.

    Values are [period, lane], where each lane is one set of flows at which the expressions are evaluated.
    """

    def series(self, values: Array) -> Value:
        return values[:, None] * 1.0

    def path(self, name: str) -> Value:
        return self.flowsheet.parameters[name].mean(axis=1, keepdims=True)

"""From a period's operating cash to its cash flow: fixed and closure costs, capital, depreciation and tax.

Like the rest of the accounts, it is written in the operations of `model.algebra`. Losses and the depreciation that
`capital` leaves for later periods are carried from period to period, as stocks are.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.algebra import Value, apply
from raymine.model.flowsheet import Flowsheet
from raymine.valuation.moment import Carried, Moment

_LOSS = ("account", "loss")


class Finances(NamedTuple):
    """A period's figures, undiscounted. Costs are positive."""

    fixed_cost: Value
    closure_cost: Value
    capital: Value  # sustaining capital, purchases and opening costs
    depreciation: Value
    tax: Value
    cash: Value  # after all of those but the depreciation


def _count_dues(flowsheet: Flowsheet) -> int:
    """Over how many later periods `capital` may be depreciated."""
    business = flowsheet.business
    if not (business.tax and business.capital):
        return 0
    ends = flowsheet.period_length.cumsum()
    last = np.searchsorted(ends, ends + business.tax.depreciation).clip(max=len(ends) - 1)
    return int((last - np.arange(len(ends))).max())


def _name_due(wait: int) -> tuple[str, ...]:
    return "account", "depreciation", str(wait)


def list_opening_finances(flowsheet: Flowsheet) -> Carried:
    """What is carried into period 1: no loss, and no depreciation due."""
    keys = [_LOSS, *map(_name_due, range(_count_dues(flowsheet)))] if flowsheet.business.tax else []
    return {key: [0.0] for key in keys}


def settle_finances(now: Moment, operating: Value, sustaining: Value, carried: Carried) -> Finances:
    """`operating` is the sum of all `cash`, and `sustaining` the period's `capital`. It updates `carried`."""
    flowsheet, tax = now.flowsheet, now.flowsheet.business.tax
    if not flowsheet.business.has_finances:
        return Finances(0.0, 0.0, 0.0, 0.0, 0.0, operating)
    outlays = flowsheet.outlays
    fixed, closure = now.series(outlays.fixed_cost), now.series(outlays.closure_cost)
    capital, earned = sustaining + now.series(outlays.capital), operating - (fixed + closure)
    if not tax:
        return Finances(fixed, closure, capital, 0.0, 0.0, earned - capital)

    count = _count_dues(flowsheet)
    dues = [*(carried[_name_due(wait)][0] for wait in range(count)), 0.0]
    for wait in range(count + 1):
        dues[wait] = dues[wait] + sustaining * now.series(np.pad(outlays.write_off.diagonal(wait), (0, wait)))
    carried |= {_name_due(wait): [due] for wait, due in enumerate(dues[1:])}
    depreciation = dues[0] + now.series(outlays.depreciation)
    taxable = earned - depreciation - carried[_LOSS][0]
    carried[_LOSS] = [apply("max", 0.0 - taxable, 0.0)]
    paid = tax.rate * apply("max", taxable, 0.0)
    return Finances(fixed, closure, capital, depreciation, paid, earned - capital - paid)


class LinearWeights(NamedTuple):
    """The NPV as a linear function, under a tax that refunds losses at once.

    That tax never costs more than the true one, so these weights never understate an NPV.
    """

    operating: Array  # [period]: what a unit of operating cash adds
    capital: Array  # [period]: what a unit of capital takes away, less the tax that it saves
    initial: float  # the same for a unit of initial capital


def weigh_linearly(flowsheet: Flowsheet, last: int) -> LinearWeights:
    """For a complex whose last open period is `last`."""
    business, discount = flowsheet.business, flowsheet.discount
    if not business.tax:
        return LinearWeights(discount, discount, 1.0)
    saved = business.tax.rate * business.share_depreciation(flowsheet.period_length, last) @ discount
    return LinearWeights((1 - business.tax.rate) * discount, discount - saved[1:], 1 - saved[0])


def value_outlays(flowsheet: Flowsheet, weights: LinearWeights) -> Array:
    """[period]: what the initial capital and the flowsheet's strategy take from the NPV, under those weights."""
    outlays = flowsheet.outlays
    costs = weights.operating * (outlays.fixed_cost + outlays.closure_cost) + weights.capital * outlays.capital
    costs[0] += weights.initial * flowsheet.business.initial_capital
    return np.asarray(costs)


def find_sunk_cost(flowsheet: Flowsheet) -> float:
    """About how much of an objective no move of a block can change. A search's scales must leave that out."""
    if not flowsheet.business.has_finances:
        return 0.0
    return float(value_outlays(flowsheet, weigh_linearly(flowsheet, flowsheet.last_period)).sum())

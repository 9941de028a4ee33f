"""The internal rate of return (IRR) and the payback time of each scenario's cash flow."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.flowsheet import Flowsheet
from raymine.model.result import Percentiles

_LOWEST, _HIGHEST, _STEP = -4.6, 7.0, 0.02  # of log(1 + rate), where roots are looked for: from -99 % to 100,000 %
_BATCH = 4096  # scenarios
_NEWTON_STEPS = 4
_BEYOND = 1e200  # stands for a scenario that ranks below or above all that have a figure


class Returns(NamedTuple):
    """Both figures are None where no scenario spends before it earns."""

    irr: Percentiles | None
    payback: Percentiles | None  # years
    ambiguous: int = 0  # scenarios with several rates of return; if there are any, `irr` is None


def find_returns(flowsheet: Flowsheet, cash: Array) -> Returns:
    """From the undiscounted [period, scenario] cash flows, to which it adds the initial capital."""
    cash = np.vstack([np.full(cash.shape[1], -flowsheet.business.initial_capital), cash])
    spends_first = cash[(cash != 0).argmax(axis=0), np.arange(cash.shape[1])] < 0
    if not spends_first.any():
        return Returns(None, None)
    payback = np.where(spends_first, _find_paybacks(cash, flowsheet.period_length), 0.0)
    rates, years = np.full(cash.shape[1], _BEYOND), np.append(0.0, flowsheet.cash_years)
    for batch in np.array_split(np.flatnonzero(spends_first), spends_first.sum() // _BATCH + 1):
        rates[batch] = _find_rates(cash[:, batch], years)
    ambiguous = int(np.isnan(rates).sum())
    return Returns(None if ambiguous else _take_percentiles(rates), _take_percentiles(payback), ambiguous)


def _take_percentiles(values: Array) -> Percentiles:
    found = np.percentile(values, [10, 50, 90])
    return Percentiles(*(float(each) if abs(each) < _BEYOND**0.5 else None for each in found))


def _find_paybacks(cash: Array, lengths: Array) -> Array:
    """[scenario]: the years until the cash flows first make up for what was spent. Cash flows evenly in a period."""
    total = cash.cumsum(axis=0)
    repays = (total[1:] >= 0) & (total[:-1] < 0)
    period, scenario = repays.argmax(axis=0), np.arange(cash.shape[1])
    earned = np.where(repays.any(axis=0), cash[period + 1, scenario], 1.0)
    years = lengths.cumsum()[period] - lengths[period] * total[period + 1, scenario] / earned
    return np.where(repays.any(axis=0), years, _BEYOND)


def _find_rates(cash: Array, years: Array) -> Array:
    """[scenario]: the rate at which its NPV is 0. It is NaN if there are several, and very low if there is none.

    A closure cost gives nearly every mine a second root far below 0. So roots below 0 count only where there is no
    other.
    """
    lowest = max(_LOWEST, -500 / years[-1]) if years[-1] else _LOWEST
    grid = np.arange(np.ceil(lowest / _STEP), _HIGHEST / _STEP) * _STEP
    npv = np.exp(-np.outer(grid, years)) @ (cash / np.abs(cash).max(axis=0))
    crosses = (npv[:-1] >= 0) != (npv[1:] >= 0)
    gaining = crosses & (grid[:-1, None] >= 0)
    crosses = np.where(gaining.any(axis=0), gaining, crosses)
    low = grid[crosses.argmax(axis=0)]
    root = low + _STEP / 2
    for _ in range(2 * _NEWTON_STEPS if years[-1] > 1 / _STEP else _NEWTON_STEPS):
        terms = cash * np.exp(-np.outer(years, root))
        slope = years @ terms
        root = np.clip(root + terms.sum(axis=0) / np.where(slope, slope, np.inf), low, low + _STEP)
    count = crosses.sum(axis=0)
    return np.where(count == 1, np.expm1(root), np.where(count > 1, np.nan, np.sign(npv[-1]) * _BEYOND))

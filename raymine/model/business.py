"""The business case: the length of periods, capital, tax, and the strategic decisions.

A *strategy* is a [period, decision] table of whole numbers that holds in every scenario. Its columns are the units
bought of each investment, then the option of each mode, and then 1 or 0 for whether each place with a `life` is open.
Its *levels* are the same table with the units in service in place of those bought.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.expressions import Expression

TOP = "complex"  # the name of the top level

Stated = Expression | Array  # a value by period, as a problem file gives it


@dataclass(frozen=True)
class Investment:
    cost: Array  # [period]: of a unit that is bought then
    lead: int  # periods until it serves
    lasts: int  # periods that it serves
    most: int  # units in all

    @cached_property
    def serves(self) -> Array:
        """[period, period of buying] bool."""
        age = np.subtract.outer(*[np.arange(len(self.cost))] * 2) - self.lead
        return (age >= 0) & (age < self.lasts)


@dataclass(frozen=True)
class Mode:
    options: tuple[str, ...]
    parameters: dict[str, Array]  # [option, period]


@dataclass(frozen=True)
class Life:
    fixed_cost: Stated
    opening_cost: Array  # [period]
    closure_cost: Array  # [period]


class Tax(NamedTuple):
    rate: float
    depreciation: float  # years


class Outlays(NamedTuple):
    """What a strategy costs in each [period], whatever flows. All is undiscounted."""

    fixed_cost: Array
    closure_cost: Array
    capital: Array  # purchases and opening costs
    depreciation: Array  # of those and of the initial capital; 0 without tax
    write_off: Array  # [period of spending, period]: the share of an outlay that is depreciated then


@dataclass(frozen=True, kw_only=True)
class Business:
    """The default is that of a problem file with none of these keys."""

    period_length: Array | None = None  # [period], in years; None if all are 1
    cash_point: float = 1.0  # the share of a period that has passed when its cash flows
    initial_capital: float = 0.0
    capital: Expression | None = None
    tax: Tax | None = None
    investments: dict[str, Investment] = field(default_factory=dict)
    modes: dict[str, Mode] = field(default_factory=dict)
    lives: dict[str, Life] = field(default_factory=dict)  # by location

    @cached_property
    def decisions(self) -> list[str]:
        """The columns of a strategy, as `decisions.csv` names them."""
        return [*self.investments, *self.modes, *(f"{name}.open" for name in self.lives)]

    @property
    def decision_key(self) -> str:
        """The key to name in a message about the strategic decisions."""
        return "`investments`" if self.investments else "`modes`" if self.modes else "`life`"

    @property
    def has_finances(self) -> bool:
        """Whether anything but `cash` enters the cash flow."""
        return bool(self.initial_capital or self.capital or self.tax or self.investments or self.lives)

    @cached_property
    def highest(self) -> Array:
        """[decision]: its highest level."""
        options = [len(mode.options) - 1 for mode in self.modes.values()]
        return np.array([*(each.most for each in self.investments.values()), *options, *[1] * len(self.lives)], int)

    @cached_property
    def setters(self) -> dict[str, int]:
        """By name that expressions can read, the column of the decision that sets it."""
        columns = {name: column for column, name in enumerate(self.investments)}
        for column, mode in enumerate(self.modes.values(), len(columns)):
            columns |= dict.fromkeys(mode.parameters, column)
        return columns

    @cached_property
    def life_columns(self) -> dict[str, int]:
        """By location that has a `life`."""
        return {name: column for column, name in enumerate(self.lives, len(self.investments) + len(self.modes))}

    def may_close(self, location: str) -> bool:
        return location in self.lives or TOP in self.lives

    def make_strategy(self, periods: int, is_open: bool) -> Array:
        """One that buys nothing, takes each mode's first option, and has all places open throughout or never."""
        strategy = np.zeros((periods, len(self.decisions)), np.int64)
        strategy[:, list(self.life_columns.values())] = is_open
        return strategy

    def tidy_strategy(self, strategy: Array) -> Array:
        """The same strategy in its one plain form: once the complex has closed, all is 0."""
        return strategy * strategy[:, [self.life_columns[TOP]]] if TOP in self.lives else strategy

    def find_levels(self, strategy: Array) -> Array:
        levels = self.tidy_strategy(strategy).copy()
        for column, investment in enumerate(self.investments.values()):
            levels[:, column] = investment.serves @ levels[:, column]
        return levels

    def read_values(self, levels: Array) -> dict[str, Array]:
        """The values of the names in `setters`, at some [..., period, decision] levels."""
        values = {name: levels[..., column] * 1.0 for column, name in enumerate(self.investments)}
        for column, mode in enumerate(self.modes.values(), len(values)):
            chosen = levels[..., column], np.arange(levels.shape[-2])
            values |= {name: table[chosen] for name, table in mode.parameters.items()}
        return values

    def read_open(self, levels: Array, location: str) -> Array:
        """[..., period] bool: whether a place is open at some levels. No place outlasts the complex."""
        columns = [self.life_columns[name] for name in (location, TOP) if name in self.lives]
        return np.asarray(levels[..., columns].all(axis=-1))

    def find_fault(self, strategy: Array) -> tuple[int, int, str] | None:
        """The first period and column at which a strategy breaks a rule, and a sentence on that with its remedy."""
        for column, (name, investment) in enumerate(self.investments.items()):
            if (bought := strategy[:, column].cumsum())[-1] > investment.most:
                cause = f"{bought[-1]} of `{name}` are bought, but its `max` is {investment.most}."
                return int(np.argmax(bought > investment.most)), column, f"{cause} Buy fewer, or raise that."
        for name, column in self.life_columns.items():
            openings = np.flatnonzero(np.diff(strategy[:, column], prepend=0) > 0)
            if len(openings) > 1:
                cause = f"`{name}` opens again in period {openings[1] + 1}."
                return int(openings[1]), column, f"{cause} Keep it open for one unbroken run of periods."
            if name == TOP and openings.any():
                return int(openings[0]), column, "the complex opens after period 1. Open it from the start."
        return None

    def share_depreciation(self, lengths: Array, last: int) -> Array:
        """[time 0 or period of spending, period]: the share of an outlay that is depreciated in each period.

        `last` is the complex's last period, in which the rest is written off. It is -1 if the complex never opens.
        """
        assert self.tax is not None
        ends, period = lengths.cumsum(), np.arange(len(lengths))
        is_spent = np.append(0, period)[:, None] <= period
        age = ends - np.append(0.0, ends)[:, None]
        done = np.clip(age / self.tax.depreciation, 0, 1) if self.tax.depreciation else 1.0 * is_spent
        done = np.where(period >= last, is_spent & is_spent[:, [last]], done) * (last >= 0)
        return np.diff(done, axis=1, prepend=0.0)

    def find_outlays(self, strategy: Array, lengths: Array, known: Mapping[str, Array]) -> Outlays:
        """`known` has the [period] values of all that a `fixed_cost` may read."""
        strategy, periods = self.tidy_strategy(strategy), len(strategy)
        fixed, closure, capital = np.zeros((3, periods))
        for column, investment in enumerate(self.investments.values()):
            capital += investment.cost * strategy[:, column]
        for name, life in self.lives.items():
            is_open = strategy[:, self.life_columns[name]]
            fixed += np.where(is_open, find_stated(life.fixed_cost, known), 0.0)
            capital += life.opening_cost * (np.diff(is_open, prepend=0) > 0)
            closure += life.closure_cost * (np.diff(is_open, append=0) < 0)
        if not self.tax:
            return Outlays(fixed, closure, capital, np.zeros(periods), np.zeros((0, periods)))
        shares = self.share_depreciation(lengths, int(self.read_open(strategy, TOP).sum()) - 1)
        return Outlays(fixed, closure, capital, np.append(self.initial_capital, capital) @ shares, shares[1:])


def find_stated(stated: Stated, known: Mapping[str, Array]) -> Array:
    """[..., period]: a value that may be an expression of the `known` ones, which include `period`."""
    if not isinstance(stated, Expression):
        return stated
    values = stated.evaluate(known.__getitem__) + np.zeros(len(known["period"]))
    if np.isnan(values).any():
        period = np.argwhere(np.isnan(values))[0, -1] + 1
        raise stated.place.error(f"gives NaN in period {period}. Make it a number under every choice.")
    return np.asarray(values)

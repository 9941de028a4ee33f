"""A strategy as columns of an integer programme, with its rules, its costs and what it adds to each row."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.model.business import TOP, find_stated
from raymine.search.linear.highs import Model
from raymine.search.strategy.dependence import combine_levels
from raymine.search.strategy.superstructure import Superstructure
from raymine.valuation.finance import weigh_linearly


class Milestones(NamedTuple):
    """How many units are bought by each period, or whether a place has opened or closed by then."""

    columns: Array  # [period]; each is a whole number in any strategy
    stake: float  # about how much money hangs on one


class StrategyColumns:
    """Adds them to an empty `model`. Their gains are the strategy's part of the NPV, under a tax that refunds losses.

    `excess` [period * term, column] is what they add to the superstructure's rows, beyond its model's constants.
    """

    def __init__(self, model: Model, structure: Superstructure) -> None:
        self._model, self._structure, self._flowsheet = model, structure, structure.problem.flowsheet
        business, periods = self._flowsheet.business, self._flowsheet.periods
        self._business, self._weights = business, weigh_linearly(self._flowsheet, periods - 1)
        self._one = model.add_columns(np.ones(1), False, least=1.0)
        model.gain(self._one, -self._weights.initial * business.initial_capital)
        self._is_at = [self._add_levels(levels) for levels in structure.levels]  # by decision: [period, level]
        self._outlays: list[tuple[Array, Array, float]] = []  # [period] columns and costs, and their most in all
        self.milestones: list[Milestones] = []
        self._bought = [self._add_investment(column, name) for column, name in enumerate(business.investments)]
        ends = {name: self._add_life(name) for name in business.lives}
        if business.tax and TOP in ends:
            self._add_write_off(ends[TOP])
        self.excess = self._add_tables()

    def _add_levels(self, levels: Array) -> Array:
        """Each level's share. It is 0 or 1, unless the levels are just the ends of an affine range."""
        is_at = self._model.add_table(np.zeros((self._flowsheet.periods, len(levels))), levels[-1] < len(levels))
        self._model.put(self._model.add_rows(len(is_at), 1.0, 1.0)[:, None], is_at, 1.0)
        return is_at

    def _add_outlay(self, columns: Array, cost: Array, most: int) -> None:
        self._model.gain(columns, -self._weights.capital * cost)
        self._model.put(self._model.add_rows(1, 0.0, most), columns, 1.0)
        self._outlays.append((columns, cost, most))

    def _add_investment(self, column: int, name: str) -> Array:
        model, investment = self._model, self._business.investments[name]
        most = np.where(investment.serves.any(axis=0), investment.most, 0.0)
        bought = model.add_table(np.zeros(len(most)), True, most=most)
        rows, (period, when) = model.add_rows(len(bought), 0.0, 0.0), np.nonzero(investment.serves)
        model.put(rows[period], bought[when], 1.0)
        model.put(rows[:, None], self._is_at[column], -self._structure.levels[column])
        self._add_outlay(bought, investment.cost, investment.most)
        self._add_milestones(bought, investment.cost.max(), investment.most)
        return bought

    def _add_life(self, name: str) -> Array:
        """Returns the [period] columns that say whether it is the place's last."""
        model, life, periods = self._model, self._business.lives[name], self._flowsheet.periods
        is_open = self._is_at[self._business.life_columns[name]][:, 1]
        begins = model.add_table(np.zeros(periods), False, most=1.0 * ((np.arange(periods) == 0) | (name != TOP)))
        ends, rows = model.add_table(np.zeros(periods), False), model.add_rows(periods + 1, 0.0, 0.0)
        for own, columns, sign in (
            (rows[:-1], is_open, -1),
            (rows[:-1], begins, 1),
            (rows[1:], is_open, 1),
            (rows[1:], ends, -1),
        ):
            model.put(own, columns, sign)
        self._keep_below(ends, is_open)
        if name != TOP and TOP in self._business.lives:
            self._keep_below(is_open, self._is_at[self._business.life_columns[TOP]][:, 1])
        self._add_outlay(begins, life.opening_cost, 1)
        model.gain(ends, -self._weights.operating * life.closure_cost)
        fixed = np.abs(find_stated(life.fixed_cost, self._flowsheet.known)).max()
        self._add_milestones(begins, fixed + life.opening_cost.max() + life.closure_cost.max())
        self._add_milestones(ends, (fixed + life.closure_cost.max()) * (periods if name == TOP else 1))
        return ends

    def _add_milestones(self, events: Array, stake: float, most: int = 1) -> None:
        model = self._model
        totals, rows = model.add_table(np.zeros(len(events)), False, most=most), model.add_rows(len(events), 0.0, 0.0)
        for own, columns, sign in ((rows, totals, -1), (rows, events, 1), (rows[1:], totals[:-1], 1)):
            model.put(own, columns, sign)
        self.milestones.append(Milestones(totals, stake))

    def _keep_below(self, lower: Array, upper: Array) -> None:
        rows = self._model.add_rows(len(lower), -np.inf, 0.0)
        self._model.put(rows, lower, 1.0)
        self._model.put(rows, upper, -1.0)

    def _add_write_off(self, ends: Array) -> None:
        """An early closure writes capital off sooner, which saves tax sooner. No column understates that."""
        model, (by_flow, by_period) = self._model, self._structure.most_capital
        for last, column in enumerate(ends[:-1]):
            sooner = weigh_linearly(self._flowsheet, last)
            saved = (self._weights.capital - sooner.capital).clip(min=0)
            initial = (self._weights.initial - sooner.initial) * self._business.initial_capital
            model.gain(column, initial + saved @ by_period + saved.max() * by_flow)
            for columns, cost, most in self._outlays:
                if largest := (saved * cost).max():
                    units, rows = model.add_columns(np.zeros(1), False, most=most), model.add_rows(2, -np.inf, 0.0)
                    model.gain(units, largest)
                    model.put(rows, units, 1.0)
                    model.put(rows[0], columns, -saved * cost / largest)
                    model.put(rows[1], column, -most)

    def _add_combinations(self, decisions: tuple[int, ...]) -> Array:
        """[period, combination]: columns that are 1 for the combination of levels that those decisions have."""
        model, levels, periods = self._model, self._structure.levels, self._flowsheet.periods
        if len(decisions) < 2:
            return self._is_at[decisions[0]] if decisions else np.full((periods, 1), self._one)
        combinations = combine_levels(levels, decisions)
        columns = model.add_table(np.zeros((periods, len(combinations))), False)
        for decision, own in zip(decisions, combinations.T, strict=True):
            rows = model.add_row_table(np.zeros(self._is_at[decision].shape), 0.0)
            model.put(rows, self._is_at[decision], -1.0)
            model.put(rows[:, np.searchsorted(levels[decision], own)], columns, 1.0)
        return columns

    def _add_tables(self) -> sparse.csr_array:
        structure, periods = self._structure, self._flowsheet.periods
        terms, constant = len(structure.model.terms), structure.model.constant[:, 1:]
        sets = sorted({table.columns for table in structure.tables}, key=len, reverse=True)
        by_set = {own: self._add_combinations(own) for own in sets}
        entries = [np.broadcast_arrays(np.arange(constant.size), self._one, -constant.ravel())]
        for table in structure.tables:
            columns, rows = by_set[table.columns], np.arange(periods)[:, None] * terms + table.row - 1
            if not table.row:
                self._model.gain(columns, table.values)
                continue
            entries.append(np.broadcast_arrays(rows, columns, table.values))
            if table.is_total:
                entries.append(np.broadcast_arrays(rows[1:], columns[:-1], -table.values[:-1]))
        rows, columns, values = (np.concatenate([each.ravel() for each in own]) for own in zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(constant.size, self._model.size))

    def write_strategy(self, strategy: Array) -> tuple[Array, Array]:
        """The integer columns, and their levels under a strategy."""
        levels, columns, values = self._business.find_levels(strategy), [self._one], [np.ones(1)]
        for decision, own in enumerate(self._structure.levels):
            if decision < len(self._bought):
                columns.append(self._bought[decision])
                values.append(
                    strategy[:, decision] * self._business.investments[self._business.decisions[decision]].serves.any(0)
                )
            if own[-1] < len(own):
                columns.append(self._is_at[decision].ravel())
                values.append((levels[:, [decision]] == own).ravel())
        return np.concatenate(columns), np.concatenate(values)

    def read_strategy(self, solution: Array) -> Array:
        """The strategy of a solution's [column] levels, which are rounded if they are fractions."""
        strategy = np.column_stack([solution[is_at].argmax(axis=1) for is_at in self._is_at])
        for decision, bought in enumerate(self._bought):
            strategy[:, decision] = np.diff(np.floor(solution[bought].cumsum() + 0.7), prepend=0.0)
        for name, decision in self._business.life_columns.items():
            share = solution[self._is_at[decision][:, 1]]
            is_open = (share > share.max() / 2) & (share.max() > 0.1)
            begun = np.logical_or.accumulate(is_open) | (name == TOP)
            strategy[:, decision] = begun & np.logical_or.accumulate(is_open[::-1])[::-1]
        return self._business.tidy_strategy(strategy)

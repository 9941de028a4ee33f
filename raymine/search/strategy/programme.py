"""The strategy programme: it chooses a strategy together with the pace of a mining sequence and the flows of its bins.

The rock's order is given, so the programme is small. With the strategy fixed it is a linear programme, which values a
strategy in milliseconds and says how the schedule should change for it. Its duals rule out most other strategies.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.linear.highs import Model, Resolver
from raymine.search.relaxation.master import accumulate_rows, list_slacks
from raymine.search.strategy.columns import StrategyColumns
from raymine.search.strategy.neighbours import list_neighbours
from raymine.search.strategy.sequence import Sequence, make_bins
from raymine.search.strategy.superstructure import Superstructure


class ProgrammeParameters(NamedTuple):
    """When its searches stop."""

    least_gain: float = 1e-5  # of a step of the local search, as a share of a period's worth
    work: float = 1e8  # simplex iterations times columns
    most_columns: int = 3000  # of a programme on which branch and bound is worth its time
    gap: float = 3e-4  # relative
    nodes: int = 300


PARAMETERS = ProgrammeParameters()


class Estimate(NamedTuple):
    """What the programme makes of a strategy."""

    value: float
    reached: Array  # [mine, period]: how many blocks of its sequence are mined by the period's end
    prices: dict[tuple[str, str], Array]  # by target and side, [period]: the dual prices
    solution: Array  # [column]


class StrategyProgramme:
    """With a [block] `schedule`, whose periods must be the sequence's increments, only the flows are free."""

    def __init__(self, structure: Superstructure, sequence: Sequence, schedule: Array | None = None) -> None:
        self._structure, self.sequence, self._model = structure, sequence, Model()
        self._columns, self._periods = StrategyColumns(self._model, structure), structure.problem.periods
        self._entries: list[tuple[Array, Array]] = []  # [..., period] columns, and their [..., period, row] usage
        self._add_mining(schedule)
        self._add_flows()
        self._add_limits()
        self._resolver = Resolver(self._model.assemble())
        self._cuts: list[Array] = []  # from each estimate, a constant and a slope for each of the strategy's columns

    def _add_mining(self, schedule: Array | None) -> None:
        """`_mined` [increment, period] is the share that is mined by the period's end, and `_dug` that within it."""
        model, sequence, periods = self._model, self.sequence, self._periods
        earliest = (self._structure.earliest if schedule is None else schedule)[sequence.blocks]
        counts = np.zeros((len(sequence.mine), periods + 1))
        np.add.at(counts, (np.repeat(np.arange(len(counts)), sequence.size), earliest), 1.0)
        most = counts.cumsum(axis=1)[:, :-1] / sequence.size[:, None]
        self._mined = mined = model.add_table(0 * most, False, most * (schedule is not None), most)
        self._dug, rows = model.add_table(0 * most, False), model.add_row_table(0 * most, 0.0)
        for own, columns, sign in ((rows, self._dug, 1), (rows, mined, -1), (rows[:, 1:], mined[:, :-1], 1)):
            model.put(own, columns, sign)

        upper = np.flatnonzero(np.diff(sequence.mine) == 0) if schedule is None else np.zeros(0, np.int64)
        firm, loose = upper[sequence.is_firm[upper]], upper[~sequence.is_firm[upper]]
        self._firm, self._is_finished = firm, model.add_table(np.zeros((len(firm), periods)), True)
        pairs = (mined[loose + 1], mined[loose]), (mined[firm + 1], self._is_finished), (self._is_finished, mined[firm])
        for later, earlier in pairs:
            rows = model.add_row_table(np.full(later.shape, -np.inf), 0.0)
            model.put(rows, later, 1.0)
            model.put(rows, earlier, -1.0)

    def _add_flows(self) -> None:
        """A column is the share of a bin that takes an option in a period. All that reaches a station goes on."""
        model, routes, periods = self._model, self._structure.routes, self._periods
        network, bins = routes.network, make_bins(self._structure, self.sequence)
        at_mine = self._structure.model.slope[self.sequence.mine]  # each mine's own flow comes first
        self._entries.append((self._dug, np.einsum("itar,ia->itr", at_mine, bins.rest)))
        station_of = np.repeat(np.arange(len(network.first_option) - 1), np.diff(network.first_option))
        for start, amounts, share in zip(bins.station, bins.amounts, bins.share.T, strict=True):
            stations = np.sort(network.order[start][network.order[start] >= 0])
            options = np.flatnonzero(np.isin(station_of, stations))
            flows = model.add_table(
                np.zeros((len(options), periods)), False, most=np.where(network.is_open[options], np.inf, 0.0)
            )
            supply = np.outer(stations == start, np.arange(periods) == 0) * float(not share.any())
            rows = model.add_row_table(supply, supply)
            model.put(rows[np.searchsorted(stations, station_of[options])], flows, 1.0)
            model.put(rows[np.searchsorted(stations, start)], self._dug[share > 0], -share[share > 0, None])
            for option, own in zip(options, flows, strict=True):
                for child, lag in network.children[slice(*network.first_child[option : option + 2])]:
                    model.put(rows[np.searchsorted(stations, child), lag:], own[: max(periods - lag, 0)], -1.0)
            self._entries.append((flows, np.einsum("otar,a->otr", routes.usage[options], amounts)))

    def _add_limits(self) -> None:
        model, linear, periods = self._model, self._structure.model, self._periods
        columns, usage = (np.concatenate(own) for own in zip(*self._entries, strict=True))
        model.gain(columns, usage[..., 0])
        self.worth = float(usage[..., 0].clip(min=0).max(axis=1).sum()) / periods or 1.0  # of a period, generously

        (which, period, term), terms = np.nonzero(usage[..., 1:]), len(linear.terms)
        places = period * terms + term, columns[which, period]
        excess = sparse.csr_array((usage[which, period, 1 + term], places), shape=(periods * terms, model.size))
        own = self._columns.excess.copy()
        own.resize(excess.shape)
        self._summing = accumulate_rows(linear.terms, periods)
        room = -(self._summing @ linear.constant[:, 1:].ravel()).reshape(periods, terms)
        usual = np.abs(usage[..., 1:]).max(axis=1).sum(axis=0) / periods
        self._size = np.where(np.abs(room) > 1e-6 * usual, np.abs(room), np.where(usual > 0, usual, 1.0))
        self._rows = model.add_rows(room.size, -np.inf, (room / self._size).ravel())
        matrix = (self._summing @ (excess + own)).tocoo()
        model.put(self._rows[matrix.row], matrix.col, matrix.data / self._size.ravel()[matrix.row])
        row, cost, most = list_slacks(linear, self._size, self.worth)
        slacks = model.add_columns(np.zeros(len(row)), False, most=most)
        model.put(self._rows[row], slacks, -1.0)
        model.gain(slacks, -cost * self.worth)

    def estimate(self, strategy: Array, budget: Budget) -> Estimate | None:
        """None if the time runs out, or without a time limit the work that one programme may do."""
        if budget.end == np.inf and self._resolver.iterations * self._model.size > PARAMETERS.work:
            return None
        columns, levels = self._columns.write_strategy(strategy)
        if not (found := self._resolver.solve((columns, levels), budget)):
            return None
        self._cuts.append(np.append(found.objective - found.reduced[columns] @ levels, found.reduced[columns]))
        reached = np.zeros((len(self._structure.problem.mines), self._periods))
        np.add.at(reached, self.sequence.mine, found.levels[self._mined] * self.sequence.size[:, None])
        prices = (found.duals[self._rows].clip(min=0) / self._size.ravel()) @ self._summing
        named = self._structure.name_prices(prices.reshape(self._size.shape), strategy)
        return Estimate(found.objective, reached, named, found.levels)

    def _limit_values(self, levels: Array) -> Array:
        """For some [strategy, column] levels. No estimate is higher, since the programme's value is concave in them."""
        cuts = np.array(self._cuts).reshape(len(self._cuts), levels.shape[1] + 1)
        return np.asarray((cuts[:, 0] + levels @ cuts[:, 1:].T).min(axis=1, initial=np.inf))

    def choose_strategy(self, first: Array, budget: Budget) -> Array:
        """The best strategy that is found from a `first` one: by a local search, and then by branch and bound."""
        best = self._climb(first, budget)
        if self._model.size > PARAMETERS.most_columns or not (guess := self.estimate(best, budget)):
            return best
        start = guess.solution.copy()
        start[self._is_finished] = start[self._mined[self._firm]] > 0.99
        programme = replace(self._model.assemble(), start=start)
        answer = programme.solve(budget, PARAMETERS.nodes, PARAMETERS.gap, mip_allow_restart=False)
        return best if answer.levels is None else self._columns.read_strategy(answer.levels)

    def _climb(self, strategy: Array, budget: Budget) -> Array:
        """Take the first neighbour that gains, until none does. They are tried in the order of what they might gain."""
        business, best = self._structure.problem.flowsheet.business, self.estimate(strategy, budget)
        while best and (near := list_neighbours(business, strategy)):
            levels = np.array([self._columns.write_strategy(each)[1] for each in near])
            least, is_untried = best.value + PARAMETERS.least_gain * self.worth, np.ones(len(near), bool)
            while (limits := np.where(is_untried, self._limit_values(levels), -np.inf)).max() > least:
                at = int(limits.argmax())
                if not (found := self.estimate(near[at], budget)):
                    return strategy
                if found.value > least:
                    strategy, best = near[at], found
                    break
                is_untried[at] = False
            else:
                break
        return strategy

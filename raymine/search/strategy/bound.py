"""The relaxation over all strategies, and the bound that it proves.

The master programme gains the strategy's columns, as fractions. At any prices the Lagrangian then has two independent
parts: the best mining, and the best strategy. The first is a number, so each set of prices limits the value of every
strategy by a linear function, a Benders cut. The best whole strategy under all cuts is a bound. It is tightened by
fixing the large decisions of that strategy and finding prices for it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.linear.highs import Model, Programme, Resolver
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.master import Further, Solution
from raymine.search.strategy.columns import StrategyColumns
from raymine.search.strategy.superstructure import Superstructure


class BoundParameters(NamedTuple):
    """The effort for tightening the bound."""

    share: float = 0.12  # of the time that is left
    most_cuts: int = 12  # strategies that get prices of their own
    steps: int = 6  # of the relaxation, for each
    gap: float = 1e-3  # relative, at which those end, and by which a new cut must be able to lower the bound
    nodes: int = 500  # of branch and bound
    few_units: int = 3  # an investment of up to so many units is a large decision


PARAMETERS = BoundParameters()


class StrategicRelaxation(Relaxation):
    """`strategy` is the rounding of the latest solution's, or None before there is one."""

    def __init__(self, structure: Superstructure, seconds: float = np.inf) -> None:
        self.structure, self.strategy = structure, None
        self._tables: object = None
        self._fixed: tuple[Array, Array] = np.zeros(0, np.int64), np.zeros(0)  # columns and their levels
        self._cuts: list[tuple[float, Array]] = []  # the Lagrangian without the strategy, and its prices
        self._latest = 0.0
        super().__init__(structure, seconds)

    def _update_routes(self) -> None:
        super()._update_routes()
        if self._tables is not self.structure.tables:  # they move with a tangent
            self._tables, model = self.structure.tables, Model()
            self._columns = StrategyColumns(model, self.structure)
            self._programme = model.assemble()

    def _narrow(self) -> Programme:
        least, most = self._programme.least.copy(), self._programme.most.copy()
        least[self._fixed[0]] = most[self._fixed[0]] = self._fixed[1]
        return replace(self._programme, least=least, most=most)

    def _list_further_columns(self) -> Further:
        terms, periods = self.prices.shape[1], np.arange(self.periods)
        rows = (self.stages.of[:, None] * terms + np.arange(terms)).ravel()
        shape = self._stage_count * terms, len(periods) * terms
        pooling = sparse.csr_array((self._weight[:, 1:].ravel(), (rows, np.arange(len(rows)))), shape=shape)
        return Further(self._narrow(), pooling @ self._columns.excess)

    def _adopt_solution(self, solution: Solution) -> None:
        super()._adopt_solution(solution)
        self.strategy = self._columns.read_strategy(solution.further)  # type: ignore[assignment]

    def _respond(self, programme: Programme) -> float:
        """The most that a strategy with fractions adds to the Lagrangian at the present prices."""
        found = Resolver(replace(programme, gain=programme.gain - self.prices.ravel() @ self._columns.excess)).solve()
        return found.objective if found else np.inf

    def _evaluate_lagrangian(self, mined_value: float) -> float:
        self._latest = super()._evaluate_lagrangian(mined_value)
        return self._latest + self._respond(self._narrow())

    def _keep_bound(self, bound: float) -> None:
        self._cuts.append((self._latest, self.prices))
        if np.isfinite(bound := self._latest + self._respond(self._programme)):
            super()._keep_bound(bound)

    def rank_blocks(self) -> Array:
        """[block]: about when the solution mines it. Those that it leaves follow in shells, and others are infinite."""
        rank = np.full(self.structure.problem.block_count, np.inf, np.float32)
        if len(blocks := self.structure.blocks):
            shell = self._find_shells()
            rank[blocks] = (self.periods - self.mined.sum(axis=0)).round(3) + (self.mined[-1] < 1e-3) * shell
        return rank

    def tighten_bound(self, budget: Budget) -> float | None:
        """The bound after a small share of the budget's time."""
        budget, business = budget.part(PARAMETERS.share), self.structure.problem.flowsheet.business
        large = [
            column
            for column, highest in enumerate(business.highest)
            if column in business.life_columns.values()
            or (column < len(business.investments) and highest <= PARAMETERS.few_units)
        ]
        tried: list[list[float]] = []
        while self.bound is not None and (strategy := self._solve_cuts(budget.part(0.3))) is not None:
            self._fixed, self._merged_at = self._columns.write_strategy(strategy, large), -np.inf
            if not large or len(tried) == PARAMETERS.most_cuts or tried.count(self._fixed[1].tolist()) > 1:
                break
            tried.append(self._fixed[1].tolist())
            part = budget.part(0.7, PARAMETERS.steps)
            if not self._solve_master(part):
                break
            self.solve(part, PARAMETERS.gap)
            self.prove_bound(budget.part(0.9))
        return self.bound

    def _solve_cuts(self, budget: Budget) -> Array | None:
        """Lower the bound to the best whole strategy under the cuts, and return that strategy."""
        assert self.bound is not None
        model = Model()
        columns, scale = StrategyColumns(model, self.structure), max(abs(value) for value, _ in self._cuts) or 1.0
        own, mining = np.arange(model.size), model.add_columns(np.zeros(1), False, -np.inf, np.inf)
        model.gain(mining, scale)
        for value, prices in self._cuts:
            row = model.add_rows(1, -np.inf, value / scale)
            model.put(row, mining, 1.0)
            model.put(row, own, prices.ravel() @ columns.excess / scale)
        answer = model.solve(budget, PARAMETERS.nodes, PARAMETERS.gap / 10)
        if np.isfinite(answer.bound):
            self.bound = min(self.bound, answer.bound + 1e-6 * scale)  # beyond HiGHS's tolerances
        return None if answer.levels is None else columns.read_strategy(answer.levels)

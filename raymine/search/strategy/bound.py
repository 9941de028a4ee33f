"""The relaxation over all strategies, and the bound that it proves.

The master programme gains the strategy's columns, as fractions. At any prices the Lagrangian then has two independent
parts: the best mining, and the best strategy. The first is a number, so each set of prices limits the value of every
strategy by a linear function, a Benders cut. The best whole strategy under all cuts is a bound. Branching on when
places open and close, and when units are bought, tightens it: each node of that tree gets prices of its own.
"""

import itertools
from dataclasses import replace
from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raymine.jit import Array
from raymine.search.budget import Budget
from raymine.search.linear.highs import QUICK, Model, Programme, Resolver
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.master import Further, Solution
from raymine.search.strategy.columns import StrategyColumns
from raymine.search.strategy.superstructure import Superstructure


class BoundParameters(NamedTuple):
    """The effort for tightening the bound."""

    share: float = 0.2  # of the time that is left
    most_nodes: int = 30  # that get prices of their own
    steps: int = 25  # of the relaxation, for each
    gap: float = 2e-3  # relative, at which those end
    cut_nodes: int = 20  # of branch and bound under the cuts
    steepest: float = 30.0  # times the smallest: a larger cut has forbidding prices, and serves only its own node
    least_stake: float = 1e-3  # of the objective: a fraction that has less at stake is left
    timing: float = 0.3  # the stake in when something happens, against that in whether it does


PARAMETERS = BoundParameters()

Limits = tuple[tuple[int, float, float], ...]  # columns, each with its least and its most level


class _Node(NamedTuple):
    rank: float  # minus its bound, so that a heap gives the highest first
    number: int
    limits: Limits
    branch: tuple[int, float] | None  # see `_choose_branch`
    is_solved: bool = True  # whether it has had prices of its own


class StrategicRelaxation(Relaxation):
    """`strategy` is the rounding of the latest solution's, or None before there is one."""

    def __init__(self, structure: Superstructure, seconds: float = np.inf) -> None:
        self.structure = structure
        self.strategy: Array | None = None
        self._tables: object = None
        self._limits: Limits = ()
        self._solution = np.zeros(0)  # [column of the strategy]
        self._cuts: list[tuple[float, Array]] = []  # the Lagrangian without the strategy, and its prices
        self._latest, self._within_limits = 0.0, np.inf  # the newest such Lagrangian; the bound under `_limits`
        super().__init__(structure, seconds)

    def _update_routes(self) -> None:
        super()._update_routes()
        if self._tables is not self.structure.tables:  # they move with a tangent
            self._tables, model = self.structure.tables, Model()
            self._columns = StrategyColumns(model, self.structure)
            self._programme = model.assemble()

    def _narrow(self) -> Programme:
        least, most = self._programme.least.copy(), self._programme.most.copy()
        for column, low, high in self._limits:
            least[column], most[column] = max(least[column], low), min(most[column], high)
        return replace(self._programme, least=least, most=most)

    def _list_further_columns(self) -> Further:
        terms, periods = self.prices.shape[1], np.arange(self.periods)
        rows = (self.stages.of[:, None] * terms + np.arange(terms)).ravel()
        shape = self._stage_count * terms, len(periods) * terms
        pooling = sparse.csr_array((self._weight[:, 1:].ravel(), (rows, np.arange(len(rows)))), shape=shape)
        return Further(self._narrow(), pooling @ self._columns.excess)

    def _adopt_solution(self, solution: Solution) -> None:
        super()._adopt_solution(solution)
        self._solution, self.strategy = solution.further, self._columns.read_strategy(solution.further)

    def _respond(self, programme: Programme) -> float:
        """The most that a strategy with fractions adds to the Lagrangian at the present prices."""
        found = Resolver(replace(programme, gain=programme.gain - self.prices.ravel() @ self._columns.excess)).solve()
        return found.objective if found else np.inf

    def _evaluate_lagrangian(self, mined_value: float) -> float:
        self._latest = super()._evaluate_lagrangian(mined_value)
        return self._latest + self._respond(self._narrow())

    def _keep_bound(self, bound: float) -> None:
        self._cuts.append((self._latest, self.prices))
        self._within_limits = min(self._within_limits, bound + 1e-9 * abs(self._latest))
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
        """The bound after best-first branch and bound, on a share of the budget's time."""
        if self.bound is None or not self.steps:
            return self.bound
        budget, count = budget.part(PARAMETERS.share), itertools.count()
        nodes = [_Node(-self.bound, next(count), (), self._choose_branch())]
        for _ in range(PARAMETERS.most_nodes):
            while not budget.is_over() and (branch := nodes[0].branch):
                node, (column, level) = heappop(nodes), branch
                for limits in ((*node.limits, (column, 0.0, level)), (*node.limits, (column, level + 1, np.inf))):
                    bound = min(-node.rank, self._solve_cuts(limits, budget))
                    heappush(nodes, _Node(-bound, next(count), limits, None, is_solved=False))
            if budget.is_over() or nodes[0].is_solved:
                break
            self._limits, self._merged_at, part = nodes[0].limits, -np.inf, budget.part(0.8, PARAMETERS.steps)
            if not self._solve_master(part):
                break
            self._within_limits = -nodes[0].rank
            self.solve(part, PARAMETERS.gap)
            self.prove_bound(budget)
            bound = min(self._within_limits, self._solve_cuts(self._limits, budget))
            heapreplace(nodes, _Node(-bound, next(count), self._limits, self._choose_branch()))
        self.bound = min(self.bound, -nodes[0].rank)
        return self.bound

    def _choose_branch(self) -> tuple[int, float] | None:
        """The milestone whose fraction in the latest solution has most at stake, and its level rounded down."""
        best, branch = PARAMETERS.least_stake * abs(self.objective), None
        for columns, stake in self._columns.milestones:
            levels = self._solution[columns]
            score = stake * np.abs(levels - levels.round())
            score[:-1] *= PARAMETERS.timing
            if score.max() > best:
                best, branch = score.max(), (int(columns[score.argmax()]), float(np.floor(levels[score.argmax()])))
        return branch

    def _solve_cuts(self, limits: Limits, budget: Budget) -> float:
        """A bound on all whole strategies within some limits, from the cuts."""
        model, usual = Model(), PARAMETERS.steepest * min(abs(value) for value, _ in self._cuts)
        cuts = [(value, prices) for value, prices in self._cuts if abs(value) <= usual]
        columns, scale = StrategyColumns(model, self.structure), max(abs(value) for value, _ in cuts) or 1.0
        own, mining = np.arange(model.size), model.add_columns(np.zeros(1), False, -np.inf, np.inf)
        model.gain(mining, scale)
        for column, least, most in limits:
            model.narrow(np.array([column]), least, most)
        for value, prices in cuts:
            row = model.add_rows(1, -np.inf, value / scale)
            model.put(row, mining, 1.0)
            model.put(row, own, prices.ravel() @ columns.excess / scale)
        answer = model.solve(budget.part(0.2), PARAMETERS.cut_nodes, PARAMETERS.gap / 10, **QUICK)
        return answer.bound + 1e-6 * scale  # beyond HiGHS's tolerances

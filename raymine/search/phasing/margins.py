"""What each block would be worth in each phase, given when a schedule works on each phase's benches."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.annealing.screening import estimate_shifts
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.phasing.shapes import ShapePrices, Shapes
from raymine.valuation.finance import find_sunk_cost
from raymine.valuation.ledger import OBJECTIVE


class MarginParameters(NamedTuple):
    stops: tuple[float, ...] = (0.5, 0.57, 0.64, 0.71, 0.78)  # shares of a run at which its shadow prices are read
    steadying: float = 0.3  # the weight of the relaxation's prices, since a schedule's own jump at each bench's end
    least_fall: float = 0.9  # of the discount from one phase to the next, since temperatures need some
    # Under `benches_per_period`, one block on a new top bench can put its whole phase back.
    too_high: float = 30.0  # what it costs above the benches that a phase has time for, in the value of a mean block
    lowering: float = 0.1  # the chance that a phase is tried without its top bench


PARAMETERS = MarginParameters()


class Margins:
    """Schedules a plan's phases, which may be only a sketch, and stops while the hard limits still have prices.

    `prices` [period, hard limit] are those shadow prices, and `plan` is the schedule, which need not be feasible.
    The argument `prices` is a first guess at them, and `relaxed_prices` are those of the problem without phases.
    """

    def __init__(
        self,
        context: SearchContext,
        plan: Plan,
        prices: Array,
        relaxed_prices: Array,
        cooling: Cooling,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self._problem, stops, seen = context.problem, np.array([0.0, *PARAMETERS.stops]), []
        self._run = run = AnnealingRun(context, plan, prices, replace(cooling, sketches=True, blends=True), rng)
        for start, stop in pairwise(stops):
            run.cool(budget.part((stop - start) / (stops[-1] - start), budget.work * (stop - start)), stop)
            seen.append(run.chain.multiplier.copy())
        self.prices, self.plan = np.mean(seen, axis=0), run.current()
        if not run.is_finite:
            context.evaluator.evaluate(self.plan)  # names the expression at fault
        run.price_at_margin(self.prices + PARAMETERS.steadying * (relaxed_prices - self.prices))

    def price_shapes(self, shapes: Shapes, rng: np.random.Generator) -> tuple[ShapePrices, Array]:
        """The prices of a mine's design, with no growth, and [rank or none, block] when each would be mined."""
        problem, own, periods = self._problem, shapes.mine.blocks, self._problem.periods
        blocks, shares = np.flatnonzero(shapes.movable & shapes.is_rock), self._find_shares(shapes)
        bench, draws, unmined = (
            shapes.bench[blocks],
            rng.random(len(blocks)),
            self._find_gains(own.start + blocks, periods),
        )
        worth, wait = np.zeros((shapes.count, len(blocks))), np.zeros((shapes.count, len(blocks)), np.int16)
        for period, (share, done) in enumerate(zip(shares, shares.cumsum(axis=0), strict=True)):
            if share.any():
                worth += share[:, bench] * (self._find_gains(own.start + blocks, period) - unmined)
            wait += done[:, bench] <= draws
        values = np.zeros((shapes.count + 1, len(shapes.mass)))
        when = np.full(values.shape, periods, np.int16)
        values[:-1, blocks], when[:-1, blocks] = np.nan_to_num(worth, posinf=0.0, neginf=0.0), wait

        is_mined, discount = self.plan.period < periods, problem.flowsheet.discount
        first, last = discount[[0, self.plan.period[is_mined].max(initial=0)]]
        fall = min((last / first) ** (1 / shapes.count), PARAMETERS.least_fall)
        part = max(is_mined[own].sum(), 1) / max(is_mined.sum(), 1)
        gross = self._run.ledger.totals[OBJECTIVE] + find_sunk_cost(self._run.context.problem.flowsheet)
        objective = part * abs(gross) or np.abs(values).sum() / shapes.count or 1.0
        is_too_high = bench > self._find_tops(shapes, rng)[:, None]
        values[:-1, blocks] -= PARAMETERS.too_high * objective / max(is_mined[own].sum(), 1) * is_too_high
        return ShapePrices(values, first * fall ** np.arange(shapes.count), objective, np.ones(shapes.count)), when

    def _find_tops(self, shapes: Shapes, rng: np.random.Generator) -> Array:
        """[rank]: the highest bench that fits into the period in which the phase begins."""
        rules, tops = shapes.mine.phases, np.full(shapes.count, shapes.cells.shape[0])
        if rules is None or rules.benches_per_period is None:
            return tops
        period, phase = self.plan.period[shapes.mine.blocks], self.plan.phase[shapes.mine.blocks]
        for rank in np.unique(phase[phase > 0]) - 1:
            first = period[phase == rank + 1].min()
            benches = np.unique(shapes.bench[(phase == rank + 1) & (period == first)])
            spare = rules.benches_per_period[first] - len(benches)
            tops[rank] = benches[-1] + (spare or -(rng.random() < PARAMETERS.lowering))
        return tops

    def _find_gains(self, blocks: Array, period: int) -> Array:
        gains, run = np.zeros(len(blocks)), self._run
        estimate_shifts(run.ledger, run.screening, blocks.astype(np.int32), period, run.trial.buffer.blocks, gains)
        return gains

    def _find_shares(self, shapes: Shapes) -> Array:
        """[period, rank, bench]: the share of the bench that is mined then.

        A bench that a phase lacks goes with its nearest one above, or with its top. Below its last it keeps its pace.
        """
        periods, benches, rules = self._problem.periods, shapes.cells.shape[0], shapes.mine.phases
        assert rules
        period, rank = self.plan.period[shapes.mine.blocks], shapes.read_ranks(self.plan.phase)
        blocks = np.flatnonzero(shapes.is_rock & (period < periods) & (rank < shapes.count))
        shares = np.zeros((periods + 2, shapes.count, benches))
        np.add.at(shares, (period[blocks], rank[blocks], shapes.bench[blocks]), 1.0)
        for own in range(shapes.count):
            table = shares[:, own]
            worked, times = np.flatnonzero(table.any(axis=0)), np.flatnonzero(table.any(axis=1))
            if not len(worked):
                table[:] = shares[:, own - 1] if own else np.eye(periods + 2, 1)
                continue
            nearest = worked[np.searchsorted(worked, np.arange(benches)).clip(max=len(worked) - 1)]
            table[:] = table[:, nearest] / table[:, nearest].sum(axis=0)
            pace = benches if rules.benches_per_period is None else rules.benches_per_period[times[-1]]
            spare = pace - np.count_nonzero(table[times[-1], worked])  # benches that still fit into its last period
            for below in range(worked[0]):
                later = max(-(-(worked[0] - below - spare) // pace), 0)
                table[:, below] = np.arange(periods + 2) == min(times[-1] + later, periods)
        return shares[:periods]

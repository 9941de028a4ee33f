"""Simulated annealing after Goodfellow and Dimitrakopoulos (2016).

Each neighbourhood's temperature is a quantile of what its own worsening moves lose, and cooling lowers the quantile.
Hard limits are prices while the plan is hot, so that blocks can pass through full periods, and become walls at the end.
"""

import os
from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search import walk as fields
from raymine.search.budget import Budget
from raymine.search.chance import new_state
from raymine.search.moves import CONE, DESTINATION, KINDS, POLICY, SHARE, SHIFT, SWAP, Draft
from raymine.search.recourse import tune_lanes
from raymine.search.walk import Record, Walk, take_steps
from raymine.search.workspace import Workspace
from raymine.valuation.book import excesses
from raymine.valuation.ledger import BROKEN, OBJECTIVE, STIFFNESS


def P(name, default):
    return float(os.environ.get(name, default))


@dataclass(frozen=True)
class Cooling:
    hot: float = 0.1  # the quantile of worsening moves that gives the first temperature
    fall: float = 30.0  # how many times lower the last one is
    schedule: bool = True  # whether periods may change


class Annealing:
    """One cycle from hot to cold. Its work is counted in moves."""

    def __init__(self, space: Workspace, plan: Plan, prices: Array | None, rng: np.random.Generator) -> None:
        self.space, self.plan = space, plan
        self.ledger = ledger = space.open(plan)
        self.frontier = space.frontier(ledger)
        self.moves = 0
        periods, limits = ledger.prices.shape[:2]
        self.draft = Draft(np.zeros((256, 4), np.int32), np.zeros(1024, np.int32), new_state(rng))
        self.walk = Walk(
            np.zeros(256, np.int8),
            np.zeros((KINDS, periods)),
            space.problem.sheet.discount,
            np.zeros((KINDS, fields.BINS)),
            np.zeros((KINDS, 3)),
            np.zeros((2, limits, 2)),
            np.zeros((periods, limits)) if prices is None else prices.copy(),
            np.zeros((periods, limits)),
            np.array([0, 0, P('G', .02), P('D', 0.0002)]),
            np.zeros((3, 3)),
        )
        routing = ledger.routing
        self.record = Record(
            np.array([-np.inf]),
            routing.period.copy(),
            routing.destination.copy(),
            routing.policy.copy(),
            space.book.share_rows(ledger),
            np.empty(len(routing.period), np.int32),
            np.zeros(len(routing.period), bool),
            np.zeros(2, np.int64),
        )
        self._lanes = np.zeros((3, ledger.sizes.lanes))

    def run(self, budget: Budget, cooling: Cooling) -> Plan:
        """The best feasible plan on the way, or else the last."""
        walk, monitor = self.walk, budget.monitor
        batch, work, before = 500, 0, monitor.latest.moves
        known = -np.inf if monitor.latest.objective is None else monitor.latest.objective
        self._set_mix(cooling)
        while (spent := budget.spent(work)) < 1:
            self._set_heat(cooling, spent)
            started = monitor.seconds
            steps = batch if self._has_moves else 0
            if not take_steps(self.ledger, self.frontier, self.space.choices, self.draft, walk, self.record, steps):
                return self.space.plan_of(self.ledger, self.plan)  # judging it names the expression at fault
            self._tune_recourse(cooling, spent, batch)
            work += batch
            self.moves = int(walk.tally[:, fields.TRIED].sum())
            best = max(self.record.objective[0] if self.space.sees_all else -np.inf, known)
            monitor.report(moves=before + self.moves, objective=None if best == -np.inf else float(best))
            if budget.work < np.inf:
                batch = int(np.clip(budget.work / 200, 100, 20_000))
            if budget.end < np.inf:
                pace = batch / max(monitor.seconds - started, 1e-6)
                fitting = pace * np.clip((budget.end - budget.start) / 200, 0.001, 0.02)
                batch = int(max(min(fitting, 2 * batch, budget.work / 200), 50))
            if P("V", 0) and int(spent * 20) != int(budget.spent(work) * 20):
                e = excesses(self.ledger)
                print(f"{spent:.2f} T", walk.temperature[:, 0].round(), f"obj {self.ledger.totals[OBJECTIVE] - (walk.multiplier * np.where(e > -1e20, e, 0)).sum():.0f} {self.ledger.totals[OBJECTIVE]:.0f} best {self.record.objective[0]:.0f}", self.ledger.counts[BROKEN], (walk.tally[:, 1] / (walk.tally[:, 0] + 1)).round(3), self.frontier.sizes.sum())
        if self.record.objective[0] == -np.inf:
            return self.space.plan_of(self.ledger, self.plan)
        record = self.record
        plan = replace(self.plan, period=record.period, destination=record.destination, policy=record.policy)
        return self.space.with_shares(plan, record.shares)

    def _set_mix(self, cooling: Cooling) -> None:
        choices, periods = self.space.choices, self.space.problem.periods
        mix = np.zeros(KINDS)
        if cooling.schedule and self.frontier.sizes.any():
            mix[[SHIFT, CONE, SWAP]] = 0.6, P("CONE", 0.1), P("SWAP", 0.3)
        blocks = max(self.frontier.sizes.sum() * cooling.schedule, 1)
        mix[DESTINATION] = 0.2 * (len(choices.own) > 0)
        mix[POLICY] = np.clip(P("POL", 0.2) * len(choices.clusters) * periods / blocks, 0.01, 0.15) * (len(choices.clusters) > 0)
        mix[SHARE] = np.clip(10 * choices.planned[:, 1].sum() / blocks, 0.02, 0.3) * (len(choices.planned) > 0)
        self._has_moves = bool(mix.any())
        if self._has_moves:
            self.walk.kinds[:] = _spread(mix, len(self.walk.kinds))

    def _set_heat(self, cooling: Cooling, spent: float) -> None:
        walk, ledger = self.walk, self.ledger
        sizes = self.frontier.sizes
        if sizes.any():
            weight = np.repeat(np.append(walk.discount, walk.discount[-1]), 2) ** P("DW", 0.5)
            self.draft.rows[:] = _spread((sizes + 0.01 * sizes.mean()) * weight, len(self.draft.rows))
        scale = np.array([_quantile(row, cooling.hot) for row in walk.worsening])
        scale[[CONE, SWAP]] = scale[SHIFT]
        typical = np.array([_quantile(row, 0.5) for row in walk.worsening])
        if spent < 0.03 or not hasattr(self, "_scale"):
            self._scale, self._typical = scale, typical
        scale, typical = self._scale.copy(), self._typical
        if scale[SHIFT]:
            scale[DESTINATION:] = np.minimum(scale[DESTINATION:], P("CAP", 1) * scale[SHIFT])
        firm = P("FIRM", 0.85)
        heat = cooling.fall ** -min(spent / firm, 1) * min(1, (1 - spent) / (1 - firm))
        if P("LIN", 0):
            heat = (1 - spent) ** P("LIN", 0)
        walk.temperature[:] = np.outer(scale * heat, walk.discount)

        effect = np.where(walk.effect[0, :, 1:] > 0, walk.effect[0], walk.effect[1])
        unit = np.where(effect[:, 1] > 0, effect[:, 0] / np.maximum(effect[:, 1], 1), np.inf)
        force = typical[SHIFT] or typical.max() or 1.0
        stiffness = force * P("K0", 0.2) * P("K1", 10) ** min(spent / firm, 1)
        ledger.prices[:, :, STIFFNESS] = np.maximum(np.outer(walk.discount, stiffness / unit**2), 1e-200)
        walk.control[fields.RATE] = P("RATE", 0.05)
        walk.control[fields.FIRMNESS] = np.clip((spent - firm) / (1 - firm) * P("FS", 2), 0, 1)

    def _tune_recourse(self, cooling: Cooling, spent: float, batch: int) -> None:
        streams = self.space.choices.recourse
        if len(streams):
            heat = cooling.hot * P("RH", 1) * cooling.fall**-spent * (1 - spent)
            moves = batch // 4 if self._has_moves else batch
            tune_lanes(self.ledger, streams, self._lanes, self.walk.steps, self.draft.random, heat, moves)
            self.walk.tally[SHARE, fields.TRIED] += moves
            self.record.pending[1] = 1
            take_steps(self.ledger, self.frontier, self.space.choices, self.draft, self.walk, self.record, 0)


def _spread(weights: Array, count: int) -> Array:
    """So many indices, each as often as its weight says."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count)


def _quantile(histogram: Array, share: float) -> float:
    counts = np.cumsum(histogram)
    if not counts[-1]:
        return 0.0
    doublings = (np.searchsorted(counts, share * counts[-1]) + 0.5) / fields.BINS_PER_DOUBLING
    return float(2.0 ** (doublings + fields.LOWEST_DOUBLING))

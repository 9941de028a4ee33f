"""Simulated annealing after Goodfellow and Dimitrakopoulos (2016).

Each neighbourhood's temperature is a quantile of what its own worsening moves lose. While the plan is hot, hard
limits are prices and penalties have rounded corners, so that blocks can pass through full periods. As it freezes, both
take their true shape.
"""

from dataclasses import dataclass, replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.progress import Monitor
from raymine.search import walk as fields
from raymine.search.budget import Budget
from raymine.search.chance import new_state
from raymine.search.moves import CONE, DESTINATION, KINDS, POLICY, SHARE, SHIFT, SWAP, Draft
from raymine.search.recourse import tune_lanes
from raymine.search.walk import new_record, new_walk, take_steps
from raymine.search.workspace import Workspace
from raymine.valuation.ledger import STIFFNESS

_PROBES = 4000  # moves that are priced and not taken, to learn what moves lose
_SOFTNESS = 0.4  # times `hot`: the share of a bound over which a penalty's corner is rounded at first
_STIFFENING = 10.0  # of hard limits and penalties, from hot to freezing
_HOTTEST = 10.0  # times the schedule's temperature
_POLISH = 0.04  # of a cycle
_GRACE = 0.5  # seconds, after an interrupt
_UNBREAKABLE = 1e7  # a wall, in typical losses per typical change of its excess


@dataclass(frozen=True)
class Cooling:
    hot: float = 0.1  # the quantile of worsening moves that gives the first temperature
    fall: float = 100.0  # how many times lower the temperature is when freezing starts
    freeze: float = 0.85  # the share of the cycle after which the temperature goes to 0 and prices turn into walls
    stiffness: float = 0.2  # at first, what overfilling a hard limit by one block costs, in typical losses
    schedule: bool = True  # whether periods may change
    strict: bool = False  # whether hard limits are unbreakable walls throughout


def anneal(
    space: Workspace, plan: Plan, prices: Array | None, cooling: Cooling, budget: Budget, rng: np.random.Generator
) -> Plan:
    """One cycle: the best feasible plan on the way, or else the last. `prices` are guesses for the hard limits."""
    walk, polish = Annealing(space, plan, prices, cooling, rng), replace(cooling, hot=0.05, freeze=0.01, strict=True)
    plan = walk.run(budget.part(1 - _POLISH, budget.work) if space.book.compiled.hard else budget)
    if budget.monitor.interrupt.is_set():  # the cycle's gains are in its hot plan, so freeze that at once
        moment = Monitor()
        moment.start_clock(_GRACE)
        frozen = Annealing(space, walk.current(), None, polish, rng).run(Budget(moment, 0.0, _GRACE))
        return frozen if space.judge(frozen).beats(space.judge(plan)) else plan
    if not space.book.compiled.hard:
        return plan
    return Annealing(space, plan, None, polish, rng).run(budget.part(1.0, _POLISH * budget.work + 2000))


class Annealing:
    """A walk from hot to cold. Its work is counted in moves."""

    def __init__(
        self, space: Workspace, plan: Plan, prices: Array | None, cooling: Cooling, rng: np.random.Generator
    ) -> None:
        self.space, self.plan, self.cooling = space, plan, cooling
        self.ledger = space.open(plan)
        self.frontier = space.frontier(self.ledger)
        self.draft = Draft(np.zeros((256, 4), np.int32), np.zeros(1024, np.int32), new_state(rng))
        self.walk = new_walk(self.ledger, space.problem.sheet.discount, prices)
        self.record = new_record(self.ledger, space.book.share_rows(self.ledger))
        self._lanes = np.zeros((3, self.ledger.sizes.lanes))
        self._has_moves = self._set_mix()
        targets = space.problem.sheet.targets.values()
        has_corners = any(not target.is_hard and target.exponent == 1 for target in targets)
        self._softness = _SOFTNESS * cooling.hot * (has_corners and not cooling.strict)

    def run(self, budget: Budget) -> Plan:
        monitor, walk, record = budget.monitor, self.walk, self.record
        before, known = monitor.latest.moves, monitor.latest.objective
        batch, work = 200, 0
        is_finite = self._calibrate(budget)
        while is_finite and (spent := budget.spent(work)) < 1:
            started = monitor.seconds
            self._set_heat(spent)
            is_finite = self._step(batch) and self._tune_recourse(spent, batch)
            work += batch
            if self.space.sees_all and record.objective[0] > (-np.inf if known is None else known):
                known = float(record.objective[0])
            monitor.report(moves=before + int(walk.tried.sum()), objective=known)
            batch = _next_batch(budget, batch, monitor.seconds - started)
        self.ledger.numbers[:, 0] = 0.0
        is_finite = is_finite and self._step(0)  # if not, judging the current plan names the expression at fault
        if not is_finite or record.objective[0] == -np.inf:
            return self.current()
        plan = replace(self.plan, period=record.period, destination=record.destination, policy=record.policy)
        return self.space.with_shares(plan, record.shares)

    def current(self) -> Plan:
        return self.space.plan_of(self.ledger, self.plan)

    def _step(self, moves: int) -> bool:
        moves *= self._has_moves
        return take_steps(self.ledger, self.frontier, self.space.choices, self.draft, self.walk, self.record, moves)

    def _set_mix(self) -> bool:
        """How often to draw each kind of move. Returns whether there is any."""
        choices, periods = self.space.choices, self.space.problem.periods
        blocks = self.frontier.sizes.sum() * self.cooling.schedule
        mix = np.zeros(KINDS)
        if blocks:
            mix[[SHIFT, CONE, SWAP]] = 0.6, 0.1, 0.3
        if len(choices.own):
            mix[DESTINATION] = 0.2
        if len(choices.clusters):
            mix[POLICY] = np.clip(0.2 * len(choices.clusters) * periods / max(blocks, 1), 0.02, 0.3)
        if len(choices.planned):
            mix[SHARE] = np.clip(10 * choices.planned[:, 1].sum() / max(blocks, 1), 0.02, 0.5)
        if mix.any():
            self.walk.kinds[:] = _spread(mix, len(self.walk.kinds))
        return bool(mix.any())

    def _aim(self) -> None:
        """Draw from the frontier's blocks alike, but for a lean towards the early periods, which count for more."""
        sizes, discount = self.frontier.sizes, self.walk.discount
        if sizes.any():
            weight = np.repeat(np.append(discount, discount[-1]), 2) ** 0.5
            self.draft.rows[:] = _spread((sizes + 0.03 * sizes.mean()) * weight, len(self.draft.rows))

    def _calibrate(self, budget: Budget) -> bool:
        """Learn each neighbourhood's losses, and how far a move shifts each hard limit's excess."""
        walk, probing = self.walk, budget.part(0.05, _PROBES)
        self._aim()
        walk.control[fields.PROBING], done = 1, 0
        self.ledger.numbers[:, 0] = self._softness
        while done == 0 or not probing.is_over(done):
            if not self._step(_PROBES // 8):
                return False
            done += _PROBES // 8
        walk.control[fields.PROBING] = 0
        self._first = np.array([_quantile(row, self.cooling.hot) for row in walk.worsening])
        medians = np.array([_quantile(row, 0.5) for row in walk.worsening])
        self._first[[CONE, SWAP]] = self._first[SHIFT]
        if self._first[SHIFT]:  # or destinations would change faster than the schedule can follow
            self._first[DESTINATION:] = np.minimum(self._first[DESTINATION:], _HOTTEST * self._first[SHIFT])
        self._typical = medians[SHIFT] or medians.max() or 1.0
        self._first[self._first == 0] = self._typical * self.cooling.hot
        return True

    def _set_heat(self, spent: float) -> None:
        walk, cooling = self.walk, self.cooling
        self._aim()
        cooled, frozen = min(spent / cooling.freeze, 1), max((spent - cooling.freeze) / (1 - cooling.freeze), 0)
        walk.temperature[:] = np.outer(self._first * cooling.fall**-cooled * (1 - frozen), walk.discount)

        effect = np.where(walk.effect[0, :, 1:] > 0, walk.effect[0], walk.effect[1])
        unit = np.where(effect[:, 1] > 0, effect[:, 0] / np.maximum(effect[:, 1], 1), 1.0)
        stiffness = np.outer(walk.discount, self._typical / unit**2)
        self.ledger.prices[:, :, STIFFNESS] = stiffness * cooling.stiffness * _STIFFENING**cooled
        walk.control[fields.FIRMNESS] = min(2 * frozen, 1)
        self.ledger.numbers[:, 0] = self._softness * _STIFFENING**-cooled * max(1 - 3 * frozen, 0)
        if cooling.strict:
            walk.control[fields.FIRMNESS] = 1
            np.maximum(walk.pressure, _UNBREAKABLE * self._typical / unit, out=walk.pressure)

    def _tune_recourse(self, spent: float, batch: int) -> bool:
        streams = self.space.choices.recourse
        if len(streams):
            heat = self.cooling.hot * self.cooling.fall**-spent * (1 - spent)
            moves = batch // 4 + 1 if self._has_moves else batch
            tune_lanes(self.ledger, streams, self._lanes, self.walk.steps, self.draft.random, heat, moves)
            self.walk.tried[SHARE] += moves
            return self._step(0)
        return True


def _next_batch(budget: Budget, batch: int, seconds: float) -> int:
    """Moves between changes of temperature: enough to hide Python's share, few enough to stop promptly."""
    most = min(max(budget.work / 40, 200), 20_000)
    if budget.end == np.inf:
        return int(most)
    fitting = batch / max(seconds, 1e-6) * np.clip((budget.end - budget.start) / 100, 0.002, 0.03)
    return int(max(min(fitting, 3 * batch, most), 20))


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

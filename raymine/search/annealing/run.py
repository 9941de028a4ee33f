"""One cycle of simulated annealing, after Goodfellow and Dimitrakopoulos (2016).

Each neighbourhood's temperature is a quantile of what its own worsening moves lose. While the plan is hot, hard
limits are prices, and penalties and steps are rounded off, so that blocks can pass through full periods. As it freezes,
all take their true shape.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.progress import Monitor
from raymine.search.annealing import metropolis as fields
from raymine.search.annealing.deferral import defer_excess
from raymine.search.annealing.metropolis import new_chain, run_chain
from raymine.search.annealing.rail.chain import Hauling, take_haul_steps
from raymine.search.annealing.screening import DRAWN, DUE, PASSED, new_screening
from raymine.search.budget import Budget
from raymine.search.local.frontier import sort_members
from raymine.search.local.incumbent import new_incumbent
from raymine.search.local.move_selection import aim, attention, learnt_mix, spread, usual_mix
from raymine.search.local.moves import CONE, DESTINATION, KINDS, POLICY, SHARE, SHIFT, SWAP, new_buffer
from raymine.search.local.recourse import tune_lanes
from raymine.search.local.workspace import Workspace
from raymine.search.mip.trips import improve_trips
from raymine.search.rng import new_state
from raymine.valuation.ledger import BROKEN, OBJECTIVE, STIFFNESS
from raymine.valuation.ledger_factory import excesses

_LEAST_BATCH = 20  # moves
_LEAST_PROBES, _PROBES = 125, 4000  # moves that are priced and not taken, to learn what moves lose
_SOFTNESS = 0.4  # times `hot`: the share of a bound over which a penalty's corner is rounded at first
_HAUL_SOFTNESS = 30.0  # the most with a haul, in blocks of a period
_TRADING = 0.7  # times `hot`: the quantile of what trades lose that gives the temperature with a haul
_REFUND = 0.95  # of what unused capacity costs, until a cycle has half cooled
_STIFFENING = 10.0  # of hard limits and penalties, from hot to freezing
_FAR = 8.0  # typical losses: an excess that costs more is no accident of the heat
_BOOST, _MOST_BOOST = 1.5, 100.0  # of such a limit's stiffness: after each batch, and in all
_RISE = 100.0  # of the wall of a limit that stays broken throughout the freezing, besides its rise by moves
_HOTTEST = 10.0  # times the schedule's temperature, for clusters and shares
_SETTING = 0.3  # of the melting point
_POLISH = 0.04  # of a cycle
_MEMORY = 0.95  # of rewards and efforts, per batch
_GRACE = 0.5  # seconds, after an interrupt
_UNBREAKABLE = 1e7  # a wall, in typical losses per typical change of its excess
_FORBIDDING = 1e3  # times the objective
_MOST_PASSED, _REST = 0.6, 10  # a share of the moves, and batches
_SORT_EVERY = 0.12  # moves, for each block of the frontier
_LEARNT = ("effect", "reward", "effort", "multiplier", "penalty_weight")


@dataclass(frozen=True)
class Cooling:
    hot: float = 0.1  # the quantile of worsening moves that gives the first temperature
    fall: float = 100.0  # how many times lower the temperature is when freezing starts
    freeze: float = 0.85  # the share of the cycle after which the temperature goes to 0 and prices turn into walls
    stiffness: float = 0.2  # at first, what overfilling a hard limit by one block costs, in typical losses
    schedule: bool = True  # whether periods may change
    strict: bool = False  # whether hard limits are unbreakable walls throughout
    forgets: bool = False  # whether only the plans of its freezing count, so that it may end below its start
    learning: float = 0.5  # the power of its reward per effort by which a kind of move is drawn more often
    boundaries: range | None = None  # draw only blocks that could cross from these periods to the next, or back
    ceiling: float | None = None  # of the schedule's first temperature; the others keep their ratios to that
    blends: bool = False  # whether first-in-first-out piles are valued as blends, which is far quicker


class RunProgress(NamedTuple):
    """How far a cycle has come and what it has learnt, which is all that it takes to go on elsewhere."""

    spent: float  # the share of the cycle
    first: Array  # [kind]: the temperatures at its start
    typical: float  # what a worsening move loses
    load: Array  # [period or unmined]: how often blocks are drawn there
    effect: Array  # the rest are as in a `Chain`
    reward: Array
    effort: Array
    multiplier: Array
    penalty_weight: Array


def anneal(
    space: Workspace,
    plan: Plan,
    prices: Array | None,
    cooling: Cooling,
    budget: Budget,
    rng: np.random.Generator,
    heat: RunProgress | None = None,
) -> Plan:
    """One cycle, or with `heat` the rest of one: the best feasible plan on the way, or else the last.

    `prices` are guesses for the hard limits.
    """
    chain, share = AnnealingRun(space, plan, prices, cooling, rng, heat), _POLISH
    if heat:
        share = min(_POLISH / max(1 - heat.spent, _POLISH), 0.5)
    polish = replace(cooling, hot=0.05, freeze=0.01, strict=True, forgets=False)
    has_limits = bool(space.ledgers.compiled.hard or space.problem.flowsheet.transport)
    plan = chain.run(budget.part(1 - share, budget.work) if has_limits else budget)
    if budget.monitor.interrupt.is_set():  # the cycle's gains are in its hot plan, so freeze that at once
        moment = Monitor()
        moment.start_clock(_GRACE)
        frozen = AnnealingRun(space, chain.current(), None, polish, rng).run(Budget(moment, 0.0, _GRACE))
        return frozen if space.evaluate(frozen).beats(space.evaluate(plan)) else plan
    if not has_limits:
        return plan
    if cooling.schedule and chain.is_finite:
        plan = _feasible_outcome(chain, plan, rng)
    plan = improve_trips(space, plan, budget.part(0.5))
    return AnnealingRun(space, plan, None, polish, rng).run(budget.part(1.0, share * budget.work + 2000))


def _feasible_outcome(cycle: "AnnealingRun", best: Plan, rng: np.random.Generator) -> Plan:
    """A cycle may end just over a hard maximum, far above its best feasible plan. Its gains must not be lost."""
    space, ledger, recorded = cycle.space, cycle.ledger, cycle.incumbent.objective[0]
    if best.haul or space.schedule_is_fixed or not ledger.counts[BROKEN] or ledger.totals[OBJECTIVE] <= recorded:
        return best
    deferred = defer_excess(space, cycle.current(), rng)
    return deferred if space.value_of(deferred) > recorded else best


class AnnealingRun:
    """A walk from hot to cold. Its work is counted in moves. A `window` is a mask of the periods that it may change."""

    def __init__(
        self,
        space: Workspace,
        plan: Plan,
        prices: Array | None,
        cooling: Cooling,
        rng: np.random.Generator,
        heat: RunProgress | None = None,
        window: Array | None = None,
    ) -> None:
        space = space.blended(plan) if cooling.blends else space
        self.space, self.plan, self.cooling = space, plan, cooling
        self.choices = space.choices if window is None else space.choices_within(plan, window)
        self.ledger = space.open(plan)
        self.hauling = Hauling(space.ledgers, self.ledger, plan, plan.haul) if plan.haul else None
        self.frontier = space.frontier(self.ledger)
        self.buffer = new_buffer(space.problem.periods, new_state(rng))
        self.chain = new_chain(self.ledger, space.problem.flowsheet.discount, prices)
        if self.hauling:  # with prices for stranding and for the trains' hours
            self.chain = self.chain._replace(multiplier=np.pad(self.chain.multiplier, ((0, 0), (0, 2))))
        self.incumbent = new_incumbent(self.ledger, space.ledgers.share_rows(self.ledger))
        self.screening, self._rest, self._sort_at = new_screening(self.ledger), 0, 0.0
        self.is_finite, self._is_calibrated = True, heat is not None
        self._first: Array
        self._frozen, self._boost = 0.0, np.ones_like(self.chain.penalty_weight)
        self._spent, self._first, self._typical = heat[:3] if heat else (0.0, np.zeros(KINDS), 1.0)
        for name in _LEARNT if heat else ():
            getattr(self.chain, name)[:] = getattr(heat, name)
        self._lanes = np.zeros((3, self.ledger.sizes.lanes))
        self._mix = usual_mix(space, self.frontier, cooling.schedule, self.choices)
        self._has_moves = bool(self._mix.any())
        self._learn()
        corners = space.ledgers.compiled.dual_ratios
        for corner, column in corners.items():
            self.ledger.numbers[:, column] = space.dual_ratios.get(corner, 0.0)
        self._softness = _SOFTNESS * cooling.hot * (space.ledgers.compiled.softens and not cooling.strict)
        if self.hauling:
            self._softness = min(self._softness, _HAUL_SOFTNESS * space.problem.periods / space.problem.block_count)

    @property
    def heat(self) -> RunProgress:
        load = attention(self.frontier, self.chain.discount).reshape(-1, 2).sum(axis=1)
        return RunProgress(
            self._spent, self._first, self._typical, load, *(getattr(self.chain, name) for name in _LEARNT)
        )

    def run(self, budget: Budget, until: float = 1.0) -> Plan:
        """Spend the budget on cooling as far as a share of the cycle."""
        monitor, chain, incumbent = budget.monitor, self.chain, self.incumbent
        before = monitor.latest.moves
        batch, work, start = 200 if budget.end == np.inf else _LEAST_BATCH, 0, self._spent
        incumbent.objective[0] = np.inf if self.cooling.forgets else -np.inf
        is_finite = self._is_calibrated or self._calibrate(budget)
        while is_finite and start < until and (used := budget.spent(work)) < 1:
            started = monitor.seconds
            spent = self._spent = start + (until - start) * used
            self._set_heat(spent)
            if spent > self.cooling.freeze:
                self._start_recording()
            is_finite = self._step(batch) and self._tune_recourse(spent, batch)
            work += batch
            value = incumbent.objective[0] if incumbent.objective[0] < np.inf else -np.inf
            self.space.report_value(monitor, value, before + int(chain.tried.sum()) - monitor.latest.moves)
            batch = _next_batch(budget, until - start, batch, monitor.seconds - started)
        self.ledger.numbers[:, 0] = 0.0
        self._start_recording()
        self._spent = self._spent if monitor.must_stop else until
        self.is_finite = is_finite and self._step(0)  # if not, judging the current plan names the expression at fault
        if not self.is_finite or incumbent.objective[0] == -np.inf:
            return self.current()
        return replace(self.space.recorded(incumbent, self.plan), haul=self.hauling.recorded if self.hauling else None)

    def current(self) -> Plan:
        return replace(
            self.space.plan_of(self.ledger, self.plan), haul=self.hauling.current() if self.hauling else None
        )

    def _start_recording(self) -> None:
        if self.incumbent.objective[0] == np.inf:
            self.incumbent.objective[0] = -np.inf

    def _step(self, moves: int) -> bool:
        moves *= self._has_moves
        parts = self.ledger, self.frontier, self.choices, self.buffer, self.chain, self.incumbent
        if haul := self.hauling:
            return take_haul_steps(*parts, haul.queues, haul.fleet, haul.recorded, moves)
        return run_chain(*parts, self.screening, moves)

    def _learn(self) -> None:
        chain = self.chain
        if self._has_moves:
            chain.kinds[:] = spread(
                learnt_mix(self._mix, chain.reward, chain.effort, self.cooling.learning), len(chain.kinds)
            )
        chain.reward[:], chain.effort[:] = _MEMORY * chain.reward, _MEMORY * chain.effort

    def _choose_sieve(self) -> None:
        """It rests for some batches whenever it has let most moves through."""
        counts = self.screening.counts
        if counts[PASSED] > _MOST_PASSED * counts[DRAWN]:
            self._rest, counts[DUE] = _REST, 0
        self.chain.control[fields.SCREENING] = self.space.can_screen and not (
            self._rest or self.chain.control[fields.EXACT]
        )
        self._rest, counts[:DUE] = max(self._rest - 1, 0), 0

    def _aim(self) -> None:
        aim(self.buffer, self.frontier, self.chain.discount, self.cooling.boundaries, self.choices.is_free)

    def _calibrate(self, budget: Budget) -> bool:
        """Learn each neighbourhood's losses, and how far a move shifts each hard limit's excess."""
        chain, probing = self.chain, budget.part(0.05, _PROBES)
        self._aim()
        chain.control[fields.PROBING], done = 1, 0
        self.ledger.numbers[:, 0] = self._softness
        while done == 0 or not probing.is_over(done):
            batch = min(max(done, _LEAST_PROBES), _PROBES // 8, _PROBES - done)
            if not self._step(batch):
                return False
            done += batch
        chain.control[fields.PROBING] = 0
        self._forget_forbidden_moves()
        self._first = np.array([_quantile(row, self.cooling.hot) for row in chain.worsening])
        medians = np.array([_quantile(row, 0.5) for row in chain.worsening])
        if self.hauling:  # a shift upsets the tonnages, so trades do the work, and they lose far less
            trades = chain.worsening[SWAP] + chain.worsening[DESTINATION]
            self._first[: DESTINATION + 1] = _quantile(trades, _TRADING * self.cooling.hot)
            medians[SHIFT] = _quantile(trades, 0.5)
        self._first[[CONE, SWAP]] = self._first[SHIFT]
        if self._first[SHIFT]:  # or destinations would change faster than the schedule can follow
            self._first[POLICY:] = np.minimum(self._first[POLICY:], _HOTTEST * self._first[SHIFT])
            self._first[DESTINATION] = min(self._first[DESTINATION], self._first[SHIFT])
        self._typical = medians[SHIFT] or medians.max() or 1.0
        self._first[self._first == 0] = self._typical * self.cooling.hot
        self._first *= min((self.cooling.ceiling or np.inf) / self._first[SHIFT], 1.0)
        return True

    def _forget_forbidden_moves(self) -> None:
        """A loss far beyond the whole plan's value is a way to forbid something, and must set no temperature."""
        worsening = self.chain.worsening
        usual = max(abs(self.ledger.totals[OBJECTIVE]), _FORBIDDING * _quantile(worsening.sum(axis=0), 0.1))
        worsening[:, _loss_in(np.arange(fields.BINS)) > _FORBIDDING * usual] = 0.0

    @property
    def _fall(self) -> float:
        """Smoothed shapes set a little below their melting point, so any time spent colder is lost."""
        cooling, setting = self.cooling, _SETTING * self.space.melting_point
        if cooling.strict or not cooling.schedule or not setting:
            return cooling.fall
        return float(min(max(self._first[SHIFT] / setting, 2), cooling.fall))

    def _set_heat(self, spent: float) -> None:
        chain, cooling = self.chain, self.cooling
        if len(self.frontier.cursor) and chain.tried.sum() >= self._sort_at:
            sort_members(self.frontier)
            self._sort_at = chain.tried.sum() + _SORT_EVERY * self.frontier.sizes.sum()
        self._aim()
        self._learn()
        self._choose_sieve()
        cooled, frozen = min(spent / cooling.freeze, 1), max((spent - cooling.freeze) / (1 - cooling.freeze), 0)
        chain.temperature[:] = np.outer(self._first * self._fall**-cooled * (1 - frozen), chain.discount)

        effect = np.where(chain.effect[0, :, 1:] > 0, chain.effect[0], chain.effect[1])
        unit = np.where(effect[:, 1] > 0, effect[:, 0] / np.maximum(effect[:, 1], 1), 1.0)
        stiffness = np.outer(chain.discount, self._typical / unit**2)
        stiffness = stiffness * cooling.stiffness * _STIFFENING**cooled
        excess = excesses(self.ledger).clip(min=0)
        if 0.1 < cooled < 1:  # a whole cluster may swing a limit far beyond what its price can follow
            is_far = 0.5 * stiffness * self._boost * excess**2 > _FAR * self._typical * chain.discount[:, None]
            self._boost[is_far & (self._boost < _MOST_BOOST)] *= _BOOST
        self.ledger.prices[:, :, STIFFNESS] = stiffness * self._boost
        chain.control[fields.FIRMNESS] = min(2 * frozen, 1)
        self.ledger.numbers[:, 0] = self._softness * _STIFFENING**-cooled * max(1 - 3 * frozen, 0)
        if self.hauling:
            stranding = self._typical * cooling.stiffness * _STIFFENING**cooled * (not cooling.strict)
            self.hauling.ease(_REFUND * min(2 - 2 * cooled, 1), stranding)
        if frozen > self._frozen:
            chain.penalty_weight[excess > 0] *= _RISE ** (frozen - self._frozen)
            self._frozen = frozen
        if cooling.strict:
            chain.control[fields.FIRMNESS] = 1
            np.maximum(chain.penalty_weight, _UNBREAKABLE * self._typical / unit, out=chain.penalty_weight)

    def _tune_recourse(self, spent: float, batch: int) -> bool:
        streams = self.choices.recourse
        if len(streams):
            heat = self.cooling.hot * self.cooling.fall**-spent * (1 - spent)
            moves = batch // 4 + 1 if self._has_moves else batch
            tune_lanes(self.ledger, streams, self._lanes, self.chain.steps, self.buffer.random, heat, moves)
            self.chain.tried[SHARE] += moves
            return self._step(0)
        return True


def _next_batch(budget: Budget, share: float, batch: int, seconds: float) -> int:
    """Moves between changes of temperature: enough to hide Python's share, few enough to stop promptly.

    The budget is for a `share` of the cycle. What is learnt fades by batches, so a leg's are as long as the cycle's.
    """
    most = min(max(budget.work / share / 40, 200), 20_000)
    if budget.end == np.inf:
        return int(most)
    fitting = batch / max(seconds, 1e-6) * np.clip((budget.end - budget.start) / share / 100, 0.002, 0.03)
    return int(max(min(fitting, 3 * batch, most), _LEAST_BATCH))


def _quantile(histogram: Array, share: float) -> float:
    counts = np.cumsum(histogram)
    if not counts[-1]:
        return 0.0
    return float(_loss_in(np.asarray(np.searchsorted(counts, share * counts[-1]))))


def _loss_in(bins: Array) -> Array:
    return 2.0 ** ((bins + 0.5) / fields.BINS_PER_DOUBLING + fields.LOWEST_DOUBLING)

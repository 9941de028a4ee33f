"""An annealing run: one pass from hot to frozen, after Goodfellow and Dimitrakopoulos (2016).

While the plan is hot, hard limits have prices, and the corners of penalties and the steps of expressions are rounded
off, so that blocks can pass through full periods. As the temperature falls, corners sharpen, and the penalty on hard
limits rises until no move may break one.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.progress import Monitor
from raymine.search.annealing.calibration import find_first_temperatures
from raymine.search.annealing.chain import EXACT, FIRMNESS, IN_TURN, PACE, PROBING, SCREENING, new_chain
from raymine.search.annealing.cooling import PARAMETERS, Cooling
from raymine.search.annealing.deferral import defer_excess
from raymine.search.annealing.metropolis import run_chain
from raymine.search.annealing.pacing import PARAMETERS as PACING
from raymine.search.annealing.pacing import Pacing
from raymine.search.annealing.rail_pricing import ease_trains
from raymine.search.annealing.screening import ScreeningSwitch, find_rates, new_screening
from raymine.search.annealing.shaping import Shaping
from raymine.search.annealing.walls import WallMoves
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.cuts import cut_plan
from raymine.search.local.floor_moves import enlarge_buffer
from raymine.search.local.frontier import sort_members
from raymine.search.local.fronts.fitting import fit_to_phases, mark_reserves
from raymine.search.local.incumbent import new_incumbent, read_incumbent
from raymine.search.local.move_registry import CHANGES_SCHEDULE, KINDS, PREPARED, SHIFT
from raymine.search.local.move_selection import adapt_mix, aim_draws, make_usual_mix, spread, weigh_frontier_rows
from raymine.search.local.rail.state import make_rail, read_rail
from raymine.search.local.recourse import tune_lanes
from raymine.search.local.regions import Territory
from raymine.search.local.trials import make_trial
from raymine.search.mip.trips import improve_trips, refit_rail_quickly
from raymine.search.storable import storable
from raymine.valuation.ledger import (
    BROKEN,
    EXACT_PENALTY,
    MULTIPLIER,
    OBJECTIVE,
    STIFFNESS,
    WITHOUT_ROOM,
    find_marginals,
    is_feasible,
)
from raymine.valuation.ledger_factory import read_excesses

LEARNT_BY_KIND, LEARNT_BY_PERIOD = ("effect", "reward", "effort"), ("multiplier", "penalty_weight", "rail_prices")


@storable
class RunProgress(NamedTuple):
    """How far a run has come and what it has learnt, which is all that it takes to go on elsewhere."""

    spent: float  # the share of the run
    first_temperatures: Array  # [kind]
    typical_loss: float
    load: Array  # [period or unmined]: how often blocks are drawn there
    learnt: dict[str, Array]  # fields of its `Chain`
    weights: Array | None  # [block]: of its breaches; None without a `mining_width` or a hard `sink_rate`


def anneal(
    context: SearchContext,
    plan: Plan,
    prices: Array | None,
    cooling: Cooling,
    budget: Budget,
    rng: np.random.Generator,
    progress: RunProgress | None = None,
) -> Plan:
    """One run from a plan, or with `progress` the rest of one: the best feasible plan on the way, or else the last.

    `prices` [period, hard limit] are guesses at the shadow prices. The budget's work is moves.
    """
    run, share, evaluator = (
        AnnealingRun(context, plan, prices, cooling, rng, progress),
        PARAMETERS.polish,
        context.evaluator,
    )
    if progress:
        share = min(share / max(1 - progress.spent, share), 0.5)
    polish = make_polish(cooling)
    has_limits = bool(evaluator.ledgers.compiled.hard or context.problem.flowsheet.transport or run.trial.room)
    plan = run.cool(budget.part(1 - share, budget.work) if has_limits else budget)
    if budget.monitor.interrupt.is_set():  # the run's gains are in its hot plan, so freeze that at once
        hot, moment = _cut_last_plan(run, rng) if run.trial.room else run.current(), Monitor()
        moment.start_clock(PARAMETERS.grace)
        frozen = AnnealingRun(context, hot, None, polish, rng).cool(Budget(moment, 0.0, PARAMETERS.grace))
        return frozen if evaluator.evaluate(frozen).beats(evaluator.evaluate(plan)) else plan
    if not has_limits:
        return plan
    if cooling.schedule and run.is_finite:
        plan = _rescue_last_plan(run, plan, budget, rng)
    plan = improve_trips(evaluator, plan, budget.part(0.5))
    return AnnealingRun(context, plan, None, polish, rng).cool(budget.part(1.0, share * budget.work + 2000))


def make_polish(cooling: Cooling) -> Cooling:
    """The cooling of a last, cold run that may break no hard limit."""
    return replace(cooling, hot=0.05, freeze=0.01, strict=True, forgets=False, melts=False)


def _rescue_last_plan(run: "AnnealingRun", best: Plan, budget: Budget, rng: np.random.Generator) -> Plan:
    """A run may end just over a hard maximum or with a few breaches, far above its best feasible plan.

    Its gains must not be lost. Cutting a plan anew costs much, so a run that has room to keep first gets a little
    longer.
    """
    context, ledger, best_value = run.context, run.ledger, run.incumbent.objective[0]
    if context.space.schedule_is_fixed or (run.trial.rail and not (run.trial.room or run.trial.fronts)):
        return best
    if not (ledger.counts[BROKEN] or ledger.counts[WITHOUT_ROOM]) or ledger.totals[OBJECTIVE] <= best_value:
        return best
    if run.trial.room:
        best = run.repeat_freezing(budget.part(0.5, PARAMETERS.polish * budget.work))
        best_value = run.incumbent.objective[0]
        if not run.is_finite or (is_feasible(ledger) and best_value > -np.inf):
            return best
    if run.trial.fronts and not run.trial.room:
        return run.restore_limits(budget)
    mended = _cut_last_plan(run, rng) if run.trial.room else defer_excess(context, run.current(), rng)
    if best_value == -np.inf and ledger.counts[WITHOUT_ROOM]:
        return mended
    return mended if context.evaluator.value_of(mended) > best_value else best


def _cut_last_plan(run: "AnnealingRun", rng: np.random.Generator) -> Plan:
    if run.context.space.schedule_is_fixed or not run.is_finite:
        return run.current()
    return refit_rail_quickly(run.context.evaluator, cut_plan(run.context, run.current()), rng)


class AnnealingRun:
    """A Metropolis chain with its cooling, as for `anneal`.

    A `window` is a mask of the periods that it may change, and a `territory` says what it may change in them.
    """

    def __init__(
        self,
        context: SearchContext,
        plan: Plan,
        prices: Array | None,
        cooling: Cooling,
        rng: np.random.Generator,
        progress: RunProgress | None = None,
        window: Array | None = None,
        territory: Territory | None = None,
    ) -> None:
        self._critical_temperature, context = context.critical_temperature, context.under(plan.strategy)
        context = replace(context, evaluator=context.evaluator.blending) if cooling.blends else context
        problem, space, ledgers, fronts = context.problem, context.space, context.evaluator.ledgers, None
        if problem.has_phases and not space.schedule_is_fixed:
            fitted, fronts = fit_to_phases(space.ground, plan, cooling.sketches)
            plan = plan if fitted is plan else refit_rail_quickly(context.evaluator, fitted, rng)
        self.context, self.plan, self.cooling = context, plan, cooling
        self.ledger = context.evaluator.open(plan)
        if territory:
            self.ledger = self.ledger._replace(sizes=self.ledger.sizes._replace(mirrors=territory.mirrors))
        choices = space.choices if window is None else space.restrict_choices(plan, window, territory)
        self.trial = make_trial(space, self.ledger, rng, choices=choices)._replace(rail=make_rail(ledgers, plan))
        self._shaping = None
        if problem.needs_room:
            spent, weights = (progress.spent, progress.weights) if progress else (0.0, None)
            self._shaping = Shaping(ledgers.floors, self.ledger, cooling, spent, weights)
            buffer = enlarge_buffer(self.trial.buffer, space.movable & ~problem.is_phased)
            self.trial = self.trial._replace(room=self._shaping.room, buffer=buffer)
        if fronts:
            blocks = np.zeros((len(self.trial.buffer.blocks) + len(fronts.order), 4), np.int32)
            self.trial = self.trial._replace(fronts=fronts, buffer=self.trial.buffer._replace(blocks=blocks))
        self.chain = new_chain(self.ledger, problem.flowsheet.discount, prices)
        self.incumbent = new_incumbent(self.ledger, ledgers.share_rows(self.ledger))
        self.screening = new_screening(self.ledger)
        self.is_finite = True  # whether every plan on the way has had a value

        self._switch = ScreeningSwitch(self.screening, ledgers.compiled.stocks_are_free and space.has_many_blocks)
        self._is_calibrated = progress is not None
        self._first: Array
        self._spent, self._first, self._typical = progress[:3] if progress else (0.0, np.zeros(len(KINDS)), 1.0)
        for name, learnt in progress.learnt.items() if progress else ():
            getattr(self.chain, name)[:] = learnt
        self._frozen, self._boost = 0.0, np.ones_like(self.chain.penalty_weight)
        self._lane_scratch, self._recourse_moves, self._sort_at = np.zeros((3, ledgers.lanes)), 0, 0.0
        self._mix = make_usual_mix(space, self.trial, cooling.schedule)
        self._has_moves = bool(self._mix.any())
        self._learn_mix()
        self._walls, self._wall_credit, self._wall_work = None, 0.0, 0
        self._is_shaping = bool(self._shaping and self._mix[SHIFT] and not cooling.strict)
        self._is_pacing = bool(fronts and cooling.schedule and not cooling.strict and not self._mix[SHIFT])
        if self.trial.room and self._mix[SHIFT] and space.has_many_blocks:
            self._walls = WallMoves(self.trial, self.trial.room, self.screening, rng)

        for corner, column in ledgers.compiled.dual_ratios.items():
            self.ledger.numbers[:, column] = context.guidance.dual_ratios.get(corner, 0.0)
        self._softness = PARAMETERS.softness * cooling.hot * (ledgers.compiled.softens and not cooling.strict)
        if self.trial.rail:
            self._softness = min(self._softness, PARAMETERS.rail_softness * problem.periods / problem.block_count)

    @property
    def progress(self) -> RunProgress:
        load = weigh_frontier_rows(self.trial.frontier, self.chain.discount).reshape(-1, 2).sum(axis=1)
        learnt = {name: getattr(self.chain, name) for name in (*LEARNT_BY_KIND, *LEARNT_BY_PERIOD)}
        return RunProgress(
            self._spent, self._first, self._typical, load, learnt, self.trial.room and self.trial.room.weight
        )

    def current(self) -> Plan:
        """The chain's plan, which may break hard limits."""
        return self._complete(self.context.evaluator.read_plan(self.ledger, self.plan), False)

    def _complete(self, plan: Plan, is_best: bool) -> Plan:
        """Add what the ledger does not hold."""
        plan = read_rail(self.trial.rail, plan, best=is_best)
        return mark_reserves(self.context.problem, plan) if self.trial.fronts else plan

    def cool(self, budget: Budget, until: float = 1.0) -> Plan:
        """Cool as far as a share of the run within the budget. Returns the best feasible plan, or else the last."""
        monitor, incumbent, evaluator = budget.monitor, self.incumbent, self.context.evaluator
        before = monitor.latest.moves
        batch, work, start = 200 if budget.end == np.inf else PARAMETERS.least_batch, 0, self._spent
        if self.cooling.forgets and incumbent.objective[0] == -np.inf:
            incumbent.objective[0] = np.inf
        is_finite = self._is_calibrated or self._calibrate(budget)
        while is_finite and start < until and (used := budget.spent(work)) < 1:
            started = monitor.seconds
            spent = self._spent = start + (until - start) * used
            self._prepare_batch(spent)
            if spent > self.cooling.freeze:
                self._start_recording()
            is_finite = self._try_moves(batch) and self._tune_recourse(spent, batch)
            moves = self._wall_work
            is_finite = is_finite and self._shift_walls(batch, budget)
            work += batch + self._wall_work - moves
            value = incumbent.objective[0] if incumbent.objective[0] < np.inf else -np.inf
            evaluator.report_value(monitor, value, before + self._moves - monitor.latest.moves)
            batch = _size_next_batch(budget, until - start, batch, monitor.seconds - started)
            if self._is_pacing and spent > self.cooling.freeze and self.ledger.counts[BROKEN]:
                batch = min(batch, PACING.batch)
        self.ledger.numbers[:, 0] = 0.0
        self._start_recording()
        self._spent = self._spent if monitor.must_stop else until
        self.is_finite = is_finite and self._try_moves(0)  # if not, evaluating the plan names the expression at fault
        if not self.is_finite or incumbent.objective[0] == -np.inf:
            return self.current()
        return self._complete(read_incumbent(evaluator, incumbent, self.plan), True)

    def repeat_freezing(self, budget: Budget) -> Plan:
        """Freeze once more, with all that the run has learnt. Returns as `cool` does."""
        self._spent, self._frozen, self._is_calibrated = self.cooling.freeze, 0.0, True
        return self.cool(budget)

    def restore_limits(self, budget: Budget) -> Plan:
        """Go on frozen for a moment, whatever time is left, until the hard limits hold. Returns as `cool` does."""
        for _ in range(PACING.most_batches * self.context.problem.periods):
            self._prepare_batch(1 - 1e-9)
            if not self._try_moves(PACING.batch) or is_feasible(self.ledger) or budget.monitor.must_stop:
                break
        self._is_calibrated = True
        return self.cool(budget, self._spent)

    def price_at_margin(self, multiplier: Array) -> None:
        """End the run, and leave in its `screening` what more feed is worth at [period, hard limit] shadow prices."""
        self.ledger.numbers[:, 0] = self._softness
        self._try_moves(0)
        self.ledger.prices[:, :, MULTIPLIER], self.ledger.prices[:, :, STIFFNESS] = multiplier, 1e-100
        self.ledger.prices[:, :, EXACT_PENALTY] = 0.0
        if len(self.ledger.marginal):
            find_marginals(self.ledger)
        find_rates(self.ledger, self.screening, self.trial.choices.is_free)

    @property
    def _moves(self) -> int:
        return int(self.chain.tried.sum()) + self._recourse_moves + self._wall_work

    def _start_recording(self) -> None:
        if self.incumbent.objective[0] == np.inf:
            self.incumbent.objective[0] = -np.inf

    def _try_moves(self, moves: int) -> bool:
        return run_chain(self.trial, self.chain, self.incumbent, self.screening, moves * self._has_moves)

    def _shift_walls(self, batch: int, budget: Budget) -> bool:
        """Wall moves take their turn between batches, since each is a closure problem."""
        if not (self._walls and self._shaping):
            return True
        self._wall_credit += batch * self._shaping.wall_effort
        is_finite, only_prepared = True, self.chain._replace(kinds=np.full(1, PREPARED, np.int8))
        while is_finite and self._wall_credit > 0 and not budget.is_over():
            count, effort = self._walls.prepare(self.chain.discount)
            self._wall_credit, self._wall_work = self._wall_credit - effort, self._wall_work + effort
            is_finite = not count or run_chain(self.trial, only_prepared, self.incumbent, self.screening, count)
        return is_finite

    def _learn_mix(self) -> None:
        chain = self.chain
        if self._has_moves:
            mix = adapt_mix(self._mix, chain.reward, chain.effort, self.cooling.learning)
            chain.kinds[:] = spread(mix, len(chain.kinds))
        chain.reward[:], chain.effort[:] = PARAMETERS.memory * chain.reward, PARAMETERS.memory * chain.effort

    def _aim(self) -> None:
        trial = self.trial
        aim_draws(trial.buffer, trial.frontier, self.chain.discount, self.cooling.boundaries, trial.choices.is_free)

    def _calibrate(self, budget: Budget) -> bool:
        """Learn what each kind of move loses, and how far a move shifts each hard limit's excess."""
        chain, most = self.chain, PARAMETERS.probes
        probing = budget.part(0.05, most)
        self._aim()
        chain.control[PROBING], done = 1, 0
        self.ledger.numbers[:, 0] = self._softness
        while done == 0 or not probing.is_over(done):
            batch = min(max(done, PARAMETERS.least_probes), most // 8, most - done)
            if not self._try_moves(batch):
                return False
            done += batch
        chain.control[PROBING] = 0
        objective = self.ledger.totals[OBJECTIVE]
        self._first, self._typical = find_first_temperatures(chain.worsening, objective, self.cooling)
        if self._shaping and self._is_shaping:
            self._typical = self._shaping.find_worth(self._typical, self.context.problem.flowsheet)
        return True

    @cached_property
    def _pacing(self) -> Pacing:
        limits = self.context.evaluator.ledgers.compiled.hard
        return Pacing(self.ledger, limits, self.context.problem.flowsheet, self.cooling, self._typical)

    @property
    def _fall(self) -> float:
        """Shapes under `smoothing` set a little below their critical temperature, so any time spent colder is lost."""
        cooling, lowest = self.cooling, PARAMETERS.lowest_shaping * self._critical_temperature
        if cooling.strict or not cooling.schedule or not lowest:
            return cooling.fall
        return float(min(max(self._first[SHIFT] / lowest, 2), cooling.fall))

    def _prepare_batch(self, spent: float) -> None:
        """Set all that depends on the share of the run that is spent."""
        chain, cooling, frontier = self.chain, self.cooling, self.trial.frontier
        if len(frontier.cursor) and self._moves >= self._sort_at:
            sort_members(frontier)
            self._sort_at = self._moves + PARAMETERS.sort_every * frontier.sizes.sum()
        self._aim()
        self._learn_mix()
        chain.control[SCREENING] = self._switch.choose() and not chain.control[EXACT]
        cooled, frozen = min(spent / cooling.freeze, 1), max((spent - cooling.freeze) / (1 - cooling.freeze), 0)
        chain.temperature[:] = np.outer(self._first * self._fall**-cooled * (1 - frozen), chain.discount)
        if self._shaping:
            self._shaping.reprice(spent, self._typical * chain.discount)
        if self._shaping and self._is_shaping:
            heat = self._shaping.find_temperature(cooled) * (1 - frozen)
            chain.temperature[CHANGES_SCHEDULE] = heat * self._typical * chain.discount
        if self.trial.fronts:
            self._pacing.limit_moves(self.trial.fronts, 1.0 if cooling.strict else cooled)
        if self._is_pacing:
            chain.temperature[CHANGES_SCHEDULE] = self._pacing.find_temperature(cooled) * (1 - frozen) * chain.discount
        self.ledger.numbers[:, 0] = self._softness * PARAMETERS.stiffening**-cooled * max(1 - 3 * frozen, 0)
        self._stiffen_limits(cooled, frozen)

    def _stiffen_limits(self, cooled: float, frozen: float) -> None:
        """The two are the shares that are done, of the cooling and of the freezing."""
        chain, cooling, growth = self.chain, self.cooling, PARAMETERS.stiffening**cooled
        effect = np.where(chain.effect[0, :, 1:] > 0, chain.effect[0], chain.effect[1])
        unit = np.where(effect[:, 1] > 0, effect[:, 0] / np.maximum(effect[:, 1], 1), 1.0)  # a move's change of excess
        stiffness = np.outer(chain.discount, self._typical / unit**2) * cooling.stiffness * growth
        excess = read_excesses(self.ledger).clip(min=0)
        if self._shaping and self._is_shaping:
            stiffness *= self._shaping.soften_limits(cooled)
            chain.control[[PACE, IN_TURN]] = (
                self._shaping.pace_multipliers(cooled),
                self._shaping.hurry_penalties(frozen),
            )
        elif self._is_pacing:
            stiffness = np.outer(chain.discount, self._pacing.find_stiffness(cooled, unit))
            chain.control[[PACE, IN_TURN]] = self._pacing.steer_prices(frozen)
        elif 0.1 < cooled < 1:  # a whole cluster may swing a limit far beyond what its multiplier can follow
            far = PARAMETERS.far_excess * self._typical * chain.discount[:, None]
            is_far = 0.5 * stiffness * self._boost * excess**2 > far
            self._boost[is_far & (self._boost < PARAMETERS.most_boost)] *= PARAMETERS.boost
        self.ledger.prices[:, :, STIFFNESS] = stiffness * self._boost
        chain.control[FIRMNESS] = 1 if cooling.strict else min(2 * frozen, 1)
        if frozen > self._frozen and not (self._is_shaping or self._is_pacing):
            chain.penalty_weight[excess > 0] *= PARAMETERS.penalty_rise ** (frozen - self._frozen)
            self._frozen = frozen
        if cooling.strict:
            np.maximum(chain.penalty_weight, PARAMETERS.unbreakable * self._typical / unit, out=chain.penalty_weight)
        if self.trial.rail:
            ease_trains(self.trial.rail, cooled, self._typical * cooling.stiffness * growth * (not cooling.strict))

    def _tune_recourse(self, spent: float, batch: int) -> bool:
        """Per-scenario shares take their turn between batches, since each lane accepts its own changes."""
        streams, buffer = self.trial.choices.recourse, self.trial.buffer
        if not len(streams):
            return True
        heat = self.cooling.hot * self.cooling.fall**-spent * (1 - spent)
        moves = batch // 4 + 1 if self._has_moves else batch
        tune_lanes(self.ledger, streams, self._lane_scratch, buffer.steps, buffer.random, heat, moves)
        self._recourse_moves += moves
        return self._try_moves(0)


def _size_next_batch(budget: Budget, share: float, batch: int, seconds: float) -> int:
    """Moves between changes of temperature: enough to hide Python's share, few enough to stop promptly.

    The budget is for a `share` of the run. What is learnt fades by batches, so a segment's are as long as the run's.
    """
    most = min(max(budget.work / share / 40, 200), 20_000)
    if budget.end == np.inf:
        return int(most)
    fitting = batch / max(seconds, 1e-6) * np.clip((budget.end - budget.start) / share / 100, 0.002, 0.03)
    return int(max(min(fitting, 3 * batch, most), PARAMETERS.least_batch))

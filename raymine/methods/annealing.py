"""Simulated annealing in cycles, each from the best plan so far, which learns what kinds of move pay.

The learning is after the adaptive neighbourhood search that LaRoche-Boisvert (2020) outlines. A cycle that would
outlast its time slice is only begun: the caller runs its segments, and the next round finishes it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from raymine.methods.method import Method
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.annealing.segments import begin_resumable_run
from raymine.search.budget import Budget
from raymine.search.local.context import SearchContext
from raymine.search.phasing.redesign import is_time_to_design, redesign_phases
from raymine.search.starts.widening import widen_candidates
from raymine.search.state import State, anneal_state, choose_first_plan, offer_plan
from raymine.search.storable import storable
from raymine.search.strategy.revision import is_time_to_revise, revise_strategy


class CycleParameters(NamedTuple):
    """How the time is divided into cycles. Lengths are in moves per decision."""

    longest: int = 10_000  # a longer cycle gains less than a restart does
    least_moves: int = 30_000  # in all, that the longest cycle of a small problem has
    variety: float = 0.4  # how far the cooling of later cycles is drawn from the first one's, from 0 to 1
    fits_flowsheet_first: bool = True  # whether destinations and shares are annealed alone before anything else
    long_wait: float = 100.0  # seconds: before a first cycle that takes longer, a shorter one gives a good plan
    interim_share: float = 0.06  # of that cycle's time
    # Where `smoothing` shapes the plan
    binding: float = 0.25  # it does so from this critical temperature up, in typical losses
    longest_shaping: int = 500  # marginal pushbacks dissolve above that temperature, and do not form again
    # Under a `mining_width`
    melt_every: int = 4  # one cycle in so many finds all shapes anew, and the others reheat the best
    least_reheat: float = 0.6  # of the heat that would melt them
    longest_with_clusters: int = 200  # a longer melt was measured to gain nothing there, while reheats do
    # With first-in-first-out piles, whose queues are slow to value
    queue_seconds: float = 5e-8  # roughly, for a move in each lane and for the square of the periods
    fewest_with_queues: int = 100  # that the time must allow for the true queues to get a cycle
    enough_with_queues: int = 1000  # and for them to need no blends as a stand-in
    blended_share: float = 0.6  # of the time, for the stand-in
    adjusting_heat: float = 0.1  # of the cycle after that


PARAMETERS = CycleParameters()


@storable
@dataclass(frozen=True)
class AnnealingMemory:
    speed: float | None = None  # moves a second; 0 where work counts, and None before the first quick cycle
    cycles: int = 0  # that were begun since
    has_interim: bool = False  # whether a shorter cycle, which is not counted, has come before the first


class Annealing(Method):
    name = "annealing"
    decides_rail = True
    keeps_room = True

    heat: float | None = Field(default=None, gt=0, lt=1)  # the quantile of losses at which a cycle starts
    learning: float = Field(default=0.5, ge=0, le=1)  # how far the mix of moves follows what they pay

    def for_teams(self) -> Method:
        return self

    def improve(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        if not context.space.decisions:
            return state.settled()
        if state.paused:
            plan = state.paused.finish(context, budget, rng)
            return replace(offer_plan(context, state, plan, budget, rng), paused=None)
        state = self.prepare(context, state, budget, rng)
        if budget.is_over():
            return state
        context, memory = context.at(state), state.recall(AnnealingMemory)
        if is_time_to_revise(context, state, budget, memory.cycles):
            state = revise_strategy(context, state, budget, rng, memory.cycles)
            if budget.work == np.inf:
                return state
            context = context.at(state)
        if is_time_to_design(context, state, budget):
            return redesign_phases(context, state, budget, rng)
        cooling, part, seconds = self._plan_cycle(context, state, budget, rng)
        if _needs_interim_cycle(context, memory, seconds):
            cooling, part, seconds = self._plan_cycle(
                context, state, budget.lasting(PARAMETERS.interim_share * seconds), rng
            )
            state = state.remember(replace(memory, has_interim=True))
        else:
            state = state.remember(replace(memory, cycles=memory.cycles + 1))
        cooling = replace(cooling, hot=self.heat or cooling.hot, learning=self.learning)
        if seconds > 2 * budget.time_slice:
            first = choose_first_plan(context, state, cooling, part)
            run = begin_resumable_run(context, first, state.prices, cooling, part.lasting(seconds), rng)
            return replace(state, paused=run)
        return anneal_state(context, state, cooling, part, budget, rng)

    def prepare(self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> State:
        """The flowsheet catches up with the start's schedule. A quick cycle gives a good plan early, and the speed."""
        if state.recall(AnnealingMemory).speed is not None:
            return state
        context, monitor = context.at(state), budget.monitor
        space, blends = context.space, _count_moves_with_queues(context, budget) < PARAMETERS.enough_with_queues
        melts = context.guidance.melts  # then the current schedule is only a stopgap
        if PARAMETERS.fits_flowsheet_first and not melts and 0 < space.downstream_decisions < space.decisions:
            part = budget.part(0.1, 30 * space.downstream_decisions + 2000)
            state = anneal_state(context, state, Cooling(0.1, schedule=False, blends=blends), part, budget, rng)
        if budget.is_over():
            return state.remember(AnnealingMemory(speed=0.0))
        before, started = monitor.latest.moves, monitor.seconds
        part = budget.part(0.05 / min(budget.cores, 4), 50 * space.decisions + 2000)  # the other cores are waiting
        cooling = Cooling(0.3, learning=self.learning, melts=melts, blends=blends)
        plan = anneal(
            context.at(state), choose_first_plan(context, state, cooling, part), state.prices, cooling, part, rng
        )
        speed = (monitor.latest.moves - before) / max(monitor.seconds - started, 1e-3)
        state = widen_candidates(context, offer_plan(context, state, plan, budget, rng), budget, rng)
        return state.remember(AnnealingMemory(speed=speed if budget.work == np.inf else 0.0))

    def is_short_of_time(self, context: SearchContext, state: State, seconds: float) -> bool:
        # Smoothing may cut cycles shorter than this. A team then runs more of them, each from the best plan.
        return count_affordable_moves(state, seconds) < count_longest_cycle(context)

    def _plan_cycle(
        self, context: SearchContext, state: State, budget: Budget, rng: np.random.Generator
    ) -> tuple[Cooling, Budget, float]:
        """The next cycle's cooling, its budget, and the seconds that it is expected to take."""
        decisions, memory, gap = context.space.decisions, state.recall(AnnealingMemory), budget.monitor.gap
        cycles, speed, is_shaped = memory.cycles, memory.speed or 0.0, _do_shapes_bind(context, state, budget, rng)
        if budget.work < np.inf:
            moves, part, seconds = budget.work, budget.part(1.0, budget.work), np.inf
        else:
            longest = PARAMETERS.longest_shaping * decisions if is_shaped else count_longest_cycle(context)
            if context.problem.needs_room and len(context.space.choices.clusters):
                longest = min(longest, max(PARAMETERS.longest_with_clusters * decisions, PARAMETERS.least_moves))
            if gap:  # only a cycle's end shows the gap, so they start short
                longest = min(longest, 100 * decisions * 3 ** min(cycles, 20))
            moves = min(speed * budget.seconds_left, 1.5 * longest)
            part = budget.part(1.0 if cycles else _first_share(context), longest if moves > longest else np.inf)
            seconds = min(part.end - part.start, part.work / max(speed, 1.0))

        cooling = Cooling(min(0.15 * np.log10(moves / decisions + 1) + 0.25, 0.8))
        cooling = _vary_cooling(cooling, rng) if cycles and not gap else cooling
        if is_shaped and cycles % 3 and not self.heat:  # two cycles in three keep the pushbacks and refine their walls
            cooling = Cooling(0.3, ceiling=rng.uniform(0.5, 0.8) * context.critical_temperature)

        if context.guidance.melts and cycles % PARAMETERS.melt_every == 0:
            cooling = replace(cooling, melts=True)
        elif context.problem.needs_room:
            cooling = Cooling(cooling.hot * rng.uniform(PARAMETERS.least_reheat, 1.0))

        with_queues = _count_moves_with_queues(context, budget)
        if with_queues < PARAMETERS.fewest_with_queues:
            return replace(cooling, blends=True), part, seconds
        if with_queues < PARAMETERS.enough_with_queues and cycles == 0:
            part = part.part(PARAMETERS.blended_share, part.work)
            return replace(cooling, blends=True), part, min(seconds, part.end - part.start)
        if with_queues < PARAMETERS.enough_with_queues and cycles == 1:
            return Cooling(PARAMETERS.adjusting_heat), budget.part(1.0, part.work), budget.seconds_left
        return cooling, part, seconds


def _needs_interim_cycle(context: SearchContext, memory: AnnealingMemory, seconds: float) -> bool:
    """Whether a first cycle of so many seconds would leave the user with only the quick plan for too long.

    Smoothing, phases, queues and strategies plan their first cycles in their own ways.
    """
    problem = context.problem
    is_plain = not (
        context.critical_temperature
        or problem.has_phases
        or problem.flowsheet.fifo_piles
        or problem.flowsheet.business.decisions
    )
    return is_plain and not (memory.cycles or memory.has_interim) and PARAMETERS.long_wait < seconds < np.inf


def count_longest_cycle(context: SearchContext) -> int:
    """In moves."""
    decisions = context.space.decisions
    return max(min(PARAMETERS.longest, 10 * decisions) * decisions, PARAMETERS.least_moves)


def count_affordable_moves(state: State, seconds: float) -> float:
    """At the speed that annealing has measured; infinite before it has."""
    speed = state.recall(AnnealingMemory).speed
    return np.inf if speed is None else speed * seconds


def _count_moves_with_queues(context: SearchContext, budget: Budget) -> float:
    """About how many for each decision the whole run could make with its first-in-first-out piles as they are.

    It is infinite where blends cannot stand in: with no such pile, or one whose contents bear on a hard limit.
    """
    flowsheet, evaluator = context.problem.flowsheet, context.evaluator
    if not (flowsheet.fifo_piles and evaluator.blending.ledgers.compiled.stocks_are_free):
        return np.inf
    return budget.end / (
        PARAMETERS.queue_seconds * evaluator.ledgers.lanes * flowsheet.periods**2 * context.space.decisions
    )


def _do_shapes_bind(context: SearchContext, state: State, budget: Budget, rng: np.random.Generator) -> bool:
    """Whether `smoothing` is a large part of what a block's move loses."""
    if not (context.critical_temperature and context.space.has_many_blocks) or context.space.schedule_is_fixed:
        return False
    probed = begin_resumable_run(context, state.current.plan, state.prices, Cooling(), budget, rng)
    return context.critical_temperature > PARAMETERS.binding * probed.progress.typical_loss


def _first_share(context: SearchContext) -> float:
    """Of the time. A plan may break a hard limit in a scenario outside the sample, and repairing that takes time."""
    evaluator = context.evaluator
    if evaluator.sees_all or not evaluator.ledgers.compiled.hard:
        return 1.0
    return 0.7 if len(evaluator.sample.watched) else 0.93


def _vary_cooling(usual: Cooling, rng: np.random.Generator) -> Cooling:
    """No one cooling suits every problem, so later cycles try others."""
    reach = PARAMETERS.variety
    hot = 1 - (1 - usual.hot) * 10 ** (reach * rng.uniform(-1.2, 0.6))
    freeze = usual.freeze - 0.7 * reach * rng.uniform() ** 2
    fall = usual.fall ** (1 - reach * rng.uniform(0, 0.7))
    return Cooling(max(hot, 0.1), fall, freeze, usual.stiffness * 10 ** (reach * rng.uniform(-0.5, 1.5)))

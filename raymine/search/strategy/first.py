"""The start of a search whose problem may have strategic decisions: a first strategy, and then a first plan for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.search.budget import TOO_SHORT, Budget
from raymine.search.local.context import SearchContext
from raymine.search.local.reach import widen_pit
from raymine.search.relaxation.bienstock_zuckerberg import PARAMETERS as RELAXATION
from raymine.search.starts.start import Start, start_from_relaxation, start_from_schedule
from raymine.search.strategy.bound import StrategicRelaxation
from raymine.search.strategy.programme import StrategyProgramme
from raymine.search.strategy.sequence import make_sequence
from raymine.search.strategy.superstructure import Superstructure, TooManyChoicesError
from raymine.search.strategy.switches import Switched


class FirstStrategyParameters(NamedTuple):
    """Shares are of the start's time that is left."""

    relaxation_share: float = 0.35
    proof_share: float = 0.3
    programme_share: float = 0.25
    most_steps: int = 60  # of the relaxation, where the flowsheet is linear
    gap: float = 5e-4  # relative, at which it stops


PARAMETERS = FirstStrategyParameters()


def start_search(
    context: SearchContext,
    empty: Plan,
    earlier: Plan | None,
    budget: Budget,
    rng: np.random.Generator,
    kind: str,
    every_block: bool,
) -> Start:
    """As `start_from_relaxation`. Where there are strategic decisions, its bound holds for every strategy."""
    problem, business = context.problem, context.problem.flowsheet.business
    if not business.decisions:
        return start_from_relaxation(context, empty, earlier, budget, rng, kind, every_block)
    budget.monitor.report(phase="relaxing")
    switched = Switched(problem.flowsheet)
    try:
        relaxation, why_unproven = _relax_strategies(problem, switched, empty, budget)
    except TooManyChoicesError as error:
        relaxation, why_unproven = None, str(error)
    strategy, rank = _guess_strategy(problem), None
    if relaxation:
        rank = relaxation.rank_blocks()
        programme = StrategyProgramme(relaxation.structure, make_sequence(problem, rank, np.zeros(len(rank))))
        first = switched.add_switches(strategy, None) if relaxation.strategy is None else relaxation.strategy
        strategy = switched.drop_switches(programme.choose_strategy(first, budget.part(PARAMETERS.programme_share)))

    empty, earlier = replace(empty, strategy=strategy), earlier and _complete_strategy(problem, earlier, strategy)
    start = start_from_relaxation(
        context.under(strategy), empty, earlier, budget, rng, kind, every_block or not relaxation
    )
    context, state, bound = start.context, start.state, relaxation.bound if relaxation else None
    if relaxation:  # another strategy may want blocks that this one does not
        movable = context.space.movable | relaxation.structure.candidates
        movable = widen_pit(problem, context.evaluator.ledgers.floors, movable) if problem.has_hard_shapes else movable
        context = context.allow_blocks(movable, context.space.first_allowed)
    context = replace(context, guidance=replace(context.guidance, rank=rank))
    nothing = replace(state.best.plan, period=empty.period, phase=empty.phase, trips=empty.trips, reclaim=empty.reclaim)
    idle = context.evaluator.evaluate(replace(nothing, strategy=business.make_strategy(problem.periods, is_open=False)))
    budget.monitor.report(bound=bound)
    state = replace(state, best=idle if idle.beats(state.best) else state.best, bound=bound)
    why_empty = "Nothing is mined: no plan was found that repays its costs, its purchases and its fixed costs."
    return Start(
        context, state, why_unproven, why_empty, relaxation.tighten_bound if relaxation and bound is not None else None
    )


def start_on_schedule(
    context: SearchContext,
    empty: Plan,
    earlier: Plan | None,
    schedule: tuple[Array, Array],
    phase: Array | None,
    budget: Budget,
    rng: np.random.Generator,
) -> Start:
    """As `start_from_schedule`, with the strategy that suits the schedule unless the earlier plan has one."""
    problem, period = context.problem, schedule[0]
    if problem.flowsheet.business.decisions:
        switched, strategy, is_mined = Switched(problem.flowsheet), _guess_strategy(problem), period < problem.periods
        try:
            structure = Superstructure(replace(problem, flowsheet=switched.flowsheet), empty.clusters, only=is_mined)
            sequence = make_sequence(problem, np.where(is_mined, period, np.inf), period, keeps_groups=True)
            programme, first = StrategyProgramme(structure, sequence, period), switched.add_switches(strategy, None)
            strategy = switched.drop_switches(
                programme.choose_strategy(first, budget.part(PARAMETERS.relaxation_share))
            )
        except TooManyChoicesError:
            pass
        earlier = earlier and _complete_strategy(problem, earlier, strategy)
        empty = replace(empty, strategy=earlier.strategy if earlier else strategy)
        context = context.under(empty.strategy)
    return start_from_schedule(context, empty, earlier, *schedule, rng, budget, phase)


def _relax_strategies(
    problem: Problem, switched: Switched, empty: Plan, budget: Budget
) -> tuple[StrategicRelaxation, str]:
    """The solved relaxation, and the reason to give if it has no bound."""
    structure = Superstructure(replace(problem, flowsheet=switched.flowsheet), empty.clusters)
    if switched.switches:
        structure.unproven, structure.is_exact = f"{switched.switches[0].flow.place.key} is not linear", False
    steps = RELAXATION.tangent_steps if structure.is_curved else PARAMETERS.most_steps
    part = budget.part(PARAMETERS.relaxation_share, steps)
    relaxation = StrategicRelaxation(structure, part.seconds_left)
    relaxation.solve(part, PARAMETERS.gap)
    if relaxation.bound is None:
        relaxation.prove_bound(budget.part(PARAMETERS.proof_share))
    return relaxation, structure.unproven or TOO_SHORT


def _guess_strategy(problem: Problem) -> Array:
    """Every place is open throughout. Each investment is bought as early as spreads its units over the horizon."""
    business = problem.flowsheet.business
    strategy = business.make_strategy(problem.periods, is_open=True)
    for column, investment in enumerate(business.investments.values()):
        when = np.arange(0, max(problem.periods - investment.lead, 0), investment.lasts)
        strategy[when, column] = np.diff(np.ceil(np.linspace(0, investment.most, len(when) + 1)))
    return strategy


def _complete_strategy(problem: Problem, earlier: Plan, strategy: Array) -> Plan:
    """The earlier plan with that strategy, unless it has one of its own that keeps this problem's rules."""
    fits = earlier.strategy.shape == strategy.shape and not problem.flowsheet.business.find_fault(earlier.strategy)
    return earlier if fits else replace(earlier, strategy=strategy)

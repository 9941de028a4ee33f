"""Trip move: a few trips of one period go to another train or path."""

from raymine.jit import Array, inline
from raymine.search.local.move_kind import NO_MOVE, STARTED, Family, MoveKind, TrialPlan
from raymine.search.local.rail.fleet import reroute_trips, settle_trips
from raymine.search.local.rail.state import Rail
from raymine.search.local.search_space import Choices
from raymine.search.rng import below
from raymine.valuation.ledger import Ledger, touch_period


@inline
def _draft_reroute(ledger: Ledger, choices: Choices, random: Array, rail: Rail | None) -> int:
    if rail is None:
        return NO_MOVE
    period = choices.periods[below(random, len(choices.periods))]
    if not reroute_trips(rail.fleet, period, random):
        settle_trips(rail.fleet, False)
        return NO_MOVE
    rail.is_rerouted[0] = True
    touch_period(ledger, period)
    return STARTED


@inline
def draft(trial: TrialPlan) -> int:
    """Change the fleet's trips, start the ledger's trial of their period and return STARTED, or NO_MOVE."""
    return _draft_reroute(trial.ledger, trial.choices, trial.buffer.random, trial.rail)


KIND = MoveKind(Family.SCHEDULE, draft, weight=lambda openings: 0.05 * bool(openings.problem.flowsheet.transport))

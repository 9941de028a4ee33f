"""Swap move for mine-to-port problems: two blocks of one period trade destinations, and with them any reclaims."""

from raymine.jit import inline, signed
from raymine.search.local.frontier import Frontier
from raymine.search.local.move_kind import NO_MOVE, Family, MoveBuffer, MoveKind, Openings, TrialPlan
from raymine.search.local.rail.state import Rail
from raymine.search.local.search_space import Choices
from raymine.search.local.trades import draw_partner, exchange_places
from raymine.search.rng import below
from raymine.valuation.ledger import Ledger


@inline
def _draft_trade(ledger: Ledger, frontier: Frontier, choices: Choices, buffer: MoveBuffer, rail: Rail | None) -> int:
    if rail is None:
        return NO_MOVE
    one = choices.own[below(buffer.random, len(choices.own))]
    period, node = signed(ledger.routing.period[one]), signed(ledger.routing.destination[one])
    other = draw_partner(ledger, choices, period, node, buffer.random)
    return exchange_places(ledger, choices, buffer, rail.queues, one, other) if other >= 0 else NO_MOVE


@inline
def draft(trial: TrialPlan) -> int:
    """Write the two blocks into the buffer and return 2, or NO_MOVE."""
    return _draft_trade(trial.ledger, trial.frontier, trial.choices, trial.buffer, trial.rail)


def _find_weight(openings: Openings) -> float:
    return 0.4 * (openings.problem.flowsheet.has_rail_or_reclaim and len(openings.within.own) > 0)


KIND = MoveKind(Family.SCHEDULE, draft, _find_weight, sets_temperature=True)

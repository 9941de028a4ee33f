"""The Metropolis loop, which serves every problem: draw a move, price it, accept or reject it, keep the best plan."""

from typing import NamedTuple

import numpy as np

from raymine.jit import lean, signed
from raymine.search.annealing.chain import EXACT, PROBING, SCREENING, Chain, observe_move, reprice_limits
from raymine.search.annealing.rail_pricing import (
    accept_trips,
    drop_wishes,
    follow_queues,
    keep_rail_if_best,
    price_trips,
    reject_rail,
    reprice_trains,
)
from raymine.search.annealing.room_pricing import accept_room, may_mend, price_room, reject_room
from raymine.search.annealing.screening import (
    DUE,
    Screening,
    estimate_loss,
    find_margin,
    find_rates,
    learn_error,
    passes_screening,
)
from raymine.search.local.block_moves import apply_block_move, follow_blocks
from raymine.search.local.incumbent import Incumbent, keep_if_best, note_changes
from raymine.search.local.move_kind import TrialPlan
from raymine.search.local.move_registry import REPAIR, SHIFT, propose_move
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import BLOCKS, FIRST, GAIN, LAST, accept, find_marginals, price, reject, touch_all


class MetropolisParameters(NamedTuple):
    """How the loop counts effort and reward. Effort is in valuations of a move."""

    most_reward: float = 100.0  # for one move, in temperatures, so that no windfall decides the mix of moves
    estimate_effort: float = 0.25  # of screening a move
    rates_last: int = 8  # valued moves until the screening's rates are found again, for each valuation that took


PARAMETERS = MetropolisParameters()


@lean
def run_chain(trial: TrialPlan, chain: Chain, incumbent: Incumbent, screening: Screening, steps: int) -> bool:
    """Try so many moves. Returns False, with the trial still open, if one has no finite value.

    Step 0 is no move. It values the plan again, since the caller may have changed how far penalties are smoothed.
    """
    ledger, buffer, rail, random = trial.ledger, trial.buffer, trial.rail, trial.buffer.random
    room = trial.room
    probing, is_screening = chain.control[PROBING] != 0, chain.control[SCREENING] != 0
    every = 64 + 8 * len(ledger.prices) * (ledger.prices.shape[1] + ledger.marginal.shape[1] // ledger.sizes.width)
    countdown = 0.0  # valued moves until prices and marginal values are updated
    for step in range(steps + 1):
        if step and countdown <= 0:
            reprice_limits(ledger, chain, probing)
            reprice_trains(rail, chain)
            if len(ledger.marginal):
                find_marginals(ledger)
            if is_screening and screening.counts[DUE] <= 0:
                screening.counts[DUE] = PARAMETERS.rates_last * find_rates(ledger, screening, trial.choices.is_free)
            countdown, screening.counts[DUE] = every, screening.counts[DUE] - min(every, steps)

        kind, size, period = signed(chain.kinds[below(random, len(chain.kinds))]), 0, 0
        if step == 0:
            touch_all(ledger)
        else:
            size, period = propose_move(trial, kind)
        if period < 0:
            drop_wishes(rail)
            chain.effort[kind] += PARAMETERS.estimate_effort if is_screening else 1
            countdown -= PARAMETERS.estimate_effort if is_screening else 1
            continue

        # The most that the move may lose is drawn first, so that pricing can stop once that is clearly exceeded.
        threshold, guess = -chain.temperature[kind, period] * np.log(1 - uniform(random)), np.nan
        is_exact = step & 63 == 0 or chain.control[EXACT] != 0  # now and then, trust no estimate
        chain.tried[kind] += step > 0
        if is_screening and size:
            guess = estimate_loss(ledger, screening, buffer.blocks, size)
            chain.effort[kind] += PARAMETERS.estimate_effort * (1 + size)
            is_sure = is_exact or may_mend(room, buffer.blocks, size, kind == REPAIR)
            if not is_sure and not passes_screening(screening, period, guess, threshold):
                countdown -= PARAMETERS.estimate_effort
                continue

        # What the move may lose in value is less by the cost of the breaches that it adds.
        spare = threshold - guess + find_margin(screening, period)
        breaching = price_room(room, ledger.routing.period, buffer.blocks, size, spare)
        threshold -= breaching
        if breaching and breaching > spare and not probing:
            reject_room(room, buffer.blocks, size)
            drop_wishes(rail)
            chain.effort[kind] += 1 + PARAMETERS.estimate_effort * size
            countdown -= PARAMETERS.estimate_effort
            continue

        apply_block_move(ledger, buffer, size)
        is_allowed = follow_queues(rail, ledger, trial.choices.is_free, random)
        loss = price(ledger, np.inf if is_exact else threshold)
        if not np.isfinite(ledger.totals[GAIN]):
            return False
        easing, stranding = price_trips(rail, ledger, chain, step == 0, random)
        loss -= ledger.totals[GAIN] + easing
        if step:
            countdown -= 1
            chain.effort[kind] += 2 + ledger.counts[BLOCKS] + ledger.counts[LAST] - ledger.counts[FIRST]
            if probing or step & 63 == 0:
                observe_move(ledger, chain, kind, loss / chain.discount[period])
            loss += stranding
            if probing or not is_allowed or loss > threshold:
                reject_room(room, buffer.blocks, size)
                reject_rail(rail, ledger)
                reject(ledger)
                continue
            learn_error(screening, period, guess - loss, chain.temperature[kind, period])
            if loss + breaching < 0:
                chain.reward[kind] += min(
                    -(loss + breaching) / chain.temperature[SHIFT, period], PARAMETERS.most_reward
                )

        accept_room(room, ledger)
        accept_trips(rail, ledger)
        note_changes(ledger, incumbent)
        follow_blocks(ledger, trial.frontier)
        accept(ledger)
        keep_rail_if_best(rail, ledger, incumbent)
        keep_if_best(ledger, incumbent)
    return True

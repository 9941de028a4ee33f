"""Recourse decisions: anneals the per-scenario shares in all lanes at once.

Every lane tries the same change, and keeps or drops it by its own result.
"""

import numpy as np

from raymine.jit import Array, inline, lean
from raymine.search.local.share_steps import draw_share_steps, nudge_share
from raymine.search.rng import uniform
from raymine.valuation.ledger import FIRST, LAST, VALUED, Ledger, accept, out_row, price, reject

# Rows of the scratch table `lanes`
LOSS = 0  # what the change loses in each lane
BREACH = 1  # how much further it breaks the hard limits; a lane keeps the change if this ends up negative
TYPICAL = 2  # a running estimate of the median loss of changes that lose


@inline
def _compare_lanes(ledger: Ledger, lanes: Array) -> None:
    """Write each lane's LOSS and BREACH under the priced trial."""
    width = ledger.sizes.width
    lanes[LOSS], lanes[BREACH] = 0.0, 0.0
    for period in range(ledger.counts[FIRST], ledger.counts[LAST] + 1):
        if ledger.marks[period + 1, VALUED]:
            before, after = ledger.out[out_row(ledger, period)], ledger.out[out_row(ledger, period) ^ 1]
            for lane in range(ledger.sizes.lanes):
                lanes[LOSS, lane] += before[lane] - after[lane]
            for start in range(width, width * (1 + ledger.prices.shape[1]), width):
                for lane in range(ledger.sizes.lanes):
                    lanes[BREACH, lane] += max(after[start + lane], 0.0) - max(before[start + lane], 0.0)


@lean
def tune_lanes(
    ledger: Ledger, streams: Array, lanes: Array, steps: Array, random: Array, heat: float, moves: int
) -> None:
    """Try `moves` changes to the shares of `streams`, which are rows of `Choices.recourse`.

    `lanes` [3, lane] and `steps` [3, 3] are scratch. A lane's temperature is `heat` times its typical loss, which
    `lanes` keeps between calls.

    No gain makes a lane break a hard limit further. All lanes draw the same numbers, so a scenario's result does not
    depend on which others are in the ledger.
    """
    for _ in range(moves):
        count, threshold = draw_share_steps(streams, random, steps), -heat * np.log(1 - uniform(random))
        for deciding in (True, False):
            for lane in range(ledger.sizes.lanes):
                for change in range(count if deciding or lanes[BREACH, lane] < 0 else 0):
                    nudge_share(ledger, streams[int(steps[change, 0])], int(steps[change, 1]), lane, steps[change, 2])
            price(ledger)
            if not deciding:
                accept(ledger)
                break
            _compare_lanes(ledger, lanes)
            reject(ledger)
            for lane in range(ledger.sizes.lanes):
                loss, typical = lanes[LOSS, lane], lanes[TYPICAL, lane]
                if lanes[BREACH, lane] == 0 and loss <= threshold * typical:
                    lanes[BREACH, lane] = -1.0
                if not np.isfinite(loss):
                    lanes[BREACH, lane] = 1.0
                elif loss > 0:  # equal steps up and down settle at the median
                    lanes[TYPICAL, lane] = loss if typical == 0 else typical * (1.02 if loss > typical else 1 / 1.02)

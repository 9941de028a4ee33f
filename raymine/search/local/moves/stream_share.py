"""Share move: one to three planned shares of streams take a random step, alike in every scenario."""

import numpy as np

from raymine.jit import inline
from raymine.search.local.move_kind import STARTED, Family, MoveKind, Openings, TrialPlan
from raymine.search.local.share_steps import draw_share_steps, nudge_share
from raymine.valuation.ledger import move_share, share_of


@inline
def draft(trial: TrialPlan) -> int:
    """Change the shares in the ledger's trial and return STARTED."""
    ledger, streams, steps = trial.ledger, trial.choices.planned, trial.buffer.steps
    for change in range(draw_share_steps(streams, trial.buffer.random, steps)):
        stream = streams[int(steps[change, 0])]
        nudge_share(ledger, stream, int(steps[change, 1]), 0, steps[change, 2])
        for row in range(stream[0], stream[0] + stream[1]):
            for lane in range(1, ledger.sizes.lanes):
                move_share(ledger, row, stream[3], lane, share_of(ledger, row, stream[3], 0))
    return STARTED


def _find_weight(openings: Openings) -> float:
    if not len(openings.within.planned):
        return 0.0
    return float(np.clip(10 * openings.choices.planned[:, 1].sum() / max(openings.frontier_blocks, 1), 0.02, 0.5))


KIND = MoveKind(Family.DOWNSTREAM, draft, _find_weight)

"""Policy move: sends a cluster to another node in one period, and sometimes another cluster the opposite way.

If a cluster has no rock in a period, its destination there can change for free, and a random one would keep blocks out
of that period. So the more periods there are, the more often such an entry of the policy copies that of the period
before or after.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import inline, signed
from raymine.search.local.block_moves import draw_other_node
from raymine.search.local.move_kind import NO_MOVE, STARTED, Family, MoveKind, Openings, TrialPlan
from raymine.search.local.search_space import is_open
from raymine.search.rng import below, uniform
from raymine.valuation.ledger import Ledger, find_rock_group, move_policy


class PolicyMoveParameters(NamedTuple):
    """The chances that shape a move of the policy."""

    random_periods: float = 2.0  # over the number of periods: the chance that an entry without rock changes at random
    swap: float = 0.4  # the chance of looking for a cluster to go the opposite way
    draws: int = 9  # of clusters in such a move, the first included


PARAMETERS = PolicyMoveParameters()


@inline
def _has_rock(ledger: Ledger, period: int, group: int) -> bool:
    """Whether a group has any rock in a period."""
    amounts, found = ledger.by_group[period, find_rock_group(ledger, group)], False
    for realisation in range(amounts.shape[0]):
        for attribute in range(amounts.shape[1]):
            found |= amounts[realisation, attribute] != 0
    return found


@inline
def draft(trial: TrialPlan) -> int:
    """Change the policy in the ledger's trial and return STARTED, or NO_MOVE."""
    ledger, choices, random = trial.ledger, trial.choices, trial.buffer.random
    policy, period = ledger.routing.policy, choices.periods[below(random, len(choices.periods))]
    group = choices.clusters[below(random, len(choices.clusters))]
    old = signed(policy[period, group])
    new = draw_other_node(choices, period, group, old, random)
    if not _has_rock(ledger, period, group) and uniform(random) * len(policy) > PARAMETERS.random_periods:
        new = signed(policy[min(max(period + 2 * below(random, 2) - 1, 0), len(policy) - 1), group])
    if new == old or not is_open(choices, period, choices.material_of[group], new):
        return NO_MOVE
    for attempt in range(PARAMETERS.draws if uniform(random) < PARAMETERS.swap else 1):
        other, node = (choices.clusters[below(random, len(choices.clusters))], old) if attempt else (group, new)
        allowed = attempt == 0
        if attempt and other != group and policy[period, other] == new:
            allowed = is_open(choices, period, choices.material_of[other], old)
        if allowed:
            move_policy(ledger, choices.mine_of[other], other, period, node)
            if attempt:
                break
    return STARTED


def _find_weight(openings: Openings) -> float:
    rules = len(openings.choices.clusters) * openings.problem.periods
    return (
        float(np.clip(0.2 * rules / max(openings.frontier_blocks, 1), 0.02, 0.3))
        if len(openings.within.clusters)
        else 0.0
    )


KIND = MoveKind(Family.DOWNSTREAM, draft, _find_weight)

"""Where each mined block is likeliest to go, when a policy sends it by its grade in each realisation."""

import numpy as np

from raymine.jit import Array
from raymine.model.batches import batches
from raymine.model.clusters import assign_groups
from raymine.model.plan import BY_BLOCK, Plan
from raymine.model.problem import Problem


def find_likeliest_destinations(problem: Problem, plan: Plan) -> tuple[Array, Array]:
    """[block]: its node, and the share of the searched realisations in which it is sent there, before any overflow.

    They are -1 and NaN for a block that is unmined or stays at its mine. A tie goes to the first node.
    """
    node, chance = np.full(problem.block_count, -1), np.full(problem.block_count, np.nan)
    group, count = assign_groups(problem, plan.clusters), len(problem.flowsheet.nodes) + 1
    for mine in problem.mines:
        mined = mine.blocks.start + np.flatnonzero(plan.period[mine.blocks] < problem.periods)
        for blocks in (mined[run] for run in batches(len(mined), mine.searched + count) if len(mined)):
            sent = plan.policy[plan.period[blocks, None], group[blocks, : mine.searched]]
            sent = (
                np.where(sent == BY_BLOCK, plan.destination[blocks, None], sent)
                + count * np.arange(len(blocks))[:, None]
            )
            votes = np.bincount(sent.ravel(), minlength=count * len(blocks)).reshape(-1, count)
            node[blocks], chance[blocks] = votes.argmax(axis=1), votes.max(axis=1) / mine.searched
    stays = node == count - 1
    return np.where(stays, -1, node), np.where(stays, np.nan, chance)

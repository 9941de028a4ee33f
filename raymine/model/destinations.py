"""Where each mined block is likeliest to go, when a policy sends it by its grade in each realisation."""

import numpy as np

from raymine.jit import Array
from raymine.model.batches import batches
from raymine.model.clusters import assign_groups
from raymine.model.plan import BY_BLOCK, Plan
from raymine.model.price_classes import find_markets, map_groups
from raymine.model.problem import Problem


def find_likeliest_destinations(problem: Problem, plan: Plan) -> tuple[Array, Array]:
    """[block]: its node, and the share of the searched scenarios in which it is sent there, before any overflow.

    They are -1 and NaN for a block that is unmined or stays at its mine. A tie goes to the first node.
    """
    node, chance = np.full(problem.block_count, -1), np.full(problem.block_count, np.nan)
    group, count = assign_groups(problem, plan.clusters), len(problem.flowsheet.nodes) + 1
    markets, in_market = (
        find_markets(problem.flowsheet, plan.class_limits, problem.scenarios),
        map_groups(problem, plan.clusters),
    )
    for mine, realisations in zip(problem.mines, problem.scenarios, strict=False):
        weights = np.ones((problem.periods, len(in_market), mine.searched))  # scenarios by market and realisation
        for period, own in enumerate(markets):
            weights[period].flat = np.bincount(own * mine.searched + realisations, minlength=weights[period].size)
        mined = mine.blocks.start + np.flatnonzero(plan.period[mine.blocks] < problem.periods)
        for blocks in (mined[run] for run in batches(len(mined), mine.searched + count) if len(mined)):
            votes, when = np.zeros((len(blocks), count)), plan.period[blocks]
            for market, counting in enumerate(in_market):
                sent = plan.policy[when[:, None], counting[group[blocks, : mine.searched]]]
                sent = np.where(sent == BY_BLOCK, plan.destination[blocks, None], sent)
                places = sent + count * np.arange(len(blocks))[:, None]
                votes += np.bincount(places.ravel(), weights[when, market].ravel(), votes.size).reshape(votes.shape)
            node[blocks], chance[blocks] = votes.argmax(axis=1), votes.max(axis=1) / votes.sum(axis=1)
    stays = node == count - 1
    return np.where(stays, -1, node), np.where(stays, np.nan, chance)

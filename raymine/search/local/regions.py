"""Divides the ground into regions, so that several workers can move the blocks of the same periods."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem


class Territory(NamedTuple):
    """What a worker owns."""

    blocks: Array  # [block] bool
    mines: Array  # [mine] bool: those whose policy it may change
    mirrors: int  # how many workers fill the same plants meanwhile, itself included


def find_territory(problem: Problem, counted: Array, region: int, regions: int, seed: int) -> Territory:
    """One of so many `regions`, each with about as many of the blocks in the mask `counted`.

    The mines are put in a random order, and each one's columns of blocks in order along a random bearing. So a region
    is some whole mines and a slab of another, and other seeds put its borders elsewhere.
    """
    rng, place = np.random.default_rng(seed), np.empty(problem.block_count)
    for mine, turn in zip(problem.mines, rng.permutation(len(problem.mines)), strict=True):
        along, bearing = np.arange(mine.blocks.stop - mine.blocks.start, dtype=float), rng.uniform(0, 2 * np.pi)
        if mine.cells:
            north, east = np.divmod(mine.cells.index % np.prod(mine.cells.shape[1:]), mine.cells.shape[2])
            along = north * np.cos(bearing) + east * np.sin(bearing)
        place[mine.blocks] = turn + (along - along.min()) / (np.ptp(along) + 1)
    borders = np.quantile(place[counted] if counted.any() else place, np.arange(1, regions) / regions)
    owner = np.searchsorted(borders, place)
    mines = np.array([np.bincount(owner[mine.blocks], counted[mine.blocks]).argmax() for mine in problem.mines])
    return Territory(owner == region, mines == region, regions)

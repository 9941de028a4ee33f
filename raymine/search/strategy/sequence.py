"""A mining sequence in a few increments, with its rock in a few bins: the size at which strategies can be compared.

An *increment* is a run of blocks in one mine's order of mining. A *bin* is rock of one material and of like grades.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Problem
from raymine.pit.arcs import top_down
from raymine.search.relaxation.problem import RelaxedProblem


class SequenceParameters(NamedTuple):
    """How finely the rock is told apart."""

    increments: int = 40  # of all mines, about
    least_increments: int = 8  # that a mine may have, however many mines there are
    firm: int = 2  # the first increments of a mine, which must be finished before the next is begun
    bins: int = 28  # beyond one for each material
    least_bins: int = 3  # where the flowsheet has many routes or periods
    columns: int = 8000  # that those further bins may add to the programme


PARAMETERS = SequenceParameters()


class Sequence(NamedTuple):
    """The blocks that may be mined, mine by mine, each after all that it needs."""

    blocks: Array
    first: Array  # [increment + 1]: where it starts in `blocks`
    mine: Array  # [increment]

    @property
    def size(self) -> Array:
        """[increment]: how many blocks it has."""
        return np.diff(self.first)

    @property
    def is_firm(self) -> Array:
        """[increment] bool. A programme would else dig ore pro rata with its overburden, from the first day."""
        return np.arange(len(self.mine)) - np.searchsorted(self.mine, self.mine) < PARAMETERS.firm


def make_sequence(problem: Problem, group: Array, within: Array, keeps_groups: bool = False) -> Sequence:
    """The blocks whose `group` is finite, in the order of that, then of `within`, and then from the top down.

    Each group is an increment, but small ones are joined unless it `keeps_groups`.
    """
    blocks = np.flatnonzero(np.isfinite(group))[::-1]
    blocks = top_down(problem.arcs, blocks[np.lexsort((within[blocks], group[blocks], problem.mine_of[blocks]))])
    first, mines = [0], problem.mine_of[blocks]
    most = max(PARAMETERS.increments // len(problem.mines), PARAMETERS.least_increments)
    for mine in np.unique(mines):
        start, end = np.searchsorted(mines, [mine, mine + 1])
        reached = np.minimum.accumulate(group[blocks[start:end]][::-1])[::-1]
        for cut in start + 1 + np.flatnonzero(np.diff(reached)):
            first += [cut] * bool(keeps_groups or cut - first[-1] >= (end - start) / (1.5 * most))
        first.append(end)
    return Sequence(blocks, np.array(first), mines[first[:-1]].astype(np.int64))


class Bins(NamedTuple):
    """The last bins are the piles' opening stocks, which lie in no increment."""

    station: Array  # [bin]: where its routes start
    amounts: Array  # [bin, attribute]: its totals
    share: Array  # [increment, bin]: how much of the bin lies there
    rest: Array  # [increment, attribute]: what an increment holds beyond its shares of the bins


def make_bins(relaxed: RelaxedProblem, sequence: Sequence) -> Bins:
    """Expected amounts over the searched realisations."""
    lots, mass = relaxed.make_block_lots(sequence.blocks, relaxed.problem.amounts), relaxed.problem.flowsheet.mass
    count = len(sequence.mine)
    increment = np.repeat(np.repeat(np.arange(count), sequence.size), np.diff(lots.first))
    weight, station = np.abs(lots.amounts[:, mass]), lots.start[lots.group]
    is_read = (relaxed.routes.usage != 0).any(axis=(0, 1, 3))
    affordable = PARAMETERS.columns // (len(relaxed.routes.usage) * relaxed.problem.periods)
    splits = int(np.clip(affordable, PARAMETERS.least_bins, PARAMETERS.bins))
    members = _split_lots(lots.amounts[:, is_read], weight, station, splits)
    amounts = np.array([lots.amounts[own].sum(axis=0) for own in members]).reshape(-1, len(is_read))
    share = np.array([np.bincount(increment[own], weight[own], count) / weight[own].sum() for own in members])
    share = share.reshape(-1, count).T if count else np.zeros((0, 0))
    whole = np.column_stack([np.bincount(increment, own, count) for own in lots.amounts.T])
    stocked = [group for group in relaxed.openings if lots.typical[group].any()]
    return Bins(
        np.array([*(station[own[0]] for own in members), *lots.start[stocked]], np.int64),
        np.vstack([amounts, lots.typical[stocked]]),
        np.pad(share, [(0, 0), (0, len(stocked))]),
        whole - share @ amounts,
    )


def _split_lots(amounts: Array, weight: Array, station: Array, splits: int) -> list[Array]:
    """The lots of each bin. The bin whose grades vary most is cut in two at its mean, again and again."""
    known = np.flatnonzero(weight > 0)
    grades = (
        amounts / np.where(weight > 0, weight, 1.0)[:, None] * weight.sum() / (np.abs(amounts).sum(axis=0) + 1e-300)
    )
    grades = np.sign(grades) * np.sqrt(np.abs(grades))  # or a few rich lots would take most bins
    heap: list[tuple[float, int, Array, Array]] = []

    def push(own: Array) -> None:
        centred = grades[own] - np.average(grades[own], axis=0, weights=weight[own])
        spread = np.append(weight[own] @ centred**2, 1e-12 * weight[own].sum())
        is_above = np.column_stack([centred, np.zeros(len(own))])[:, spread.argmax()] > 0
        heappush(heap, (-float(spread.max()) * bool(is_above.any() and not is_above.all()), int(own[0]), own, is_above))

    for start in np.unique(station[known]):
        push(known[station[known] == start])
    for _ in range(splits):
        if heap and heap[0][0] < 0:
            _, _, own, is_above = heappop(heap)
            push(own[is_above])
            push(own[~is_above])
    return [own for _, _, own, _ in heap]

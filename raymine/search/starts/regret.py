"""Anneals centres, so that a sample of lots loses the least by going where their clusters do."""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, inline, lean
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.rng import below, draw_normal, new_state, uniform

_HEAT = 0.03  # at first, as a share of the regret
_BATCH = 100  # moves between looks at the clock
_WORTHWHILE = 0.9  # of the first regret
_APART = 0.01  # the least distance between centres, in deviations of the points; closer ones would hardly move again
_JUMPS, _JUMP_DRAWS = 0.15, 30  # the share of moves that take a centre to the most regretful of so many lots


class Sample(NamedTuple):
    """A setting is a period under one set of prices. A cluster has one destination in each."""

    points: Array  # [by, lot], scaled
    setting: Array  # [lot]
    regret: Array  # [lot, destination]; 0 where that is closed
    closed: Array  # [setting, destination]: infinite where it is, and else 0


class Sorting(NamedTuple):
    """Row 0 of the last three holds the present state, and row 1 the move on trial."""

    centres: Array  # [cluster, by], scaled
    before: Array  # [by]: where the centre on trial was
    box: Array  # [(least, most), by]: where centres may be
    apart: float  # the least distance between them
    changed: Array  # [lot]: room for a list
    owner: Array  # [row, lot]
    distance: Array  # [row, lot]: to the owner's centre, squared
    regret: Array  # [row, cluster, setting, destination]


def anneal_centres(
    sample: Sample, centres: Array, floor: float, budget: Budget, rng: np.random.Generator
) -> Array | None:
    """Centres of clearly less regret, or None. A regret up to the floor is not worth the time. Work is moves."""
    distance = sum((own - at[:, None]) ** 2 for own, at in zip(sample.points, centres.T, strict=True))
    owner, regret = np.argmin(distance, axis=0), np.zeros((2, len(centres), *sample.closed.shape))
    np.add.at(regret[0], (owner, sample.setting), sample.regret)
    regret += sample.closed
    sorting = Sorting(
        centres=centres.copy(),
        before=np.empty(len(sample.points)),
        box=np.array([sample.points.min(axis=1), sample.points.max(axis=1)]),
        apart=_APART * float(np.sqrt(sample.points.var(axis=1).sum())),
        changed=np.empty_like(owner),
        owner=np.tile(owner, (2, 1)),
        distance=np.tile(np.min(distance, axis=0), (2, 1)),
        regret=regret,
    )
    state, work = new_state(rng), 0
    first = total = float(regret[0].min(axis=2).sum())
    while first > floor and total > 0 and (spent := budget.spent(work)) < 1:
        total, work = _move_centres(sample, sorting, total, _HEAT * (1 - spent), _BATCH, state), work + _BATCH
    return sorting.centres if total < _WORTHWHILE * first else None


def compile_moves() -> None:
    sample = Sample(np.array([[0.0, 1.0]]), np.zeros(2, np.int64), np.eye(2), np.zeros((1, 2)))
    anneal_centres(sample, np.array([[2.0], [3.0]]), 0.0, Budget(Monitor(), work=1), np.random.default_rng(0))


@lean
def _move_centres(sample: Sample, sorting: Sorting, total: float, heat: float, moves: int, state: Array) -> float:
    """Returns the new total of regret."""
    centres, owner, distance, regret = sorting.centres, sorting.owner, sorting.distance, sorting.regret
    for _ in range(moves):
        moved = below(state, len(centres))
        for axis in range(centres.shape[1]):
            sorting.before[axis] = centres[moved, axis]
        _propose(sample, sorting, moved, state)
        count = _resort(sample, sorting, moved)
        after = 0.0
        for cluster in range(len(centres)):
            for setting in range(regret.shape[2]):
                least = np.inf
                for destination in range(regret.shape[3]):
                    least = min(least, regret[1, cluster, setting, destination])
                after += least
        if _room(centres, moved) > sorting.apart and after < total * (1 - heat * np.log(1 - uniform(state))):
            total = after
            _copy(regret[1], regret[0])
            for lot in sorting.changed[:count]:
                owner[0, lot], distance[0, lot] = owner[1, lot], distance[1, lot]
        else:
            for axis in range(centres.shape[1]):
                centres[moved, axis] = sorting.before[axis]
    return total


@inline
def _propose(sample: Sample, sorting: Sorting, moved: int, state: Array) -> None:
    """A jump to a lot of high regret, or a step of up to about the distance to the nearest other centre."""
    centres, box, points = sorting.centres, sorting.box, sample.points
    if uniform(state) < _JUMPS:
        most, target = -1.0, 0
        for _ in range(_JUMP_DRAWS):
            lot, chosen = below(state, points.shape[1]), 0
            totals = sorting.regret[0, sorting.owner[0, lot], sample.setting[lot]]
            for destination in range(len(totals)):
                chosen = destination if totals[destination] < totals[chosen] else chosen
            if sample.regret[lot, chosen] > most:
                most, target = sample.regret[lot, chosen], lot
        for axis in range(len(points)):
            centres[moved, axis] = points[axis, target]
        return
    step = _room(centres, moved) * 20.0 ** -uniform(state)
    for axis in range(len(points)):
        centres[moved, axis] = min(max(centres[moved, axis] + step * draw_normal(state), box[0, axis]), box[1, axis])


@inline
def _resort(sample: Sample, sorting: Sorting, moved: int) -> int:
    """Fill the trial's row for the lots that a moved centre has or had. Lists them, and gives their count."""
    centres, points, regret = sorting.centres, sample.points, sorting.regret[1]
    owner, distance, count = sorting.owner[0], sorting.distance[1], 0
    for axis in range(len(points)):
        along, at = points[axis], centres[moved, axis]
        for lot in range(len(along)):
            distance[lot] = (distance[lot] if axis else 0.0) + (along[lot] - at) ** 2
    for lot in range(len(owner)):
        sorting.changed[count] = lot
        count += (owner[lot] == moved) | (distance[lot] < sorting.distance[0, lot])
    _copy(sorting.regret[0], regret)
    for lot in sorting.changed[:count]:
        new, setting = moved, sample.setting[lot]
        for other in range(len(centres) if owner[lot] == moved else 0):
            apart = 0.0
            for axis in range(len(points)):
                apart += (points[axis, lot] - centres[other, axis]) ** 2
            if apart < distance[lot]:
                distance[lot], new = apart, other
        sorting.owner[1, lot] = new
        for destination in range(regret.shape[2] if new != owner[lot] else 0):
            regret[owner[lot], setting, destination] -= sample.regret[lot, destination]
            regret[new, setting, destination] += sample.regret[lot, destination]
    return count


@inline
def _room(centres: Array, own: int) -> float:
    """The distance to the nearest other centre."""
    nearest = np.inf
    for other in range(len(centres)):
        apart = np.inf if other == own else 0.0
        for axis in range(centres.shape[1]):
            apart += (centres[own, axis] - centres[other, axis]) ** 2
        nearest = min(nearest, apart)
    return np.sqrt(nearest)


@inline
def _copy(source: Array, target: Array) -> None:
    for at in range(source.size):
        target.flat[at] = source.flat[at]

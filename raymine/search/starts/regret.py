"""Simulated annealing of cluster centres, to minimise the regret of a sample of lots.

A lot is one block in one realisation, and belongs to the cluster with the nearest centre. Each cluster goes to the
destination that is best for its lots together. A lot's regret is what it loses there against its own best destination.
The axis `by` runs over the values that a material is clustered by.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array, by_address, inline, lean
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.rng import below, draw_normal, new_state, uniform


class RegretParameters(NamedTuple):
    """The annealing of centres. A move is either a small step of one centre, or a jump to a lot of high regret."""

    heat: float = 0.03  # the first temperature, as a share of the total regret
    batch: int = 100  # moves between looks at the clock
    worthwhile: float = 0.9  # of the first regret: new centres are taken only below this
    # The least distance between centres, in standard deviations of the points. Closer ones would hardly move again.
    apart: float = 0.01
    jump_share: float = 0.15  # of all moves
    jump_draws: int = 30  # lots that a jump draws, to go to the one with the most regret


PARAMETERS = RegretParameters()


@by_address
class Sample(NamedTuple):
    """Lots with their regrets. A setting is a period under one set of prices; a cluster has one destination in each."""

    points: Array  # [by, lot]: divided by the clusters' scale
    setting: Array  # [lot]
    regret: Array  # [lot, destination]: what it loses by going there; 0 where that destination is closed
    closed: Array  # [setting, destination]: infinite where the destination is closed, and else 0


@by_address
class Assignment(NamedTuple):
    """The centres, and the cluster of each lot.

    In the last three arrays, row 0 is the present state and row 1 the move on trial.
    """

    centres: Array  # [cluster, by], scaled
    before: Array  # [by]: where the centre on trial was
    box: Array  # [(least, most), by]: where centres may be
    apart: float  # the least distance between them
    changed: Array  # [lot]: a buffer for the lots whose cluster the move may change
    owner: Array  # [row, lot]: its cluster
    distance: Array  # [row, lot]: to the owner's centre, squared
    regret: Array  # [row, cluster, setting, destination]: the sum over the cluster's lots


def anneal_centres(
    sample: Sample, centres: Array, floor: float, budget: Budget, rng: np.random.Generator
) -> Array | None:
    """[cluster, by]: centres with clearly less regret than `centres`, or None.

    Both are scaled like the sample's points. If the regret is at most `floor`, nothing is tried. The budget's work is
    moves.
    """
    distance = sum((own - at[:, None]) ** 2 for own, at in zip(sample.points, centres.T, strict=True))
    owner, regret = np.argmin(distance, axis=0), np.zeros((2, len(centres), *sample.closed.shape))
    np.add.at(regret[0], (owner, sample.setting), sample.regret)
    regret += sample.closed
    assignment = Assignment(
        centres=centres.copy(),
        before=np.empty(len(sample.points)),
        box=np.array([sample.points.min(axis=1), sample.points.max(axis=1)]),
        apart=PARAMETERS.apart * float(np.sqrt(sample.points.var(axis=1).sum())),
        changed=np.empty_like(owner),
        owner=np.tile(owner, (2, 1)),
        distance=np.tile(np.min(distance, axis=0), (2, 1)),
        regret=regret,
    )
    state, work = new_state(rng), 0
    first = total = float(regret[0].min(axis=2).sum())
    while first > floor and total > 0 and (spent := budget.spent(work)) < 1:
        total = _move_centres(sample, assignment, total, PARAMETERS.heat * (1 - spent), PARAMETERS.batch, state)
        work += PARAMETERS.batch
    return assignment.centres if total < PARAMETERS.worthwhile * first else None


def compile_moves() -> None:
    """Compile this module's kernels, by annealing a toy sample."""
    sample = Sample(np.array([[0.0, 1.0]]), np.zeros(2, np.int64), np.eye(2), np.zeros((1, 2)))
    anneal_centres(sample, np.array([[2.0], [3.0]]), 0.0, Budget(Monitor(), work=1), np.random.default_rng(0))


@lean
def _move_centres(sample: Sample, assignment: Assignment, total: float, heat: float, moves: int, state: Array) -> float:
    """Try so many moves, at a temperature of `heat` times the `total` regret. Returns the new total."""
    centres, owner, distance, regret = assignment.centres, assignment.owner, assignment.distance, assignment.regret
    for _ in range(moves):
        moved = below(state, len(centres))
        for axis in range(centres.shape[1]):
            assignment.before[axis] = centres[moved, axis]
        _propose_move(sample, assignment, moved, state)
        count = _reassign_lots(sample, assignment, moved)
        after = 0.0
        for cluster in range(len(centres)):
            for setting in range(regret.shape[2]):
                least = np.inf
                for destination in range(regret.shape[3]):
                    least = min(least, regret[1, cluster, setting, destination])
                after += least
        if _find_nearest_distance(centres, moved) > assignment.apart and after < total * (
            1 - heat * np.log(1 - uniform(state))
        ):
            total = after
            _copy_table(regret[1], regret[0])
            for lot in assignment.changed[:count]:
                owner[0, lot], distance[0, lot] = owner[1, lot], distance[1, lot]
        else:
            for axis in range(centres.shape[1]):
                centres[moved, axis] = assignment.before[axis]
    return total


@inline
def _propose_move(sample: Sample, assignment: Assignment, moved: int, state: Array) -> None:
    """Move a centre: by a jump to a lot of high regret, or by a step of up to about the distance to the next centre."""
    centres, box, points = assignment.centres, assignment.box, sample.points
    if uniform(state) < PARAMETERS.jump_share:
        most, target = -1.0, 0
        for _ in range(PARAMETERS.jump_draws):
            lot, chosen = below(state, points.shape[1]), 0
            totals = assignment.regret[0, assignment.owner[0, lot], sample.setting[lot]]
            for destination in range(len(totals)):
                chosen = destination if totals[destination] < totals[chosen] else chosen
            if sample.regret[lot, chosen] > most:
                most, target = sample.regret[lot, chosen], lot
        for axis in range(len(points)):
            centres[moved, axis] = points[axis, target]
        return
    step = _find_nearest_distance(centres, moved) * 20.0 ** -uniform(state)
    for axis in range(len(points)):
        centres[moved, axis] = min(max(centres[moved, axis] + step * draw_normal(state), box[0, axis]), box[1, axis])


@inline
def _reassign_lots(sample: Sample, assignment: Assignment, moved: int) -> int:
    """Fill row 1 for the lots that a moved centre had or now has. Lists them in `changed`, and returns how many."""
    centres, points, regret = assignment.centres, sample.points, assignment.regret[1]
    owner, distance, count = assignment.owner[0], assignment.distance[1], 0
    for axis in range(len(points)):
        along, at = points[axis], centres[moved, axis]
        for lot in range(len(along)):
            distance[lot] = (distance[lot] if axis else 0.0) + (along[lot] - at) ** 2
    for lot in range(len(owner)):
        assignment.changed[count] = lot
        count += (owner[lot] == moved) | (distance[lot] < assignment.distance[0, lot])
    _copy_table(assignment.regret[0], regret)
    for lot in assignment.changed[:count]:
        new, setting = moved, sample.setting[lot]
        for other in range(len(centres) if owner[lot] == moved else 0):
            apart = 0.0
            for axis in range(len(points)):
                apart += (points[axis, lot] - centres[other, axis]) ** 2
            if apart < distance[lot]:
                distance[lot], new = apart, other
        assignment.owner[1, lot] = new
        for destination in range(regret.shape[2] if new != owner[lot] else 0):
            regret[owner[lot], setting, destination] -= sample.regret[lot, destination]
            regret[new, setting, destination] += sample.regret[lot, destination]
    return count


@inline
def _find_nearest_distance(centres: Array, own: int) -> float:
    """The distance to the nearest other centre."""
    nearest = np.inf
    for other in range(len(centres)):
        apart = np.inf if other == own else 0.0
        for axis in range(centres.shape[1]):
            apart += (centres[own, axis] - centres[other, axis]) ** 2
        nearest = min(nearest, apart)
    return np.sqrt(nearest)


@inline
def _copy_table(source: Array, target: Array) -> None:
    for at in range(source.size):
        target.flat[at] = source.flat[at]

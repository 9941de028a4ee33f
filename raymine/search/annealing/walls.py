"""Wall moves: draws a stretch of wall, and prepares the best shift of it for the Metropolis loop to try.

A wall is worth moving only as a whole, since the ore at its foot pays for the waste above. No random draw finds that.
So `expansion` states all shifts towards one period as a closure problem, which is solved at the plan's marginal values.
"""

from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.pit.closure import maximum_closure
from raymine.search.annealing.screening import Screening, estimate_shifts, find_rates, new_screening
from raymine.search.local.context import SearchContext
from raymine.search.local.expansion import Region, build_graph, compile_graph, label_parts, list_arcs, new_graph
from raymine.search.local.floor_moves import queue_prepared
from raymine.search.local.move_kind import TrialPlan
from raymine.valuation.floors import AIR, BENCH, BENCHES, EAST, HEIGHT, MINE, NORTH, WIDTH, list_template, view_blocks
from raymine.valuation.room import Room, list_breaches, open_room


class WallParameters(NamedTuple):
    """Where a region is drawn, and how large it is. Lengths are in widths of the template."""

    near_breach: float = 0.3  # the chance that it is drawn around a breach, if there is any
    other_period: float = 0.2  # the chance that its target is up to two periods from the one across the wall
    tries: int = 100  # to find a wall
    least_width: int = 3  # cells that count as a width where the template is narrower
    least_radius: float = 1.5
    most_radius: float = 6.0
    most_cells: int = 400_000  # within the radius
    deepest: float = 1.5  # layers of blocks that may move
    most_edges: int = 4_000_000
    # What one costs, in ordinary moves
    effort: int = 150
    effort_by_block: float = 0.35  # for each that may move


PARAMETERS = WallParameters()


class WallMoves:
    """Prepares wall moves in the buffer of a trial plan that has this `room`."""

    def __init__(self, trial: TrialPlan, room: Room, screening: Screening, rng: np.random.Generator) -> None:
        self._trial, self._room, self._screening, self._rng = trial, room, screening, rng
        self._graph = new_graph(0, 0, 0)

    def prepare(self, discount: Array) -> tuple[int, int]:
        """Returns how many moves are ready, each a connected part of one shift, and the effort that they took."""
        trial, region = self._trial, self._draw_region(discount)
        if region is None:
            return 0, PARAMETERS.effort
        if len(region.owner) > len(self._graph.when):
            self._graph = new_graph(2 * len(region.owner), PARAMETERS.most_edges, len(region.earliest))
        blocks, gains, edges = build_graph(region, self._graph, self._room, trial.ledger.routing.period)
        effort = PARAMETERS.effort + int(PARAMETERS.effort_by_block * len(blocks))
        find_rates(trial.ledger, self._screening, region.is_free)
        estimate_shifts(trial.ledger, self._screening, blocks, region.target, trial.buffer.blocks, gains)
        if not np.isfinite(gains).all():
            return 0, effort
        arcs = list_arcs(edges, len(gains))
        chosen = maximum_closure(arcs, gains)
        moving = np.flatnonzero(chosen[: len(blocks)])
        return queue_prepared(trial.buffer, blocks[moving], label_parts(arcs, chosen)[moving], region.target), effort

    def _draw_region(self, discount: Array) -> Region | None:
        """Around a random block that has another period nearby. Early periods are drawn more often."""
        trial, floors, rng, breaches = self._trial, self._room.floors, self._rng, list_breaches(self._room)
        period, is_free = trial.ledger.routing.period, trial.choices.is_free
        for _ in range(PARAMETERS.tries):
            pool = breaches if len(breaches) and rng.random() < PARAMETERS.near_breach else trial.buffer.seeds
            block = pool[int(rng.random() * len(pool))]
            cell, own = floors.cell[block].tolist(), int(period[block])
            if cell[BENCH] < 0 or not is_free[own]:
                continue
            owner, width = view_blocks(floors, cell[MINE]), self._find_width(cell[MINE])
            nearby = np.rint(cell[:3] + rng.uniform(-1, 1, 3) * (2, width, width)).astype(int)
            other = owner[tuple(np.minimum(np.maximum(nearby, 0), np.subtract(owner.shape, 1)))]
            target = int(period[other]) if other >= 0 else own
            if rng.random() < PARAMETERS.other_period:
                target = min(max(target + int(rng.integers(-2, 3)), 0), floors.periods)
            if target != own and is_free[target] and rng.random() ** 2 < discount[min(target, own)] / discount.max():
                return self._cut_region(cell, target, is_advance=target < own)
        return None

    def _find_width(self, mine: int) -> int:
        grid = self._room.floors.grids[mine]
        return int(max(grid[HEIGHT], grid[WIDTH], PARAMETERS.least_width))

    def _cut_region(self, cell: list[int], target: int, is_advance: bool) -> Region:
        """A box of random size around a row of `Floors.cell`, over all benches."""
        floors, frontier, rng = self._room.floors, self._trial.frontier, self._rng
        owner, width = view_blocks(floors, cell[MINE]), self._find_width(cell[MINE])
        radius = width * PARAMETERS.least_radius * (PARAMETERS.most_radius / PARAMETERS.least_radius) ** rng.random()
        radius = int(min(radius, (PARAMETERS.most_cells / floors.grids[cell[MINE], BENCHES]) ** 0.5 / 2))
        margin, inside, padding = 2 * (width - 1), [slice(None)], [(1, 1)]
        for centre, size in zip((cell[NORTH], cell[EAST]), owner.shape[1:], strict=True):
            start, stop = max(centre - radius, 0) - margin, min(centre + radius + 1, size) + margin
            inside.append(slice(max(start, 0), stop))
            padding.append((max(-start, 0), max(stop - size, 0)))
        box = np.pad(owner[tuple(inside)], padding, constant_values=AIR)
        down, across = list_template(floors, cell[MINE])
        return Region(
            owner=box.ravel(),
            shape=(box.shape[0], box.shape[1], box.shape[2]),
            margin=margin,
            template=down * box.shape[2] + across,
            target=target,
            is_advance=is_advance,
            deepest=int(1 + (PARAMETERS.deepest * width) ** rng.random()),
            arcs=frontier.above if is_advance else frontier.below,
            earliest=frontier.earliest,
            is_free=self._trial.choices.is_free,
        )


def compile_walls(context: SearchContext, empty: Plan) -> None:
    """Compile the kernels of wall moves, which a short warm-up run might not reach. `empty` mines nothing."""
    ledger, none = context.evaluator.open(empty), np.zeros(0, np.int32)
    compile_graph(open_room(context.evaluator.ledgers.floors, empty.period), context.problem.arcs, empty.period)
    screening = new_screening(ledger)
    find_rates(ledger, screening, np.zeros(context.problem.periods + 1, bool))
    estimate_shifts(ledger, screening, none, 0, np.zeros((1, 4), np.int32), np.zeros(0))

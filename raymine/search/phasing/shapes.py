"""The shapes of one mine's phases as a problem of their own, in which each phase is a period.

Nesting is then the slopes, and the width of a pushback is the `mining_width`, so the usual annealing solves it. A
design is a schedule of that problem: each block's *rank*, which is its phase from 0, or the `count` for none.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from raymine.errors import Place
from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.expressions import parse
from raymine.model.flowsheet import Flowsheet, Location, Material
from raymine.model.plan import empty_plan
from raymine.model.problem import Mine, Problem
from raymine.model.template import WIDEST, count_cells_across
from raymine.pit.arcs import Arcs, latest_above, top_down
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import anneal
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.local.reach import widen_pit
from raymine.search.local.search_space import SearchSpace
from raymine.valuation.floors import BENCH, Floors, make_floors
from raymine.valuation.room import find_breaches

Repair = Callable[[Array, Array, Array], Array]  # a design with room, from ranks, values and which ranks are taboo


class ShapeParameters(NamedTuple):
    """How far a design may stray from the one whose schedule gave the prices."""

    ore_firmness: float = 0.8  # what doubling the ore of a mean phase costs, in the value of such a phase
    mass_firmness: float = 0.05  # the same for its mass
    reach: float = 2.0  # in widths: how far beyond its outline in plan a phase may grow
    # In a repair, in the value of a mean block
    inertia: float = 0.5  # the cost of changing a block's phase
    taboo: float = 1000.0  # that of giving it one that is forbidden
    repair_moves: int = 300  # for each breach
    least_repair_moves: int = 10_000
    # Without a `mining_width`, a pushback one block wide would not hang together face to face.
    implied_width: int = 2  # blocks
    least_blocks: int = 1000  # that may be mined, for that width to be imposed


PARAMETERS = ShapeParameters()


class Shapes:
    """The mine of that `number`. Arrays by block are for its blocks alone."""

    def __init__(self, space: SearchSpace, number: int) -> None:
        problem, mine = space.problem, space.problem.mines[number]
        assert mine.phases and mine.cells
        self.mine, self.cells, self.count, own = mine, mine.cells, mine.phases.most, mine.blocks
        self.arcs = Arcs(problem.arcs.first[own], problem.arcs.last[own], problem.arcs.step)
        self.movable = space.movable[own] & (space.ground.earliest[own] < problem.periods)
        self.bench = space.ground.floors.cell[own, BENCH]
        self.is_rock, self.worth = self.bench >= 0, space.ground.worth[own]
        self.mass = np.abs(problem.amounts[own, : mine.searched, problem.flowsheet.mass]).mean(axis=1)
        self.ore = self.mass * (self.worth > 0) if (self.worth[self.movable] > 0).any() else self.mass
        self.width = mine.mining_width
        if not self.width and np.count_nonzero(self.movable) >= PARAMETERS.least_blocks:
            sides = mine.cells.size[:2]
            self.width = min(PARAMETERS.implied_width * max(sides), WIDEST * min(sides))
        self._order = top_down(self.arcs, np.arange(len(self.mass)))

    @cached_property
    def _plain(self) -> Problem:
        return self._make_problem(np.zeros((self.count, len(self.mass))), np.ones(self.count), {})

    @cached_property
    def floors(self) -> Floors:
        return make_floors(self._plain)

    def nest(self, rank: Array) -> Array:
        """The design with each block put off as far as the slopes demand. One with no mass is as early as it can be."""
        rank = np.where(self.movable, rank * self.is_rock, self.count).astype(np.int16)
        return latest_above(self.arcs, self._order, rank)

    def read_ranks(self, phase: Array) -> Array:
        """The design in a plan's `phase`."""
        phase = np.abs(phase[self.mine.blocks])
        return self.nest(np.where(phase > 0, np.minimum(phase, self.count) - 1, self.count))

    def write_ranks(self, rank: Array, phase: Array) -> Array:
        """A plan's `phase` with this design."""
        phase = phase.copy()
        phase[self.mine.blocks] = np.where((rank < self.count) & self.is_rock, rank + 1, 0)
        return phase

    def anneal(
        self, rank: Array, prices: "ShapePrices", cooling: Cooling, budget: Budget, rng: np.random.Generator
    ) -> Array:
        """A better design at those prices. Its phases need not be in one body."""
        is_mined, discount = rank < self.count, prices.discount
        values = prices.values[: self.count] - self._price_straying(rank, prices.objective / max(is_mined.sum(), 1))
        stake, parameters = prices.objective / self.count, {}
        for name, amounts, firmness in (
            ("ore", self.ore, PARAMETERS.ore_firmness),
            ("tonnes", self.mass, PARAMETERS.mass_firmness),
        ):
            sizes = np.bincount(rank, amounts, self.count + 1)[:-1]
            parameters[f"{name}_wanted"] = sizes * prices.growth * sizes.sum() / (sizes @ prices.growth or 1.0)
            parameters[f"{name}_firmness"] = np.full(
                self.count, firmness * stake / discount.mean() / (sizes.mean() or 1.0) ** 2
            )
        # The values are net of what capacity is worth. The constant restores the scale that temperatures go by.
        rest = prices.objective - values[rank[is_mined], is_mined].sum()
        parameters["constant"] = np.full(self.count, rest / discount.sum())
        problem = self._make_problem(values / discount[:, None], discount, parameters)
        context = make_context(problem, {}, rng).allow_blocks(self.movable, problem.earliest)
        plan = replace(empty_plan(problem, {}), period=rank)
        return anneal(
            context, plan, None, replace(cooling, melts=cooling.melts and bool(self.width)), budget, rng
        ).period

    def make_repair(self, prices: "ShapePrices", budget: Budget, rng: np.random.Generator) -> Repair:
        """A function that gives a design room by a short, cold annealing run, and changes it as little as may be."""

        def repair(rank: Array, values: Array, is_taboo: Array) -> Array:
            if not (breaches := len(find_breaches(self.floors, rank))):
                return rank
            is_other = np.arange(self.count + 1)[:, None] != rank
            unit = prices.objective / np.count_nonzero(rank < self.count) * self.is_rock
            values = values - unit * (PARAMETERS.inertia * is_other + PARAMETERS.taboo * is_taboo)
            own = prices._replace(values=values - values[-1], growth=np.ones(self.count))
            moves = PARAMETERS.repair_moves * breaches + PARAMETERS.least_repair_moves
            return self.anneal(rank, own, Cooling(0.0, freeze=0.5), replace(budget, end=np.inf, work=moves), rng)

        return repair

    def surround(self, pit: Array) -> Array:
        """The [block] mask `pit`, with what a floor in its narrow parts could need."""
        return widen_pit(self._plain, self.floors, pit)

    def _price_straying(self, rank: Array, unit: float) -> Array:
        """[rank, block]: a cost that keeps a phase near where it is, so that it does not split between orebodies."""
        cells = self.cells
        column, costs = cells.index % (cells.shape[1] * cells.shape[2]), np.zeros((self.count, len(rank)))
        reach = PARAMETERS.reach * max(*count_cells_across(self.width or 0.0, cells.size), 3)
        for own in np.unique(rank[self.is_rock & (rank < self.count)]):
            is_outside = np.ones(cells.shape[1:], bool)
            is_outside.reshape(-1)[column[self.is_rock & (rank == own)]] = False
            costs[own] = unit * (distance_transform_edt(is_outside).reshape(-1)[column] - reach).clip(0, 3)
        return costs * self.is_rock

    def _make_problem(self, values: Array, discount: Array, parameters: dict[str, Array]) -> Problem:
        """With [rank, block] undiscounted values. Any `parameters` say how large each phase should be."""
        place, name, size = Place(""), self.mine.name, len(self.mass)
        cash = " + ".join(f"is_{rank} * value_{rank}" for rank in range(self.count))
        for each in ("ore", "tonnes") if parameters else ():
            cash += f" - {each}_firmness * ({each} - {each}_wanted) * ({each} - {each}_wanted)"
        flowsheet = Flowsheet(
            attributes=("tonnes", "ore", *(f"value_{rank}" for rank in range(self.count))),
            discount=discount,
            risk_discount=discount,
            parameters=parameters | {f"is_{rank}": row for rank, row in enumerate(np.eye(self.count))},
            mines={name: Location(name=name, place=place, cash=parse(cash + " + constant" * bool(parameters), place))},
            materials=(Material(name, "rock", ()),),
            nodes={},
            top=Location(name=TOP, place=place),
        )
        amounts = np.column_stack([self.mass, self.ore, *values])[:, None].copy()
        return Problem(
            name="",
            flowsheet=flowsheet,
            mines=(
                Mine(name=name, blocks=slice(0, size), row=self.mine.row, cells=self.cells, mining_width=self.width),
            ),
            arcs=self.arcs,
            amounts=amounts,
            material=np.zeros((size, 1), np.int16),
            features={},
            earliest=np.zeros(size, np.int16),
            scenarios=np.zeros((1, 1), np.int32),
        )


class ShapePrices(NamedTuple):
    """What a schedule says of a design."""

    values: Array  # [rank or none, block]: discounted, and net of the capacity that the block uses
    discount: Array  # [rank]: about that of its time, which sets its temperature
    objective: float  # the size of the mine's part of the plan's
    growth: Array  # [rank]: a factor on its size, to try

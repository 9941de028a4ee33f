"""First designs, from a schedule that has no phases: its periods are gathered into a few nested pits."""

from dataclasses import replace

import numpy as np

from raymine.jit import Array
from raymine.model.plan import Plan
from raymine.search.local.search_space import SearchSpace
from raymine.search.phasing.bodies import mend_design
from raymine.search.phasing.shapes import Shapes

USUAL_GROWTH = 1.2  # phases 1 to p of n hold (p / n) to this power of the ore, so the first is the smallest
_FALL = 0.8  # of a block's rough value from one phase to the next


def list_designed_mines(space: SearchSpace) -> list[Shapes]:
    mines = enumerate(space.problem.mines)
    return [Shapes(space, number) for number, mine in mines if mine.has_designed_phases]


def sketch_design(shapes: Shapes, period: Array, periods: int, growth: float) -> Array:
    """The ranks for a mine's [block] periods. Each phase is one body, but may be narrow."""
    ore = np.bincount(period, shapes.ore + 1e-9 * shapes.mass, periods + 1)[:-1]
    middle = (np.cumsum(ore) - ore / 2) / (ore.sum() or 1.0)
    ranks = np.minimum(middle ** (1 / growth) * shapes.count, shapes.count - 1).astype(np.int16)
    return mend_design(shapes, np.append(ranks, shapes.count)[period], _guess_values(shapes), keeps_width=False)


def design_roughly(space: SearchSpace, plan: Plan) -> Plan:
    """The plan with designs that keep every rule: its own, mended, or else from its periods. Those stay as they are."""
    phase = plan.phase
    for shapes in list_designed_mines(space):
        rank, period = shapes.read_ranks(phase), plan.period[shapes.mine.blocks]
        if not phase[shapes.mine.blocks].any():
            rank = sketch_design(shapes, period, space.problem.periods, USUAL_GROWTH)
        phase = shapes.write_ranks(mend_design(shapes, rank, _guess_values(shapes)), phase)
    return replace(plan, phase=phase)


def _guess_values(shapes: Shapes) -> Array:
    """By these a body would rather be mined than not, and rich rock early."""
    worth = shapes.worth.clip(min=0) if (shapes.worth > 0).any() else shapes.mass
    return np.outer(np.append(_FALL ** np.arange(shapes.count), 0.0), worth)

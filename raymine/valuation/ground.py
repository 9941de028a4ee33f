"""Checks a schedule against the ground that it may use: `earliest`, bans, and pit walls at the block model's edge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Mine, Problem
from raymine.pit.edges import facing

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class Wall(NamedTuple):
    """A vertical pit wall, where the cones of mined blocks leave a side of the model below the ground."""

    side: str  # the way that it faces
    height: float  # from the ground to the pit's floor, at most
    blocks: int  # whose cones leave there


def find_walls(problem: Problem, period: Array) -> dict[str, list[Wall]]:
    """The walls that a schedule of [block] periods leaves, by the name of each mine that has any."""
    walls: dict[str, list[Wall]] = {}
    for mine in problem.mines:
        if (cells := mine.cells) is None or (edges := mine.edges) is None:
            continue
        ground = edges.ground
        bench, column = np.divmod(cells.index[period[mine.blocks] < problem.periods], ground.size)
        floor = np.full(ground.shape, cells.shape[0])
        np.minimum.at(floor.reshape(-1), column, bench)
        for side, leaving in enumerate(edges.leaving):
            if count := np.count_nonzero(bench <= leaving.reshape(-1)[column]):
                # Where the file omits the cells along the side, only the depth of the cones' tips shows the wall.
                benches = max(facing(ground - floor, side)[:, 0].max() + 1, (leaving - floor)[leaving >= 0].max() + 2)
                name = _COMPASS[(round(cells.rotation / 45) + 2 * side) % len(_COMPASS)]
                walls.setdefault(mine.name, []).append(Wall(name, float(benches * cells.size[2]), int(count)))
    return walls


def describe_bans(problem: Problem, mine: Mine) -> list[tuple[str, str]]:
    """The topography's and each ban's key, with a text on how much it takes out of the mine."""
    described, mass = [], problem.flowsheet.attributes[problem.flowsheet.mass]
    if own := mine.topography:
        text = f"{own.removed:,.0f} {mass}, from {own.above:,} blocks above it and {own.cut:,} that it cuts"
        described.append(("`topography`", text))
    if not mine.bans:
        return described
    amounts = problem.amounts[mine.blocks, : mine.searched].mean(axis=1)
    whole = amounts.sum(axis=0)
    is_plain = (whole > 0) & (amounts.min(axis=0) >= 0)  # of anything else, a share would mislead
    for ban in mine.bans:
        parts = zip(problem.flowsheet.attributes, amounts[ban.blocks].sum(axis=0), whole, is_plain, strict=True)
        shares = ", ".join(f"{100 * part / total:.1f} % of {name}" for name, part, total, shown in parts if shown)
        text = f"{ban.blocks.sum():,} of {len(ban.blocks):,} blocks are never mined"
        text += f", with {shares}" * bool(shares and ban.blocks.any())
        lost = amounts[ban.blocks, problem.flowsheet.mass].sum()
        described.append((f"`{ban.key}`", text + f": {lost:,.0f} {mass} in all" * bool(lost)))
    return described


def find_early_blocks(problem: Problem, period: Array) -> Iterator[tuple[str, Array, str]]:
    """Each rule that a schedule of [block] periods breaks by mining blocks too early or at all.

    It yields the rule's key, those blocks, and a clause that gives the cause in a message.
    """
    early = period < problem.earliest
    if not early.any():
        return
    for mine in problem.mines:
        for ban in mine.bans:
            if len(blocks := mine.blocks.start + np.flatnonzero(ban.blocks & early[mine.blocks])):
                early[blocks] = False
                yield ban.key, blocks, f", but {ban.cause}"
    if early.any():
        yield "earliest", np.flatnonzero(early), ""

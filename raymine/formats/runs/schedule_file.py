"""Reading `schedule.csv` from any source: each block's period, its destination, and its way off a pile."""

from pathlib import Path

import numpy as np

from raymine.formats.runs.plan_table import UNSET, PlanTable
from raymine.formats.runs.timeline import Timeline
from raymine.formats.tables.usual_names import usual_columns
from raymine.jit import Array
from raymine.model.plan import Plan, list_given_phases
from raymine.model.problem import Mine, Problem
from raymine.model.schema import MOST_PERIODS, MOST_PHASES


def open_schedule(path: Path) -> PlanTable:
    """`path` is the file or its folder."""
    return PlanTable(path / "schedule.csv" if path.is_dir() else path)


def carry_schedule_over(problem: Problem, file: PlanTable, timeline: Timeline) -> int:
    """Make an earlier run's schedule one for the problem, whose blocks may have changed. They are matched by position.

    Returns how many mined blocks the problem no longer has.
    """
    for name in filter(file.has, ("period", "reclaim_period")):
        given = file.whole(name, 0, MOST_PERIODS, blank=np.nan if name == "period" else 0)
        file.set_numbers(name, timeline.carry_over(given))
    position, mines = _read_positions(file), file.mines(problem)
    rows = file.whole("block", 0, 2**31, blank=UNSET) if file.has("block") else np.full(len(file), UNSET)
    is_lost = np.zeros(len(file), bool)
    for number, mine in enumerate(problem.mines):
        own, places = (mines == number) & np.isfinite(position).all(axis=1), mine.rows()[1]
        if places is not None and own.any():
            likely = np.where(rows[own] < len(places), rows[own], UNSET)
            rows[own] = _at_positions(places, _step(mine), position[own], likely)
            is_lost[own] = rows[own] == UNSET
    if is_lost.all():  # it is another deposit's, as reading it will say
        return 0
    count = int(np.count_nonzero(file.numbers("period")[is_lost]))
    if file.has("block"):
        file.set_numbers("block", np.where(rows == UNSET, np.nan, rows))
    file.table = file.table.part(np.flatnonzero(~is_lost))
    return count


def read_schedule(problem: Problem, file: PlanTable, *, needs_destinations: bool = False) -> tuple[Array, Array]:
    """Each block's period, and its destination or UNSET."""
    flowsheet, mines = problem.flowsheet, file.mines(problem)
    blocks, rows = _blocks(file, problem, mines)
    file.refuse_repeats(rows * len(problem.mines) + mines, "block")
    given = file.whole("period", 0, flowsheet.periods)
    period = np.full(problem.block_count, flowsheet.periods, np.int16)
    period[blocks] = np.where(given == 0, flowsheet.periods, given - 1)
    together = "Sub-blocks are mined with their parent: give all of them the same."
    file.refuse(
        (period[blocks] + 1) % (flowsheet.periods + 1) != given, "a parent has more than one `period`", together
    )
    if any(mine.parts for mine in problem.mines):
        parts = np.concatenate([np.bincount(mine.rows()[0]) for mine in problem.mines])
        short = (np.bincount(blocks, minlength=len(parts)) < parts)[blocks] & (given > 0)
        file.refuse(short, "a parent has a `period` for only some of its sub-blocks", together)

    destination = np.full(problem.block_count, UNSET, np.int16)
    decided = problem.by_block[blocks] & (given > 0)
    if not decided.any():
        return period, destination
    nodes = file.choice("destination", list(flowsheet.nodes)) if file.has("destination") else np.full(len(file), UNSET)
    for number, material in enumerate(flowsheet.materials):
        rows = decided & (problem.material[blocks, 0] == number)
        allowed = [flowsheet.node_number[to] for to in material.to]
        remedy = f"Give one of {', '.join(material.to)}."
        file.refuse(
            rows & (nodes != UNSET) & ~np.isin(nodes, allowed),
            f"{material.name} has a `destination` outside its `to`",
            remedy,
        )
        if len(allowed) == 1:
            nodes[rows] = allowed[0]
        file.refuse(rows & (nodes == UNSET) & needs_destinations, "a mined block has no `destination`", remedy)
    destination[blocks[decided]] = nodes[decided]
    file.refuse(decided & (destination[blocks] != nodes), "a parent has more than one `destination`", together)
    return period, destination


def read_phases(problem: Problem, file: PlanTable, *, is_needed: bool) -> Array:
    """A plan's `phase`. Designed phases come from the file, and given ones from the problem."""
    phase = list_given_phases(problem)
    if not problem.has_designed_phases:
        return phase
    if not file.has("phase"):
        if is_needed:
            cause = "there is no column `phase`, which designed `phases` need."
            raise file.table.header.error(f"{cause} Add it, or give the schedule to `solve --start`.")
        return phase
    mines, given = file.mines(problem), file.whole("phase", 0, MOST_PHASES, blank=0)
    is_designed = np.array([mine.has_designed_phases for mine in problem.mines])[mines]
    blocks = _blocks(file, problem, mines)[0]
    phase[blocks[is_designed]] = given[is_designed]
    file.refuse(
        is_designed & (phase[blocks] != given), "a parent has more than one `phase`", "Give its sub-blocks the same."
    )
    return phase


def _read_positions(file: PlanTable) -> Array:
    """[row, axis], or NaN if it has no such columns."""
    columns = usual_columns(file.table)
    if not all(columns):
        return np.full((len(file), 3), np.nan)
    return np.column_stack([file.table.numbers(own[0]) for own in columns])


def _blocks(file: PlanTable, problem: Problem, mines: Array) -> tuple[Array, Array]:
    """Each row's block and its row in the block file, by `block` or by position. Both must agree."""
    if not (all(usual_columns(file.table)) or file.has("block")):
        raise file.table.header.error("there is neither a column `block` nor `x`, `y` and `z`. Add one or the other.")
    rows = file.whole("block", 0, 2**31, blank=UNSET) if file.has("block") else np.full(len(file), UNSET)
    position, blocks = _read_positions(file), np.full(len(file), UNSET)
    for number, mine in enumerate(problem.mines):
        own, (block_of, places) = mines == number, mine.rows()
        remedy = f"The blocks of {mine.name} are its file's data rows, 0 to {len(block_of) - 1}."
        file.refuse(own & (rows >= len(block_of)), "there is no such `block`", remedy)
        located = own & np.isfinite(position).all(axis=1)
        if places is not None and located.any():
            found = np.full(len(file), UNSET)
            found[located] = _at_positions(places, _step(mine), position[located], rows[located])
            remedy = "If the block file has changed, remove the column or columns that no longer hold."
            file.refuse(located & (rows != UNSET) & (found != rows), "`block` is not the one at `x, y, z`", remedy)
            rows[located] = found[located]
        file.refuse(own & (rows == UNSET), f"{mine.name} has no such block", "Give a block's centre.")
        blocks[own] = mine.blocks.start + block_of[rows[own]]
    return blocks, rows


def _step(mine: Mine) -> Array:
    """How far apart the rows of a block file are along each axis, in its own units, which may be cells."""
    if mine.cells is None or mine.cells.indexed:
        return np.ones(3)
    size = mine.parts.smallest if mine.parts else np.array(mine.cells.size)
    return np.append([size[:2].min()] * 2, size[2]) if mine.cells.rotation else size


def _at_positions(places: Array, step: Array, position: Array, likely: Array) -> Array:
    found = likely.copy()
    lost = (likely == UNSET) | (np.abs(places[likely] - position) > 0.1 * step).any(axis=1)
    if lost.any():
        from scipy.spatial import KDTree

        distance, nearest = KDTree(places / step).query(position[lost] / step, p=np.inf)
        found[lost] = np.where(distance <= 0.1, nearest, UNSET)
    return found


def read_reclaims(problem: Problem, file: PlanTable, plan: Plan, complete: bool) -> None:
    """Fill in the plan's `reclaim` and `onward`."""
    flowsheet, blocks = problem.flowsheet, _blocks(file, problem, file.mines(problem))[0]
    node = np.where(problem.by_block & (plan.period < flowsheet.periods), plan.destination, UNSET)[blocks]
    piled = np.isin(node, [flowsheet.node_number[pile] for pile in flowsheet.block_piles])
    if piled.any() and complete:
        file.table.require("reclaim_period")
    given = file.whole("reclaim_period", 0, flowsheet.periods, 0) if file.has("reclaim_period") else 0 * blocks
    onward = file.choice("product", list(flowsheet.nodes)) if file.has("product") else np.full(len(file), UNSET)
    if complete:
        cause = "a block that is not sent to a pile with `reclaim: block` has a"
        file.refuse(~piled & (given > 0), f"{cause} `reclaim_period`", "Make it 0.")
        astray = ~piled & (onward != UNSET) & (onward != node)
        file.refuse(astray, f"{cause} `product` other than its `destination`", "Give the same, or none.")
        staying = piled & (given == 0) & (onward != UNSET)
        file.refuse(staying, "a block on a pile has a `product` but no `reclaim_period`", "Give both or neither.")
    leaves = piled & (given > 0)
    for pile in flowsheet.block_piles:
        rows, names = leaves & (node == flowsheet.node_number[pile]), flowsheet.destinations(pile)
        if len(names) == 1:
            onward[rows & (onward == UNSET)] = flowsheet.node_number[names[0]]
        lost = rows & ~np.isin(onward, [flowsheet.node_number[to] for to in names])
        file.refuse(lost, f"a block leaves {pile} with no `product` from its `to`", f"Give one of {', '.join(names)}.")
    period, onward = np.where(leaves, given - 1, flowsheet.periods), np.where(leaves, onward, 0)
    plan.reclaim[blocks], plan.onward[blocks] = period, onward
    parted = (plan.reclaim[blocks] != period) | (plan.onward[blocks] != onward)
    file.refuse(parted, "a parent has more than one `reclaim_period` or `product`", "Give its sub-blocks the same.")

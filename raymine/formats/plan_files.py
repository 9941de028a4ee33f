"""Reading a plan from any source: `schedule.csv`, `clusters.csv`, `policy.csv`, `streams.csv` and `trips.csv`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymine.errors import Place, listed, more_rows
from raymine.formats.safe_csv import unguarded
from raymine.formats.table import Table, read_table
from raymine.formats.text import spellings
from raymine.jit import Array
from raymine.model.clusters import Clusters, fit_clusters, group_starts
from raymine.model.flowsheet import Material
from raymine.model.plan import Haul, Plan, empty_plan
from raymine.model.problem import Mine, Problem
from raymine.model.transport import Transport

UNSET = -1  # a block's destination where the schedule gives none
_TEXT = ("mine", "material", "cluster", "by", "destination", "node", "output", "to", "product", "train", "path")


class _File:
    def __init__(self, path: Path) -> None:
        self.table: Table = read_table(path, text=_TEXT)

    def __len__(self) -> int:
        return len(self.table)

    def has(self, name: str) -> bool:
        return self.table.find(name) is not None

    def refuse(self, faulty: Array, cause: str, remedy: str) -> None:
        if faulty.any():
            raise self.table.place(int(faulty.argmax())).error(f"{cause} {more_rows(int(faulty.sum()))}. {remedy}")

    def texts(self, name: str) -> list[str]:
        codes, labels = self.table.labels(self.table.require(name))
        return [unguarded(labels[code]) for code in codes]

    def numbers(self, name: str, blank: float = np.nan) -> Array:
        values = self.table.numbers(self.table.require(name))
        values = np.where(np.isnan(values), blank, values)
        self.refuse(np.isnan(values), f"`{name}` is blank", "Give a number.")
        self.refuse(np.isinf(values), f"`{name}` is infinite", "Give a finite number.")
        return values

    def whole(self, name: str, least: int, most: int, blank: float = np.nan) -> Array:
        values = self.numbers(name, blank)
        given = ~np.isnan(self.table.numbers(self.table.require(name)))
        faulty = ((values < least) | (values > most) | (values % 1 != 0)) & given
        first = values[faulty][:1].tolist()
        self.refuse(faulty, f"`{name}` is {first[0] if first else 0:g}", f"Use a whole number from {least} to {most}.")
        return values.astype(np.int64)

    def choice(self, name: str, known: Sequence[str]) -> Array:
        """Each row's place among the known names, or UNSET for a blank."""
        codes, labels = self.table.labels(self.table.require(name))
        spelt = {each: name for name in known for each in spellings(name, self.table.encoding)}
        labels = [spelt.get(unguarded(label), label) for label in labels]
        for code, label in enumerate(labels):
            if label and label not in known:
                self.refuse(codes == code, f"`{name}` is the unknown `{label}`", self.table.suggest(label, list(known)))
        return np.array([known.index(label) if label else UNSET for label in labels], np.int64)[codes]

    def mines(self, problem: Problem) -> Array:
        names = [mine.name for mine in problem.mines]
        if len(names) == 1 and not self.has("mine"):
            return np.zeros(len(self), np.int64)
        mines = self.choice("mine", names)
        self.refuse((mines == UNSET) & (len(names) > 1), "`mine` is blank", "Name the mine.")
        return mines.clip(min=0)

    def refuse_repeats(self, keys: Array, what: str) -> None:
        repeated = np.ones(len(keys), bool)
        repeated[np.unique(keys, axis=0, return_index=True)[1]] = False
        self.refuse(repeated, f"a duplicate: an earlier row has the same {what}", "Keep one.")


def read_schedule(problem: Problem, path: Path, *, needs_destinations: bool = False) -> tuple[Array, Array]:
    """Each block's period, and its destination or UNSET. `path` is the file or its folder."""
    file = _File(path / "schedule.csv" if path.is_dir() else path)
    sheet, mines = problem.sheet, file.mines(problem)
    blocks, rows = _blocks(file, problem, mines)
    file.refuse_repeats(rows * len(problem.mines) + mines, "block")
    given = file.whole("period", 0, sheet.periods)
    period = np.full(problem.block_count, sheet.periods, np.int16)
    period[blocks] = np.where(given == 0, sheet.periods, given - 1)
    together = "Sub-blocks are mined with their parent: give all of them the same."
    file.refuse((period[blocks] + 1) % (sheet.periods + 1) != given, "a parent has more than one `period`", together)
    if any(mine.parts for mine in problem.mines):
        parts = np.concatenate([np.bincount(mine.rows()[0]) for mine in problem.mines])
        short = (np.bincount(blocks, minlength=len(parts)) < parts)[blocks] & (given > 0)
        file.refuse(short, "a parent has a `period` for only some of its sub-blocks", together)

    destination = np.full(problem.block_count, UNSET, np.int16)
    decided = problem.by_block[blocks] & (given > 0)
    if not decided.any():
        return period, destination
    nodes = file.choice("destination", list(sheet.nodes)) if file.has("destination") else np.full(len(file), UNSET)
    for number, material in enumerate(sheet.materials):
        rows = decided & (problem.material[blocks, 0] == number)
        allowed = [sheet.node_number[to] for to in material.to]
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


def _blocks(file: _File, problem: Problem, mines: Array) -> tuple[Array, Array]:
    """Each row's block and its row in the block file, by `block` or by position. Both must agree."""
    placed = all(file.has(axis) for axis in "xyz")
    if not (placed or file.has("block")):
        raise file.table.header.error("there is neither a column `block` nor `x`, `y` and `z`. Add one or the other.")
    rows = file.whole("block", 0, 2**31, blank=UNSET) if file.has("block") else np.full(len(file), UNSET)
    position = np.full((len(file), 3), np.nan)
    if placed:
        position = np.column_stack([file.table.numbers(file.table.require(axis)) for axis in "xyz"])
    blocks = np.full(len(file), UNSET)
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


def read_plan(problem: Problem, path: Path, *, complete: bool) -> Plan:
    """The plan in a folder, or in one schedule file.

    Unless it must be `complete`, decisions whose file is absent get some allowed value.
    """
    sheet, folder = problem.sheet, path if path.is_dir() else None
    if folder is None and not path.exists():
        raise Place(str(path)).error("there is no such folder. Name a run folder, or one that holds schedule.csv.")
    period, destination = read_schedule(problem, path, needs_destinations=complete)

    def part(name: str, needed_for: str) -> _File | None:
        if folder and (folder / name).exists():
            return _File(folder / name)
        if needed_for and complete:
            raise Place(str(path)).error(
                f"there is no {name}, which {needed_for} needs. Add it, or let `solve --fix-schedule` decide."
            )
        return None

    choosing = [material for material in sheet.materials if material.clusters and len(material.to) > 1]
    needed_for = f"{choosing[0].mine}.materials.{choosing[0].name}" if choosing else ""
    centres, policy = (part(name, needed_for) if choosing else None for name in ("clusters.csv", "policy.csv"))
    clusters, labels = _read_clusters(problem, centres) if centres is not None else (fit_clusters(problem), {})
    plan = empty_plan(problem, clusters)
    plan = replace(plan, period=period, destination=np.where(destination == UNSET, plan.destination, destination))
    if centres is not None and policy is not None:
        _read_policy(problem, policy, plan, labels)
    planned = [stream.node for stream, _ in sheet.decided if not stream.per_scenario]
    if sheet.decided and (streams := part("streams.csv", planned[0] if planned else "")) is not None:
        _read_streams(problem, streams, plan, complete)
    if plan.haul:
        _read_reclaims(problem, _File(folder / "schedule.csv" if folder else path), plan, plan.haul, complete)
        if sheet.transport and (trips := part("trips.csv", "`transport`")) is not None:
            _read_trips(sheet.transport, trips, plan.haul, complete)
    return plan


def _read_reclaims(problem: Problem, file: _File, plan: Plan, haul: Haul, complete: bool) -> None:
    sheet, blocks = problem.sheet, _blocks(file, problem, file.mines(problem))[0]
    node = np.where(problem.by_block & (plan.period < sheet.periods), plan.destination, UNSET)[blocks]
    piled = np.isin(node, [sheet.node_number[pile] for pile in sheet.block_piles])
    if piled.any() and complete:
        file.table.require("reclaim_period")
    given = file.whole("reclaim_period", 0, sheet.periods, 0) if file.has("reclaim_period") else 0 * blocks
    onward = file.choice("product", list(sheet.nodes)) if file.has("product") else np.full(len(file), UNSET)
    if complete:
        cause = "a block that is not sent to a pile with `reclaim: block` has a"
        file.refuse(~piled & (given > 0), f"{cause} `reclaim_period`", "Make it 0.")
        astray = ~piled & (onward != UNSET) & (onward != node)
        file.refuse(astray, f"{cause} `product` other than its `destination`", "Give the same, or none.")
        staying = piled & (given == 0) & (onward != UNSET)
        file.refuse(staying, "a block on a pile has a `product` but no `reclaim_period`", "Give both or neither.")
    leaves = piled & (given > 0)
    for pile in sheet.block_piles:
        rows, names = leaves & (node == sheet.node_number[pile]), sheet.destinations(pile)
        if len(names) == 1:
            onward[rows & (onward == UNSET)] = sheet.node_number[names[0]]
        lost = rows & ~np.isin(onward, [sheet.node_number[to] for to in names])
        file.refuse(lost, f"a block leaves {pile} with no `product` from its `to`", f"Give one of {', '.join(names)}.")
    period, onward = np.where(leaves, given - 1, sheet.periods), np.where(leaves, onward, 0)
    haul.reclaim[blocks], haul.onward[blocks] = period, onward
    parted = (haul.reclaim[blocks] != period) | (haul.onward[blocks] != onward)
    file.refuse(parted, "a parent has more than one `reclaim_period` or `product`", "Give its sub-blocks the same.")


def _read_trips(transport: Transport, file: _File, haul: Haul, complete: bool) -> None:
    """A start may come from before a change to the fleet or the paths, so its unknown names are passed over."""
    keys = [file.whole("period", 1, len(haul.trips)) - 1]
    for column, known in (("train", list(transport.trains)), ("path", list(transport.paths))):
        if complete:
            keys.append(file.choice(column, known))
            file.refuse(keys[-1] == UNSET, f"`{column}` is blank", f"Give one of {listed(known)}.")
        else:
            keys.append(np.array([known.index(name) if name in known else UNSET for name in file.texts(column)], int))
    table, trips = np.column_stack(keys), file.whole("trips", 0, 10**9)
    kept = (table != UNSET).all(axis=1)
    file.refuse_repeats(np.where(kept[:, None], table, -1 - np.arange(len(file))[:, None]), "train, path and period")
    haul.trips[tuple(table[kept].T)] = trips[kept]


def _materials(problem: Problem, file: _File) -> Array:
    clustered = {(each.mine, each.name): number for number, each in enumerate(problem.sheet.materials) if each.clusters}
    keys = zip(file.mines(problem), file.texts("material"), strict=True)
    numbers = np.array([clustered.get((problem.mines[mine].name, name), UNSET) for mine, name in keys], np.int64)
    file.refuse(numbers == UNSET, "the problem has no clusters for the material", "Remove those rows.")
    return numbers


def _read_clusters(problem: Problem, file: _File) -> tuple[dict[int, Clusters], dict[int, list[str]]]:
    numbers, names, by = _materials(problem, file), np.array(file.texts("cluster")), np.array(file.texts("by"))
    centre, scale = file.numbers("centre"), file.numbers("scale")
    file.refuse(scale <= 0, "`scale` is not positive", "Give the value's mean absolute size.")
    file.refuse_repeats(np.column_stack([numbers.astype(str), names, by]), "material, cluster and `by`")
    clusters, labels = {}, {}
    for number in problem.features:
        material, own = problem.sheet.materials[number], numbers == number
        axes = [text.strip() for text in material.by]
        file.refuse(own & ~np.isin(by, axes), f"{material.name} has no such `by`", f"Use {', '.join(axes)}.")
        labels[number] = list(dict.fromkeys(map(str, names[own])))
        centres, scales = np.zeros((max(len(labels[number]), 1), len(axes))), np.ones(len(axes))
        if own.sum() < centres.size and (own.any() or len(material.to) > 1):
            raise _incomplete(file, material, "a row for every cluster and `by` value")
        for row in np.flatnonzero(own):
            axis = axes.index(by[row])
            centres[labels[number].index(names[row]), axis], scales[axis] = centre[row], scale[row]
        for axis, name in enumerate(axes):
            file.refuse(
                own & (by == name) & (scale != scales[axis]), "`scale` differs by cluster", "Give one per `by`."
            )
        clusters[number] = Clusters(centres, scales)
    return clusters, labels


def _incomplete(file: _File, material: Material, lacking: str) -> Exception:
    return file.table.header.error(f"{material.name} of {material.mine} lacks rows. Give it {lacking}.")


def _read_policy(problem: Problem, file: _File, plan: Plan, labels: dict[int, list[str]]) -> None:
    sheet, starts = problem.sheet, group_starts(problem, plan.clusters)
    numbers, nodes = _materials(problem, file), file.choice("destination", list(sheet.nodes))
    period = file.whole("period", 1, sheet.periods) - 1
    groups = {(number, name): starts[number] + at for number in labels for at, name in enumerate(labels[number])}
    group = np.array([groups.get(key, UNSET) for key in zip(numbers, file.texts("cluster"), strict=True)], np.int64)
    file.refuse(group == UNSET, "clusters.csv has no such cluster", "Add it there, or remove those rows.")
    file.refuse_repeats(np.column_stack([group, period]), "cluster and period")
    for number, names in labels.items():
        material = sheet.materials[number]
        barred = (numbers == number) & ~np.isin(nodes, [sheet.node_number[to] for to in material.to])
        file.refuse(
            barred, f"{material.name} has a `destination` outside its `to`", f"Give one of {', '.join(material.to)}."
        )
        if np.count_nonzero(numbers == number) < len(names) * sheet.periods and len(material.to) > 1:
            raise _incomplete(file, material, "a row for every cluster and period")
    plan.policy[period, group] = nodes


def _read_streams(problem: Problem, file: _File, plan: Plan, complete: bool) -> None:
    sheet = problem.sheet
    known = {
        (each.node, each.output, to): rows.start + at for each, rows in sheet.decided for at, to in enumerate(each.to)
    }
    keys = list(zip(file.texts("node"), file.texts("output"), file.texts("to"), strict=True))
    row, share = np.array([known.get(key, UNSET) for key in keys], np.int64), file.numbers("share")
    sole = {(each.node, each.output, *each.to) for node in sheet.nodes.values() for each in node.streams}
    idle = np.array([key in sole for key in keys], bool) & (share == 1)  # states what happens anyway
    remedy = f"`node, output, to` must be one of {listed(','.join(key) for key in known)}."
    file.refuse((row == UNSET) & ~idle & complete, "the problem has no such share to decide", remedy)
    file.refuse((share < 0) | (share > 1 + 1e-6), "`share` is not from 0 to 1", "Give it as a fraction.")
    period = file.whole("period", 1, sheet.periods) - 1
    count = problem.scenarios.shape[1]
    scenario = file.whole("scenario", 1, count if complete else 2**31, 0) if file.has("scenario") else 0 * period
    file.refuse_repeats(
        np.column_stack([np.where(row == UNSET, -1 - np.arange(len(row)), row), period, scenario]), "share"
    )

    scenarios, layer = np.unique(np.append(scenario, 0), return_inverse=True)
    table = np.zeros((len(scenarios), *plan.shares.shape))
    table[layer[:-1][row != UNSET], row[row != UNSET], period[row != UNSET]] = share[row != UNSET]
    whole = np.ones(len(scenarios), bool)
    for stream, rows in sheet.decided:
        own = (row >= rows.start) & (row < rows.stop)
        sums = table[:, rows].sum(axis=1)[layer[:-1], period]
        file.refuse(own & (sums > 1 + 1e-5), "the period's shares add up to more than 1", "Lower them.")
        layers = np.unique(layer[:-1][own])
        if stream.rule == "split":
            file.refuse(own & (sums > 0) & (sums < 1 - 1e-5), "the period's shares are under 1", "A split sends all.")
            choices = sum(sheet.open_for(stream, to) * 1 for to in stream.to) > 1
            unsplit = (table[layers if stream.per_scenario else [0]][:, rows].sum(axis=1) == 0) & choices
            if complete and unsplit.any():
                raise file.table.header.error(
                    f"{stream.node} has no split for period {unsplit.any(axis=0).argmax() + 1}. Add its rows."
                )
        if complete and not stream.per_scenario:
            file.refuse(own & (scenario > 0), f"{stream.node} has planned shares, but `scenario` is set", "Clear it.")
        if own.any():
            plan.shares[rows] = table[0, rows] if 0 in layers else table[layers][:, rows].mean(axis=0)
        if stream.per_scenario:
            whole &= np.isin(np.arange(len(scenarios)), layers)
    if sheet.has_recourse:
        pairs = zip(scenarios[whole], table[whole], strict=True)
        plan.scenario_shares.update({int(number) - 1: shares for number, shares in pairs if 0 < number <= count})

"""A plan for CAD packages: its surfaces and bench outlines as DXF, or those and the block model as OMF."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raymine import __version__
from raymine.formats.omf.writer import OmfWriter
from raymine.formats.runs.drafts import whole_file
from raymine.jit import Array
from raymine.model.destinations import find_likeliest_destinations
from raymine.model.plan import Plan
from raymine.model.problem import Cells, Mine, Problem, turned
from raymine.pit.outlines import make_stepped_surface, trace_outlines

ENDINGS = (".dxf", ".omf")


class Stage(NamedTuple):
    """The ground after a period or a phase, in the user's coordinates."""

    name: str
    faces: Array  # [face, corner, axis]
    outlines: list[Array]  # at the floor of each bench that it worked on, around all that is mined there by then


class _Pit:
    def __init__(self, problem: Problem, mine: Mine) -> None:
        assert mine.cells is not None
        self.cells, self._mine = mine.cells, mine
        mass = problem.amounts[mine.blocks, : mine.searched, problem.flowsheet.mass]
        self._is_rock = self.put(np.count_nonzero(mass, axis=1) > 0, False)
        is_block = self.put(np.ones(len(mine.row), bool), False)
        self._bottom = np.where(is_block.any(axis=0), is_block.argmax(axis=0), np.nan)
        self._is_rock = self._is_rock if self._is_rock.any() else is_block

    def put(self, values: Array, elsewhere: float) -> Array:
        """[z, y, x] from [block]."""
        grid = np.full(self.cells.shape, elsewhere, np.result_type(values, elsewhere))
        grid.reshape(-1)[self.cells.index] = values
        return grid

    def _place(self, corners: Array) -> Array:
        return self.cells.at(corners.reshape(-1, 3) - 0.5).reshape(corners.shape).round(6)

    def draw(self, when: Array, stage: int) -> tuple[Array, list[Array]]:
        """The faces and outlines once all cells whose [z, y, x] `when` is up to `stage` are mined."""
        is_left, cells = self._is_rock & (when > stage), self.cells
        top = np.where(is_left.any(axis=0), len(is_left) - is_left[::-1].argmax(axis=0), self._bottom)
        if self._mine.topography:
            top = np.fmin(top, (self._mine.topography.heights - cells.origin[2]) / cells.size[2] + 0.5) + 0 * top
        outlines = [
            self._place(np.column_stack([corners, np.full(len(corners), bench)]))
            for bench in np.flatnonzero((self._is_rock & (when == stage)).any(axis=(1, 2)))
            for corners in trace_outlines(self._is_rock[bench] & ~is_left[bench])
        ]
        return self._place(make_stepped_surface(top)), outlines


def _list_stages(problem: Problem, plan: Plan, mines: Sequence[Mine]) -> Iterator[Stage]:
    pits, never = [_Pit(problem, mine) for mine in mines], np.iinfo(np.int16).max
    stages = {"period": (plan.period + 1, problem.periods)}
    if len(plan.phase):
        stages["phase"] = np.where(plan.phase > 0, plan.phase, never), int(plan.phase.max())
    for kind, (when, count) in stages.items():
        grids = [
            (pit, pit.put(when[mine.blocks], never))
            for pit, mine in zip(pits, mines, strict=True)
            if kind == "period" or mine.phases
        ]
        for number in range(1, count + 1) if grids else ():
            if kind == "period" or (when == number).any():
                faces, outlines = zip(*(pit.draw(grid, number) for pit, grid in grids), strict=True)
                yield Stage(f"{kind}_{number}", np.concatenate(faces), [line for own in outlines for line in own])


def _write_dxf(path: Path, problem: Problem, plan: Plan, mines: Sequence[Mine]) -> None:
    """In release 12 of the format, which every package opens."""
    from ezdxf.addons.r12writer import r12writer

    with r12writer(path) as drawing:
        for number, stage in enumerate(_list_stages(problem, plan, mines)):
            for face in stage.faces.tolist():
                drawing.add_3dface(face, layer=stage.name, color=1 + number % 6)
            for line in stage.outlines:
                drawing.add_polyline(line.tolist(), closed=True, layer=f"benches_{stage.name}", color=1 + number % 6)


def _write_omf(path: Path, problem: Problem, plan: Plan, mines: Sequence[Mine]) -> None:
    with path.open("wb") as file:
        writer, destinations = OmfWriter(file), find_likeliest_destinations(problem, plan)
        for mine in mines:
            _add_blocks(writer, problem, plan, mine, *(own[mine.blocks] for own in destinations))
        for name, faces, outlines in _list_stages(problem, plan, mines):
            corners = np.ascontiguousarray(faces.reshape(-1, 3) + 0.0)
            _, first, corner = np.unique(corners.view("V24").ravel(), return_index=True, return_inverse=True)
            writer.add_mesh(name, corners[first], corner.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))
            if outlines:
                ends = np.cumsum([len(line) for line in outlines])
                following = np.arange(1, ends[-1] + 1)
                following[ends - 1] = np.append(0, ends[:-1])
                segments = np.column_stack([np.arange(ends[-1]), following])
                writer.add_mesh(f"benches_{name}", np.concatenate(outlines), segments)
        writer.finish(problem.name, f"A plan by raymine {__version__}")


def _add_blocks(writer: OmfWriter, problem: Problem, plan: Plan, mine: Mine, node: Array, chance: Array) -> None:
    """Amounts are means over the searched realisations, and a grade is one of them over the mass."""
    pit, flowsheet, period = _Pit(problem, mine), problem.flowsheet, plan.period[mine.blocks]
    means, mass = problem.amounts[mine.blocks, : mine.searched].mean(axis=1).T, flowsheet.attributes[flowsheet.mass]
    columns = {"period": np.where(period < problem.periods, period + 1, 0)}
    columns |= {"phase": plan.phase[mine.blocks].clip(min=0)} if mine.phases else {}
    for name, own in zip(flowsheet.attributes, means, strict=True):
        columns[f"mean {name}" if name in columns else name] = own
        if name != mass:
            weight = means[flowsheet.mass]
            columns[f"{name} per {mass}"] = np.divide(own, weight, out=np.zeros_like(own), where=weight != 0)
    grids = {name: pit.put(values * 1.0, np.nan) for name, values in columns.items()}
    if flowsheet.nodes:
        grids |= {"likeliest_destination": pit.put(node, -1), "chance": pit.put(chance, np.nan)}
    corner, axes = pit.cells.at(np.full((1, 3), -0.5))[0], turned(np.eye(3), pit.cells.rotation)
    writer.add_blocks(mine.name, corner, axes, pit.cells.size, grids, {"likeliest_destination": list(flowsheet.nodes)})


def find_overlap(mines: Sequence[Mine]) -> tuple[str, str] | None:
    """Two mines whose grids share ground in plan, as they do if each has coordinates of its own."""

    def find_box(cells: Cells) -> tuple[Array, Array]:
        corners = cells.at(np.array(list(np.ndindex(2, 2, 1))) * (np.array(cells.shape[::-1]) - 1))[:, :2]
        return corners.min(axis=0), corners.max(axis=0)

    boxes = [(mine.name, *find_box(mine.cells)) for mine in mines if mine.cells]
    for at, (name, low, high) in enumerate(boxes):
        for other, other_low, other_high in boxes[:at]:
            if (low <= other_high).all() and (other_low <= high).all():
                return other, name
    return None


def export_plan(path: Path, problem: Problem, plan: Plan, mines: Sequence[Mine]) -> None:
    """The file appears whole or not at all. Its ending must be one of `ENDINGS`."""
    write = _write_dxf if path.suffix.lower() == ".dxf" else _write_omf
    with whole_file(path) as draft:
        write(draft, problem, plan, mines)

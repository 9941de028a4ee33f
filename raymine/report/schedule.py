"""The schedule on each mine's grid, packed for the script that draws benches, sections and the pit."""

import base64
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from raymine.jit import Array
from raymine.model.problem import Mine
from raymine.report.page import Notes, Part, Section, Widget
from raymine.report.paper_views import draw_paper_views
from raymine.report.subject import Subject

# In all mines together. Beyond them only every n-th column is drawn, so that the page stays small and quick.
MOST_CELLS, MOST_COLUMNS = 4_000_000, 150_000
_MARGIN = 3  # columns around the pit


def schedule_section(run: Subject) -> Section:
    problem, plan, grids, views, absent = run.problem, run.result.plan, [], list[Part](), []
    last = int(plan.period[plan.period < problem.periods].max(initial=0)) + 1  # so that all mines share their colours
    for mine in problem.mines:
        period = plan.period[mine.blocks]
        if mine.position is None:
            absent.append(f"The blocks of {mine.name} have no coordinates. Their periods are in schedule.csv.")
        elif (period == problem.periods).all():
            absent.append(f"Nothing is mined in {mine.name}.")
        else:
            for name, unit, numbers, count, used in _list_colourings(run, mine, last):
                share = 1 / (len(problem.mines) * (1 + problem.has_phases))
                grid, cells = _grid(mine, numbers, count, share, run.length)
                grid |= {"name": name, "unit": unit, "last": used}
                grids.append(grid | {"cells": base64.b64encode(zlib.compress(cells.tobytes())).decode()})
                views += draw_paper_views(grid, cells)
    parts: list[Part] = [Widget("schedule", grids), *views] if grids else []
    return Section("Schedule", parts + [Notes("Not drawn", absent)] * bool(absent))


def _list_colourings(run: Subject, mine: Mine, last: int) -> Iterator[tuple[str, str, Array, int, int]]:
    """By period, and by phase as if each were a period.

    Each has a name, its unit, the [block] numbers from 0, the number that means unmined, and how many need a colour.
    """
    period, periods = run.result.plan.period[mine.blocks], run.problem.periods
    yield mine.name, "Period", period, periods, last
    if mine.phases and (phase := run.result.plan.phase[mine.blocks] * (period < periods)).any():
        count = int(phase.max())
        yield f"{mine.name} by phase", "Phase", np.where(period < periods, phase - 1, count), count, count


def _layout(mine: Mine, unit: str) -> tuple[Array, Array, Array, list[str]]:
    """[axis, block] cells along x, y and z; the centre of cell 0; a cell's size; the axes' titles."""
    assert mine.position is not None
    if mine.cells is None:
        cell = np.array([np.unique(along, return_inverse=True)[1] for along in mine.position.T])
        return cell, np.zeros(3), np.ones(3), [f"{axis} (blocks)" for axis in "xyz"]
    cell, size = np.array(np.unravel_index(mine.cells.index, mine.cells.shape)[::-1]), np.array(mine.cells.size)
    sample = slice(None, None, 1 + len(mine.position) // 997)
    origins = mine.position[sample] - cell.T[sample] * size
    is_true = np.ptp(origins, axis=0) < size / 4  # not so for indices, or across a rotated grid
    titles = [
        f"{name if true else f'{axis} on the grid'} ({unit})"
        for name, axis, true in zip(("Easting", "Northing", "Elevation"), "xyz", is_true, strict=True)
    ]
    return cell, np.where(is_true, origins[0], size / 2), size, titles


def _grid(mine: Mine, period: Array, periods: int, share: float, unit: str) -> tuple[dict[str, Any], Array]:
    """The grid, and its cells [z, y, x] in 16 bits: 0 for no block, the period from 1, or one more if unmined."""
    cell, origin, size, titles = _layout(mine, unit)
    mined = cell[:2, (period >= 0) & (period < periods)]
    low = np.append((mined.min(axis=1) - _MARGIN).clip(min=0), 0)
    extent = np.append(np.minimum(mined.max(axis=1) + _MARGIN, cell[:2].max(axis=1)), cell[2].max()) - low + 1
    most_columns = max(1.0, share * min(MOST_COLUMNS, MOST_CELLS / extent[2]))
    step = max(1, math.isqrt(int(extent[0] * extent[1] / most_columns)))
    while math.prod(-(-extent[:2] // step)) > most_columns:
        step += 1
    steps, cell = np.array([step, step, 1]), cell - low[:, None]
    is_kept = ((cell >= 0) & (cell < extent[:, None])).all(axis=0)
    if step > 1:
        is_kept &= (cell[:2] % step == 0).all(axis=0)
    count = -(-extent // steps)
    grid = np.zeros(count[::-1], "<u2")
    grid[tuple((cell[:, is_kept] // steps[:, None])[::-1])] = period[is_kept] + 1
    return {
        "periods": periods,
        "count": count.tolist(),
        "origin": (origin + low * size).tolist(),
        "size": (size * steps).tolist(),
        "titles": titles,
        "step": step,
    }, grid

"""A plan's value does not depend on how its problem is written down."""

import random
import shutil

import numpy as np
import pytest

import raymine
from tests.cases import RandomCase, random_plan, write_case, write_table
from tests.marks import slow
from tests.oracle import read_problem
from tests.oracle.reading import read_rows

SHIFT = (123_456.5, -7_654_321.25, -1000.0)


def write_rows(path, rows, header=True):
    if header:
        write_table(path, {name: [row[name] for row in rows] for name in rows[0]})
    else:
        write_table(path, "".join(" ".join(map(str, row.values())) + "\n" for row in rows))


def edit_rows(path, change):
    if rows := read_rows(path):
        write_rows(path, [change(row) for row in rows])


def shuffle_rows(spec, problem, plan):
    """Shuffle every file whose order means nothing. The schedule then gives positions and no row numbers."""
    for mine in problem.mines.values():
        if "grid" in mine.spec:
            continue
        order = random.Random(0).sample(mine.blocks, len(mine.blocks))
        write_rows(problem.folder / mine.spec["blocks"], [mine.rows[row] for row in order], "columns" not in mine.spec)
        for path in problem.folder.glob(f"{mine.name}_sims/*.csv"):
            rows = read_rows(path)
            write_rows(path, [rows[row] for row in order])
        if "precedence" in mine.spec:
            lines = [[order.index(b), len(above), *map(order.index, above)] for b, above in mine.predecessors.items()]
            write_rows(problem.folder / mine.spec["precedence"], [dict(enumerate(line)) for line in lines], False)
    edit_rows(plan / "schedule.csv", lambda row: {name: row[name] for name in row if name != "block"})
    for path in plan.glob("*.csv"):
        if rows := read_rows(path):
            write_rows(path, random.Random(0).sample(rows, len(rows)))


def shift_origin(spec, problem, plan):
    """Move every mine. The schedule then gives row numbers and no positions."""
    for name, mine in problem.mines.items():
        by_index = "indices" in mine.spec
        shift = np.array([40, -7, 3] if by_index else SHIFT)
        spec["parameters"][f"{name}_x"] += float(shift[0] * (mine.size[0] if by_index else 1))
        spec["parameters"][f"{name}_z"] += float(shift[2] * (mine.size[2] if by_index else 1))
        if "grid" in mine.spec:
            spec["mines"][name]["grid"]["origin"] = (mine.position[0] + shift).tolist()
            continue
        places = (mine.position + shift).tolist()
        rows = [row | dict(zip(row, place, strict=False)) for row, place in zip(mine.rows, places, strict=True)]
        write_rows(problem.folder / mine.spec["blocks"], rows, "columns" not in mine.spec)
    edit_rows(plan / "schedule.csv", lambda row: {name: row[name] for name in row if name not in ("x", "y", "z")})


def reverse_mines(spec, problem, plan):
    """List the mines the other way round, which renumbers the scenarios."""
    spec["mines"] = dict(reversed(spec["mines"].items()))
    scenarios = read_problem(write_case(problem.folder, spec)).scenarios
    number = {str(old): scenarios.index(scenario) + 1 for old, scenario in enumerate(problem.scenarios, 1)}
    edit_rows(plan / "streams.csv", lambda row: row | {"scenario": number.get(row["scenario"], "")})


def seeds_with_several_mines_and_a_queue(count):
    specs = ((seed, RandomCase(seed).spec) for seed in range(100, 200))
    return [
        seed for seed, spec in specs if len(spec["mines"]) > 1 and "fifo" in str(spec) and "holdout" not in str(spec)
    ][:count]


@pytest.mark.parametrize("seed", seeds_with_several_mines_and_a_queue(8))
@slow
def test_the_value_survives_each_rewriting(seed, tmp_path):
    case = RandomCase(seed)
    path = write_case(tmp_path / "original", case.spec, **case.tables)
    before = raymine.evaluate(path, random_plan(seed, path, path.parent / "plan"))
    for rewrite in (shuffle_rows, shift_origin, reverse_mines):
        spec, folder = RandomCase(seed).spec, shutil.copytree(path.parent, tmp_path / rewrite.__name__)
        rewrite(spec, read_problem(folder / path.name), folder / "plan")
        after = raymine.evaluate(write_case(folder, spec), folder / "plan")
        assert after.feasible == before.feasible, rewrite.__name__
        assert (after.objective, *after.npv) == pytest.approx((before.objective, *before.npv), 1e-11), rewrite.__name__

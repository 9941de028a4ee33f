"""Plans under a `mining_width`, against the same problems without one. `kd=60` runs only that part, for 60 s.

Each written schedule is checked by code that shares nothing with raymine. For MineLib that covers the slopes, the
limits, the width and the value, from MineLib's own files. For the examples it covers the width.
"""

import csv
import re
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import DATA, SEEDS, WORK, Run, example, heading, millions, row, run, run_parts, variant
from benchmarks.minelib import CASES as PUBLISHED
from benchmarks.minelib import checked_value

PROBLEM = """
format: 1
periods: {periods}
discount_rate: {rate}
discounting: start
mines:
  pit:
    blocks: "{file}"
    columns: [id, i, j, k, {columns}]
    indices: [i, j, k]
    block_size: {size}
    slope: 45
    mining_width: {width}
    attributes: {{tonnes: tonnes, ore: "tonnes * ({ore})", value: "{value}"}}
    cash: value
    targets: {{mill: {{of: ore, max: {mill}}}, fleet: {{of: tonnes, max: {fleet}}}}}
"""
USUAL = {"ore": "destination == 1", "value": "value", "rate": 0.15, "fleet": ".inf"}
MINELIB = {
    "marvin": {"columns": "tonnes, au, cu, profit", "size": [30, 30, 30], "periods": 20, "rate": 0.1, "mill": 20e6}
    | {"ore": "profit > 0", "value": "tonnes * (max(profit, 0) - 0.9)", "fleet": 60e6},
    "kd": USUAL
    | {"columns": "tonnes, value, destination, cu, profit", "size": [20, 20, 15], "periods": 12, "mill": 10e6},
    "mclaughlin_limit": USUAL
    | {"columns": "value, tonnes, destination, au", "size": [25, 25, 20], "periods": 15, "mill": 3.3e6},
}
EXAMPLE_SIZES = {"gold": (20, 20, 20), "copper-gold": (25, 25, 15), "three-pits": (16, 12, 9)}


def count_without_room(cell: np.ndarray, period: np.ndarray, width: float, size: tuple[float, ...]) -> int:
    """`cell` is [block, (x, y, z)] for the blocks with mass, and `period` counts from 1, with 0 for unmined."""
    columns, rows = np.ceil(width / np.array(size[:2]) - 1e-9).astype(int)
    x, y = np.ogrid[:columns, :rows]
    template = ((2 * x + 1) / columns - 1) ** 2 + ((2 * y + 1) / rows - 1) ** 2 <= 1
    margin = np.array([columns, rows, 1])
    cell = cell - cell.min(axis=0) + margin
    grid = np.zeros(cell.max(axis=0) + margin + 1)  # 0 is air
    grid[tuple(cell.T)] = np.where(period > 0, period, np.inf)
    is_block = grid > 0
    for z in range(grid.shape[2] - 2, 0, -1):
        gap = ~is_block[..., z] & (grid[..., z + 1] > 0)
        grid[..., z][gap] = np.where(is_block[..., :z].any(axis=2), grid[..., z + 1], np.inf)[gap]
    count = 0
    for now in np.unique(period[period > 0]):
        can_stand = (grid[..., 1:] <= now) & ~((grid[..., :-1] > 0) & (grid[..., :-1] < now))
        has_room = ndimage.binary_opening(can_stand, template[..., None])
        count += np.count_nonzero(is_block[..., 1:] & (grid[..., 1:] == now) & ~has_room)
    return count


def read_schedule(folder: Path) -> dict[str, np.ndarray]:
    """By mine, [block, (x, y, z, period)] in the order of its file."""
    mines: dict[str, list[list[float]]] = {}
    with (folder / "schedule.csv").open() as file:
        for line in csv.DictReader(file):
            mines.setdefault(line["mine"], []).append([float(line[key]) for key in ("x", "y", "z", "period")])
    return {name: np.array(rows) for name, rows in mines.items()}


def write_minelib_problem(name: str, width: int) -> Path:
    path = WORK / f"{name}-{width}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(PROBLEM.format(file=DATA / "minelib" / name / f"{name}.blocks", width=width, **MINELIB[name]))
    return path


def minelib(name: str, width: int, seconds: str) -> None:
    instance, keys, path = DATA / "minelib" / name / f"{name}.cpit", MINELIB[name], write_minelib_problem(name, width)
    blocks = np.loadtxt(instance.with_suffix(".blocks"))
    has_mass, runs = blocks[:, 4 + keys["columns"].split(", ").index("tonnes")] != 0, []
    for seed in SEEDS if int(seconds) <= 120 else SEEDS[:1]:
        runs.append(done := run(f"{name}-{width}-{seed}", "solve", path, "--time", seconds, "--seed", seed))
        period = read_schedule(done.folder)["pit"][has_mass, 3]
        assert count_without_room(blocks[has_mass, 1:4].astype(int), period, width, keys["size"]) == 0
        assert abs(checked_value(instance, done.folder / "schedule.csv") / done.summary["objective"] - 1) < 1e-4
    runs.sort(key=lambda each: each.summary["objective"])
    middle, best_free = runs[len(runs) // 2], PUBLISHED[instance.name][1]
    value, spread = middle.summary["objective"], ", ".join(millions(each.summary["objective"]) for each in runs)
    heading("Instance", "Width", "`--time`", "Objective", "By seed", "Of the best known without", "Gap", "Memory")
    shares = f"{value / best_free:.1%}", f"{middle.summary['gap']:.2%}"
    row(name, width, seconds, millions(value), spread, *shares, f"{middle.gigabytes:.1f} GB")


def give_width(text: str) -> str:
    """An example's problem file with its commented `mining_width` in use, and with no `smoothing`."""
    text = re.sub(r"(?m)^    smoothing:.*\n(      .*\n)*", "", text)
    return text.replace("# mining_width:", "mining_width:")


def generated(name: str, has_width: bool, seconds: str) -> None:
    path = variant(example(name), "wide", give_width) if has_width else example(name)
    width, size = int(re.findall(r"mining_width: (\d+)", path.read_text())[0]), EXAMPLE_SIZES[name]
    done: Run = run(f"{name}-{has_width}", "solve", path, "--time", seconds)
    cramped = mined = 0
    for blocks in read_schedule(done.folder).values():
        cell = np.rint((blocks[:, :3] - blocks[:, :3].min(axis=0)) / size).astype(int)
        cramped += count_without_room(cell, blocks[:, 3], width, size)
        mined += np.count_nonzero(blocks[:, 3])
    assert not (has_width and cramped)
    summary = done.summary
    heading("Example", "Width", "`--time`", "Objective", "NPV", f"Blocks without room at {width}", "Gap", "Memory")
    values = millions(summary["objective"]), millions(summary["npv"]["mean"]), f"{cramped / mined:.0%}"
    gap = "" if summary["gap"] is None else f"{summary['gap']:.2%}"
    row(name, width if has_width else "none", seconds, *values, gap, f"{done.gigabytes:.1f} GB")


def lasting(usual: int, part: partial[None]) -> object:
    return lambda seconds=str(usual): part(seconds)


PARTS = {
    "marvin-quick": lasting(10, partial(minelib, "marvin", 90)),
    "marvin": lasting(120, partial(minelib, "marvin", 90)),
    "marvin-wider": lasting(120, partial(minelib, "marvin", 120)),
    "kd": lasting(120, partial(minelib, "kd", 60)),
    "mclaughlin": lasting(600, partial(minelib, "mclaughlin_limit", 150)),
    "gold": lasting(300, partial(generated, "gold", True)),
    "gold-free": lasting(300, partial(generated, "gold", False)),
    "copper-gold": lasting(300, partial(generated, "copper-gold", True)),
    "copper-gold-free": lasting(300, partial(generated, "copper-gold", False)),
    "three-pits": lasting(600, partial(generated, "three-pits", True)),
    "three-pits-smoothed": lasting(600, partial(generated, "three-pits", False)),
}

if __name__ == "__main__":
    run_parts(PARTS)

"""Designed and given phases, against an integer programme and the conventional plan. `kd=60` runs one part for 60 s.

Each written schedule is checked by code that shares nothing with raymine.
"""

import csv
import json
import re
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.common import DATA, WORK, command, example, heading, measured, millions, row, run, run_parts, variant
from benchmarks.minelib import checked_value
from benchmarks.width import EXAMPLE_SIZES, MINELIB, PROBLEM, count_without_room, give_width, lasting

RULES = {"marvin": (90, 5, 6), "kd": (60, 4, 10), "mclaughlin_limit": (150, 6, 10)}  # width, count and rate
GOLD_MINE = """
format: 1
periods: 15
discount_rate: 0.15
parameters: {{price: 900}}  # assumed, as are the costs and the recovery
mines:
  pit:
    blocks: "{file}"
    columns: [id, i, j, k, value, tonnes, destination, au]
    indices: [i, j, k]
    block_size: [25, 25, 20]
    slope: 45
    attributes: {{tonnes: tonnes, ounces: tonnes * au}}
    materials: {{rock: {{to: [mill, dump], decide: block}}}}
    cash: -1.3 * tonnes
nodes:
  mill: {{cash: 0.9 * price * ounces - 12 * tonnes, capacity: {{tonnes: 3.3e6}}}}
  dump: {{}}
"""


def instance_of(name: str) -> Path:
    return DATA / "minelib" / name / f"{name}.cpit"


def write_problem(name: str, design: Path | None = None) -> Path:
    """With the phases to be designed, or with those of the run folder `design`."""
    (width, count, rate), blocks, keys = RULES[name], instance_of(name).with_suffix(".blocks"), dict(MINELIB[name])
    path = WORK / f"{name}-{'given' if design else 'designed'}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    if design:
        lines = zip(blocks.read_text().splitlines(), read_plan(design)[:, 4].astype(int), strict=True)
        blocks, keys["columns"] = path.with_suffix(".blocks"), f"{keys['columns']}, stage"
        blocks.write_text("".join(f"{line} {phase}\n" for line, phase in lines))
    rules = f"    phases: {{{'of: stage' if design else f'count: {count}'}, benches_per_period: {rate}}}\n"
    path.write_text(PROBLEM.format(file=blocks, width=width, **keys) + rules)
    return path


def read_plan(folder: Path) -> np.ndarray:
    """[block, (x, y, z, period, phase)]."""
    with (folder / "schedule.csv").open() as file:
        return np.array(
            [[float(line[key]) for key in ("x", "y", "z", "period", "phase")] for line in csv.DictReader(file)]
        )


def check_phases(cell: np.ndarray, period: np.ndarray, phase: np.ndarray, rate: int, is_designed: bool) -> None:
    """Order, rate and fronts; and for designed phases their membership and bodies. Unmined is period 0."""
    when = np.where(period > 0, period, np.inf)
    assert (phase[period > 0] > 0).all()
    assert not is_designed or (period[phase > 0] > 0).all()
    for number in np.unique(phase[phase > 0]):
        own = cell[phase == number] - cell[phase == number].min(axis=0)
        grid = np.zeros(own.max(axis=0) + 1)
        grid[tuple(own.T)] = when[phase == number]
        assert not is_designed or ndimage.label(grid)[1] == 1
        benches, latest = [layer for layer in np.moveaxis(grid, 2, 0)[::-1] if layer.any()], 0
        for layer in benches:
            assert layer[layer > 0].min() >= latest
            latest, pieces = layer.max(), ndimage.label(layer)[0]
            for now in np.unique(layer[layer > 0]):
                is_mined = (layer > 0) & (layer <= now)
                assert ndimage.label(is_mined)[1] == len(np.unique(pieces[is_mined]))
        assert all(sum((layer == now).any() for layer in benches) <= rate for now in np.unique(period[period > 0]))


def read_arcs(name: str) -> np.ndarray:
    """[arc, (block, the one that it needs)], from MineLib's own file."""
    lines = map(str.split, instance_of(name).with_suffix(".prec").read_text().splitlines())
    return np.array([(line[0], above) for line in lines for above in line[2:]], int)


def check_minelib(name: str, folder: Path, is_designed: bool = True) -> float:
    """Every rule, with MineLib's slopes and limits. Returns the value by MineLib's file."""
    (width, count, rate), keys, plan = RULES[name], MINELIB[name], read_plan(folder)
    blocks = np.loadtxt(instance_of(name).with_suffix(".blocks"))
    has_mass = blocks[:, 4 + keys["columns"].split(", ").index("tonnes")] != 0
    cell, period, phase = plan[has_mass, :3].astype(int), *plan[has_mass, 3:].T
    check_phases(cell, period, phase, rate, is_designed)
    assert (
        count_without_room(cell, period, width, keys["size"])
        == count_without_room(cell, phase, width, keys["size"])
        == 0
    )
    rank, (below, above) = np.where(plan[:, 4] > 0, plan[:, 4], np.inf), read_arcs(name).T
    assert phase.max() <= count and ((rank[above] <= rank[below]) | ~has_mass[above]).all()
    return checked_value(instance_of(name), folder / "schedule.csv")


def marvin(seconds: str) -> None:
    done = run("marvin-designed", "solve", write_problem("marvin"), "--time", seconds)
    assert abs(check_minelib("marvin", done.folder) / done.summary["objective"] - 1) < 1e-4
    heading("Instance", "Phases", "`--time`", "Objective", "Gap", "Memory")
    row(
        "marvin",
        "5 designed",
        seconds,
        millions(done.summary["objective"]),
        f"{done.summary['gap']:.2%}",
        f"{done.gigabytes:.1f} GB",
    )


def solve_part_benches(design: Path, seconds: float) -> tuple[float, float]:
    """marvin's benches of each phase as an integer programme, with part benches pro rata. Gives its value and bound.

    For each bench and period it has the share that is mined by then, and whether the bench is begun and is finished.
    """
    plan, blocks, periods = read_plan(design), np.loadtxt(instance_of("marvin").with_suffix(".blocks")), 20
    keys, unit = np.unique(np.where(plan[:, 4] > 0, 1000 * plan[:, 4] - plan[:, 2], -1), return_inverse=True)
    count, unit, tonnes, profit = len(keys) - 1, unit - 1, blocks[:, 4], blocks[:, 7]
    amounts = tonnes * (profit.clip(min=0) - 0.9), tonnes, tonnes * (profit > 0)
    value, *loads = (np.bincount(unit + 1, each)[1:] for each in amounts)
    phase, arcs = np.ceil(keys[1:] / 1000), unit[read_arcs("marvin")]
    order = [(at + 1, at) for at in range(count - 1) if phase[at] == phase[at + 1]]
    lower, upper = np.unique([*arcs[(arcs >= 0).all(axis=1)], *order], axis=0).T
    rate = RULES["marvin"][2]
    far = np.flatnonzero(phase[rate:] == phase[:-rate])

    pick, now, before = sparse.eye(count, format="csr"), sparse.eye(periods), sparse.eye(periods, k=-1)
    same, lagged = partial(sparse.kron, B=now), partial(sparse.kron, B=before)
    rows = [  # on the shares, on what is begun and on what is finished
        [lagged(pick) - same(pick), None, None],
        [same(pick), -same(pick), None],
        [-same(pick), None, same(pick)],
        [None, same(pick[lower]), -same(pick[upper])],
        [None, same(pick[far + rate]), -lagged(pick[far])],
        *(
            [sparse.kron(load[None] / most, now - before), None, None]
            for load, most in zip(loads, (60e6, 20e6), strict=True)
        ),
    ]
    matrix, size = sparse.bmat(rows, format="csr"), count * periods
    limits = LinearConstraint(matrix, ub=np.arange(matrix.shape[0]) >= matrix.shape[0] - 2 * periods)
    gain = np.outer(value, -np.diff(1.1 ** -np.arange(periods, dtype=float), append=0)).ravel() / 1e6
    costs, is_whole = np.append(-gain, np.zeros(2 * size)), np.arange(3 * size) >= size
    found = milp(costs, constraints=limits, integrality=is_whole, bounds=Bounds(0, 1), options={"time_limit": seconds})
    return -1e6 * found.fun, -1e6 * found.mip_dual_bound


def marvin_given(seconds: str) -> None:
    """It takes the phases that the part `marvin` has left."""
    design = WORK / "runs" / "marvin-designed"
    done = run("marvin-given", "solve", write_problem("marvin", design), "--time", seconds)
    value, (rival, ceiling) = done.summary["objective"], solve_part_benches(design, 2 * float(seconds))
    assert abs(check_minelib("marvin", done.folder, is_designed=False) / value - 1) < 1e-4
    heading("Instance", "`--time`", "Objective", "Gap", "Integer programme", "Its bound", "Against it")
    row(
        "marvin, phases given",
        seconds,
        millions(value),
        f"{done.summary['gap']:.2%}",
        millions(rival),
        millions(ceiling),
        f"{value / rival - 1:+.2%}",
    )


def compare(name: str, path: Path, seconds: str) -> list[Path]:
    """Print the study's row, and return the run folders of its two plans."""
    out = WORK / "runs" / f"{name}-conventional"
    gigabytes = measured(command("study", "conventional", path, "--time", seconds, "--out", out))[1]
    study = json.loads((out / "study.json").read_text())
    assert all(solve["feasible"] for solve in study["solves"])
    usual, optimised = (solve["objective"] for solve in study["solves"])
    low, high = (study["figures"][key] for key in ("gain_low", "gain_high"))
    interval = "" if low is None else f" ({low / usual:+.1%} to {high / usual:+.1%})"
    heading("Case", "`--time`", "Conventional", "Optimised", "Gain", "Memory")
    row(
        name,
        seconds,
        millions(usual),
        millions(optimised),
        f"{optimised / usual - 1:+.1%}{interval}",
        f"{gigabytes:.1f} GB",
    )
    return [out / "runs" / solve["run"] for solve in study["solves"]]


def against_convention(name: str, seconds: str) -> None:
    for folder in compare(name, write_problem(name), seconds):
        assert (
            abs(check_minelib(name, folder) / json.loads((folder / "summary.json").read_text())["objective"] - 1) < 1e-4
        )


def copper_gold(seconds: str) -> None:
    keys = "    holdout: 10\n    phases: {count: 5, benches_per_period: 8}\n    slope:"
    path = variant(example("copper-gold"), "phased", lambda text: give_width(text).replace("    slope:", keys))
    width, size = int(re.findall(r"mining_width: (\d+)", path.read_text())[0]), EXAMPLE_SIZES["copper-gold"]
    for plan in map(read_plan, compare("copper-gold", path, seconds)):
        cell = np.rint((plan[:, :3] - plan[:, :3].min(axis=0)) / size).astype(int)
        check_phases(cell, plan[:, 3], plan[:, 4], 8, is_designed=True)
        assert (
            count_without_room(cell, plan[:, 3], width, size) == count_without_room(cell, plan[:, 4], width, size) == 0
        )


def shells() -> None:
    import pymineflow

    from raymine import load
    from raymine.analysis.ultimate_pit import find_revenue_shells

    file, path = instance_of("mclaughlin_limit").with_suffix(".blocks"), WORK / "mclaughlin-priced.yaml"
    path.write_text(GOLD_MINE.format(file=file))
    problem, factors, blocks = load(path), np.arange(15, 65) / 50, np.loadtxt(file)
    find_revenue_shells(problem, ("price",), factors[:1])
    started = time.perf_counter()
    shell = find_revenue_shells(problem, ("price",), factors)[0]
    own, cell = time.perf_counter() - started, blocks[:, 1:4].astype(int)
    cell -= cell.min(axis=0)
    count, ours = cell.max(axis=0) + 1, shell[problem.mines[0].rows()[0]]
    index, other, worst = np.ravel_multi_index(tuple(cell.T[::-1]), count[::-1]), 0.0, 0.0
    for number, factor in enumerate(factors):
        started = time.perf_counter()
        value = blocks[:, 5] * ((0.9 * 900 * factor * blocks[:, 7] - 12).clip(min=0) - 1.3)
        grid = np.zeros(count.prod(), np.int64)
        grid[index] = np.rint(100 * value)
        pit = pymineflow.Pit(*count, grid, pattern="minsearch", slope_deg=45, block_size=(25, 25, 20)).solve()[0]
        other += time.perf_counter() - started
        worst = max(worst, abs(value[ours <= number].sum() / value[np.asarray(pit, bool)[index]].sum() - 1))
    whole = run("mclaughlin-shells", "pit", path, "--factors", "0.3:1.28:0.02", "--scale", "price").seconds
    heading("Shells", "raymine", "pymineflow", "Ratio", "Largest difference in value", "The whole command")
    row(len(factors), f"{own:.1f} s", f"{other:.1f} s", f"{own / other:.2f}", f"{worst:.3%}", f"{whole:.1f} s")


PARTS = {
    "marvin": lasting(180, partial(marvin)),
    "marvin-given": lasting(60, partial(marvin_given)),
    "kd": lasting(180, partial(against_convention, "kd")),
    "mclaughlin": lasting(600, partial(against_convention, "mclaughlin_limit")),
    "copper-gold": lasting(300, partial(copper_gold)),
    "shells": shells,
}

if __name__ == "__main__":
    run_parts(PARTS)

"""Speed as the time to a given value. Name parts from `PARTS` to run only those.

The time to a value is the least `--time` on a ladder at which two of three seeds reach it. Every solve is a command of
its own, so it starts its own Ray, as it does for a user.
"""

import json
import subprocess
import sys
from functools import cache, partial
from pathlib import Path
from statistics import median

from benchmarks.common import (
    DATA,
    RELEASE,
    ROOT,
    SEEDS,
    example,
    heading,
    millions,
    released_tree,
    row,
    run_parts,
    variant,
)
from benchmarks.width import write_minelib_problem

STEP = 2**0.5  # between the rungs of the ladder
MOST_RUNGS = 4  # that are tried on either side of the first guess
# The objectives of the manual's long runs, and a first guess of the seconds to 99.5 % of them.
LONG_RUNS = {
    "gold": (4279.1e6, 4),
    "copper-gold": (1108.3e6, 20),
    "zuck_large": (57.337e6, 4),
    "three-pits": (2089.3e6, 200),
}
# The objectives that release 0.1.0 reached, and in how many seconds.
RECORDS = {"kd": (409_155_884, 120), "marvin": (856_427_726, 120), "mclaughlin_limit": (1_078_698_578, 600)}

_SOLVE = """
import gc, json, sys, raymine
gc.set_threshold(200_000)  # as the command does
result = raymine.solve(sys.argv[1], tracking=False, **json.loads(sys.argv[2]))
print(result.objective if result.feasible else "-inf")
"""


@cache
def solve(path: Path, seconds: float, seed: int, islands: int = 2, tree: Path = ROOT, method: str = "auto") -> float:
    options = json.dumps({"time": seconds, "seed": seed, "islands": islands, "method": method})
    value = float(subprocess.check_output([sys.executable, "-c", _SOLVE, str(path), options], cwd=tree))
    print(tree.name, path.parent.name, options, value, file=sys.stderr)
    return value


def reaches(target: float, path: Path, seconds: float, tree: Path) -> bool:
    """Whether the median of the seeds does. The third is not run if the first two agree."""
    found = [solve(path, seconds, seed, tree=tree) >= target for seed in SEEDS[:2]]
    return found[0] if found[0] == found[1] else solve(path, seconds, SEEDS[2], tree=tree) >= target


def find_least_time(target: float, path: Path, guess: float, tree: Path = ROOT) -> float:
    """With two islands. It is infinite if the highest rung falls short."""
    is_enough = reaches(target, path, guess, tree)
    least = guess if is_enough else float("inf")
    for rung in range(1, MOST_RUNGS + 1):
        seconds = round(guess * STEP ** (-rung if is_enough else rung), 1)
        if reached := reaches(target, path, seconds, tree):
            least = seconds
        if reached != is_enough:
            break
    return least


def find_problem(name: str) -> Path:
    return DATA / "minelib" / name / f"{name}.cpit" if name in (*RECORDS, "zuck_large") else example(name)


def against_release(name: str) -> None:
    (value, guess), path = LONG_RUNS[name], find_problem(name)
    for tree in (ROOT, released_tree()):  # compiles
        solve(path, 0.1, 0, tree=tree)
    own = find_least_time(0.995 * value, path, guess)
    old = find_least_time(0.995 * value, path, min(own, guess * STEP**MOST_RUNGS), released_tree())
    heading("Case", "Target", "Seconds", f"In {RELEASE}", "Ratio")
    row(name, millions(0.995 * value), f"{own:g}", f"{old:g}", f"{own / old:.2f}")


def two_against_one(name: str, seconds: str) -> None:
    path = write_minelib_problem(name, 150) if name == "mclaughlin_limit" else example(name)
    ways = [(1, float(seconds)), (2, 0.6 * float(seconds))]
    alone, together = (sorted(solve(path, time, seed, islands) for seed in SEEDS) for islands, time in ways)
    heading(name, "`--time`", "Objective", "By seed", "Against one island")
    for label, (_, time), values in zip(("One island", "Two islands"), ways, (alone, together), strict=True):
        change = f"{median(values) / median(alone) - 1:+.3%}" if values is together else ""
        row(label, f"{time:g}", millions(median(values)), ", ".join(map(millions, values)), change)


def records() -> None:
    heading("Instance", f"Record of {RELEASE}", "Its `--time`", "`--time`", "Objective", "Of the record", "Over seeds")
    for name, (record, seconds) in RECORDS.items():
        least, middle, most = sorted(solve(find_problem(name), seconds / 4, seed) for seed in SEEDS)
        shares = f"{middle / record:.4%}", f"{least / record:.4%} to {most / record:.4%}"
        row(name, f"{record:,}", seconds, f"{seconds / 4:g}", f"{middle:,.0f}", *shares)


def mixed(seconds: str = "30") -> None:
    by_scenario = partial(
        variant, name="shares", edit=lambda text: text.replace("reclaim: fill", "reclaim: per_scenario")
    )
    paths = {"nickel": example("nickel"), "copper-gold with per-scenario shares": by_scenario(example("copper-gold"))}
    heading(f"`--time {seconds}`", "`--method`", "Objective", "By seed", "Against annealing")
    for name, path in paths.items():
        found = {
            method: sorted(solve(path, float(seconds), seed, 3, method=method) for seed in SEEDS)
            for method in ("annealing", "annealing,swarm,tabu")
        }
        for method, values in found.items():
            change = f"{median(values) / median(found['annealing']) - 1:+.2%}" if "," in method else ""
            row(name, f"`{method}`", millions(median(values)), ", ".join(map(millions, values)), change)


PARTS = {
    "gold": partial(against_release, "gold"),
    "copper-gold": partial(against_release, "copper-gold"),
    "zuck_large": partial(against_release, "zuck_large"),
    "three-pits": partial(against_release, "three-pits"),
    "two-gold": lambda seconds="30": two_against_one("gold", seconds),
    "two-mclaughlin": lambda seconds="100": two_against_one("mclaughlin_limit", seconds),
    "two-three-pits": lambda seconds="300": two_against_one("three-pits", seconds),
    "records": records,
    "mixed": mixed,
}

if __name__ == "__main__":
    run_parts(PARTS)

"""Speed as the time to a given value. Name parts from `PARTS` to run only those.

Every solve is a process of its own, so it starts its own Ray, as it does for a user.
"""

import json
import subprocess
import sys
from functools import partial
from math import inf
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

# The objectives of the manual's long runs.
LONG_RUNS = {"gold": 4279.1e6, "copper-gold": 1108.3e6, "zuck_large": 57.337e6, "three-pits": 2089.3e6}
ALONE = {"gold": "30", "mclaughlin_limit": "100", "three-pits": "300"}  # seconds for one island
# The objectives that release 0.1.0 reached, and in how many seconds.
RECORDS = {"kd": (409_155_884, 120), "marvin": (856_427_726, 120), "mclaughlin_limit": (1_078_698_578, 600)}

# It has to run on the last release too. It prints the objective, and the seconds at which the target was reached.
_SOLVE = """
import gc, json, sys
from raymine.model.progress import Monitor
from raymine.run import Job, solve_job

gc.set_threshold(200_000)  # as the command does
target, reached = float(sys.argv[3]), []

def listen(progress):
    if progress.objective is not None and progress.objective >= target:
        reached.append(progress.seconds)
        monitor.interrupt.set()

monitor = Monitor(listen)
result = solve_job(monitor, sys.argv[1], Job(tracking=False, **json.loads(sys.argv[2])))
assert result.feasible
print(result.objective, reached[0] if reached else "inf")
"""


def solve(path: Path, tree: Path = ROOT, target: float = inf, **options: object) -> list[tuple[float, float]]:
    """For each seed, the objective and the seconds to the target, at which the run is stopped."""
    found = []
    for seed in SEEDS:
        line = [
            sys.executable,
            "-c",
            _SOLVE,
            str(path),
            json.dumps({"islands": 2, "seed": seed} | options),
            str(target),
        ]
        objective, seconds = map(float, subprocess.check_output(line, cwd=tree).split())
        print(tree.name, path, options, seed, objective, seconds, file=sys.stderr)
        found.append((objective, seconds))
    return found


def list_objectives(path: Path, **options: object) -> list[float]:
    """Of the seeds, in rising order."""
    return sorted(objective for objective, _ in solve(path, ROOT, inf, **options))


def find_problem(name: str) -> Path:
    return DATA / "minelib" / name / f"{name}.cpit" if name in (*RECORDS, "zuck_large") else example(name)


def against_release(name: str) -> None:
    target, path = 0.995 * LONG_RUNS[name], find_problem(name)
    own, old = (
        sorted(seconds for _, seconds in solve(path, tree, target, time=600)) for tree in (ROOT, released_tree())
    )
    heading("Case", "Target", "Seconds", "By seed", f"In {RELEASE}", "By seed", "Ratio")
    cells = [
        cell for times in (own, old) for cell in (f"{median(times):.1f}", ", ".join(f"{each:.1f}" for each in times))
    ]
    row(name, millions(target), *cells, f"{median(own) / median(old):.2f}")


def two_against_one(name: str, seconds: str = "") -> None:
    seconds = seconds or ALONE[name]
    path = write_minelib_problem(name, 150) if name == "mclaughlin_limit" else example(name)
    ways = [(1, float(seconds)), (2, 0.6 * float(seconds))]
    alone, together = (list_objectives(path, time=time, islands=islands) for islands, time in ways)
    heading(name, "`--time`", "Objective", "By seed", "Against one island")
    for label, (_, time), values in zip(("One island", "Two islands"), ways, (alone, together), strict=True):
        change = f"{median(values) / median(alone) - 1:+.3%}" if values is together else ""
        row(label, f"{time:g}", millions(median(values)), ", ".join(map(millions, values)), change)


def records() -> None:
    heading("Instance", f"Record of {RELEASE}", "Its `--time`", "`--time`", "Objective", "Of the record", "Over seeds")
    for name, (record, seconds) in RECORDS.items():
        least, middle, most = list_objectives(find_problem(name), time=seconds / 4)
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
            method: list_objectives(path, time=float(seconds), islands=3, method=method)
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
    "two-gold": partial(two_against_one, "gold"),
    "two-mclaughlin": partial(two_against_one, "mclaughlin_limit"),
    "two-three-pits": partial(two_against_one, "three-pits"),
    "records": records,
    "mixed": mixed,
}

if __name__ == "__main__":
    run_parts(PARTS)

"""This raymine beside the last release, on problems that use none of the later keys. An argument sets the seconds."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks.common import DATA, RELEASE, ROOT, SEEDS, example, heading, millions, released_tree, row

# It has to run on both, so it uses only the public interface. Each seed's objective and moves a second are printed.
_SOLVE = """
import json, sys, raymine
problem, found = raymine.load(sys.argv[1]), []
for seed in map(int, sys.argv[3:]):
    result = raymine.solve(problem, time=float(sys.argv[2]), seed=seed, islands=1, tracking=False)
    assert result.feasible
    first, *_, last = (point for point in result.history if point.phase == "searching")
    found.append([result.objective, (last.moves - first.moves) / (last.seconds - first.seconds)])
print(json.dumps(found))
"""


def solve_in_both(path: Path, seconds: str) -> list[list[list[float]]]:
    """[tree, seed, (objective, moves a second)]. The two run at the same time, so that a slow spell hits both."""
    line = [sys.executable, "-c", _SOLVE, str(path), seconds, *map(str, SEEDS)]
    processes = [subprocess.Popen(line, cwd=tree, stdout=subprocess.PIPE) for tree in (ROOT, released_tree())]
    return [json.loads(process.communicate()[0]) for process in processes]


def main(seconds: str = "20") -> None:
    paths = {
        "marvin": DATA / "minelib" / "marvin" / "marvin.cpit",
        "gold": example("gold"),
        "copper-gold": example("copper-gold"),
        "small iron": example("iron", "small"),
    }
    heading(f"`--time {seconds}`", "Objective", f"In {RELEASE}", "Change", "Its spread", "Ratio of moves a second")
    for name, path in paths.items():
        (own, speeds), (old, old_speeds) = (zip(*runs, strict=True) for runs in solve_in_both(path, seconds))
        change, spread = ((median(own) - median(old)), max(old) - min(old))
        shares = f"{change / abs(median(old)):+.2%}", f"{spread / abs(median(old)):.2%}"
        row(name, millions(median(own)), millions(median(old)), *shares, f"{median(speeds) / median(old_speeds):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

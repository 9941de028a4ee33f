"""How long the quick commands take, beside Python's own start and the import of NumPy and numba.

Each time is the median of several runs of the whole process, taken in turns so that a slow spell hits all alike.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import RELEASE, ROOT, command, example, heading, released_tree, row
from raymine.examples import NAMES

_BARE, _NUMBA = "`python -c pass`", "importing NumPy and numba"


def seconds(line: list[str], cache: str, tree: Path = ROOT) -> float:
    started = time.perf_counter()
    done = subprocess.run(line, capture_output=True, cwd=tree, env=os.environ | {"RAYMINE_CACHE": cache})
    assert done.returncode in (0, 3), done.stderr  # with no time, a plan may miss a hard minimum
    return time.perf_counter() - started


def main(repeats: str = "5") -> None:
    checks = {f"`check`, {name}": command("check", example(name, "small")) for name in NAMES}
    lines = {
        _BARE: [sys.executable, "-c", "pass"],
        _NUMBA: [sys.executable, "-c", "import numpy, numba"],
        "`raymine --help`": command("--help"),
        **checks,
    }
    first = {}
    for name, line in checks.items():
        with tempfile.TemporaryDirectory() as empty:
            first[name] = seconds(line, empty)
    with tempfile.TemporaryDirectory() as cache:
        _, *turns = ({name: seconds(line, cache) for name, line in lines.items()} for _ in range(int(repeats) + 1))
    usual = {name: statistics.median(turn[name] for turn in turns) for name in lines}
    heading("Command", "Seconds", "Times the import of numba", "With an empty cache (s)")
    for name, own in usual.items():
        row(name, f"{own:.2f}", f"{own / usual[_NUMBA]:.2f}", f"{first[name]:.1f}" if name in first else "")

    heading("First `solve`, with an empty cache", "Seconds", "The next", "Compiling", f"In {RELEASE}", "Ratio")
    for name in ("copper-gold", "iron"):
        (cold, warm), (old_cold, old_warm) = (time_first_solves(name, tree) for tree in (ROOT, released_tree()))
        own, old = cold - warm, old_cold - old_warm
        row(name, f"{cold:.1f}", f"{warm:.1f}", f"{own:.1f}", f"{old:.1f}", f"{own / old:.2f}")


def time_first_solves(name: str, tree: Path) -> tuple[float, float]:
    """The seconds of the first and the second solve of a small example, by the raymine in that folder."""
    with tempfile.TemporaryDirectory() as cache:
        seconds(command("example", name, f"{cache}/case", "--size", "small"), cache, tree)
        line = command("solve", f"{cache}/case/problem.yaml", "--time", 0, "--out", f"{cache}/run")
        return seconds(line, cache, tree), seconds(line, cache, tree)


if __name__ == "__main__":
    main(*sys.argv[1:])

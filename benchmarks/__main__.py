"""`python -m benchmarks` runs a short set in under 15 minutes, and with `--all` everything, which takes hours.

Each has a process of its own. One that fails does not stop the others. Tables are printed, and also saved in
`benchmarks/results/` by the runs that have their usual arguments: those of `--all`.
"""

import subprocess
import sys
import time

from benchmarks.common import DATA

SHORT = [
    "startup 3",
    "pit",
    "bound",
    "minelib newman1.cpit=10 kd.cpit=15 marvin.cpit=15",
    "papers gold=60 annealing",
    "scaling",
    "loading 100000",
]
ALL = [
    "startup",
    "pit",
    "bound",
    "minelib",
    "marvin_ceiling",
    "width",
    "phases",
    "business",
    "risk",
    "stochastic",
    "papers",
    "paper_reference",
    "methods",
    "convergence",
    "gauntlet",
    "ablation",
    "periods",
    "islands",
    "many_mines",
    "release",
    "time_to_value",
    "speed",
    "scaling",
    "loading",
    "surfaces",
    "report",
    "tracking",
    "simulation_speed points",
    "simulation_speed paper",
    "simulation_accuracy",
    "studies",
    "service",
    "iron",
    "iron_large",
    "examples",
]
NEED_DATA = {
    "release",
    "time_to_value",
    "ablation",
    "pit",
    "bound",
    "minelib",
    "marvin_ceiling",
    "width",
    "phases",
    "methods",
    "islands",
    "speed",
    "simulation_accuracy",
}


def main(*options: str) -> int:
    if options not in ((), ("--all",)):
        sys.exit(__doc__)
    started, failed = time.monotonic(), []
    for line in ALL if options else SHORT:
        name, *arguments = line.split()
        print(f"\n## python -m benchmarks.{line}", flush=True)
        if name in NEED_DATA and not DATA.is_dir():
            print("Skipped: it needs the public data. Set RAYMINE_DATA.")
        elif subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments]).returncode:
            failed.append(name)
    print(f"\nThat took {(time.monotonic() - started) / 60:.1f} minutes.", *(f"{name} failed." for name in failed))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

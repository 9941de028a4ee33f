"""Time and memory of a solve as one deposit's life is cut into ever more periods."""

import sys

from benchmarks.common import WORK, heading, millions, row, run
from tests.cases import write_case
from tests.search.deposits import graded_blocks, graded_spec

PERIODS = (30, 300, 1000)


def main(seconds: str = "10") -> None:
    """The deposit is that of the tests in blocks of an eighth, so 6,912 of them."""
    coarse = graded_blocks()
    halves = [(x, y, z) for x in (0, 10) for y in (0, 10) for z in (0, 5)]
    blocks = {name: [value for value in column for _ in halves] for name, column in coarse.items()}
    for axis, name in enumerate("xyz"):
        blocks[name] = [value + half[axis] for value in coarse[name] for half in halves]
    heading("Periods", "Objective", "Gap", "To the plan's figures", "In all", "Memory", "For each further period")
    first = None
    for periods in (PERIODS[0], *PERIODS):  # the first run compiles
        path = write_case(WORK / f"periods-{periods}", graded_spec(periods), blocks=blocks)
        done = run(f"periods-{periods}", "solve", path, "--time", seconds, "--islands", 1)
        if first:
            gap, first = done.summary["gap"], done if periods == PERIODS[0] else first
            further = (done.gigabytes - first.gigabytes) * 1e3 / max(periods - PERIODS[0], 1)
            figures = millions(done.summary["objective"]), "" if gap is None else f"{gap:.1%}"
            costs = f"{done.summary['seconds']:.1f} s", f"{done.seconds:.1f} s", f"{done.gigabytes * 1e3:.0f} MB"
            row(f"{periods:,}", *figures, *costs, f"{further:.2f} MB" if further else "")
        first = first or done


if __name__ == "__main__":
    main(*sys.argv[1:])

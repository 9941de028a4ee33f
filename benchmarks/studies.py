"""The values of the stochastic solution and of perfect information, on held-out realisations.

Arguments: a size, then examples. Budgets are in rounds, so the figures do not depend on the machine's load.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.common import WORK, command, example, heading, row, variant
from raymine.cluster.pool import cores

HELD_OUT = {"full": {"copper-gold": 10, "nickel": 8}, "small": {"copper-gold": 3, "nickel": 3}}
ROUNDS = 2
WORKERS = os.environ.get("WORKERS") or cores()  # it changes no figure


def study(kind: str, problem: Path, *options: object) -> dict[str, Any]:
    out = WORK / "studies" / f"{problem.parent.name}-{kind}"
    line = command(
        "study", kind, problem, "--out", out, "--rounds", ROUNDS, "--no-tracking", "--workers", WORKERS, *options
    )
    subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
    return json.loads((out / "study.json").read_text())


def with_interval(figures: dict[str, Any], key: str, base: float) -> str:
    return "{:+.1%} ({:+.1%} to {:+.1%})".format(*(figures[key + end] / abs(base) for end in ("", "_low", "_high")))


def measure(name: str, size: Any) -> None:
    held = HELD_OUT[size][name]
    path = variant(
        example(name, size), "held-out", lambda text: re.sub(r"(?m)^(?=    slope:)", f"    holdout: {held}\n", text)
    )
    options = ("--fix-schedule", path.with_name("schedule.csv")) if name == "nickel" else ()
    gain, knowing = study("stochastic", path, *options), study("information", path, *options)["figures"]
    average, stochastic = gain["solves"]
    row(
        f"{name}, {held} held out",
        *(f"{value / 1e6:,.1f} M" for value in (average["promised"], average["objective"], stochastic["objective"])),
        with_interval(gain["figures"], "gain", average["objective"]),
        f"{gain['figures']['npv_p50_gain_share']:+.1%}",
        with_interval(knowing, "value", knowing["stochastic"]) + ("" if knowing["exact"] else ", an estimate"),
    )


if __name__ == "__main__":
    size, *names = sys.argv[1:] or ["full"]
    plans = ("Average plan promises", "It earns", "Stochastic plan earns")
    heading(f"At {size} size", *plans, "Gain in objective", "Gain in P50 NPV", "Perfect information")
    for name in names or HELD_OUT[size]:
        measure(name, size)

"""The papers' two cases at full size: gold for its proven gap, and copper-gold against the paper's annealing.

An argument gives the seconds for gold.
"""

import sys
from statistics import median

from benchmarks.common import SEEDS, example, heading, row, run

PAPER_ANNEALING = 1_077_919_225  # from `python -m benchmarks.paper_reference`, in 1,800 s


def main() -> None:
    heading("copper-gold", "Seconds", "Objective", "Over seeds")
    row("the paper's annealing, from an empty pit", "1,800", f"{PAPER_ANNEALING / 1e6:,.1f} M", "")
    runs = [
        run(f"copper-gold-18-{seed}", "solve", example("copper-gold"), "--time", 18, "--seed", seed) for seed in SEEDS
    ]
    values = [each.summary["objective"] / 1e6 for each in runs]
    row("`auto`", 18, f"{median(values):,.1f} M", f"{min(values):,.1f} to {max(values):,.1f} M")

    heading("gold", "Objective", "Bound", "Gap", "Memory")
    seconds = int(sys.argv[1]) if sys.argv[1:] else 600
    gold = run("gold", "solve", example("gold"), "--time", seconds)
    objective, bound, gap = (gold.summary[key] for key in ("objective", "bound", "gap"))
    row(
        f"`--time {seconds}`",
        f"{objective / 1e6:,.1f} M",
        f"{bound / 1e6:,.1f} M",
        f"{gap:.2%}",
        f"{gold.gigabytes:.1f} GB",
    )


if __name__ == "__main__":
    main()

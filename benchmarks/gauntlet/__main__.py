"""`python -m benchmarks.gauntlet [SEED ...]`: each default solve against its best rival. It fails if any falls short.

Two problems are solved at a time, on a core each.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.common import heading, millions, row
from benchmarks.gauntlet.problems import is_held_out
from benchmarks.gauntlet.rivals import RIVALS, run_case, seconds_for

PROBLEMS = 72
WORST, MEDIAN = 0.01, 0.002  # the most by which a solve may lie under its best rival
BOUNDED = 0.9  # the least share of the solves that must prove a bound


def shortfall(own: float | None, rival: float | None) -> float:
    """As a share of the rival's value. It is negative where the solve is the better."""
    return np.inf if own is None else -np.inf if rival is None else (rival - own) / max(abs(rival), 1.0)


def main(*seeds: str) -> int:
    behind: dict[int, float] = {}
    gaps = []
    heading("Seed", "Periods", "Features", "Seconds", "Solve", "Gap", *(f"Under `{name}`" for name in RIVALS))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for case, own, gap, rivals in pool.map(run_case, map(int, seeds) if seeds else range(PROBLEMS)):
            shares = [shortfall(own, value) for value in rivals.values()]
            behind[case.seed] = max(shares)
            name, value = f"{case.seed}{'*' * is_held_out(case.seed)}", "infeasible" if own is None else millions(own)
            cells = ("" if share == -np.inf else f"{share:.2%}" for share in shares)
            row(
                name,
                case.periods,
                ", ".join(case.features),
                seconds_for(case),
                value,
                "none" if gap is None else f"{gap:.1%}",
                *cells,
            )
            gaps += [gap] * (gap is not None)
    heading("Seeds", "Problems", "Median under the best rival", "Worst", f"More than {WORST:.0%} under")
    for name, kinds in (("tuned on", {False}), ("held out (*)", {True}), ("all", {False, True})):
        if own := [share for seed, share in behind.items() if is_held_out(seed) in kinds]:
            row(name, len(own), f"{np.median(own):.2%}", f"{max(own):.2%}", sum(share > WORST for share in own))
    print(f"{len(gaps)} of the {len(behind)} solves have a bound. Their median gap is {np.median(gaps):.1%}.")
    return int(
        len(gaps) < BOUNDED * len(behind) or max(behind.values()) > WORST or np.median(list(behind.values())) > MEDIAN
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

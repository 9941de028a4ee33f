"""Small stochastic cases in 20 s, against the best that HiGHS finds in 10 minutes. `--highs SEED` finds those again."""

import sys
from statistics import median

from benchmarks.common import SEEDS, WORK, heading, row, run
from benchmarks.stochastic_cases import checked_value, generate, solve_with_highs, write

# HiGHS's value and bound, by the case's seed and whether it has blending. Seed 1 served for tuning.
REFERENCES = {(2, False): (58_638_725.30, 59_496_272.57), (2, True): (44_071_972.10, 45_612_528.08)}


def main() -> None:
    if sys.argv[1:2] == ["--highs"]:
        for blending in (False, True):
            seed = int(sys.argv[2])
            print((seed, blending), solve_with_highs(generate(seed, blending), 600), flush=True)
        return
    heading("Case", "Blending", "HiGHS", "Its gap", "raymine", "Of HiGHS", "Worst seed", "Its gap")
    for (number, blending), (value, bound) in REFERENCES.items():
        case, name = generate(number, blending), f"stochastic-{number}-{blending}"
        path = write(case, WORK / name)
        runs = [run(f"{name}-{seed}", "solve", path, "--time", 20, "--seed", seed, "--islands", 1) for seed in SEEDS]
        values = [checked_value(case, each.folder / "schedule.csv") for each in runs]
        for each, checked in zip(runs, values, strict=True):
            assert abs(each.summary["objective"] / checked - 1) < 1e-9
            assert each.summary["bound"] >= value and bound >= checked * (1 - 1e-9)
        ours, gap = median(values), median(each.summary["gap"] for each in runs)
        figures = f"{ours:,.0f}", f"{ours / value:.2%}", f"{min(values) / value:.2%}", f"{gap:.2%}"
        row(number, "yes" if blending else "no", f"{value:,.0f}", f"{1 - value / bound:.2%}", *figures)


if __name__ == "__main__":
    main()

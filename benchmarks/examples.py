"""What each generated example must show on its plan, at full size. Name examples to run only those."""

import re
from pathlib import Path

import numpy as np

import raymine
from benchmarks.common import Run, example, heading, millions, row, run, run_parts, variant
from benchmarks.conventional import bench_by_bench
from benchmarks.drawing import draw, patches
from raymine.jit import Array
from raymine.model.problem import Problem

MEAN, P10, P50, P90 = range(4)


def solved(name: str, path: Path, seconds: int, *options: object) -> tuple[Problem, raymine.Result, Run]:
    done, problem = run(name, "solve", path, "--time", seconds, "--islands", 1, *options), raymine.load(path)
    draw(problem, done.folder)
    return problem, raymine.evaluate(problem, done.folder), done


def copper_gold() -> None:
    problem, result, _ = solved("copper-gold", example("copper-gold"), 60)
    baseline = max((raymine.evaluate(problem, plan) for plan in bench_by_bench(problem)), key=lambda it: it.objective)
    heading("copper-gold", "Objective", "NPV P10", "NPV P90", "Against bench by bench")
    for name, each in (("bench by bench, the best of 30 fixed cut-offs", baseline), ("`--time 60`", result)):
        gain = f"{each.objective / baseline.objective - 1:+.1%}"
        row(name, *map(millions, (each.objective, each.npv.p10, each.npv.p90)), gain)


def gold() -> None:
    path = example("gold")
    bare = variant(path, "no-pile", lambda text: text.replace("mill, pile,", "mill,").replace("w: pile", "w: dump"))
    heading("gold", "Objective", "Gap", "Mill feed, P90 less P10", "Periods full at P10", "Head grade, periods 1 to 3")
    for name, problem in (("with the pile", path), ("without it", bare)):
        _, result, done = solved(f"gold-{problem.stem}", problem, 60)
        feed, ounces = result.profiles["mill", "tonnes"], result.profiles["mill", "ounces"]
        busy = feed[:, P50] > 0.9 * 22e6
        spread = f"{np.mean(feed[busy, P90] - feed[busy, P10]) / 1e6:.2f} Mt"
        grade = f"{31.1035 * ounces[:3, MEAN].sum() / feed[:3, MEAN].sum():.2f} g/t"
        gap = "none" if done.summary["gap"] is None else f"{done.summary['gap']:.1%}"
        row(name, millions(result.objective), gap, spread, np.sum(feed[:, P10] > 0.999 * 22e6), grade)


def three_pits() -> None:
    path = example("three-pits")
    ragged = variant(path, "no-smoothing", lambda text: re.sub(r" +smoothing:.*\n(      .*\n)*", "", text))
    heading("three-pits", "NPV", "Patches", "Periods at the limit: hours, mill tonnes, fleet", "In all", "Memory")
    used = {
        "mill.capacity.sag_hours": ("mill", "sag_hours"),
        "mill.capacity.tonnes": ("mill", "tonnes"),
        "complex.fleet": ("complex", "target.fleet"),
    }
    for name, source in (("with smoothing", path), ("without it", ragged)):
        problem, result, done = solved(f"three-pits-{source.stem}", source, 90)
        full = [
            np.sum(result.profiles[key][:, P50] >= 0.99 * problem.flowsheet.targets[target].limits[0].bound)
            for target, key in used.items()
        ]
        counts = f"{patches(problem, done.folder):,}", ", ".join(map(str, full))
        row(name, millions(result.npv.mean), *counts, f"{done.seconds:.0f} s", f"{done.gigabytes:.1f} GB")


def nickel() -> None:
    def within(profile: Array, low: float, high: float) -> Array:
        return (profile[:, P10] >= low - 1e-9) & (profile[:, P90] <= high + 1e-9)

    path = example("nickel")
    planned = variant(path, "planned", lambda text: text.replace("reclaim: per_scenario", "reclaim: planned"))
    heading("nickel", "Objective", "SiO2:MgO in band", "Fe in band", "Both", "Periods with feed")
    for name, source in (("`per_scenario`", path), ("`planned`", planned)):
        result = solved(f"nickel-{source.stem}", source, 30, "--fix-schedule", path.with_name("schedule.csv"))[1]
        ratio = within(result.profiles["plant", "target.silica_magnesia"], 1.5, 1.8)
        iron = within(result.profiles["plant", "target.iron"], 0.12, 0.16)
        fed = np.count_nonzero(result.profiles["plant", "tonnes"][:, P10])
        row(name, millions(result.objective), ratio.sum(), iron.sum(), (ratio & iron).sum(), fed)


CASES = {"copper-gold": copper_gold, "gold": gold, "three-pits": three_pits, "nickel": nickel}

if __name__ == "__main__":
    run_parts(CASES)

"""What each generated example must show on its plan, at full size. Name examples to run only those."""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import raymine
from benchmarks.common import Run, example, heading, row, run, variant
from benchmarks.drawing import draw, patches
from raymine.jit import Array
from raymine.model.clusters import assign_groups, fit_clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.pit.closure import maximum_closure
from raymine.valuation.alone import block_values, parcels

MEAN, P10, P50, P90 = range(4)


def bench_by_bench(problem: Problem) -> Iterator[Plan]:
    """The ultimate pit from the top down, under a range of fixed cut-offs.

    Each cluster always goes where it is worth most after a charge per tonne at the mill and the heap leach. A period
    ends when, on average, the next block would pass the fleet's, the mill's or the heap leach's limit.
    """
    sheet, plan = problem.sheet, empty_plan(problem, fit_clusters(problem))
    group, tonnes = assign_groups(problem, plan.clusters), problem.amounts[:, :, sheet.mass]
    worth = np.zeros((plan.policy.shape[1], len(sheet.nodes)))
    for blocks, scenarios, _, by_node in parcels(problem, np.ones(problem.block_count, bool)):
        for node, values in by_node.items():
            np.add.at(worth[:, node], group[blocks, scenarios.argmax()], values[0] + 1e-9)  # 0 marks no route
    worth = np.where(worth != 0, worth, -np.inf) / np.bincount(group.ravel(), tonnes.ravel())[:, None]
    plants = [sheet.node_number[name] for name in ("mill", "heap_leach")]
    names = ("pit.fleet", "mill.capacity.tonnes", "heap_leach.stacking")
    limit = [sheet.targets[name].limits[0].bound[0] for name in names]
    order = np.flatnonzero(maximum_closure(problem.arcs, block_values(problem)[0]))[::-1]
    for charges in product(range(0, 16, 3), range(0, 9, 2)):
        node = (worth - np.bincount(plants, charges, len(sheet.nodes))).argmax(axis=1)
        load = np.mean([tonnes, *(tonnes * (node[group] == plant) for plant in plants)], axis=2).T
        period, now, used = plan.period.copy(), 0, np.zeros(3)
        for block in order:
            if (used + load[block] > limit).any():
                now, used = min(now + 1, sheet.periods), np.zeros(3)
            period[block], used = now, used + load[block]
        yield replace(plan, period=period, policy=np.tile(node.astype(np.int16), (sheet.periods, 1)))


def solved(name: str, path: Path, seconds: int, *options: object) -> tuple[Problem, raymine.Result, Run]:
    done, problem = run(name, "solve", path, "--time", seconds, *options), raymine.load(path)
    draw(problem, done.folder)
    return problem, raymine.evaluate(problem, done.folder), done


def millions(value: float) -> str:
    return f"{value / 1e6:,.1f} M"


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
            np.sum(result.profiles[key][:, P50] >= 0.99 * problem.sheet.targets[target].limits[0].bound)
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
    for case in sys.argv[1:] or CASES:
        CASES[case]()

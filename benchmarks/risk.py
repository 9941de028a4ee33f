"""`python -m benchmarks.risk [PART ...]`: the gap on recovery curves, policies that react to price, and the CVaR."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import raymine
from benchmarks.common import WORK, command, example, heading, measured, millions, row, run, run_parts, variant
from raymine.formats.runs.plan_files import read_plan
from raymine.model.plan import Plan
from raymine.model.progress import Monitor
from raymine.model.risk import Risk
from raymine.report.paired import paired_difference
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.budget import Budget
from raymine.search.linear.mean_paths import average_price_paths
from raymine.search.local.context import SearchContext, make_context
from raymine.search.overestimate.restated import restate
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.tangent import measure_flows

MODEL = "{model: reverting, start: 730, volatility: 0.2, half_life: 4, paths: 250, holdout: 200}"


def split_gap(seconds: str = "300") -> None:
    """Each step adds one freedom that the bound allows and no plan has."""
    path = example("copper-gold")
    done = run("copper-gold-gap", "solve", path, "--time", seconds)
    problem = raymine.load(path)
    plan = read_plan(problem, done.folder, complete=True)
    evaluator = make_context(problem, plan.clusters, np.random.default_rng(0)).evaluator
    linear = restate(problem, plan, measure_flows(evaluator.ledgers, plan, evaluator.sample.counted)).problem
    routed = Relaxation(RelaxedProblem(linear, plan.clusters, only=plan.period < problem.periods))
    routed.route(plan.period, Budget(Monitor(), work=25))
    free = Relaxation(RelaxedProblem(linear, plan.clusters))
    free.solve(Budget(Monitor(), work=40), 1e-4)
    steps = {
        "The plan": done.summary["objective"],
        "Recoveries are over-estimated": make_context(
            linear, plan.clusters, np.random.default_rng(0)
        ).evaluator.value_of(plan),
        "Limits hold on average, clusters split, and the pile gives up any rock": routed.objective,
        "The schedule is free, in fractions of blocks": free.objective,
        "Each block has its own route, and each realisation its own prices: the bound": done.summary["bound"],
    }
    heading(f"copper-gold, `--time {seconds}`", "Value", "Share of the bound that it adds")
    for (name, value), before in zip(steps.items(), [None, *steps.values()], strict=False):
        row(name, millions(value), f"{(value - before) / done.summary['bound']:.2%}" if before else "")
    print(f"The gap is {done.summary['gap']:.2%}.")


def write_gold_with_paths() -> Path:
    return variant(example("gold"), "paths", lambda text: text.replace("au_price: 730", f"au_price: {MODEL}"))


def compare_policies(seconds: str = "150") -> None:
    fixed = write_gold_with_paths()
    reacting = variant(
        fixed, "reacting", lambda text: text.replace("clusters: 15,", "clusters: 15, reacts_to: {au_price: 3},")
    )
    heading(f"gold with price paths, `--time {seconds}`", "Searched", "Held out", "Gap")
    values = []
    for name, path in (("One policy", fixed), ("`reacts_to: {au_price: 3}`", reacting)):
        done = run(f"gold-{path.stem}", "solve", path, "--time", seconds)
        gap = "no bound" if done.summary["gap"] is None else f"{done.summary['gap']:.2%}"
        row(name, millions(done.summary["objective"]), millions(done.summary["holdout"]["objective"]), gap)
        table = np.loadtxt(done.folder / "scenarios.csv", delimiter=",", skiprows=1)
        values.append(table[table[:, 1] == 1])
    gain = np.array(paired_difference(values[0][:, 3], values[1][:, 3], values[0][:, 4:].T)) / values[0][:, 3].mean()
    print("Held out, reacting gains {:+.2%}, with a 95 % interval from {:+.2%} to {:+.2%}.".format(*gain))


def trace_frontier(seconds: str = "75") -> None:
    folder = WORK / "runs" / "gold-frontier"
    measured(command("study", "frontier", write_gold_with_paths(), "--time", seconds, "--out", folder))
    heading(
        "Weight",
        "Mean, searched",
        "CVaR, searched",
        "Mean, held out",
        "CVaR, held out",
        "Held out, against weight 0",
        "Gap",
    )
    for own in json.loads((folder / "study.json").read_text())["solves"]:
        figures = (millions(own[key]) for key in ("searched_mean", "searched_cvar", "mean", "cvar"))
        changes = (
            f"{name} {own[key] / 1e6:+.1f} M ({own[f'{key}_low'] / 1e6:+.1f} to {own[f'{key}_high'] / 1e6:+.1f})"
            for name, key in (("mean", "mean_change"), ("CVaR", "cvar_change"))
        )
        row(
            own["weight"],
            *figures,
            ", ".join(changes) * bool(own["weight"]),
            "no bound" if own["gap"] is None else f"{own['gap']:.1%}",
        )


def compare_speeds() -> None:
    """The same annealing from one plan, by turns with each objective. The median of seven ratios counts."""
    heading("Problem", "Lanes", "M moves a second", "Lanes with `risk`", "M moves a second with it", "Ratio")
    cases = {name: example(name) for name in ("gold", "copper-gold")} | {
        "gold with price paths": write_gold_with_paths()
    }
    for name, path in cases.items():
        problem, rng = raymine.load(path), np.random.default_rng(0)
        result = raymine.solve(problem, time=10, islands=1)
        averse = replace(problem, flowsheet=replace(problem.flowsheet, risk=Risk(0.5, 0.1)))
        relaxed, contexts = RelaxedProblem(problem, result.plan.clusters), []
        for own in (average_price_paths(problem), averse):
            context = make_context(own, result.plan.clusters, rng)
            sample = context.evaluator.sample.redraw(own, result.outcomes[:, 1], rng)
            context = replace(context, evaluator=context.evaluator.with_sample(sample))
            contexts.append(
                context.allow_blocks(relaxed.candidates | (result.plan.period < own.periods), relaxed.earliest)
            )
        speeds = np.array([[measure_speed(context, result.plan) for context in contexts] for _ in range(7)])
        cells = (
            cell
            for context, own in zip(contexts, speeds.T, strict=True)
            for cell in (context.evaluator.ledgers.lanes, f"{np.median(own) / 1e6:.2f}")
        )
        row(name, *cells, f"{np.median(speeds[:, 1] / speeds[:, 0]):.2f}")


def measure_speed(context: SearchContext, plan: Plan) -> float:
    annealing, monitor = AnnealingRun(context, plan, None, Cooling(0.6), np.random.default_rng(0)), Monitor()
    monitor.start_clock(np.inf)
    annealing.cool(Budget(monitor, work=1e6))
    return monitor.latest.moves / monitor.seconds


if __name__ == "__main__":
    run_parts({"gap": split_gap, "reacting": compare_policies, "frontier": trace_frontier, "speed": compare_speeds})

"""The papers' cases at full size. Name parts from `PARTS` to run only those; `gold=60` sets a part's seconds."""

from pathlib import Path
from statistics import median

import raymine
from benchmarks.common import SEEDS, WORK, Run, example, heading, millions, row, run, run_parts, variant
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.search.budget import Budget
from raymine.search.relaxation.bienstock_zuckerberg import Relaxation
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.search.relaxation.scenario_routes import ScenarioRoutes, choose_route_classes
from raymine.studies.orebodies import restricted

PAPER_ANNEALING = 1_077_919_225  # from `python -m benchmarks.paper_reference`, in 1,800 s


def solved(name: str, seconds: object, *options: object) -> Run:
    return run(f"{name}-{seconds}", "solve", example(name), "--time", seconds, *options)


def gold(seconds: str = "600") -> None:
    heading("gold", "Objective", "Bound", "Gap", "Memory")
    done = solved("gold", seconds)
    objective, bound, gap = (done.summary[key] for key in ("objective", "bound", "gap"))
    row(f"`--time {seconds}`", millions(objective), millions(bound), f"{gap:.2%}", f"{done.gigabytes:.1f} GB")


def finer_policies(schedule: Path) -> tuple[float, float]:
    """What the search makes of one of gold's schedules with 200 clusters: as one policy, and as one per scenario."""
    fine = raymine.load(variant(example("gold"), "fine", lambda text: text.replace("clusters: 15", "clusters: 200")))
    alone = [restricted(fine, scenario[:, None]) for scenario in fine.scenarios.T]
    shared = raymine.solve(fine, time=20, islands=1, fix_schedule=schedule).objective
    own = [raymine.solve(each, time=4, islands=1, fix_schedule=schedule).objective for each in alone]
    return shared, sum(own) / len(own)


def slack(seconds: str = "600") -> None:
    """From the plan that `gold` has left to the bound, one freedom of the relaxation at a time."""
    problem, ample = raymine.load(example("gold")), Budget(Monitor())
    folder = WORK / "runs" / f"gold-{seconds}"
    result, (shared, own) = raymine.evaluate(problem, folder), finer_policies(folder / "schedule.csv")
    mean = Relaxation(RelaxedProblem(problem, result.plan.clusters))
    mean.solve(ample.part(1, 60), 1e-3)
    mean.prove_bound(ample)
    classes = choose_route_classes(mean)
    kept, free = (
        ScenarioRoutes(each, classes)
        for each in (mean.keeping(result.plan.period, problem.periods - 1, ample.part(1, 30)), mean)
    )
    for each in (kept, free):
        each.find_prices(ample.part(1, 20))
    free.prove_bound(ample)
    steps = {
        "The plan": result.objective,
        "Its schedule, with 200 clusters for 15": shared,
        "The same if each scenario has its own policy": own,
        "The same if overflow takes the poorest rock and the pile does not mix": kept.least,
        "The same with any schedule, in fractions of blocks": free.least,
        "The same if each block has its own route: the bound": free.bound,
        "With one price for all scenarios: the first bound": mean.bound,
    }
    heading("gold", "Value", "Adds")
    for (name, value), before in zip(steps.items(), [result.objective, *steps.values()], strict=False):
        row(name, millions(value), f"{(value - before) / free.bound:.2%}")
    print(f"\nThe prices' Lagrangian is {(free.least - free.objective) / free.bound:.3%} above their programme.")


def annealing() -> None:
    """A hundredth of the time that the paper's annealing had, on one core as it was."""
    heading("copper-gold", "Seconds", "Objective", "Over seeds")
    row("the paper's annealing, from an empty pit", "1,800", millions(PAPER_ANNEALING), "")
    values = [solved("copper-gold", 18, "--seed", seed, "--islands", 1).summary["objective"] for seed in SEEDS]
    row("`auto`, one island", 18, millions(median(values)), f"{millions(min(values))} to {millions(max(values))}")


def centres(seconds: str = "18") -> None:
    """A start plan keeps its clusters, so an empty one holds the search to those of k-means."""
    heading("Centres", "From k-means", "Placed", "Gain")
    for name in ("copper-gold", "gold"):
        problem = raymine.load(example(name))
        plain, placed = (
            median(
                raymine.solve(problem, time=float(seconds), seed=seed, islands=1, start=start).objective
                for seed in SEEDS
            )
            for start in (empty_plan(problem, fit_clusters(problem)), None)
        )
        row(name, millions(plain), millions(placed), f"{placed / plain - 1:+.2%}")


def against_long(name: str, short: list[Run], seconds: str, long: str) -> None:
    reference = solved(name, long)
    heading(name, "Objective", "Of the long run", "Gap", "In all", "Memory")
    for given, done in (*((seconds, each) for each in short), (long, reference)):
        objective, gap = done.summary["objective"], done.summary["gap"]
        share, proven = f"{objective / reference.summary['objective']:.2%}", "" if gap is None else f"{gap:.1%}"
        costs = f"{done.seconds / 60:.1f} min", f"{done.gigabytes:.1f} GB"
        row(f"`--time {given} --seed {done.summary['seed']}`", millions(objective), share, proven, *costs)


def copper_gold(seconds: str = "60", long: str = "1800") -> None:
    against_long("copper-gold", [solved("copper-gold", seconds, "--seed", seed) for seed in SEEDS], seconds, long)


def three_pits(seconds: str = "860", long: str = "3600") -> None:
    """The short run leaves room for reading and writing within 15 minutes."""
    against_long("three-pits", [solved("three-pits", seconds)], seconds, long)


PARTS = {
    "gold": gold,
    "slack": slack,
    "annealing": annealing,
    "centres": centres,
    "copper-gold": copper_gold,
    "three-pits": three_pits,
}

if __name__ == "__main__":
    run_parts(PARTS)

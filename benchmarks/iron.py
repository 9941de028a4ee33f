"""Mine to port on the full `iron` example: the default, the paper's rolling horizon, and mines planned one by one.

Name any of `default`, `rolling` and `apart` to run only those. The tables are made from the runs that are there.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

import raymine
from benchmarks.common import WORK, example, heading, row, run
from raymine.analysis.evaluate import evaluate_plan
from raymine.formats.runs.run_folder import write_run
from raymine.jit import Array
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.model.supply import demands
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.mip.trips import complete_rail_plan

SECONDS, SECONDS_PER_MINE = 600, 90
TITLES = {"default": "`auto`", "rolling": "`rolling-horizon`", "apart": "One by one, then trains"}
MEAN, P10, P50, P90 = range(4)


def apart(path: Path) -> None:
    """Each mine meets the bands alone, for a share of every demand by its reserves. Trains are fitted to the result."""
    problem = raymine.load(path)
    plan, nodes = empty_plan(problem, {}), problem.flowsheet.node_number
    for mine in problem.mines:
        alone = raymine.load(
            own_part(path, mine.name, np.array([mine.blocks.start, mine.blocks.stop]) / problem.block_count)
        )
        folder = run(f"iron-{mine.name}", "solve", alone.files[0], "--time", SECONDS_PER_MINE).folder
        own, numbers = raymine.evaluate(alone, folder).plan, np.array([nodes[name] for name in alone.flowsheet.nodes])
        plan.period[mine.blocks], plan.destination[mine.blocks] = own.period, numbers[own.destination]
        plan.reclaim[mine.blocks], plan.onward[mine.blocks] = own.reclaim, numbers[own.onward]
    plan = complete_rail_plan(
        make_context(problem, plan.clusters, np.random.default_rng(0)).evaluator, plan, Budget(Monitor())
    )
    write_run(WORK / "runs" / "iron-apart", problem, evaluate_plan(problem, plan, "apart"))


def own_part(path: Path, mine: str, ends: Array) -> Path:
    """Its share of a demand lies between two fractions, in whole blocks so that the mines' roundings do not add up."""
    yaml = YAML(typ="safe")
    spec: dict[str, Any] = json.loads(json.dumps(yaml.load(path)))
    transport, to = spec.pop("transport"), spec["mines"][mine]["materials"]["ore"]["to"]
    spec["mines"], spec["nodes"] = {mine: spec["mines"][mine]}, {name: spec["nodes"][name] for name in to}
    mass = spec["mines"][mine]["attributes"]["tonnes"]
    for product in (spec["nodes"][name] for name in transport["port"]):
        demand = product["targets"]["demand"]
        demand["min"] = demand["max"] = (
            np.diff(np.rint(np.outer(np.rint(np.divide(demand["min"], mass)), ends)))[:, 0] * mass
        ).tolist()
        product["cash"] += f" - {transport['loading'][mine]['cost']} * tonnes"
    own = path.with_name(f"{mine}-alone.yaml")
    own.write_text(json.dumps(spec))
    return own


def show(path: Path) -> None:
    problem = raymine.load(path)
    folders = {
        name: folder for name in TITLES if ((folder := WORK / "runs" / f"iron-{name}") / "summary.json").exists()
    }
    results = {name: raymine.evaluate(problem, folder) for name, folder in folders.items()}
    summaries = {name: json.loads((folder / "summary.json").read_text()) for name, folder in folders.items()}
    best = max(result.objective for result in results.values())
    heading(
        "Plan", "Cost", "Against the best", "Gap", "Held out", "Trains", "Grade penalties", "Worst tonnage", "Feasible"
    )
    for name, result in results.items():
        assert result.holdout and result.detail
        off = max(
            np.abs(result.profiles[to, "tonnes"][:, MEAN] / own - 1).max()
            for to, own in demands(problem.flowsheet).items()
        )
        grades = sum(risk.cost for target, risk in result.detail.risks.items() if problem.flowsheet.targets[target].per)
        trains = -result.profiles["transport", "cash"][:, MEAN] @ problem.flowsheet.discount
        gap = "" if summaries[name]["gap"] is None else f"{summaries[name]['gap']:.2%}"
        costs = (f"{value / 1e6:.2f} M" for value in (-result.holdout.objective, trains, grades))
        worse = f"{result.objective / best - 1:+.2%}"
        row(TITLES[name], f"{-result.objective / 1e6:.2f} M", worse, gap, *costs, f"{off:.2%}", result.feasible)
    for name, summary in summaries.items():
        for note in summary["notes"]:
            print(f"{name}: {note}")
    if "default" in results and (held := results["default"].holdout):
        heading("Held out, P10 to P90 in %", "Band", *(f"Year {period + 1}" for period in range(problem.periods)))
        for name, target in problem.flowsheet.targets.items():
            if target.per:
                table = 100 * held.profiles[name.split(".")[0], f"target.{name.split('.')[1]}"]
                band = " to ".join(f"{100 * limit.bound[0]:.3g}" for limit in target.limits)
                row(name, band, *(f"{low:.3g} to {high:.3g}" for low, high in table[:, [P10, P90]]))


if __name__ == "__main__":
    problem_file, wanted = example("iron"), sys.argv[1:] or list(TITLES)
    if "default" in wanted:
        run("iron-default", "solve", problem_file, "--time", SECONDS)
    if "rolling" in wanted:
        run("iron-rolling", "solve", problem_file, "--time", SECONDS, "--method", "rolling-horizon", "--islands", 1)
    if "apart" in wanted:
        apart(problem_file)
    show(problem_file)

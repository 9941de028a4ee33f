"""Mine to port at scale: 4 generated mines of over 25,000 blocks each, 10 trains and 15 periods."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from ruamel.yaml import YAML

import raymine
from benchmarks.common import WORK, example, heading, row, run
from raymine.examples.fields import Grid
from raymine.examples.iron import CELL, MINES, channel
from raymine.model.supply import demands

PERIODS, REALISATIONS, HOLDOUT = 15, 20, 5
DEMAND = {"premium": 70e6, "standard": 60e6}  # 1,950 Mt of the 2,260 there are
BRANCHES = {"north": 5, "south": 3, "east": 4, "west": 6}  # hours from the junction


def write_large() -> Path:
    path, rng = WORK / "iron-large" / "problem.yaml", np.random.default_rng(100_000)
    spec: dict[str, Any] = json.loads(json.dumps(YAML(typ="safe").load(example("iron"))))
    mine, pile, products = spec["mines"]["north"], spec["nodes"]["north_pile"], list(DEMAND)
    path.parent.mkdir(exist_ok=True)
    spec |= {
        "name": "iron-large",
        "periods": PERIODS,
        "mines": {},
        "nodes": {name: spec["nodes"][name] for name in DEMAND},
    }
    for name, tonnes in DEMAND.items():
        spec["nodes"][name]["targets"]["demand"] |= {"min": tonnes, "max": tonnes}
    for name, means in zip(BRANCHES, [*MINES.values()] * 2, strict=True):
        blocks = channel(rng, Grid((124, 40, 6), CELL, 540), means, REALISATIONS)
        pyarrow.parquet.write_table(pa.table(blocks), path.with_name(f"{name}.parquet"))
        spec["mines"][name] = mine | {
            "blocks": f"{name}.parquet",
            "realisations": REALISATIONS,
            "holdout": HOLDOUT,
            "materials": {"ore": {"to": [*products, f"{name}_pile", f"{name}_dump"], "decide": "block"}},
            "targets": {"rate": {"of": "tonnes", "min": 10e6, "max": 55e6}},
        }
        spec["nodes"] |= {f"{name}_pile": pile | {"capacity": {"tonnes": 5e6}}, f"{name}_dump": {}}
    segments = [("port", "junction", 2, 9000), *(("junction", *each, 3400) for each in BRANCHES.items())]
    segments += [("north", "east", 3, 600), ("south", "west", 4, 600)]
    spec["transport"] = {
        "port": products,
        "loading": {name + pile: {"at": name, "cost": 0.25} for name in BRANCHES for pile in ("", "_pile")},
        "segments": [
            {"between": [one, other], "hours": hours, "capacity": passes, "cost": 40 * hours}
            for one, other, hours, passes in segments
        ],
        "fleet": {f"train_{number + 1}": _train(number) for number in range(10)},
        "unused_penalty": 0.5,
    }
    path.write_text(json.dumps(spec, indent=1))
    return path


def _train(number: int) -> dict[str, Any]:
    """Each has half its hours in one period, for an overhaul."""
    hours = [3900 if period == 4 + number else 7800 for period in range(PERIODS)]
    size = {"capacity": 40_000, "fixed_cost": 1.8e6} if number < 7 else {"capacity": 32_000, "fixed_cost": 1.5e6}
    return size | {"hours": hours, "loading_rate": 10_000, "min_trips": 40}


if __name__ == "__main__":
    problem = raymine.load(problem_file := write_large())
    done = run("iron-large", "solve", problem_file, "--time", sys.argv[1] if sys.argv[1:] else 540)
    result, summary = raymine.evaluate(problem, done.folder), done.summary
    off = max(
        np.abs(result.profiles[to, "tonnes"][:, 0] / own - 1).max() for to, own in demands(problem.flowsheet).items()
    )
    heading("Blocks", "Feasible", "Cost", "Gap", "Worst tonnage", "Trains used", "Trips", "Whole command", "Memory")
    trips, gap = result.plan.trips, "none" if summary["gap"] is None else f"{summary['gap']:.2%}"
    figures = f"{-result.objective / 1e6:,.1f} M", gap, f"{off:.2%}", trips.any(axis=(0, 2)).sum(), f"{trips.sum():,}"
    row(f"{problem.block_count:,}", result.feasible, *figures, f"{done.seconds:.0f} s", f"{done.gigabytes:.1f} GB")

"""A simulation of a cluster: how much work lies on the longest path when a team shares one plan of ten mines.

All tasks run one after another in this process, under a count of rounds. A segment counts as its busiest worker's
moves, and all other work in full.
"""

import json
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from ruamel.yaml import YAML

import raymine
from benchmarks.common import SEEDS, WORK, example, heading, millions, row
from raymine.cluster.executor import DriverSlot, TaskQueue
from raymine.cluster.pool import WorkerPool
from raymine.examples import three_pits
from raymine.examples.files import _csv
from raymine.islands import driver, scheduler, time_slices
from raymine.methods import choose
from raymine.model.progress import Monitor
from raymine.solver import Options, optimise

MINES, PERIODS, REALISATIONS = 10, 15, 8
ALONE = 2400  # moves per decision of the single island, whose median value is the target
LADDERS = {4: (600, 850, 1200, 1700), 16: (150, 210, 300, 420, 600), 64: (40, 75, 150, 300)}  # moves per decision


def write_problem() -> Path:
    """Ten generated deposits like those of three-pits, with its flowsheet and shape rules, and paired realisations."""
    path, small = WORK / "ten-mines" / "problem.yaml", three_pits.SIZES["small"]
    path.parent.mkdir(parents=True, exist_ok=True)
    problem = YAML(typ="safe").load(example("three-pits", "small"))
    pattern = problem["mines"]["south"] | {"realisations": REALISATIONS}
    size, mines = small._replace(counts=dict.fromkeys(three_pits.MINES, (18, 17, 9)), realisations=REALISATIONS), {}
    for number, rng in enumerate(np.random.default_rng(10).spawn(MINES)):
        table = three_pits._deposit(rng, size, list(three_pits.MINES)[number % 3])
        path.with_name(f"pit_{number}.csv").write_bytes(_csv(table))
        mines[f"pit_{number}"] = pattern | {"blocks": f"pit_{number}.csv"}
    problem |= {"name": "ten-mines", "periods": PERIODS, "scenarios": "paired", "mines": mines}
    problem["targets"] = {"fleet": {"of": " + ".join(f"{name}.tonnes" for name in mines), "max": 12e6}}
    problem["nodes"]["mill"]["capacity"] = {
        "sag_hours": {"max": 3300, "penalty": 1e5},
        "tonnes": {"max": 3.6e6, "penalty": 100},
    }
    path.write_text(json.dumps(problem, indent=1))
    return path


class _CountingScheduler(scheduler.Scheduler):
    """Keeps the moves on each team's longest path."""

    paths: list[int]

    def _record_task(self, summary: Any, dispatch: Any) -> None:
        self._moves_of_tasks.append(summary.moves)
        super()._record_task(summary, dispatch)

    def _schedule_island(self, number: int, before: Any) -> Iterator[Any]:
        steps = super()._schedule_island(number, before)
        while True:
            self._moves_of_tasks = list[int]()
            step = next(steps, None)
            self.paths[number] += max(self._moves_of_tasks, default=0)
            if step is None:
                return
            yield step


def simulate(path: Path, islands: int, moves: int, seed: int) -> tuple[float, int]:
    """The objective after a round of so many moves per decision and worker, and the moves on its longest path."""
    time_slices.PARAMETERS = time_slices.PARAMETERS._replace(moves_per_decision=moves, least_team_decisions=0)
    driver.Scheduler, _CountingScheduler.paths = _CountingScheduler, [0] * islands
    queue = TaskQueue(driver_always_works=True)
    DriverSlot(queue).start()
    options = Options(search=choose("annealing", {}), rounds=1, seed=seed)
    result = optimise(raymine.load(path), options, Monitor(), WorkerPool(islands, 1, queue))
    queue.close()
    assert result.feasible
    return result.objective, max(_CountingScheduler.paths)


def main() -> None:
    path = write_problem()
    heading("Islands", "Moves per decision, each", "Objective", "M moves on the longest path", "Times less than alone")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:

        def measure(islands: int, moves: int) -> tuple[float, float]:
            runs = [pool.submit(simulate, path, islands, moves, seed) for seed in SEEDS]
            values, works = zip(*(each.result() for each in runs), strict=True)
            print(islands, moves, values, works, file=sys.stderr)
            return median(values), median(works)

        target, alone = measure(1, ALONE)
        row(1, ALONE, millions(target), f"{alone / 1e6:.1f}", "1")
        for islands, ladder in LADDERS.items():
            for moves in ladder:
                value, work = measure(islands, moves)
                if value >= target:
                    break
            row(
                islands,
                moves,
                millions(value),
                f"{work / 1e6:.1f}",
                f"{alone / work:.1f}" if value >= target else "short",
            )


if __name__ == "__main__":
    main()

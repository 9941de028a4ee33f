"""Valued moves a second, what unused features cost, and how soon a second run is searching."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np

import raymine
from benchmarks.common import DATA, WORK, command, example, heading, row, run
from raymine.formats.runs.plan_files import read_plan
from raymine.model.progress import Monitor
from raymine.search.annealing.chain import EXACT
from raymine.search.annealing.cooling import Cooling
from raymine.search.annealing.run import AnnealingRun
from raymine.search.budget import Budget
from raymine.search.local.context import make_context
from raymine.search.relaxation.problem import RelaxedProblem
from raymine.valuation import ledger

REPEATS = 9


def serve(path: str, folder: str, features: str) -> None:
    """For each line of input, anneal the same moves from a plan and print how many were valued a second."""
    if features == "without":
        compile_features_out()
    problem = raymine.load(path)
    plan = read_plan(problem, Path(folder), complete=True)
    context, relaxed = (
        make_context(problem, plan.clusters, np.random.default_rng(0)),
        RelaxedProblem(problem, plan.clusters),
    )
    context = context.allow_blocks(np.isin(np.arange(problem.block_count), relaxed.blocks), relaxed.earliest)
    for line in sys.stdin:
        annealing, monitor = (
            AnnealingRun(context, plan, None, Cooling(0.6, learning=0), np.random.default_rng(0)),
            Monitor(),
        )
        annealing.chain.control[EXACT] = line.strip() == "exact"
        monitor.start_clock(np.inf)
        annealing.cool(Budget(monitor, work=1e7 / (8 + context.evaluator.ledgers.lanes)))
        print(monitor.latest.moves / monitor.seconds, flush=True)


def compile_features_out() -> None:
    """Empty the ledger's helpers for mineable shapes and queues, so that the compiler drops their branches too."""
    empty = numba.njit(forceinline=True, _nrt=False)
    vars(ledger).update(
        shape_cost_in=empty(lambda shapes, periods, mine, block, period: 0.0),
        count_block_at=empty(lambda address, block, sign: None),
        reroute_at=empty(lambda address, period, old, new: None),
        settle_at=empty(lambda address, first, last, keep: None),
    )


def move_rates(name: str, path: Path) -> None:
    folder = run(f"{name}-brief", "solve", path, "--time", 6, "--islands", 1).folder
    servers = {
        features: subprocess.Popen(
            [sys.executable, "-m", __spec__.name, str(path), str(folder), features],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            env=os.environ | ({"RAYMINE_CACHE": str(WORK / "bare-kernels")} if features == "without" else {}),
        )
        for features in ("with", "without")
    }

    def rate(features: str, mode: str) -> float:
        print(mode, file=servers[features].stdin)
        return float(servers[features].stdout.readline())

    kinds = ("with", "exact"), ("with", "usual"), ("without", "usual")
    exact, usual, bare = np.median([[rate(*kind) for kind in kinds] for _ in range(1 + REPEATS)][1:], axis=0)
    for server in servers.values():
        server.communicate()
    row(name, f"{exact:,.0f}", f"{usual:,.0f}", f"{bare:,.0f}", f"{usual / bare:.2f}")


def seconds_to_search(path: Path) -> float:
    started = time.perf_counter()
    arguments = command("solve", path, "--out", WORK / "runs" / "start-up", "--islands", 1)
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "searching" in line)
        seconds = time.perf_counter() - started
        process.terminate()
        process.communicate()
    return seconds


def main() -> None:
    heading("Moves a second", "All periods valued", "As searched", "Unused features compiled out", "Ratio")
    move_rates("copper-gold", example("copper-gold"))
    move_rates("marvin.cpit", DATA / "minelib" / "marvin" / "marvin.cpit")
    heading("Second run", "Searching after")
    small = {"copper-gold": example("copper-gold", "small"), "newman1.cpit": DATA / "minelib/newman1/newman1.cpit"}
    for name, path in small.items():
        row(name, f"{np.median([seconds_to_search(path) for _ in range(4)][1:]):.1f} s")


if __name__ == "__main__":
    serve(*sys.argv[1:]) if sys.argv[1:] else main()

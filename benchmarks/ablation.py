"""What each step of `auto` and each special case of the search earns: the same solves with it and without it.

Name some of them, as in `python -m benchmarks.ablation screening`, to run only those. Two solves run at a time, each on
one island, and their clocks count processor time.
"""

import gc
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from multiprocessing import get_context
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import raymine
from benchmarks.common import DATA, SEEDS, WORK, example, heading, row
from benchmarks.gauntlet.problems import write_case
from benchmarks.stochastic_cases import generate, write
from raymine.islands import worker_context
from raymine.methods import annealing, auto
from raymine.model import progress
from raymine.search.annealing import run, screening
from raymine.search.starts import start
from raymine.valuation import whole_blocks

SECONDS = {
    "marvin": 20,
    "newman1": 4,
    "three-pits": 10,
    "iron": 25,
    "gold": 5,
    "blending": 8,
}  # and 4 for the gauntlet's problems


class Ablation(NamedTuple):
    problems: tuple[str | int, ...]  # on which it acts: names, and seeds of the gauntlet that were tuned on
    switch_off: Callable[[], AbstractContextManager[Any]]


def set_parameters(module: ModuleType, **values: Any) -> Callable[[], AbstractContextManager[Any]]:
    return lambda: patch.object(module, "PARAMETERS", module.PARAMETERS._replace(**values))


def drop_step(step: int) -> Ablation:
    shares = tuple(share * (number != step) for number, share in enumerate(auto.PARAMETERS.shares))
    return Ablation(("marvin", "newman1", "blending"), set_parameters(auto, shares=shares))


def replace_function(owner: Any, name: str, function: Callable[..., Any]) -> Callable[[], AbstractContextManager[Any]]:
    return lambda: patch.object(owner, name, function)


ABLATIONS = {
    "pit-exchange": drop_step(auto.PIT_EXCHANGE),
    "reheat": drop_step(auto.REHEAT),
    "restart": drop_step(auto.RESTART),
    "other-fleets": Ablation(("iron",), set_parameters(auto, fleet_every=10**9)),
    "flowsheet-first": Ablation((0, 1, 5, 10, 41, 45, 55), set_parameters(annealing, fits_flowsheet_first=False)),
    "varied-cooling": Ablation((12, 22), set_parameters(annealing, variety=0.0)),
    "cycles-for-shapes": Ablation(("three-pits",), set_parameters(annealing, binding=np.inf)),
    "cooling-for-shapes": Ablation(("three-pits",), set_parameters(run, lowest_shaping=0.0)),
    "blends-for-queues": Ablation((13, 36), set_parameters(annealing, queue_seconds=1e-30)),
    "learnt-mix": Ablation((2, 11), replace_function(run, "adapt_mix", lambda usual, *_: usual)),
    "screening": Ablation((2, 11), replace_function(screening.ScreeningSwitch, "choose", lambda _: False)),
    "smoothed-corners": Ablation((4, 11), set_parameters(run, softness=0.0)),
    "stiffer-limits": Ablation((32, 46), set_parameters(run, boost=1.0, penalty_rise=1.0)),
    "deferral": Ablation((22, 46), replace_function(run, "_rescue_last_plan", lambda _, best, rng: best)),
    "polish": Ablation((0, 1, 10, 22, 41, 46, 55), set_parameters(run, polish=1e-9)),
    "placed-centres": Ablation((2, 11), replace_function(start, "place_centres", lambda _, own, budget: own)),
    "whole-blocks": Ablation((22, 46), replace_function(whole_blocks, "find_block_size", lambda _: 0.0)),
    "mean-paths": Ablation((2, 45), replace_function(worker_context, "average_price_paths", lambda own: own)),
    "scenario-duals": Ablation(("blending",), replace_function(start, "solve_with_scenario_duals", lambda *_: None)),
    "scenario-routes": Ablation(("gold",), replace_function(start, "choose_route_classes", lambda _: None)),
}


def find_problem(name: str | int) -> Path:
    if isinstance(name, int):
        return write_case(name, WORK / "gauntlet" / str(name)).path
    if name == "blending":
        return write(generate(1, blending=True), WORK / "stochastic-1-True")
    return DATA / "minelib" / name / f"{name}.cpit" if name in ("marvin", "newman1") else example(name, "small")


def solve(job: tuple[str | None, Path, float, int]) -> tuple[float, float]:
    """Its objective and its bound; NaN where it has none."""
    ablation, path, seconds, seed = job
    gc.set_threshold(200_000)  # as the command does
    with patch.object(progress, "time", SimpleNamespace(perf_counter=time.process_time)):  # noqa: SIM117
        with ABLATIONS[ablation].switch_off() if ablation else nullcontext():
            result = raymine.solve(path, time=seconds, seed=seed, islands=1, tracking=False)
    return result.objective if result.feasible else np.nan, result.bound or np.nan


def main(*names: str) -> None:
    chosen = {name: ABLATIONS[name] for name in names or ABLATIONS}
    paths = {problem: find_problem(problem) for each in chosen.values() for problem in each.problems}
    cases = [(None, problem) for problem in paths]
    cases += [(name, problem) for name, each in chosen.items() for problem in each.problems]
    jobs = [(name, paths[problem], SECONDS.get(str(problem), 4), seed) for name, problem in cases for seed in SEEDS]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        results = dict(zip(cases, np.reshape(list(pool.map(solve, jobs)), (len(cases), len(SEEDS), 2)), strict=True))
    heading("Without", "Problem", "Change in the objective", "By seed", "Spread with it", "Change in the bound")
    for (name, problem), found in results.items():
        if name:
            usual = results[None, problem]
            changes = (found - usual.mean(axis=0)) / np.abs(usual.mean(axis=0))
            by_seed = ", ".join(f"{change:+.2%}" for change in changes[:, 0])
            value, bound = changes.mean(axis=0)
            spread = np.ptp(usual[:, 0]) / abs(usual[:, 0].mean())
            row(name, problem, f"{value:+.3%}", by_seed, f"{spread:.3%}", f"{bound:+.2%}" if abs(bound) > 5e-5 else "")


if __name__ == "__main__":
    main(*sys.argv[1:])

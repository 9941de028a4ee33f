"""What a second core gives. Name parts from `PARTS` to run only those; `two=60=marvin` sets the time and a case."""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import mean, median
from typing import Literal

import numpy as np

import raymine
from benchmarks.common import DATA, WORK, best_time, example, heading, row, run, run_parts, variant
from benchmarks.conventional import nested_shells
from raymine.analysis.evaluate import evaluate_plan
from raymine.cluster.pool import WorkerPool, open_pool
from raymine.cluster.worker import BulkResult
from raymine.islands.checkpoint import CLUSTERS, Checkpoint
from raymine.islands.codec import decode, encode
from raymine.islands.parallel_evaluation import make_farm
from raymine.methods import choose
from raymine.model.plan import empty_plan
from raymine.model.progress import Monitor
from raymine.solver import Options, optimise
from raymine.valuation.figures import Valuation, shares_by_scenario

WAYS = {"one island": (1, True), "two islands": (2, True), "two, no exchange": (2, False)}


def run_once(path: str, seconds: str, seed: str, way: str) -> None:
    """In a process of its own, so that starting Ray counts as it does for a user."""
    (islands, exchanges), monitor = WAYS[way], Monitor()
    with (
        open_pool(islands) as pool,
        tempfile.TemporaryDirectory() as out,
        Checkpoint(Path(out)).claimed() as checkpoint,
    ):
        options = Options(
            search=choose("auto", {}),
            seconds=float(seconds),
            seed=int(seed),
            exchanges=exchanges,
            checkpoint=checkpoint,
        )
        result = optimise(raymine.load(path), options, monitor, pool)
    assert result.feasible and not pool.notes
    print(json.dumps([result.objective, monitor.latest.moves, monitor.latest.exchange]))


def compare(seconds: str, names: tuple[str, ...], *ways: str) -> None:
    """Moves are against those of the first way."""
    heading(f"`--time {seconds}`", "Islands", "Objective, mean", "Over five seeds", "Moves", "Not searching")
    paths = {"marvin": DATA / "minelib" / "marvin" / "marvin.cpit", "copper-gold": example("copper-gold")}
    for name in names or paths:
        path = paths[name]
        runs: dict[str, list[list[float]]] = {way: [] for way in ways}
        for seed in range(5):
            for way in ways:
                line = [sys.executable, "-m", "benchmarks.islands", "one", str(path), seconds, str(seed), way]
                runs[way].append(json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout))
                print(name, seed, way, runs[way][-1], file=sys.stderr)
        for way, found in runs.items():
            values, moves, lost = np.array(found).T
            ratio = moves.sum() / sum(each[1] for each in runs[ways[0]])
            spread = f"{values.min() / 1e6:,.2f} to {values.max() / 1e6:,.2f} M"
            row(name, way, f"{mean(values) / 1e6:,.2f} M", spread, f"{ratio:.2f}", f"{mean(lost):.1%}")


def two(seconds: str = "60", *names: str) -> None:
    compare(seconds, names, "one island", "two islands")


def exchange(seconds: str = "30", *names: str) -> None:
    compare(seconds, names, "two, no exchange", "two islands")


def three_pits(seconds: str = "600") -> None:
    path = example("three-pits")
    done = run("three-pits-islands", "solve", path, "--time", seconds, "--islands", 2)
    minutes, peak, summary = done.seconds / 60, done.gigabytes, done.summary
    problem, baselines = raymine.load(path), []
    for plan in nested_shells(problem):
        shares = shares_by_scenario(problem.flowsheet, plan, np.arange(problem.scenarios.shape[1]))
        baselines.append(Valuation(problem, plan, problem.scenarios, shares).figures)
    assert all(each.feasible for each in baselines)
    heading("three-pits", "Objective", "NPV", "In all", "Memory")
    best = max(baselines, key=lambda each: each.objective)
    row(
        f"nested shells, the best of {len(baselines)}",
        f"{best.objective / 1e6:,.1f} M",
        f"{best.npv.mean / 1e6:,.1f} M",
    )
    gains = ((summary["objective"], best.objective), (summary["npv"]["mean"], best.npv.mean))
    cells = (f"{own / 1e6:,.1f} M ({own / theirs - 1:+.1%})" for own, theirs in gains)
    row(f"`--time {seconds}`, two islands", *cells, f"{minutes:.1f} min", f"{peak:.1f} GB")


def await_workers(pool: WorkerPool) -> None:
    while pool.slots < pool.capacity:
        time.sleep(0.05)


def with_price_paths(name: str, size: Literal["small", "full"], parameter: str, count: int) -> raymine.Problem:
    """An example in which one price follows so many generated paths."""
    path = example(name, size)
    flowsheet = raymine.load(path).flowsheet
    walks = np.random.default_rng(0).normal(0, 0.08, (flowsheet.periods, count)).cumsum(axis=0)
    header = ",".join(f"path_{number}" for number in range(1, count + 1))
    prices = flowsheet.parameters[parameter][:, None] * np.exp(walks)
    np.savetxt(path.with_name("prices.csv"), prices, "%.6g", ",", header=header, comments="")
    pattern = f"  {parameter}: "
    return raymine.load(variant(path, "paths", lambda text: text.replace(pattern, f"{pattern}{{paths: prices.csv}} #")))


def value_whole_plan(problem: raymine.Problem, plan: raymine.Plan) -> float:
    return evaluate_plan(problem, plan, "").objective


def farming(repeats: str = "2") -> None:
    """The last column is the machine's limit: what two cores give on two whole valuations that share nothing."""
    heading("Valuing a plan", "Scenarios", "Serial", "Farmed", "Ratio", "Two at once")
    cases = {
        "nickel, with shares to optimise in each scenario": with_price_paths("nickel", "small", "ni_price", 2500),
        "copper-gold, with profiles": with_price_paths("copper-gold", "full", "cu_price", 20_000),
    }
    with open_pool(2) as pool:
        for name, problem in cases.items():
            plan = raymine.solve(problem.files[0].with_name("problem.yaml"), rounds=0, islands=1, tracking=False).plan
            plan.scenario_shares.clear()
            farm = make_farm(pool, pool.keep(problem))
            await_workers(pool)
            results = [evaluate_plan(problem, plan, "", farm)]
            turns = []
            for _ in range(int(repeats)):
                clock = [time.perf_counter()]
                for each in (None, farm):
                    results.append(evaluate_plan(problem, plan, "", each))
                    clock.append(time.perf_counter())
                list(farm.spread(value_whole_plan, [plan, plan]))
                turns.append(np.diff([*clock, time.perf_counter()]))
            assert all(each.summary() == results[0].summary() for each in results)
            serial, farmed, both = np.min(turns, axis=0)
            ratios = f"{serial / farmed:.2f}", f"{2 * serial / both:.2f}"
            row(name, f"{results[0].scenarios:,}", f"{serial:.1f} s", f"{farmed:.1f} s", *ratios)


def echo(content: bytes) -> BulkResult:
    return BulkResult(None, content)


def messages() -> None:
    """Reads the checkpoint that `three-pits` has left."""
    problem, saved = raymine.load(example("three-pits")), Checkpoint(WORK / "runs" / "three-pits-islands")
    empty = empty_plan(problem, saved.read_file(CLUSTERS, None)[1])
    content, island = saved.read_file(saved.latest(1, in_step=False)[0][0], empty)
    heading("three-pits", "Measured")
    row("The problem's block arrays", f"{(problem.amounts.nbytes + problem.material.nbytes) / 1e6:.0f} MB")
    row("A plan; an island at rest", f"{len(encode(island.state.best.plan)) / 1e6:.1f} MB; {len(content) / 1e6:.1f} MB")
    row("Decoding and encoding it", f"{best_time(lambda: encode(decode(content, empty)), 5) * 1e3:.0f} ms")
    with tempfile.TemporaryDirectory(dir=WORK) as out, Checkpoint(Path(out)).claimed() as checkpoint:
        row("Saving it", f"{best_time(lambda: checkpoint.save(0, 1, 0, content, None), 5) * 1e3:.0f} ms")
    with open_pool(2) as pool:
        await_workers(pool)
        for name, reference in (("nothing", pool.put_bytes(b"")), ("that island", pool.put_bytes(content))):
            times = []
            while len(times) < 20:
                started, task = time.perf_counter(), pool.submit(lambda reference=reference: (echo, (reference,)))
                task.result()
                times += [time.perf_counter() - started] * (type(task.slot).__name__ == "ActorSlot")
            row(f"A call to an actor, with {name} there and back", f"{median(times) * 1e3:.0f} ms")
        for count in (2, 100):
            tracemalloc.start()
            tasks = [pool.submit(lambda: (echo, (reference,))) for _ in range(count)]
            results = [task.result() for task in tasks]
            row(
                f"The driver's heap, for {len(results)} such results",
                f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB",
            )
            tracemalloc.stop()


PARTS = {"two": two, "exchange": exchange, "three-pits": three_pits, "farming": farming, "messages": messages}

if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        run_once(*sys.argv[2:])
    else:
        run_parts(PARTS)

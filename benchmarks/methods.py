"""Every method for 30 s, and every start alone, on marvin, gold and copper-gold. Also plots value against time."""

import matplotlib.pyplot as plt
import numpy as np

import raymine
from benchmarks.common import DATA, ROOT, SEEDS, WORK, example, heading, row
from raymine.methods import METHODS
from raymine.model.progress import Monitor, Progress
from raymine.run import Job, solve_job
from raymine.search.starts.first_plans import STARTS

SECONDS = 30
COLOURS = ["#000000", "#D55E00", "#E69F00", "#CC79A7", "#0072B2", "#56B4E9", "#009E73", "#999999", "#8C6D31", "#F0E442"]


def course(problem: raymine.Problem, method: str, seed: int) -> np.ndarray:
    """[event, (seconds, best value)]."""
    events = []
    monitor = Monitor(lambda now: now.objective is None or events.append((now.seconds, now.objective)))
    result = solve_job(monitor, problem, Job(time=SECONDS, method=method, seed=seed, islands=1, tracking=False))
    assert result.feasible
    return np.array([*events, (max(result.seconds, SECONDS), result.objective)])


def compare_methods(problems: dict[str, raymine.Problem]) -> None:
    figure, axes = plt.subplots(1, len(problems), figsize=(12, 3.8), layout="constrained")
    heading("Method", *problems)
    for method, colour in zip([name for name in METHODS if name != "rolling-horizon"], COLOURS, strict=True):
        cells = []
        for (name, problem), axis in zip(problems.items(), axes, strict=True):
            try:
                courses = sorted((course(problem, method, seed) for seed in SEEDS), key=lambda events: events[-1, 1])
            except raymine.InputError:
                cells.append("does not fit")
                continue
            low, middle, high = (events[-1, 1] / 1e6 for events in courses)
            cells.append(f"{middle:,.1f} ({low:,.1f} to {high:,.1f})")
            np.savetxt(WORK / f"course-{name}-{method}.txt", courses[1])
            seconds, values = courses[1].T
            axis.step(seconds, values / 1e6, where="post", color=colour, label=method)
        row(f"`{method}`", *cells)
    for name, axis in zip(problems, axes, strict=True):
        axis.set(title=name, xlabel="Seconds", ylabel="Best objective (millions)", xlim=(0, SECONDS + 0.5))
        ends = [line.get_ydata()[-1] for line in axis.lines]
        reach = 1.15 * (max(ends) - min(ends))
        axis.set_ylim(max(ends) - reach, max(ends) + 0.04 * reach)
    lines = {line.get_label(): line for axis in axes for line in axis.lines}
    figure.legend(lines.values(), lines, loc="outside right center", frameon=False)
    figure.savefig(ROOT / "benchmarks" / "results" / "methods.png", dpi=110)


def start_plan(problem: raymine.Problem, start: str) -> str:
    """Its value and time where the search begins. The run's result would not do: even a stopped search gains."""

    def listen(now: Progress) -> None:
        if now.phase == "searching":
            seen.append(now)
            monitor.interrupt.set()

    monitor, seen = Monitor(listen), []
    solve_job(monitor, problem, Job(time=SECONDS, settings={"start": start}, islands=1, tracking=False))
    return f"{seen[0].objective / 1e6:,.1f} in {seen[0].seconds:.1f} s"


def compare_starts(problems: dict[str, raymine.Problem]) -> None:
    heading("Start", *problems)
    for start in STARTS[:-1]:
        row(f"`{start}`", *(start_plan(problem, start) for problem in problems.values()))


if __name__ == "__main__":
    paths = {
        "marvin": DATA / "minelib/marvin/marvin.cpit",
        "gold": example("gold"),
        "copper-gold": example("copper-gold"),
    }
    loaded = {name: raymine.load(path) for name, path in paths.items()}
    compare_starts(loaded)
    compare_methods(loaded)

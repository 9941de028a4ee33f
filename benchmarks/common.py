"""What the benchmarks share: data, examples, timed commands and tables."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from raymine.examples import write_example

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("RAYMINE_DATA", ROOT.parent / "shared" / "data")).resolve()
WORK = ROOT / "build" / "benchmarks"
SEEDS = (0, 1, 2)  # for runs of up to two minutes, whose median counts

os.environ["RAYMINE_NO_TRACKING"] = "1"  # benchmarks stay out of the user's store


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: dict[str, Any]
    seconds: float  # of the whole command
    gigabytes: float  # at its peak


def example(name: str, size: Literal["small", "full"] = "full") -> Path:
    path = WORK / f"{name}-{size}" / "problem.yaml"
    return path if path.exists() else write_example(name, path.parent, size)


def variant(problem: Path, name: str, edit: Callable[[str], str]) -> Path:
    """A changed copy of a problem file, beside it."""
    path, text = problem.with_name(f"{name}.yaml"), problem.read_text()
    assert edit(text) != text, f"the variant {name} changes nothing"
    path.write_text(edit(text))
    return path


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "raymine", *map(str, arguments)]


def run(name: str, *arguments: object) -> Run:
    """Run a raymine command that writes the run folder of that name. A solve has one island unless told."""
    arguments += ("--islands", 1) if arguments[0] == "solve" and "--islands" not in arguments else ()
    folder, started = WORK / "runs" / name, time.perf_counter()
    with subprocess.Popen(command(*arguments, "--out", folder), stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, f"{name} ended with status {process.returncode}"
    summary = json.loads((folder / "summary.json").read_text())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Run(folder, summary, time.perf_counter() - started, peak)


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

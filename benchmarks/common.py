"""What the benchmarks share: data, examples, timed commands and tables."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import psutil

from raymine.examples import write_example

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("RAYMINE_DATA", ROOT.parent / "shared" / "data")).resolve()
WORK = ROOT / "build" / "benchmarks"
SEEDS = (0, 1, 2)  # for runs of up to two minutes, whose median counts
_LOOK_SECONDS = 1.0

os.environ["RAYMINE_NO_TRACKING"] = "1"  # benchmarks stay out of the user's store


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: dict[str, Any]
    seconds: float  # of the whole command
    gigabytes: float  # of all its processes, at their peak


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
    """Run a raymine command that writes the run folder of that name."""
    folder = WORK / "runs" / name
    seconds, gigabytes = measured(command(*arguments, "--out", folder))
    return Run(folder, json.loads((folder / "summary.json").read_text()), seconds, gigabytes)


def measured(line: list[str]) -> tuple[float, float]:
    """A command's seconds, and the most GB that all its processes held at a look, with shared pages counted once."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(line, stdout=subprocess.DEVNULL) as process, ThreadPoolExecutor(1) as thread:
        ended = thread.submit(lambda: (process.wait(), time.perf_counter()))
        while not wait([ended], _LOOK_SECONDS).done:
            total = 0
            with suppress(psutil.Error):
                for each in [process, *process.children(recursive=True)]:
                    with suppress(psutil.Error):
                        memory = each.memory_full_info()
                        total += getattr(memory, "pss", memory.rss)
            peak = max(peak, total)
    status, end = ended.result()
    assert status == 0, f"{line} ended with status {status}"
    return end - started, peak / 1e9


def run_parts(parts: Mapping[str, Callable[..., None]]) -> None:
    """Those that the command line names, as NAME or NAME=ARGUMENT=..., or else all."""
    for part, *given in (each.split("=") for each in sys.argv[1:] or parts):
        parts[part](*given)


def millions(value: float) -> str:
    return f"{value / 1e6:,.1f} M"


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

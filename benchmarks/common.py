"""What the benchmarks share: data, examples, timed commands, and tables that are printed and saved.

A benchmark's page is `benchmarks/results/NAME.md`. It states the method, and has a block for each command whose output
it keeps. A run that ends without an exception replaces its own block, and nothing else.
"""

import atexit
import compileall
import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any, Literal, TextIO
from zipfile import ZipFile

import psutil

from raymine import __version__
from raymine.examples import write_example

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("RAYMINE_DATA", ROOT.parent / "shared" / "data")).resolve()
WORK = ROOT / "build" / "benchmarks"
RESULTS = ROOT / "benchmarks" / "results"
# A block of a page: the command, and then its output.
BLOCK = re.compile(r"^<!-- python -m benchmarks\.([^\n]+) -->\n(.*?)^<!-- end -->$", re.DOTALL | re.MULTILINE)
SEEDS = (0, 1, 2)  # for runs of up to two minutes, whose median counts
RELEASE, _RELEASE_COMMIT = "0.1.0", "0e901ad"  # the baseline of comparisons with an earlier raymine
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


def released_tree() -> Path:
    """A folder with the package of `RELEASE`, from git's history. A command that runs there uses that package."""
    folder = WORK / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", "--format=zip", _RELEASE_COMMIT, "raymine"], cwd=ROOT)
        ZipFile(BytesIO(archive)).extractall(folder)
        compileall.compile_dir(folder, quiet=1)
    return folder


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
    """Those that the command line names, as NAME or NAME=ARGUMENT=..., or else all. Each is saved as it ends."""
    for argument in sys.argv[1:] or parts:
        part, *given = argument.split("=")
        parts[part](*given)
        _save_output(argument)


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
    """Begin a table. From its first table on, all that a benchmark prints is also kept for its page."""
    if _benchmark_name() and not isinstance(sys.stdout, _Recorder):
        sys.stdout = _Recorder(sys.stdout)
        atexit.register(_save_unless_failed)
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


class _Recorder:
    """Standard output that keeps a copy of what is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.text = stream, ""

    def write(self, text: str) -> int:
        self.text += text
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def _benchmark_name() -> str | None:
    """NAME, if this process is `python -m benchmarks.NAME`. A test that imports a benchmark gets None."""
    package, _, module = getattr(sys.modules["__main__"].__spec__, "name", "").partition(".")
    return module.partition(".")[0] if package == "benchmarks" else None


def _save_unless_failed() -> None:
    """An exit status alone is no failure: the gauntlet gives one for a missed aim, and its tables are whole."""
    if not hasattr(sys, "last_value"):  # which Python sets on an uncaught exception, Ctrl-C included
        _save_output(*sys.argv[1:])


def _save_output(*arguments: str) -> None:
    """Put what was printed since the last call into the block of the command that has these arguments."""
    name, recorder = _benchmark_name(), sys.stdout
    if not (name and isinstance(recorder, _Recorder) and recorder.text):
        return
    output, recorder.text = recorder.text.strip(), ""
    path, line = RESULTS / f"{name}.md", " ".join([name, *arguments])
    page = path.read_text(encoding="utf-8") if path.exists() else ""
    block = next((each for each in BLOCK.finditer(page) if each[1] == line), None)
    if block is None:
        print(f"Not saved: {path} has no block for `python -m benchmarks.{line}`.", file=sys.stderr)
        return
    output = re.sub(r"(?m)^(\|.*\n)(?=[^|\n])", r"\1\n", output)  # Markdown would take the next line for a row
    start, end = block.span(2)
    path.write_text(f"{page[:start]}\n{_describe_setup()}\n\n{output}\n\n{page[end:]}", encoding="utf-8")
    print(f"Saved in {path}.", file=sys.stderr)


def _describe_setup() -> str:
    """A sentence on the code and the machine that a result comes from."""
    release, processor = f"raymine {__version__}", platform.machine()
    with suppress(OSError, subprocess.CalledProcessError):
        commit = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=ROOT, stderr=subprocess.DEVNULL)
        release += f" at commit {commit.decode().strip()}"
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    software = f"Python {platform.python_version()} and numba {version('numba')}"
    return f"Measured on {release}, on {os.cpu_count()} cores ({processor}), with {software}."

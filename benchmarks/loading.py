"""Loading a block file of 50 columns, against pyarrow's bare read of it.

python -m benchmarks.loading [BLOCKS]
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.common import ROOT, WORK, heading, row

REALISATIONS = 23  # of two grades; with x, y, z and density that makes 50 columns
REPEATS = 5
PROBLEM = f"""\
format: 1
periods: 10
discount_rate: 0.1
mines:
  pit:
    blocks: blocks.csv
    block_size: [10, 10, 10]
    realisations: {REALISATIONS}
    slope: 45
    attributes: {{tonnes: density * volume, cu_t: tonnes * cu / 100, au_g: tonnes * au}}
    materials:
      ore: {{where: cu > 0.3, to: [mill, dump], clusters: 10, by: [cu]}}
      waste: {{to: [dump]}}
nodes: {{mill: {{}}, dump: {{}}}}
"""


def generated(count: int, shuffled: bool) -> Path:
    folder = WORK / f"loading-{count}{'-shuffled' * shuffled}"
    if not (folder / "problem.yaml").exists():
        rng = np.random.default_rng(0)
        z, y, x = np.unravel_index(rng.permutation(count) if shuffled else np.arange(count), (count, 100, 100))
        columns = {"x": 512_005 + 10 * x, "y": 7_654_005 + 10 * y, "z": 405 + 10 * z}
        columns["density"] = rng.uniform(2.4, 3, count).round(3)
        for name in (f"{grade}_{number + 1}" for grade in ("cu", "au") for number in range(REALISATIONS)):
            columns[name] = rng.lognormal(-1.8, 0.9, count).round(4)
        folder.mkdir(parents=True, exist_ok=True)
        pyarrow.csv.write_csv(pa.table(columns), folder / "blocks.csv")
        (folder / "problem.yaml").write_text(PROBLEM)
    return folder / "problem.yaml"


def measure(what: str, path: Path, warm: Path) -> dict[str, float]:
    """In a process of its own, after a small file has brought in the imports and kernels."""
    from raymine import load

    job = load if what == "raymine" else lambda path: pyarrow.csv.read_csv(path.with_name("blocks.csv"))
    job(warm)
    before, started, cpu = psutil.Process().memory_info().rss, time.perf_counter(), time.process_time()
    read = job(path)
    figures = {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu, "peak": peak() - before}
    if what == "raymine":
        mine = read.mines[0]
        arrays = (read.amounts, read.material, read.earliest, *read.features.values(), *read.arcs)
        figures["arrays"] = sum(array.nbytes for array in (*arrays, mine.row, mine.position, mine.cells.index))
    return figures


def peak() -> int:
    """Linux's own figure, since `getrusage` would count the parent's memory too."""
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def best(path: Path, warm: Path) -> list[dict[str, float]]:
    """The two take turns, so that a busy moment hits both."""
    command = [sys.executable, "-m", "benchmarks.loading"]
    runs = [
        [json.loads(subprocess.check_output([*command, what, path, warm], cwd=ROOT)) for what in ("pyarrow", "raymine")]
        for _ in range(REPEATS)
    ]
    return [min(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True)]


def main(count: int) -> None:
    warm = generated(20_000, False)
    heading("Blocks", "Rows", "pyarrow", "raymine", "Ratio", "CPU ratio", "Final arrays", "Peak", "Ratio")
    for blocks, shuffled in ((count // 10, False), (count, False), (count, True)):
        bare, own = best(generated(blocks, shuffled), warm)
        times = (f"{bare['seconds']:.2f} s", f"{own['seconds']:.2f} s")
        ratios = (f"{own[key] / bare[key]:.2f}" for key in ("seconds", "cpu"))
        sizes = (f"{own[key] / 1e6:,.0f} MB" for key in ("arrays", "peak"))
        order = "shuffled" if shuffled else "in order"
        row(f"{blocks:,}", order, *times, *ratios, *sizes, f"{own['peak'] / own['arrays']:.2f}")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))))
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)

"""Time and memory to load a problem and value a plan, at ten times the blocks and ten times the realisations."""

import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import raymine
from benchmarks.common import WORK, example, heading, row
from raymine.model.clusters import fit_clusters
from raymine.model.plan import empty_plan


def enlarged(copies: int, repeats: int) -> Path:
    """The full copper-gold case with its deposit repeated along x and its realisations repeated."""
    source, folder = example("copper-gold"), WORK / f"copper-gold-{copies}x{repeats}"
    table = pyarrow.csv.read_csv(source.with_name("blocks.csv"))
    count = sum(name.startswith("cu_") for name in table.column_names)
    columns = {axis: table[axis] for axis in "xyz"} | {
        f"{name}_{number + 1}": table[f"{name}_{number % count + 1}"]
        for name in ("cu", "au", "rock")
        for number in range(count * repeats)
    }
    x = table["x"].to_numpy()
    length = np.ptp(x) + np.diff(np.unique(x)).min()
    folder.mkdir(parents=True, exist_ok=True)
    tiles = [pa.table(columns | {"x": x + copy * length}) for copy in range(copies)]
    pyarrow.csv.write_csv(pa.concat_tables(tiles), folder / "blocks.csv")
    text = source.read_text().replace(f"realisations: {count}", f"realisations: {count * repeats}")
    (folder / "problem.yaml").write_text(text)
    return folder / "problem.yaml"


def load_and_value(path: Path) -> tuple[float, float]:
    started = time.perf_counter()
    problem = raymine.load(path)
    loaded = time.perf_counter()
    height = problem.mines[0].position[:, 2]
    period = ((height.max() - height) / (np.ptp(height) + 1) * problem.periods).astype(np.int16)
    raymine.evaluate(problem, replace(empty_plan(problem, fit_clusters(problem)), period=period))
    return loaded - started, time.perf_counter() - loaded


def measure(path: str) -> None:
    """Print seconds to load, seconds to value, and megabytes beyond those of imports and kernels."""
    load_and_value(example("copper-gold", "small"))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(*load_and_value(Path(path)), (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024)


def main() -> None:
    heading("copper-gold", "Load", "Value", "Memory", "Against the usual size")
    usual = None
    for name, size in {"usual size": (1, 1), "10 x blocks": (10, 1), "10 x realisations": (1, 10)}.items():
        # A child starts with its parent's peak memory, so the files are written in a process of their own.
        child = [sys.executable, "-m", __spec__.name]
        path = subprocess.check_output([*child, *map(str, size)], text=True).strip()
        figures = np.min([list(map(float, subprocess.check_output([*child, path]).split())) for _ in range(2)], axis=0)
        usual = figures if usual is None else usual
        ratios = ", ".join(f"{ratio:.1f}" for ratio in figures / usual)
        row(name, f"{figures[0]:.2f} s", f"{figures[1]:.2f} s", f"{figures[2]:,.0f} MB", ratios)


if __name__ == "__main__":
    match sys.argv[1:]:
        case [path]:
            measure(path)
        case [copies, repeats]:
            print(enlarged(int(copies), int(repeats)))
        case _:
            main()

"""Ultimate pits against their published values, and on grids against pymineflow in the same run."""

from functools import partial

import numpy as np
import pymineflow

from benchmarks.common import DATA, WORK, best_time, heading, row, run
from raymine.jit import Array
from raymine.pit.closure import maximum_closure
from raymine.pit.slopes import Slope, slope_arcs

MINELIB = {
    "newman1": 26_086_899,
    "kd": 652_195_037,
    "marvin": 1_415_655_436,
    "zuck_large": 122_220_280,
    "mclaughlin_limit": 1_495_726_474,
}
GRIDS = {
    "bauxite": ((120, 120, 26), 28_416_592),
    "copper_case": ((170, 215, 50), 19_184_904),
    "copper_pipe": ((180, 180, 85), 1_022_358_844),
}
MARVIN = """format: 1
periods: 20
discount_rate: 0.1
mines:
  marvin:
    blocks: {blocks}
    columns: [id, ix, iy, iz, tonnes, au, cu, profit_per_tonne]
    indices: [ix, iy, iz]
    block_size: [30, 30, 30]
    slope: 45
    attributes: {{tonnes: tonnes, profit: tonnes * profit_per_tonne}}
    materials: {{rock: {{to: [mill, dump], decide: block}}}}
    cash: -0.9 * tonnes
nodes:
  mill: {{cash: profit}}
  dump: {{}}
"""


def ours(count: tuple[int, int, int], values: Array) -> Array:
    return maximum_closure(slope_arcs(count[::-1], (1, 1, 1), [Slope({0: 45})]), values)


def theirs(count: tuple[int, int, int], whole: Array) -> Array:
    return pymineflow.Pit(*count, whole, pattern="minsearch", slope_deg=45, block_size=(1, 1, 1)).solve()[0]


def main() -> None:
    heading("Instance", "Pit value", "Published")
    for name, published in MINELIB.items():
        pit = run(f"{name}-pit", "pit", DATA / "minelib" / name / f"{name}.upit")
        row(name, f"{pit.summary['objective']:,.0f}", f"{published:,}")
    (WORK / "marvin.yaml").write_text(MARVIN.format(blocks=DATA / "minelib" / "marvin" / "marvin.blocks"))
    pit = run("marvin-slopes", "pit", WORK / "marvin.yaml")
    row("marvin.blocks, with raymine's slopes", f"{pit.summary['objective']:,.0f}", f"{MINELIB['marvin']:,}")

    heading("Grid", "Pit value", "Published", "Blocks", "Same blocks", "raymine", "pymineflow", "Ratio")
    for name, (count, published) in GRIDS.items():
        values = np.loadtxt(DATA / "grids" / f"{name}.txt.gz")
        jobs = partial(ours, count, values), partial(theirs, count, np.rint(values * 1e4).astype(np.int64))
        pit, peer = (job() for job in jobs)
        own, other = map(best_time, jobs)
        same = "yes" if np.array_equal(pit, peer) else "no"
        figures = f"{values[pit].sum():,.0f}", f"{published:,}", f"{pit.sum():,}", same
        row(name, *figures, f"{own:.2f} s", f"{other:.2f} s", f"{own / other:.2f}")


if __name__ == "__main__":
    main()

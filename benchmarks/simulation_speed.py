"""Simulation's speed: points beside boitata on one thread each, and the whole command at the paper's size.

The peer is `pip install boitata`, here or in the environment of the Python that `--peer` names.
"""

import argparse
import json
import os
import subprocess
import sys

import numpy as np

from benchmarks.common import WORK, best_time, command, heading, measured, row
from raymine.geostat.field import Choices, fit_field
from raymine.geostat.grid import Grid
from raymine.geostat.variogram import Structure, Variogram

REALISATIONS = 20
PEER = """
import sys, time
import boitata, numpy as np
samples, count, neighbours, path = np.load(sys.argv[1]), [int(n) for n in sys.argv[2:5]], int(sys.argv[5]), sys.argv[6]
started = time.perf_counter()
model = boitata.Variogram([("spherical", 0.9, 20.0)], nugget=0.1)
method = boitata.SGS(model, boitata.Search(20.0, max_samples=neighbours)).fit(samples[:, :3], samples[:, 3])
method.simulate(boitata.BlockModel([0, 0, 0], [1, 1, 1], count), n=20, seed=1, keep=True, path=path)
print(time.perf_counter() - started)
"""


def points(peer, count):
    rng, grid = np.random.default_rng(0), Grid((0.5, 0.5, 0.5), (1, 1, 1), count)
    positions, model = rng.random((2000, 3)) * count, Variogram(0.1, (Structure("spherical", 0.9, (20, 20, 20)),))
    grades = np.exp(np.linalg.cholesky(model.covariance(positions[:, None] - positions)) @ rng.normal(size=(2000, 1)))
    np.save(WORK / "samples.npy", np.hstack([positions, grades]))

    def own(neighbours):
        field = fit_field(positions, grades, Choices(variograms=[model]))
        field.realise(grid, grid.cells(), rng, rng.spawn(REALISATIONS), neighbours)

    def other(neighbours, path):
        arguments = [peer, "-c", PEER, WORK / "samples.npy", *count, neighbours, path]
        return float(subprocess.check_output(list(map(str, arguments)), env=os.environ | {"RAYON_NUM_THREADS": "1"}))

    heading(f"{np.prod(count):,} nodes: neighbours", "raymine", "boitata, shared path", "Ratio")
    for neighbours in (16, 32):
        ours = best_time(lambda neighbours=neighbours: own(neighbours))
        theirs = min(other(neighbours, "shared") for _ in range(3))
        row(neighbours, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}")


def paper(size):
    """The laterite example as it is, and with fewer points a block, which should not change the memory."""
    folder = WORK / f"laterite-{size}"
    subprocess.run(command("example", "laterite", folder, "--size", size), check=True, stdout=subprocess.DEVNULL)
    heading("Points a block", "Samples", "Blocks", "Realisations", "Seconds", "Peak of all processes")
    for inner in ("[4, 4, 3]", "[2, 2, 1]"):
        spec = folder / "timed.yaml"
        spec.write_text((folder / "simulation.yaml").read_text().replace("[4, 4, 3]", inner))
        seconds, peak = measured(command("simulate", spec, "--out", folder / "simulated", "--no-tracking"))
        summary = json.loads((folder / "simulated" / "simulation.json").read_text())
        counts = (f"{summary[key]:,}" for key in ("samples", "blocks", "realisations"))
        row(inner, *counts, f"{seconds:.0f}", f"{peak:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("points", "paper"))
    parser.add_argument("--peer", default=sys.executable)
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    if options.part != "paper":
        points(options.peer, (40, 40, 16) if options.small else (80, 80, 32))
    if options.part != "points":
        paper("small" if options.small else "full")


if __name__ == "__main__":
    main()

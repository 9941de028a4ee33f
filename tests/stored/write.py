"""Writes this release's sample of everything that users store: `python -m tests.stored.write`.

Run it before a release and commit the folder. Never touch a folder once its release is out: the tests beside this
file hold every later raymine to it. Pages are left out for their size. The deposits are generated.
"""

import os
import shutil
import socket
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

import raymine
from raymine.service.store import Store
from raymine.studies import Question, run_study
from tests.cases import write_case, write_table
from tests.islands.cases import eventually
from tests.methods.cases import pit_blocks
from tests.rail.cases import tiny_case
from tests.service.servers import Server

SAMPLES = Path(__file__).with_name("samples")
RELEASES = sorted(folder.name for folder in SAMPLES.glob("*/"))
SWEEP = "discount_rate=0.05,0.1"

COMPLEX = """\
format: 1
name: stored-complex
periods: 3
discount_rate: 0.10
risk_discount_rate: 0.12
discounting: middle
parameters:
  price: {1: 14, 3: 15}
  fx: {paths: fx.csv}
curves:
  recovery: [[0, 0.5], [1, 0.9]]
mines:
  pit:
    blocks: blocks.csv
    coordinates: [x, y, z]
    block_size: [1, 1, 1]
    realisations: 3
    holdout: 1
    slope: 45
    attributes: {tonnes: t, metal: t * g}
    materials:
      ore: {where: z < 3, to: [mill, pile, dump], clusters: 3, by: [g]}
      cover: {to: [mill, dump], decide: block}
    cash: -1.5 * tonnes
    targets:
      fleet: {of: tonnes, max: 160}
    smoothing: {radius: 1, penalty: 0.1}
    sink_rate: {max: 2, penalty: 1}
nodes:
  mill:
    define:
      won: metal * recovery(metal / tonnes)
    cash: -4 * tonnes
    targets:
      grade: {of: metal, per: tonnes, min: 0.7, penalty: 2}
    capacity: {tonnes: 70}
    overflow: pile
    outputs:
      concentrate: {to: [near, far], carries: {metal: won}}
  pile:
    stockpile: {to: [mill], reclaim: fill}
    cash: -0.3 * tonnes
  near:
    cash: price * metal
    targets:
      contract: {of: metal, max: 30, penalty: 8}
  far:
    cash: fx * price * metal
  dump: {}
"""
SIMULATION = """\
format: 1
samples: samples.csv
coordinates: [x, y, z]
variables: [cu, au]
grid: {origin: [10, 10, 5], size: [20, 20, 10], count: [5, 4, 2], points: [2, 2, 1]}
variograms: {nugget: 0.2, structures: [{model: spherical, sill: 0.8, ranges: 40}]}
realisations: 2
seed: 1
"""


def write_runs(folder):
    path = write_case(folder / "complex", COMPLEX, blocks=pit_blocks(), fx="low,high\n0.8,0.9\n0.7,1\n0.6,1.1\n")
    for problem in (path, tiny_case(folder / "railway")):
        raymine.solve(problem, rounds=1, out=problem.with_name("run"))
    run_study(Question("sweep", SWEEP), path, path.with_name("study"), raymine.run.Job(rounds=0))
    shutil.rmtree(path.with_name("study") / "runs")  # they are run folders too
    return path


def write_simulation(folder):
    rng = np.random.default_rng(0)
    x, y, z = (rng.random((80, 3)) * [100, 80, 20]).T
    cu = np.exp(0.5 * np.sin(x / 12) + rng.normal(0, 0.3, 80))
    columns = {"x": x, "y": y, "z": z, "cu": cu, "au": cu * rng.lognormal(0, 0.4, 80)}
    write_table(folder / "samples.csv", {name: values.round(2).tolist() for name, values in columns.items()})
    (folder / "simulation.yaml").write_text(SIMULATION)
    raymine.simulate(folder / "simulation.yaml", out=folder / "out")


def write_state(folder, problem):
    """A job that succeeded, one that failed, and one that was searching when its server was stopped."""
    with tempfile.TemporaryDirectory() as scratch:
        with Server(scratch) as server:
            client = server.client
            client.wait(client.submit(problem, rounds=1, labels={"site": "north"}, request_id="first").job_id)
            client.wait(client.submit(problem, method="milp").job_id)
            last = client.submit(problem, time=1.5).job_id
            eventually(lambda: list(server.state.glob(f"outputs/{last}/checkpoint/island-*")))
            server.process.terminate()
            server.process.wait()
        shutil.copytree(server.state, folder, ignore=shutil.ignore_patterns("lock", "uploads"))
    with closing(Store(folder / "jobs.db")) as store:
        for job in map(store.get, store.ids()):
            for page in [output for output in job.outputs if output.path.endswith(".html")]:
                job.outputs.remove(page)
            store.save(job)
    with closing(sqlite3.connect(folder / "jobs.db")) as database:
        database.execute("VACUUM")


def main():
    os.environ |= {"RAYMINE_NO_TRACKING": "1", "RAYMINE_CORES": "1"}
    with tempfile.TemporaryDirectory() as name:
        buffer = Path(name)
        write_state(buffer / "state", write_runs(buffer))
        write_simulation(buffer / "simulation")
        for page in list(buffer.rglob("*.html")):
            page.unlink()
        for path in filter(Path.is_file, buffer.rglob("*")):
            for private in (
                tempfile.gettempdir() + "/",
                str(Path.home()),
                str(SAMPLES.parents[2]),
                socket.gethostname(),
            ):
                assert private.encode() not in path.read_bytes(), f"{path} names {private}"
        shutil.rmtree(SAMPLES / raymine.__version__, ignore_errors=True)
        shutil.copytree(buffer, SAMPLES / raymine.__version__)


if __name__ == "__main__":
    main()

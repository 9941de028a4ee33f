"""The service under load. Usage: python -m benchmarks.service [jobs] [status] [upload] [start]"""

import hashlib
import json
import os
import resource
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.common import WORK, command, example, heading, row, run
from raymine import Client
from raymine.service.v1.job_pb2 import Job

FOLDER = WORK / "service"
JOBS, CLIENTS, WATCHERS, CALLS = 200, 20, 100, 2000
STARTS = (("copper-gold", "small"), ("nickel", "small"), ("copper-gold", "full"))
BEFORE_THE_CLOCK = ("", "reading", "compiling")


class Server:
    """As `raymine serve` alone, with its embedded MLflow."""

    def __init__(self, options: tuple[object, ...]) -> None:
        self.options, self.address = options, "127.0.0.1:0"

    def start(self) -> None:
        line, starts = command("serve", "--listen", self.address, "--state", FOLDER, *self.options), self.log("serving")
        with (FOLDER / "log").open("a") as log:
            self.process = subprocess.Popen(line, stderr=log, env=os.environ | {"RAYMINE_NO_TRACKING": ""})
        self.address = self.awaited("serving", len(starts) + 1)[-1]["address"]

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def log(self, event: str) -> list[dict[str, str]]:
        lines = map(json.loads, (FOLDER / "log").read_text().split("\n")[:-1])
        return [line for line in lines if line["event"] == event]

    def awaited(self, event: str, count: int) -> list[dict[str, str]]:
        while len(found := self.log(event)) < count:
            assert self.process.poll() is None
            time.sleep(0.1)
        return found


@contextmanager
def serving(*options: object) -> Iterator[Server]:
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    (FOLDER / "log").touch()
    (server := Server(options)).start()
    try:
        server.awaited("worker warm", 1)
        yield server
    finally:
        server.kill()


def small_problem() -> Path:
    """A generated pit of 500 blocks and 5 realisations."""
    folder, cells = WORK / "service-small", np.indices((10, 10, 5)).reshape(3, -1).T
    folder.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([cells, np.random.default_rng(0).lognormal(size=(len(cells), 5))])
    np.savetxt(folder / "blocks.csv", table, "%.4g", ",", header="x,y,z,g_1,g_2,g_3,g_4,g_5", comments="")
    mine = {"blocks": "blocks.csv", "block_size": 1, "realisations": 5, "slope": 45, "cash": "-0.3 * tonnes"}
    mine |= {"attributes": {"tonnes": 1, "metal": "g"}, "targets": {"fleet": {"of": "tonnes", "max": 100}}}
    mine |= {"materials": {"rock": {"to": ["mill", "dump"], "clusters": 4, "by": "g"}}}
    nodes = {"mill": {"cash": "metal - tonnes", "capacity": {"tonnes": 50}, "overflow": "dump"}, "dump": {}}
    spec = {"format": 1, "periods": 4, "discount_rate": 0.1, "mines": {"pit": mine}, "nodes": nodes}
    (folder / "problem.yaml").write_text(json.dumps(spec))
    return folder / "problem.yaml"


def jobs() -> None:
    """A job has run to its end twice if a summary that was there at the kill is written again."""
    path = small_problem()
    alone = min(run("service", "solve", path, "--time", 0.1, "--islands", 1).seconds for _ in range(2))

    def summaries() -> set[tuple[Path, int]]:
        return {(each, each.stat().st_mtime_ns) for each in FOLDER.glob("outputs/*/summary.json")}

    def work(number: int) -> list[Job]:
        with Client(server.address) as client:
            seeds = range(number, JOBS, CLIENTS)
            return [client.wait(client.submit(path, time=0.1, seed=seed, islands=1).job_id) for seed in seeds]

    with serving("--max-running", 2) as server, ThreadPoolExecutor(CLIENTS) as threads:
        started, results = time.perf_counter(), threads.map(work, range(CLIENTS))
        server.awaited("job succeeded", JOBS // 2)
        server.kill()
        accepted, at_kill = len({line["job_id"] for line in server.log("job queued")}), summaries()
        server.start()
        ended, seconds = [job for own in results for job in own], time.perf_counter() - started
        with Client(server.address) as client:
            stored = len(list(client.list()))
    seeds = {job.result.plan.seed for job in ended if job.state == Job.SUCCEEDED}
    heading("Jobs", "Accepted, done at the kill", "Stored", "Lost", "Restarted", "Done twice", "Each", "`solve` each")
    restarted, twice = sum(job.attempts > 1 for job in ended), len(at_kill - summaries())
    each = f"{seconds / JOBS:.2f} s"
    row(JOBS, f"{accepted}, {len(at_kill)}", stored, JOBS - len(seeds), restarted, twice, each, f"{alone:.2f} s")


def status() -> None:
    def time_calls(label: str, job_id: str) -> None:
        times = []
        for _ in range(CALLS):
            started = time.perf_counter()
            client.get(job_id)
            times.append(1000 * (time.perf_counter() - started))
            time.sleep(0.005)
        row(label, *(f"{own:.1f} ms" for own in np.percentile(times, [50, 99, 100])))

    def watch(job_id: str) -> Job:
        with Client(server.address) as own:
            for event in own.watch(job_id):
                if event.sequence == 1:
                    opened.wait()
            return event.job

    heading("GetJob", "Median", "P99", "Slowest")
    path, opened = example("copper-gold", "small"), threading.Barrier(WATCHERS + 1)
    with serving() as server, Client(server.address) as client, ThreadPoolExecutor(WATCHERS) as threads:
        time_calls("idle", client.wait(client.submit(path, rounds=0).job_id).job_id)
        job_id = client.submit(path, time=600).job_id
        watched = threads.map(watch, [job_id] * WATCHERS)
        opened.wait()
        next(event for event in client.watch(job_id) if event.progress.phase == "searching")
        time_calls(f"a solve on every core, and {WATCHERS} watchers", job_id)
        assert client.cancel(job_id).state == Job.RUNNING
        assert {job.state for job in watched} == {Job.CANCELLED}


def upload() -> None:
    heading("Upload", "Time", "Hashing and copying it", "Server's peak", "Client's peak")
    with serving() as server, Client(server.address) as client:
        for megabytes in (10, 1000):
            with (path := FOLDER / "upload").open("wb") as file:
                file.writelines(os.urandom(10**6) for _ in range(megabytes))
                os.fsync(file.fileno())
            started = time.perf_counter()
            sha256, sent = client.upload(path), time.perf_counter()
            with shutil.copyfile(path, FOLDER / "copy").open("rb") as file:
                os.fsync(file.fileno())
                assert hashlib.file_digest(file, "sha256").hexdigest() == sha256
            times = (f"{own:.2f} s" for own in (sent - started, time.perf_counter() - sent))
            peak = Path(f"/proc/{server.process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
            peaks = int(peak), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            row(f"{megabytes:,} MB", *times, *(f"{own * 1024 / 1e6:.0f} MB" for own in peaks))
    shutil.rmtree(FOLDER)


def start() -> None:
    """From the call of `Client.submit`, upload and check included. The server has met none of the problems."""

    def wait_alone(path: Path) -> float:
        line, started = command("solve", path, "--out", WORK / "runs" / "service", "--time", 2), time.perf_counter()
        with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            next(text for text in process.stderr or () if text.split()[2] not in BEFORE_THE_CLOCK)
            seconds = time.perf_counter() - started
            process.communicate()
        return seconds

    heading("Problem", "To the search's clock", "To the first plan", "`solve` to its clock")
    paths = {f"{name}, {size}": example(name, size) for name, size in STARTS}
    with serving() as server, Client(server.address) as client:
        client.wait(client.submit(small_problem(), time=0.1).job_id)
        server.awaited("worker warm", 2)
        for label, path in paths.items():
            alone, started, first = wait_alone(path), time.perf_counter(), dict[str, float]()
            for event in client.watch(client.submit(path, time=2).job_id):
                first.setdefault(event.progress.phase, time.perf_counter() - started)
            clock = min(seconds for phase, seconds in first.items() if phase not in BEFORE_THE_CLOCK)
            row(label, *(f"{own:.2f} s" for own in (clock, first["searching"], alone)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (upload, start, status, jobs)}
    for name in sys.argv[1:] or parts:
        parts[name]()

"""Servers and jobs that are killed, stopped, or short of memory and time."""

import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import dropwhile

import raymine
from raymine import run
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Failure, Job
from raymine.studies import Question, run_study
from tests import mlflow_store
from tests.islands.cases import are_gone, eventually, pile_case
from tests.marks import slow
from tests.service.servers import Server, refused

pytestmark = slow


def test_jobs_and_watchers_outlast_a_kill_and_a_sigterm(tmp_path):
    path, folder = pile_case(tmp_path / "case"), tmp_path / "state" / "outputs"
    with ThreadPoolExecutor() as threads, Server(tmp_path, RAYMINE_NO_TRACKING="") as server:
        client = server.client
        marks = {"experiment": "Board", "labels": {"site": "north"}}
        long, short = (client.submit(path, **budget, **marks).job_id for budget in ({"rounds": 10**6}, {"time": 1}))
        watched = threads.submit(lambda: list(client.watch(long)))
        server.searching(long)
        run_id = eventually(lambda: client.get(long).mlflow_run_id)
        for stop in (signal.SIGKILL, signal.SIGTERM):
            saved = eventually(lambda: list(folder.glob(f"{long}/checkpoint/island-*")))[0].stem
            server.kill() if stop == signal.SIGKILL else server.process.send_signal(stop)
            assert server.process.wait(60) == (-stop if stop == signal.SIGKILL else 0)
            restart = time.time_ns()
            server.start()
            assert client.get(short).state == Job.QUEUED
            resumed = server.searching(long, since=restart).progress
            assert resumed.elapsed_seconds >= int(saved.split("-")[-1].removesuffix("ms")) / 1000 > 0
        client.cancel(long)
        events = watched.result(120)
        assert [event.sequence for event in events] == list(range(1, len(events) + 1))
        job = events[-1].job
        assert (job.state, job.attempts, job.mlflow_run_id) == (Job.CANCELLED, 3, run_id)

        # A job that ends while its server cannot note that is not run again.
        server.searching(short)
        server.process.send_signal(signal.SIGSTOP)
        eventually((folder / short / "summary.json").exists)
        assert not server.log("job succeeded")
        server.kill()
        server.start()
        assert (client.wait(short).state, client.get(short).attempts) == (Job.SUCCEEDED, 1)
    store = mlflow_store.client(f"sqlite:///{server.state}/mlflow/mlflow.db")
    tracked = store.get_run(run_id)
    assert (store.get_experiment(tracked.info.experiment_id).name, tracked.data.tags["site"]) == ("Board", "north")
    assert tracked.data.metrics["npv.mean"] == job.result.plan.figures.npv.mean


def test_a_study_goes_on_from_its_finished_solves_after_a_kill(tmp_path):
    path, question = pile_case(tmp_path / "case"), {"vary": "discount_rate=0.1,0.15,0.2"}
    run_study(Question("sweep", **question), path, tmp_path / "unbroken", run.Job(rounds=2), 1)
    with Server(tmp_path, RAYMINE_NO_TRACKING="") as server:
        client = server.client
        job_id = client.study("sweep", path, **question, rounds=2).job_id
        folder, worker = server.state / "outputs" / job_id, server.worker(job_id)
        next(event for event in client.watch(job_id) if event.progress.note.startswith("Solved value-1"))
        worker.suspend()
        server.kill()
        finished = [each.stem for each in sorted(folder.glob("checkpoint/value-*"))]
        assert finished in (["value-1"], ["value-1", "value-2"])
        written = {file: file.stat().st_mtime_ns for name in finished for file in (folder / "runs" / name).iterdir()}
        restart = time.time_ns()
        server.start()
        events = [event for event in client.watch(job_id) if event.event_time.ToNanoseconds() > restart]
        events = list(dropwhile(lambda event: event.progress.phase != "reading", events))
        job, notes = events[-1].job, dict.fromkeys(event.progress.note for event in events)
        assert (job.state, job.attempts) == (Job.SUCCEEDED, 2)
        names = [solve.run for solve in job.result.study.solves]
        assert [note.split()[:2] for note in notes if note] == [
            ["Kept" if name in finished else "Solved", name] for name in names
        ]
        assert {file: file.stat().st_mtime_ns for file in written} == written
        client.fetch(job_id, tmp_path / "resumed")
        for name in ("study.json", "study.html", *(f"runs/{name}/schedule.csv" for name in names)):
            assert (tmp_path / "resumed" / name).read_bytes() == (tmp_path / "unbroken" / name).read_bytes()
        eventually(lambda: not (folder / "checkpoint").exists())

        store = mlflow_store.client(f"sqlite:///{server.state}/mlflow/mlflow.db")
        parent = store.get_run(job.mlflow_run_id).info
        eventually(lambda: store.get_run(parent.run_id).info.status == "FINISHED")
        runs = store.search_runs([parent.experiment_id])
        children = [each for each in runs if each.data.tags.get("mlflow.parentRunId") == parent.run_id]
        assert (len(runs), [each.info.status for each in children]) == (4, ["FINISHED"] * 3)


def test_a_job_that_crashes_or_takes_too_much_memory_fails_alone(tmp_path):
    path = pile_case(tmp_path / "case")
    raymine.solve(path, rounds=0)  # compiling takes memory too
    with Server(tmp_path, "--max-job-gb", 0.8, "--max-queued", 2) as server:
        crashing, greedy = (server.client.submit(path, time=600, islands=count).job_id for count in (1, 2))
        sound = server.client.submit(path, rounds=0).job_id
        with refused("RESOURCE_EXHAUSTED", "limit of 2 jobs"):
            server.client.submit(path)
        for attempt in range(1, 6):
            server.worker(crashing, attempt).send_signal(signal.SIGSEGV)
        worker = server.worker(greedy)
        ray = eventually(lambda: worker.children(recursive=True))
        jobs = [server.client.wait(job_id) for job_id in (crashing, greedy, sound)]
        assert [(job.state, job.failure.reason, job.attempts) for job in jobs] == [
            (Job.FAILED, Failure.CRASHED, 5),
            (Job.FAILED, Failure.OUT_OF_MEMORY, 1),
            (Job.SUCCEEDED, 0, 1),
        ]
        assert "signal 11" in jobs[0].failure.message
        eventually(lambda: are_gone(ray), 20)


def test_the_limits_on_uploads_streams_time_and_restarts(tmp_path):
    path = pile_case(tmp_path / "case")
    raymine.solve(path, rounds=0)
    with Server(tmp_path, "--max-job-seconds", 3, "--max-upload-gb", 0.001, "--max-streams", 2) as server:
        (tmp_path / "large").write_bytes(bytes(1_000_001))
        with refused("RESOURCE_EXHAUSTED", "large: The file is above this server's limit of 0.001 GB"):
            server.client.upload(tmp_path / "large")
        with refused("RESOURCE_EXHAUSTED"):
            server.stub.UploadFile(api.UploadFileRequest(data=bytes(600_000)) for _ in range(2))
        assert not list((server.state / "uploads").iterdir())

        eventually(lambda: server.log("worker warm"))
        job_id = server.client.submit(path, rounds=10**6).job_id
        watches = [server.client.watch(job_id) for _ in range(3)]
        assert [next(watch).sequence for watch in watches[:2]] == [1, 1]
        with refused("RESOURCE_EXHAUSTED", "limit of 2 open streams"):
            next(watches[2])
        assert server.client.get(job_id).job_id == job_id
        job = list(watches[0])[-1].job
        assert (job.state, job.failure.reason) == (Job.FAILED, Failure.OUT_OF_TIME)
        assert job.result.plan.figures.objective > 0
        assert {"schedule.csv", "checkpoint/manifest.json"} <= {output.path for output in job.outputs}

        # A budget at the limit is spent in full, though reading and writing come on top.
        job = server.client.wait(server.client.submit(path, time=3).job_id)
        assert (job.state, job.result.plan.interrupted) == (Job.SUCCEEDED, False)
        with refused("INVALID_ARGUMENT", "`time` is 3.01, but this server ends a job after 3 s"):
            server.client.submit(path, time=3.01)
        with refused("INVALID_ARGUMENT", "would take 60 s, but this server ends a job after 3 s"):
            server.client.submit(path)
        with refused("INVALID_ARGUMENT", "2 solves, 1 at a time, would take 6 s.* at most 1.5 s"):
            server.client.study("stochastic", path, time=3)
        assert server.client.wait(server.client.study("stochastic", path, time=1.5).job_id).state == Job.SUCCEEDED

        job_id = server.client.submit(path, rounds=10**6).job_id
        server.wait_for_checkpoint(job_id)
        for attempt in range(1, 6):
            eventually(lambda attempt=attempt: server.log("job running", job_id=job_id, attempt=attempt))
            server.kill()
            server.start()
        job = server.client.wait(job_id)
        assert (job.state, job.failure.reason, job.attempts) == (Job.FAILED, Failure.CRASHED, 5)
        assert job.result.plan.figures.objective > 0

        # Whatever a killed server has left of a job, the next one starts.
        job_id = server.client.submit(path, rounds=10**6).job_id
        server.kill()
        (folder := server.state / "outputs" / job_id).mkdir(exist_ok=True)
        (folder / "summary.json").write_text("{")
        server.start()
        job = server.client.wait(job_id)
        written = [output.path for output in job.outputs if not output.path.startswith("checkpoint/")]
        assert (job.state, written) == (Job.FAILED, ["summary.json"])
        server.faults = 1


def test_a_second_server_on_the_same_folder_or_port_is_refused(server, command):
    status, _, message = command(f"serve --listen 127.0.0.1:0 --state {server.state}")
    assert (status, "another server is using this state folder" in message) == (2, True)
    status, _, message = command(f"serve --listen {server.address} --state other")
    assert (status, "Address already in use" in message) == (2, True)


def test_a_job_store_that_is_later_or_damaged_is_refused_and_left_alone(command, tmp_path):
    with closing(sqlite3.connect(tmp_path / "jobs.db")) as store:
        store.execute("PRAGMA user_version = 2")
    for content, words in ((None, "its format is 2"), (os.urandom(5000), "cannot be opened")):
        (tmp_path / "jobs.db").write_bytes(content := content or (tmp_path / "jobs.db").read_bytes())
        status, _, message = command("serve --listen 127.0.0.1:0 --state .")
        assert (status, words in message, (tmp_path / "jobs.db").read_bytes()) == (2, True, content)

"""What a job keeps when its process is killed, and how that is fetched."""

import json
import re
import signal
import time
from pathlib import Path

import pytest

import raymine
from raymine.service.leftovers import remove_drafts
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Failure, Job
from tests.islands.cases import eventually, pile_case
from tests.marks import slow
from tests.search.small import plan_files
from tests.service.servers import Server, tiny_case

pytestmark = slow


def test_a_killed_solve_resumes_and_ends_with_the_plan_of_an_undisturbed_one(server, client, tmp_path):
    path = pile_case(tmp_path / "case")
    job_id = client.submit(path, rounds=6).job_id
    worker = server.worker(job_id)
    saved = server.wait_for_checkpoint(job_id)
    killed = time.time_ns()
    worker.kill()
    assert server.searching(job_id, since=killed).progress.elapsed_seconds >= saved > 0
    job = client.wait(job_id)
    assert (job.state, job.attempts, job.HasField("failure")) == (Job.SUCCEEDED, 2, False)
    assert any("Trying again" in event.progress.note for event in client.watch(job_id))
    client.fetch(job_id, tmp_path / "run")
    raymine.solve(path, rounds=6, out=tmp_path / "local")
    assert plan_files(tmp_path / "run") == plan_files(tmp_path / "local")
    left = {each.name for each in (server.state / "outputs" / job_id).iterdir()}
    assert left == {output.path for output in job.outputs}


def test_a_solve_that_is_killed_five_times_fails_with_its_best_plan(server, client, command, tmp_path):
    path = pile_case(tmp_path)
    job_id = client.submit(path, rounds=10**6).job_id
    folder = server.state / "outputs" / job_id
    server.wait_for_checkpoint(job_id)
    server.worker(job_id).terminate()  # it writes a plan, which the next attempt makes out of date
    worker = server.worker(job_id, 2)
    earlier, before = json.loads((folder / "summary.json").read_text()), set(folder.glob("checkpoint/island-*"))

    def is_past_the_plan():
        """The plan's seconds include its valuation, which may take longer than several rounds."""
        saved = [int(re.search(r"at-(\d+)ms", each.name)[1]) for each in set(folder.glob("*/island-*.zip")) - before]
        return len(saved) > 1 and max(saved) > 1000 * earlier["seconds"] + 1

    eventually(is_past_the_plan)
    worker.kill()
    for attempt in range(3, 6):
        server.worker(job_id, attempt).kill()
    job = client.wait(job_id)
    assert (job.state, job.failure.reason, job.attempts) == (Job.FAILED, Failure.CRASHED, 5)
    assert "cut short 5 times" in job.failure.message
    plan = job.result.plan
    assert (plan.interrupted, plan.elapsed_seconds > earlier["seconds"]) == (True, True)

    pieces = server.stub.DownloadFile(api.DownloadFileRequest(job_id=job_id, path="summary.json"))
    assert json.loads(b"".join(piece.data for piece in pieces))["objective"] == plan.figures.objective
    status, out, _ = command(f"jobs watch {job_id} --server {server.address}")
    assert (status, f"its best plan and its checkpoint: raymine jobs fetch {job_id}" in out) == (1, True)
    status, _, err = command(f"jobs fetch {job_id} --out run --server {server.address}")
    assert (status, "The job failed" in err, "solve problem.yaml --out run --resume" in err) == (0, True, True)
    assert raymine.evaluate(path, "run").objective == plan.figures.objective

    # Fetching again replaces the checkpoint whole, and the search goes on from it here.
    (stranger := Path("run/checkpoint/island-0-round-999999-at-1ms.zip")).write_text("of another run")
    client.fetch(job_id, "run")
    assert not stranger.exists()
    assert raymine.solve(path, rounds=0, out="run", resume=True).objective == plan.figures.objective


def test_a_solve_whose_process_dies_as_it_is_cancelled_keeps_its_best_plan(server, client, tmp_path):
    path = pile_case(tmp_path / "case")
    job_id = client.submit(path, rounds=10**6).job_id
    server.wait_for_checkpoint(job_id)
    (worker := server.worker(job_id)).send_signal(signal.SIGSTOP)
    client.cancel(job_id)
    worker.kill()
    job = client.wait(job_id)
    assert (job.state, job.attempts) == (Job.CANCELLED, 1)
    client.fetch(job_id, tmp_path / "run")
    assert raymine.evaluate(path, tmp_path / "run").objective == job.result.plan.figures.objective > 0
    assert not (tmp_path / "run" / "checkpoint").exists()


def test_a_study_goes_on_when_its_process_is_killed(server, client, tmp_path):
    job_id = client.study("sweep", pile_case(tmp_path), vary="seed=1,2", rounds=2).job_id
    worker = server.worker(job_id)
    eventually((server.state / "outputs" / job_id / "runs").exists)
    worker.kill()
    job = client.wait(job_id)
    assert (job.state, job.attempts, len(job.result.study.solves)) == (Job.SUCCEEDED, 2, 2)


def test_a_solve_above_the_limit_on_memory_has_its_plan_written_without_ray(tmp_path):
    path = pile_case(tmp_path / "case")
    with Server(tmp_path) as server:
        job_id = server.client.submit(path, rounds=10**6, islands=2).job_id
        server.wait_for_checkpoint(job_id)
        server.kill()
        server.options = "--max-job-gb", 0.8
        server.start()
        job = server.client.wait(job_id)
        assert (job.state, job.failure.reason, job.attempts) == (Job.FAILED, Failure.OUT_OF_MEMORY, 2)
        server.client.fetch(job_id, tmp_path / "run")
    assert raymine.evaluate(path, tmp_path / "run").objective == job.result.plan.figures.objective > 0
    assert json.loads((tmp_path / "run" / "checkpoint" / "manifest.json").read_text())["islands"] == 2


def test_a_run_folder_that_a_kill_left_half_written_does_not_stop_the_next_attempt(tmp_path):
    path, out = tiny_case(tmp_path / "case"), tmp_path / "out"
    raymine.solve(path, rounds=0, out=out)
    (out / ".draft-left").mkdir()
    (out / "summary.json").rename(out / ".draft-left" / "summary.json")
    with pytest.raises(raymine.InputError, match="no run folder"):
        raymine.solve(path, out=out, resume=True)
    remove_drafts(out)
    assert [each.name for each in out.iterdir()] == ["checkpoint"]
    assert raymine.solve(path, out=out, resume=True).objective == 35

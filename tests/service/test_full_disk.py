"""A disk that fills up under a server, its jobs and a checkpoint."""

import resource
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import raymine
from raymine.examples import write_example
from raymine.islands.checkpoint import Checkpoint
from raymine.service.reserve import RESERVE
from raymine.service.tasks import estimate_run_bytes
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Failure, Job
from tests.islands.cases import eventually, pile_case
from tests.marks import NO_NAMESPACES, slow
from tests.service.servers import Server, refused, tiny_case

pytestmark = slow


@contextmanager
def serving_on_small_disk(folder, *options):
    """The server, and the way to its state folder, which is mounted for the server alone."""
    (folder / "state").mkdir()
    inside = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=60m none "$0" && exec "$@"', folder / "state"]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"], capture_output=True).returncode:
        pytest.skip(f"mount {NO_NAMESPACES}, so there is no small disk")
    with Server(folder, *options, inside=inside) as server:
        yield server, Path(f"/proc/{server.process.pid}/root{server.state}")


def fill_disk(disk):
    with pytest.raises(OSError, match="No space"), (disk / "filler").open("ab") as filler:
        filler.write(bytes(70 * 10**6))


def fill_disk_and_reserve(server, disk, job_id):
    """As if something else took the room that the job gives back for its files."""
    (worker := server.worker(job_id)).suspend()
    (disk / "outputs" / job_id / RESERVE).unlink()
    fill_disk(disk)
    worker.resume()


def test_a_full_disk_fails_the_request_and_damages_nothing(tmp_path):
    path, other = tiny_case(tmp_path / "case"), pile_case(tmp_path / "other")
    with serving_on_small_disk(tmp_path) as (server, disk):
        client = server.client
        before = client.wait(client.submit(path, rounds=0).job_id)
        with refused("RESOURCE_EXHAUSTED", "disk is full"):
            server.stub.UploadFile(api.UploadFileRequest(data=bytes(10**6)) for _ in range(70))
        assert not list(disk.glob("uploads/.*"))

        # A solve writes its files into the room that it has set aside. The next one waits.
        running, queued = client.submit(other, time=2).job_id, client.submit(path, rounds=0).job_id
        server.searching(running)
        fill_disk(disk)
        assert client.get(running).state == Job.RUNNING
        with refused("RESOURCE_EXHAUSTED", "disk is full"):
            client.submit(path, rounds=0)
        assert client.fetch(before.job_id, tmp_path / "run") == before
        job = client.wait(running)
        assert (job.state, job.attempts) == (Job.SUCCEEDED, 1)
        eventually(lambda: "disk is full" in client.get(queued).progress.note)
        (disk / "filler").unlink()
        assert client.wait(queued).state == Job.SUCCEEDED
        assert client.wait(client.submit(path, rounds=0).job_id).state == Job.SUCCEEDED
        assert len(list(client.list())) == 4


def test_a_solve_that_cannot_write_waits_for_room_and_resumes(tmp_path):
    with serving_on_small_disk(tmp_path) as (server, disk):
        job_id = server.client.submit(pile_case(tmp_path / "case"), time=2).job_id
        saved = server.wait_for_checkpoint(job_id, disk)
        fill_disk_and_reserve(server, disk, job_id)
        waiting = next(event for event in server.client.watch(job_id) if event.progress.note.startswith("Waiting"))
        assert (waiting.state, "disk is full" in waiting.progress.note) == (Job.RUNNING, True)
        (disk / "filler").unlink()
        assert server.searching(job_id, since=waiting.event_time.ToNanoseconds()).progress.elapsed_seconds >= saved
        job = server.client.wait(job_id)
        assert (job.state, job.attempts) == (Job.SUCCEEDED, 2)


def test_on_a_disk_that_stays_full_a_solve_fails_and_its_checkpoint_gives_the_plan(tmp_path, command):
    path = pile_case(tmp_path)
    with serving_on_small_disk(tmp_path, "--max-job-seconds", 2) as (server, disk):
        job_id = server.client.submit(path, time=2).job_id
        first = server.searching(job_id).progress.objective
        eventually((disk / "outputs" / job_id / "checkpoint" / "manifest.json").exists)
        fill_disk_and_reserve(server, disk, job_id)
        job = server.client.wait(job_id)
        assert (job.state, job.failure.reason, job.attempts) == (Job.FAILED, Failure.DISK_FULL, 5)
        status, _, err = command(f"jobs fetch {job_id} --out run --server {server.address}")
    assert (status, "kept its checkpoint" in err) == (0, True)
    assert command(err.splitlines()[-1].partition(": raymine ")[2]).status == 0
    assert raymine.evaluate(path, "run").objective >= first - 1e-6


def test_on_a_full_disk_jobs_are_cancelled_and_deleted_and_a_solve_keeps_its_plan(tmp_path):
    path = pile_case(tmp_path / "case")
    with serving_on_small_disk(tmp_path) as (server, disk):
        client = server.client
        running, *queued = (client.submit(path, time=600).job_id for _ in range(4))
        seen = server.searching(running).progress.objective
        for job_id in queued:
            fill_disk(disk)
            assert client.cancel(job_id).state == Job.CANCELLED
            fill_disk(disk)
            client.delete(job_id)
        fill_disk(disk)
        client.cancel(running)
        job = client.wait(running)
        assert (job.state, [each.job_id for each in client.list()]) == (Job.CANCELLED, [running])
        client.fetch(running, tmp_path / "run")
    assert raymine.evaluate(path, tmp_path / "run").objective == job.result.plan.figures.objective >= seen - 1e-6


def test_a_run_folder_fits_into_the_room_that_is_set_aside_for_it(tmp_path):
    problem = raymine.load(write_example("copper-gold", tmp_path / "case", "small"))
    raymine.solve(problem, time=0, out=tmp_path / "run")
    written = sum(each.stat().st_size for each in (tmp_path / "run").iterdir() if each.is_file())
    assert 1.5 * written < estimate_run_bytes(problem)


@contextmanager
def limiting_files(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def manifest(tmp_path):
    raymine.solve(tiny_case(tmp_path / "case"), rounds=0, out=tmp_path / "model")
    return Checkpoint(tmp_path / "model").manifest()


def test_a_checkpoint_that_began_on_a_full_disk_is_completed_when_there_is_room(tmp_path, manifest):
    with Checkpoint(tmp_path / "run").claimed() as checkpoint:
        with limiting_files(10):
            checkpoint.begin(manifest, {"start.zip": bytes(100)})
        assert (checkpoint.fault, [each.name for each in checkpoint.folder.iterdir()]) == (
            "File too large",
            ["lock"],
        )
        checkpoint.save(0, 1, 0.5, b"island", None)
    assert (checkpoint.manifest(), (checkpoint.folder / "start.zip").read_bytes()) == (manifest, bytes(100))
    assert checkpoint.latest(1, in_step=False) == (["island-0-round-1-at-500ms.zip"], 0.5)


def test_a_round_that_all_islands_have_stays_while_one_of_them_finds_no_room(tmp_path, manifest):
    with Checkpoint(tmp_path / "run").claimed() as checkpoint:
        checkpoint.begin(manifest, {})
        for round in range(1, 6):
            with limiting_files(50):
                checkpoint.save(0, round, round, bytes(10), round - 1)
                checkpoint.save(1, round, round, bytes(10 if round < 3 else 100), round - 1)
    names = ["island-0-round-2-at-2000ms.zip", "island-1-round-2-at-2000ms.zip"]
    assert Checkpoint(tmp_path / "run").latest(2, in_step=True) == (names, 2.0)
    assert not list(checkpoint.folder.glob("island-0-round-[13]-*"))

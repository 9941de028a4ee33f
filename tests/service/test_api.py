"""The calls, one by one, on a real server."""

import hashlib
import json
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from google.rpc.error_details_pb2 import BadRequest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status

import raymine
from raymine.service.v1 import service_pb2 as api
from raymine.service.v1.job_pb2 import Failure, Job
from tests.islands.cases import pile_case
from tests.marks import slow
from tests.search.small import periods_in, plan_files
from tests.service.servers import refused, spec_of, tiny_case
from tests.simulation.conftest import Site


def test_a_solve_gives_the_plan_and_the_figures_of_a_local_one(client, tmp_path):
    path = pile_case(tmp_path / "case")
    job = client.submit(path, rounds=1, seed=3)
    local = raymine.solve(path, rounds=1, seed=3, out=tmp_path / "local")
    plan = client.wait(job.job_id).result.plan
    assert (plan.figures.objective, plan.figures.npv.p10, plan.seed) == (local.objective, local.npv.p10, 3)
    assert (plan.figures.feasible, plan.figures.scenarios, plan.bound) == (True, local.scenarios, local.bound)
    assert plan.figures.deviations.keys() == local.deviations.keys()
    assert client.fetch(job.job_id, tmp_path / "run").state == Job.SUCCEEDED
    assert plan_files(tmp_path / "run") == plan_files(tmp_path / "local")
    assert {each.name for each in (tmp_path / "run").iterdir()} == {
        each.name for each in (tmp_path / "local").iterdir() if each.is_file()
    }

    valued = client.wait(client.evaluate(path, tmp_path / "run").job_id)
    assert (valued.kind, valued.result.plan.figures.objective) == (Job.EVALUATION, local.objective)
    further = client.wait(client.submit(path, rounds=0, start=tmp_path / "run").job_id)
    assert further.result.plan.figures.objective >= local.objective


def test_a_fixed_schedule_is_kept(client, tmp_path):
    (tmp_path / "mine.csv").write_text("block,period\n1,1\n")
    job = client.submit(tiny_case(tmp_path / "case"), rounds=0, fix_schedule=tmp_path / "mine.csv")
    assert client.wait(job.job_id).result.plan.figures.objective == -5
    client.fetch(job.job_id, tmp_path / "run")
    assert periods_in(tmp_path / "run") == [0, 1, 0]


def test_a_study_has_its_solves_and_their_folders(client, tmp_path):
    job = client.study("sweep", tiny_case(tmp_path / "case"), vary="price=1,4", rounds=0)
    study = client.wait(job.job_id).result.study
    assert [solve.figures["objective"] for solve in study.solves] == [35, 210]
    assert study.figures["best_objective"] == 210
    client.fetch(job.job_id, tmp_path / "study")
    assert periods_in(tmp_path / "study" / "runs" / study.solves[1].run) == [1, 1, 1]
    assert sum(event.progress.note.startswith("Solved") for event in client.watch(job.job_id)) >= 2


@slow
def test_a_simulation_gives_the_blocks_of_a_local_one(client, tmp_path):
    site = Site(tmp_path).run()
    job = client.wait(client.simulate(tmp_path / "spec.yaml").job_id)
    found = job.result.simulation
    assert (found.samples, found.blocks, found.realisations) == (300, 320, 4)
    assert [variable.name for variable in found.variables] == ["cu", "au"]
    client.fetch(job.job_id, tmp_path / "fetched")
    assert (tmp_path / "fetched/blocks.csv").read_bytes() == site.path.read_bytes()


def test_cancelling_keeps_the_best_plan_and_a_queued_job_never_runs(server, client, tmp_path):
    path = pile_case(tmp_path / "case")
    running, queued = (client.submit(path, time=600).job_id for _ in range(2))
    seen = server.searching(running).progress.objective
    for call in (client.delete, lambda job_id: client.fetch(job_id, tmp_path / "run")):
        with refused("FAILED_PRECONDITION", "has not ended"):
            call(running)
    assert client.get(queued).state == Job.QUEUED
    assert (client.cancel(queued).state, client.get(queued).attempts) == (Job.CANCELLED, 0)
    client.cancel(running)
    job = client.wait(running)
    assert (job.state, job.result.plan.interrupted) == (Job.CANCELLED, True)
    assert client.cancel(running) == job
    client.fetch(running, tmp_path / "run")
    assert raymine.evaluate(path, tmp_path / "run").objective == job.result.plan.figures.objective >= seen - 1e-6


def test_a_study_can_be_cancelled_within_a_solve(client, tmp_path):
    job_id = client.study("stochastic", pile_case(tmp_path), time=600).job_id
    next(event for event in client.watch(job_id) if event.progress.phase == "solving")
    client.cancel(job_id)
    assert client.wait(job_id).state == Job.CANCELLED


@slow
def test_a_watch_can_be_rejoined_at_any_event(client, tmp_path):
    job_id = client.submit(tiny_case(tmp_path), rounds=0).job_id
    events = list(client.watch(job_id))
    assert [event.sequence for event in events] == list(range(1, len(events) + 1))
    assert [event.state for event in events] == [Job.QUEUED, *[Job.RUNNING] * (len(events) - 2), Job.SUCCEEDED]
    for after in range(len(events) + 1):
        assert list(client.watch(job_id, after)) == events[after:]
    with refused("OUT_OF_RANGE"):
        next(client.watch(job_id, len(events) + 1))


@slow
def test_a_request_id_gives_one_job_until_that_is_deleted(server, client, tmp_path):
    path = tiny_case(tmp_path)
    with ThreadPoolExecutor(2) as threads:
        (job_id,) = set(threads.map(lambda _: client.submit(path, rounds=0, request_id="once").job_id, range(4)))
    with refused("ALREADY_EXISTS", job_id):
        client.submit(path, rounds=0, seed=1, request_id="once")
    client.wait(job_id)
    assert client.submit(path, rounds=0, request_id="once").state == Job.SUCCEEDED
    assert len(list(server.state.glob(f"*/{job_id}"))) == 2
    client.delete(job_id)
    assert not list(server.state.glob(f"*/{job_id}"))
    for call in (client.get, client.wait, client.cancel, client.delete):
        with refused("NOT_FOUND"):
            call(job_id)
    assert client.wait(client.submit(path, rounds=0, seed=1, request_id="once").job_id).job_id != job_id


def test_a_list_is_filtered_and_paged(server, client, tmp_path):
    path, mark = tiny_case(tmp_path), {"test": 'it\'s 100% "paged"'}
    ids = [client.submit(path, rounds=0, labels=mark | {"odd": str(n % 2)}).job_id for n in range(3)]
    client.wait(ids[-1])
    assert [job.job_id for job in client.list(labels=mark | {"odd": "0"}, states=["succeeded"])] == ids[::-2]
    assert not [*client.list(labels=mark, kind="study"), *client.list(labels=mark, states=["queued", "failed"])]
    first = server.stub.ListJobs(api.ListJobsRequest(labels=mark, page_size=2))
    client.delete(ids[1])
    last = server.stub.ListJobs(api.ListJobsRequest(labels=mark, page_size=2, page_token=first.next_page_token))
    assert ([job.job_id for job in [*first.jobs, *last.jobs]], last.next_page_token) == (ids[::-1], "")
    for request in ({"page_token": first.next_page_token}, {"page_token": "x"}, {"page_size": -1}):
        with refused("INVALID_ARGUMENT"):
            server.stub.ListJobs(api.ListJobsRequest(**request))


def test_an_upload_is_stored_once_and_checked(server, client, tmp_path):
    content = bytes(range(256)) * 20_000  # more than one message may hold
    sha256, path = hashlib.sha256(content).hexdigest(), tmp_path / "large"
    path.write_bytes(content)
    assert client.upload(path) == sha256
    stored = server.state / "uploads" / sha256
    before = stored.stat().st_ino
    pieces = [api.UploadFileRequest(data=content[at : at + 10**6]) for at in range(0, len(content), 10**6)]
    assert server.stub.UploadFile(iter(pieces)) == api.File(sha256=sha256, size_bytes=len(content))
    assert (stored.stat().st_ino, stored.read_bytes()) == (before, content)
    assert server.stub.UploadFile(iter([])).sha256 == hashlib.sha256().hexdigest()
    for stated in ({"sha256": sha256}, {"size_bytes": 4}):
        with refused("DATA_LOSS"):
            server.stub.UploadFile(iter([api.UploadFileRequest(data=b"abc", **stated)]))
    assert not list(stored.parent.glob(".*"))
    server.stub.DeleteFile(api.DeleteFileRequest(sha256=sha256))
    with refused("NOT_FOUND"):
        server.stub.GetFile(api.GetFileRequest(sha256=sha256))
    with refused("INVALID_ARGUMENT"):
        server.stub.GetFile(api.GetFileRequest(sha256="../jobs.db"))


def test_a_download_goes_on_from_an_offset_and_reaches_only_outputs(server, client, tmp_path):
    job = client.wait(client.submit(tiny_case(tmp_path), rounds=0).job_id)

    def download(path, offset=0):
        request = api.DownloadFileRequest(job_id=job.job_id, path=path, offset=offset)
        return b"".join(piece.data for piece in server.stub.DownloadFile(request))

    assert json.loads(download("summary.json"))["objective"] == 35
    assert download("report.html", 1000) == download("report.html")[1000:]
    with refused("OUT_OF_RANGE"):
        download("summary.json", 10**9)
    for path in ("../../jobs.db", str(server.state / "jobs.db"), "", "checkpoint/manifest.json"):
        with refused("NOT_FOUND"):
            download(path)
    (server.state / "outputs" / job.job_id / "schedule.csv").write_text("damaged")
    with refused("DATA_LOSS"):
        client.fetch(job.job_id, tmp_path / "run")
    assert not list((tmp_path / "run").iterdir())


def test_a_faulty_problem_is_refused_as_the_command_line_would(server, client, command, tmp_path):
    spec = spec_of(client, tiny_case(tmp_path, parameters={"prise": 1}, cash="pit.tones"))
    status, _, message = command("check problem.yaml")
    before = set(server.state.glob("inputs/*"))
    with refused("INVALID_ARGUMENT") as caught:
        server.stub.SubmitJob(api.SubmitJobRequest(spec=spec))
    assert (status, caught.value.details()) == (2, message.strip())
    rpc_status.from_call(caught.value).details[0].Unpack(faults := BadRequest())
    assert [(each.field, each.description) for each in faults.field_violations] == [
        ("spec.problem", line) for line in message.splitlines()
    ]
    assert set(server.state.glob("inputs/*")) == before


def test_a_flood_of_faults_still_fits_into_a_status(client, tmp_path):
    targets = {f"ç{n}": {"of": f"pit.{'ü' * 90}{n}", "max": 1} for n in range(80)}
    with refused("INVALID_ARGUMENT", "more faults"):
        client.submit(tiny_case(tmp_path, targets=targets))


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"solve": None}, "spec", "has no task"),
        ({"problem": "problem.yml"}, "spec.problem", "Did you mean `problem.yaml`"),
        ({"solve": {"search": {"method": "anealing"}}}, "spec.solve", "Did you mean `annealing`"),
        ({"solve": {"search": {"time_seconds": float("nan")}}}, "spec.solve", "`time` is nan"),
        ({"solve": {"search": {"time_seconds": 1e6}}}, "spec.solve.search.time_seconds", "ends a job after"),
        ({"solve": {"islands": 0}}, "spec.solve", "`islands` is 0"),
        ({"solve": {"islands": 10**6}}, "spec.solve.islands", "limit"),
        ({"solve": {"start": ".."}}, "spec.solve.start", "do not have"),
        ({"solve": None, "evaluation": {"plan": "."}}, "spec.problem", "schedule.csv"),
        ({"solve": None, "study": {}}, "spec.study.kind", "no kind"),
        ({"solve": None, "study": {"kind": "SWEEP"}}, "spec.study", "needs a key"),
        ({"solve": None, "simulation": {}}, "spec.problem", "problem.yaml:"),
        ({"labels": {"": "x"}}, "spec.labels", "keys of 1 to 63"),
    ],
)
def test_a_faulty_option_is_refused_with_its_field(server, client, tmp_path, fields, field, words):
    with refused("INVALID_ARGUMENT") as caught:
        server.stub.SubmitJob(api.SubmitJobRequest(spec=spec_of(client, tiny_case(tmp_path), **fields)))
    rpc_status.from_call(caught.value).details[0].Unpack(faults := BadRequest())
    assert faults.field_violations[0].field == field
    assert words in caught.value.details()


def test_a_fault_that_shows_only_in_the_work_fails_the_job(client, tmp_path):
    job = client.wait(client.submit(pile_case(tmp_path), method="milp").job_id)
    assert (job.state, job.failure.reason, job.attempts) == (Job.FAILED, Failure.BAD_INPUT, 1)
    assert "milp" in job.failure.message


def test_health_reflection_logs_and_metrics(server, client, tmp_path):
    for service in ("", "raymine.v1.JobService"):
        answer = health_pb2_grpc.HealthStub(server.channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == answer.SERVING
    mirror = ProtoReflectionDescriptorDatabase(server.channel)
    assert "raymine.v1.JobService" in mirror.get_services()
    assert mirror.FindFileContainingSymbol("raymine.v1.Job").name == "raymine/v1/job.proto"
    job = client.wait(client.submit(tiny_case(tmp_path), rounds=0).job_id)
    events = [line["event"] for line in server.log(job_id=job.job_id)]
    assert events == ["job queued", "job running", "job process", "job succeeded"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{server.log('serving')[0]['metrics_port']}/metrics") as page:
        text = page.read().decode()
    assert 'raymine_ended_jobs_total{kind="solve",state="succeeded"}' in text
    assert 'raymine_jobs{state="running"} 0.0' in text

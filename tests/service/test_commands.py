"""`raymine submit` and `raymine jobs`, and which files a client sends."""

import json
import socket
from pathlib import Path

import pytest

import raymine
from raymine.examples import NAMES, write_example
from raymine.geostat.deposit import fit_deposit, read_samples
from raymine.geostat.spec import read_spec
from raymine.model.progress import Monitor
from raymine.service.bundle import Bundle
from raymine.simulation.job import simulate_job
from tests.cases import random_case
from tests.islands.cases import pile_case
from tests.marks import slow
from tests.search.small import mine, periods_in
from tests.service.servers import refused, tiny_case
from tests.simulation.conftest import Site


@pytest.fixture
def remote(command, server):
    return lambda line: command(f"{line} --server {server.address}")


@slow
def test_a_job_from_submit_to_delete(remote, tmp_path):
    tiny_case(tmp_path / "case", mine(blocks="../blocks.csv"))
    Path("case/blocks.csv").rename("blocks.csv")
    status, out, err = remote("submit case/problem.yaml --rounds 0 --label by=\x1b[2Jcommand")
    assert (status, len(out.split()), err) == (0, 1, "")
    job_id = out.strip()
    status, out, err = remote(f"jobs watch {job_id}")
    assert (status, err.split()[0], err.split()[-1]) == (0, "queued", "succeeded")
    assert out == remote(f"jobs show {job_id}").out
    assert ["Objective", "35"] in [line.split() for line in out.splitlines()]
    listing = remote("jobs list --limit 1").out
    assert (job_id in listing, "\x1b" in listing + out) == (True, False)
    found = json.loads(remote("jobs list --label by=\x1b[2Jcommand --state succeeded --json").out)
    assert (found["job_id"], found["result"]["plan"]["figures"]["objective"]) == (job_id, 35)
    assert remote(f"jobs fetch {job_id} --out run").status == 0
    assert periods_in(Path("run")) == [1, 0, 1]
    assert remote(f"jobs delete {job_id}").status == 0
    status, _, err = remote(f"jobs show {job_id}")
    assert (status, "There is no job" in err) == (2, True)


@slow
def test_watch_exits_as_the_jobs_own_command_would(remote, server, tmp_path):
    def submit(options):
        return remote(f"submit problem.yaml {options}").out.strip()

    tiny_case(tmp_path, mine(targets={"fleet": {"of": "tonnes", "max": 10}}))
    Path("all.csv").write_text("block,period\n0,1\n1,1\n")
    status, out, _ = remote(f"jobs watch {submit('--evaluate all.csv')}")
    assert (status, "Not feasible" in out) == (3, True)
    pile_case(tmp_path)
    first, second = submit("--time 1"), submit("--time 600")
    assert remote(f"jobs cancel {second}").status == 0
    assert [remote(f"jobs watch {job_id}").status for job_id in (second, first)] == [130, 0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("submit absent.yaml", "absent.yaml: there is no such file"),
        ("submit .", "this is a folder"),
        ("submit problem.yaml --time 1 --rounds 1", "Keep one"),
        ("submit problem.yaml --simulate --time 1", "`--time` does not go with `--simulate`"),
        ("submit problem.yaml --start .", "it has no schedule.csv"),
        ("submit problem.yaml --label north", "`--label north` has no value"),
        (f"submit problem.yaml --seed {2**70}", "cannot be sent"),
        ("jobs list --state runing", "Did you mean `running`?"),
    ],
)
def test_bad_input_gives_status_2(remote, tmp_path, line, words):
    tiny_case(tmp_path)
    status, out, err = remote(line)
    assert (status, out, words in err) == (2, "", True), err


def test_fetching_replaces_no_strangers_files(remote, client, tmp_path):
    job = client.wait(client.submit(tiny_case(tmp_path), rounds=0).job_id)
    Path("schedule.csv").write_text("mine")
    assert remote(f"jobs fetch {job.job_id} --out .").status == 2
    assert Path("schedule.csv").read_text() == "mine"


def test_a_client_finds_its_server_in_the_environment_and_checks_what_grpc_would_choke_on(
    server, monkeypatch, tmp_path
):
    monkeypatch.setenv("RAYMINE_SERVER", server.address)
    with raymine.Client() as client:
        with refused("NOT_FOUND"):
            client.get("any")
        with pytest.raises(TypeError, match="Did you mean `rounds`"):
            client.submit(tiny_case(tmp_path), round=1)
    with pytest.raises(raymine.InputError, match="printable ASCII"):
        raymine.Client(token="s\u00e9same")


def test_a_server_that_is_not_there_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with raymine.Client(address, patience=0.2) as client, refused("UNAVAILABLE", f"{address} cannot be reached"):
            client.get("any")


def sent(path, **options):
    return {each.resolve() for each in Bundle(path, **options).files.values()}


@slow
def test_a_client_sends_exactly_the_files_that_a_problem_reads(tmp_path):
    paths = [random_case(seed, tmp_path / str(seed)) for seed in range(8)]
    paths += [write_example(name, tmp_path / name, "small") for name in NAMES]
    for path in paths:
        path.with_name("private.csv").touch()
        assert sent(path) == set(raymine.load(path).files)
    spec, spot = read_spec(write_example("laterite", tmp_path / "holes").with_name("simulation.yaml"))
    fit_deposit(spec, spot, read_samples(spec, spot, []), [])
    assert sent(spot.path, is_spec=True) == set(spot.inputs.files)


@pytest.mark.parametrize("phase", ["fitting", "simulating", "writing"])
def test_a_simulation_heeds_a_request_to_stop(tmp_path, phase):
    Site(tmp_path).run()
    heard = []

    def listen(progress):
        heard.append(monitor.interrupt.is_set())
        if progress.phase == phase and (progress.done or phase != "simulating"):
            monitor.interrupt.set()

    monitor = Monitor(listen)
    with pytest.raises(KeyboardInterrupt):
        simulate_job(monitor, tmp_path / "spec.yaml", tmp_path / "stopped", 1, None, None, False)
    assert (any(heard), (tmp_path / "stopped").exists()) == (False, False)

"""A head and two workers, each started with `ray start` in a network namespace of its own.

The namespaces are joined by a bridge and have no other route, so nothing can leave them.
"""

import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import raymine
from raymine.cluster.session import make_private_home
from tests.cli.test_process import RAYMINE
from tests.islands.cases import eventually, need_namespaces, pile_case, serial_plan
from tests.marks import slow

ROOT = Path(__file__).parents[2]
HEAD = "10.213.0.1:6379"
TOKEN = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0" * 64}
QUICK = '{"health_check_initial_delay_ms": 0, "health_check_period_ms": 1000}'

pytestmark = slow


class Host:
    """A namespace, which lasts as long as a process that sleeps in it."""

    def __init__(self, number, stack, head=None):
        self.address, self.ray = f"10.213.0.{number}", None
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rh-", dir="/tmp")))
        self.environment = make_private_home(self.folder) | TOKEN
        self.holder = subprocess.Popen(["unshare", "--net", "sleep", "900"])
        stack.callback(self.holder.wait)
        stack.callback(self.holder.kill)
        stack.callback(self.fail)
        eventually(lambda: psutil.Process(self.holder.pid).name() == "sleep")
        if head:
            head.ip(f"link add port{number} master link type veth peer name link netns {self.holder.pid}")
            head.ip(f"link set port{number} up")
        else:
            self.ip("link add link type bridge")
        for command in (f"address add {self.address}/24 dev link", "link set dev link up", "link set lo up"):
            self.ip(command)

    def ip(self, command):
        subprocess.run(self.inside("ip", *command.replace("add link ", "add name link ").split()), check=True)

    def inside(self, *line):
        return ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net", *map(str, line)]

    def start(self, *options, first_on_path=None):
        line = [Path(sys.executable).with_name("ray"), "start", "--block", "--node-ip-address", self.address, *options]
        line += ["--resources", '{"TPU": 0}', "--num-gpus", 0, "--object-store-memory", 10**8]
        paths = [str(first_on_path or ROOT), self.environment["PYTHONPATH"]]
        environment = self.environment | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUNBUFFERED": "1"}
        log = self.folder / "log"
        with log.open("w") as file:
            self.ray = subprocess.Popen(self.inside(*line), env=environment, cwd=self.folder, stdout=file, stderr=file)
        eventually(lambda: "Ray runtime started" in log.read_text() or self.ray.poll() is not None)
        assert self.ray.poll() is None, log.read_text()

    def join(self, **options):
        self.start("--address", HEAD, "--num-cpus", 1, **options)

    def fail(self):
        if self.ray and self.ray.poll() is None:
            for process in [*psutil.Process(self.ray.pid).children(recursive=True), self.ray]:
                with suppress(psutil.Error):
                    process.kill()
            self.ray.wait()
            self.ray = None

    def popen(self, *line, **pipes):
        return subprocess.Popen(self.inside(*line), env=self.environment, cwd=self.folder, **pipes)


@pytest.fixture(scope="module")
def hosts():
    need_namespaces()
    with ExitStack() as stack:
        head = Host(1, stack)
        options = ["--num-cpus", 0, "--include-dashboard=false", "--temp-dir", head.folder, "--system-config", QUICK]
        head.start("--head", *options)
        yield head, Host(2, stack, head), Host(3, stack, head)


def refusal(host, path, address=HEAD):
    line = [*RAYMINE, "solve", path, "--out", path.parent / "run", "--address", address]
    child = host.popen(*line, stderr=subprocess.PIPE, text=True)
    try:
        errors = child.communicate(timeout=120)[1]
    finally:
        child.kill()
    assert child.returncode == 2, errors
    assert "Traceback" not in errors
    assert not (path.parent / "run").exists()
    return errors


def test_a_cluster_that_never_gets_a_cpu_leaves_the_work_to_the_driver(hosts, tmp_path):
    line = [*RAYMINE, "solve", pile_case(tmp_path), "--out", tmp_path / "run", "--rounds", 0, "--address", HEAD]
    with hosts[0].popen(*line, stderr=subprocess.PIPE, text=True) as child:
        errors = child.communicate()[1]
    assert child.returncode == 0, errors
    assert "has no CPU yet. It was asked for 4," in errors
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["islands"], summary["feasible"]) == (4, True)
    assert f"The Ray cluster at {HEAD} gave no worker in time, so one core here did all the work." in summary["notes"]


OCCUPY = f"""
from raymine.cluster.pool import open_pool
with open_pool(1, "{HEAD}"):
    print("busy", flush=True)
    input()
"""


def test_a_cluster_without_a_free_cpu_is_too_small_if_it_does_not_grow(hosts, tmp_path):
    head, pipes = hosts[0], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    hosts[1].join()
    try:
        with head.popen(sys.executable, "-c", OCCUPY, **pipes) as other:
            assert other.stdout.readline() == "busy\n"
            assert "is too small: of its 1 CPUs none is free" in refusal(head, pile_case(tmp_path))
            print(file=other.stdin)
    finally:
        hosts[1].fail()


def test_a_host_that_does_not_answer_is_named(hosts, tmp_path):
    hosts[2].ip("link set dev link down")
    try:
        assert "10.213.0.3:6379 cannot be reached" in refusal(hosts[0], pile_case(tmp_path), "10.213.0.3:6379")
    finally:
        hosts[2].ip("link set dev link up")


def test_another_version_on_a_worker_is_named(hosts, tmp_path):
    source = shutil.copytree(ROOT / "raymine", tmp_path / "other" / "raymine") / "__init__.py"
    source.write_text(source.read_text().replace(raymine.__version__, "0.0.7"))
    hosts[1].join(first_on_path=tmp_path / "other")
    try:
        assert "its host 10.213.0.2 has version 0.0.7" in refusal(hosts[0], pile_case(tmp_path))
    finally:
        hosts[1].fail()


# It says when its actors are at work, and waits at the next round until the test has done its part.
DRIVER = f"""
import pickle, shutil, sys, pathlib, ray, raymine
from raymine.cluster.pool import open_pool
from tests.islands.cases import decisions, eventually, searched
problem = raymine.load(sys.argv[1])
shutil.rmtree(pathlib.Path(sys.argv[1]).parent)  # the workers have no use for the files
with open_pool(3, "{HEAD}") as pool:
    actors, stages = pool._queue.slots[:3], [(0.0, 1), (0.3, 2), (0.6, 1)]
    def listen(progress):
        if stages and progress.phase == "searching" and progress.done >= stages[0][0]:
            count = stages.pop(0)[1]
            print(count, flush=True)
            input()
            eventually(lambda: sum(node["Alive"] for node in ray.nodes()) == 1 + count)  # Ray has noticed
            eventually(lambda: sum(each.is_ready for each in actors) >= count)
    result = searched(problem, pool, listen, rounds=10)
pathlib.Path(sys.argv[2]).write_bytes(pickle.dumps((decisions(result.plan), result.notes)))
"""


def test_the_plan_is_the_same_when_a_host_joins_late_and_another_is_lost(hosts, tmp_path):
    head, early, late = hosts
    path = pile_case(tmp_path / "case")
    expected = serial_plan(raymine.load(path), 3, 10)
    early.join()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with head.popen(sys.executable, "-c", DRIVER, path, tmp_path / "result", **pipes) as driver:
        try:
            for count, event in ((1, lambda: None), (2, late.join), (1, early.fail)):
                assert driver.stdout.readline() == f"{count}\n"
                event()
                print(file=driver.stdin, flush=True)
            assert driver.wait(timeout=300) == 0
            assert driver.stdout.read() == ""  # Ray's notice of the lost host stays off the caller's output
        finally:
            driver.kill()
    plan, notes = pickle.loads((tmp_path / "result").read_bytes())
    assert plan == expected
    assert notes == ("A worker was lost on the way, and its work was done again.",)


@contextmanager
def listening():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.parametrize("address", ["auto", "ray://127.0.0.1:10001", "127.0.0.1", "127.0.0.1:port", ":6379"])
def test_an_address_is_a_host_and_a_port(address, tmp_path):
    with pytest.raises(raymine.InputError, match="Give the Ray head's HOST:PORT"):
        raymine.solve(pile_case(tmp_path), address=address)


def test_a_closed_port_and_a_server_that_is_not_ray_are_refused(tmp_path):
    path = pile_case(tmp_path)
    with listening() as address:
        line = [*RAYMINE, "solve", path, "--out", tmp_path / "run", "--address", address]
        done = subprocess.run(line, capture_output=True, text=True, timeout=120, env=os.environ | TOKEN)
    assert done.returncode == 2
    assert "cannot be joined" in done.stderr
    with pytest.raises(raymine.InputError, match=r"cannot be reached \(Connection refused\)"):
        raymine.solve(path, address=address)

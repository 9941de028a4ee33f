"""The Compose file's own commands, each in namespaces of its own in place of a container.

They share a bridge and have no other route, so nothing can leave them.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from ruamel.yaml import YAML

from tests.cluster.test_cluster import Host
from tests.islands.cases import eventually, need_namespaces, pile_case
from tests.marks import slow
from tests.service.certificates import write_certificates

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = YAML(typ="safe").load(DEPLOY / "compose.yaml")
ENTER = 'mount --bind hosts /etc/hosts && mount -t tmpfs none /run && cp -r secrets /run && hostname "$0" && exec "$@"'

pytestmark = slow


class Container:
    def __init__(self, name, host, names, secrets):
        self.name, self.host, self.service = name, host, COMPOSE["services"][name]
        (host.folder / "ray_bootstrap_config.yaml").unlink()  # the script must write it
        (host.folder / "hosts").write_text(names)
        (host.folder / "secrets").mkdir()
        for secret in self.service.get("secrets", ()):
            shutil.copy(secrets.parent / COMPOSE["secrets"][secret]["file"], host.folder / "secrets" / secret)
        path = os.pathsep.join(map(str, [DEPLOY, Path(sys.executable).parent, os.environ["PATH"]]))
        host.environment = {key: host.environment[key] for key in ("HOME", "PYTHONPATH", "RAYMINE_CACHE")}
        host.environment |= {"PATH": path, **self.service.get("environment", {})}
        host.environment["RAY_TMPDIR"] = "/run"  # which is private; in a shared folder two hosts race for a socket

    def _popen(self, line, **pipes):
        walls = ["unshare", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"]
        return self.host.popen(*walls, "sh", "-c", ENTER, self.name, *line, **pipes)

    def start(self, stack):
        size = self.service.get("shm_size", "64mb").removesuffix("b")
        line = ["sh", "-c", f'mount -t tmpfs -o size={size} none /dev/shm && exec "$@"', "sh", *self.service["command"]]
        with (self.host.folder / "log").open("w") as log:
            self.process = self._popen(line, stdout=log, stderr=log)
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)
        stack.callback(lambda: print(self.name, self.log()))

    def log(self):
        return "".join(path.read_text() for path in self.host.folder.glob("*log"))

    def read_store(self):
        """The folder and the bytes of its Ray's object store."""
        lines = (each.as_dict(["cmdline"])["cmdline"] for each in psutil.Process(self.process.pid).children(True))
        (raylet,) = (line for line in lines if line and line[0].endswith("/raylet"))
        options = dict(word.partition("=")[::2] for word in raylet)
        return options["--plasma_directory"], int(options["--object_store_memory"])

    def wait_for(self, words):
        eventually(lambda: words in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None

    def run(self, *line):
        process = self._popen(line, stdout=subprocess.PIPE, text=True)
        try:
            out = process.communicate(timeout=180)[0]
        finally:
            process.kill()
        assert process.returncode == 0
        return out


def test_the_compose_files_commands_solve_a_job_on_the_cluster_and_track_it(tmp_path):
    need_namespaces()
    write_certificates(secrets := tmp_path / "secrets")
    for name in ("token", "ray-token"):
        (secrets / name).write_text(os.urandom(32).hex() + "\n")
    with ExitStack() as stack:
        hosts = {}
        for number, name in enumerate(COMPOSE["services"], 1):
            hosts[name] = Host(number, stack, next(iter(hosts.values()), None))
        names = "127.0.0.1 localhost\n" + "".join(f"{host.address} {name}\n" for name, host in hosts.items())
        containers = {name: Container(name, host, names, secrets) for name, host in hosts.items()}
        for container in containers.values():
            container.start(stack)
        service = containers["service"]
        service.wait_for('"serving"')
        service.run(*service.service["healthcheck"]["test"][1:])
        for name, container in containers.items():
            container.wait_for("Uvicorn running" if name == "mlflow" else "Ray runtime started")
            if name != "mlflow":
                assert container.read_store() == ("/dev/shm", pytest.approx(0.9 * 4 * 2**30))

        def ask(*line):
            link = "--server localhost:50051 --tls-ca /run/secrets/ca.crt --token-file /run/secrets/token"
            return service.run("raymine", *line, *link.split()).strip()

        job_id = ask("submit", pile_case(tmp_path / "case"), "--rounds", 2)
        ask("jobs", "watch", job_id)
        job = json.loads(ask("jobs", "show", job_id, "--json"))
        assert job["result"]["plan"]["islands"] == 2  # the worker's CPUs
        assert not [note for note in job["result"]["notes"] if "Ray" in note]
        page = f"http://mlflow:5000/api/2.0/mlflow/runs/get?run_id={job['mlflow_run_id']}"
        read = f"import urllib.request as web; print(web.urlopen({page!r}).read().decode())"
        run = json.loads(service.run("python", "-c", read))["run"]
        metrics = {metric["key"]: metric["value"] for metric in run["data"]["metrics"]}
        assert metrics["npv.mean"] == job["result"]["plan"]["figures"]["npv"]["mean"]
        kept = [json.dumps(run).encode(), service.log().encode(), (hosts["mlflow"].folder / "mlflow.db").read_bytes()]
        for name in ("token", "ray-token"):
            assert not [text for text in kept if (secrets / name).read_bytes().strip() in text]


def test_rays_ports_are_never_published_and_nothing_runs_as_root():
    published = {name: service["ports"] for name, service in COMPOSE["services"].items() if "ports" in service}
    assert published == {"service": ["50051:50051"], "mlflow": ["127.0.0.1:5000:5000"]}
    assert "\nUSER 10001" in (DEPLOY / "Dockerfile").read_text()
    objects = [each for path in DEPLOY.glob("kubernetes/*") for each in YAML(typ="safe").load_all(path)]
    services = [each["spec"] for each in objects if each["kind"] == "Service"]
    assert sorted((port["port"], "type" in own) for own in services for port in own["ports"]) == [
        (5000, False),
        (50051, False),
    ]
    (cluster,) = (each["spec"] for each in objects if each["kind"] == "RayCluster")
    sets = [each["spec"] for each in objects if each["kind"] == "StatefulSet"]
    for owner in (*sets, cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        assert owner["template"]["spec"]["securityContext"]["runAsNonRoot"]
        assert owner["template"]["metadata"]["labels"]["app.kubernetes.io/part-of"] == "raymine"  # the policy's mark


def test_rays_autoscaler_reads_the_cluster_as_growing_from_no_workers():
    from ray.autoscaler._private.kuberay.autoscaling_config import _derive_autoscaling_config_from_ray_cr

    cluster = YAML(typ="safe").load(DEPLOY / "kubernetes" / "ray.yaml")
    cluster["metadata"]["namespace"] = "default"
    config = _derive_autoscaling_config_from_ray_cr(cluster)
    workers = config["available_node_types"]["islands"]
    assert cluster["spec"]["enableInTreeAutoscaling"]
    assert (workers["min_workers"], workers["max_workers"], workers["resources"]["CPU"]) == (0, 64, 4)
    assert config["available_node_types"][config["head_node_type"]]["resources"]["CPU"] == 0


def test_each_pods_object_store_fills_most_of_its_shared_memory():
    cluster = YAML(typ="safe").load(DEPLOY / "kubernetes" / "ray.yaml")["spec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = group["template"]["spec"]
        (mount,) = (each for each in pod["containers"][0]["volumeMounts"] if each["mountPath"] == "/dev/shm")
        (volume,) = (each["emptyDir"] for each in pod["volumes"] if each["name"] == mount["name"])
        shared = int(volume["sizeLimit"].removesuffix("Gi")) * 2**30
        assert volume["medium"] == "Memory"
        assert 0.85 * shared < int(group["rayStartParams"]["object-store-memory"]) <= 0.9 * shared

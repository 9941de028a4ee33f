"""Ray's own autoscaler, which starts its fake hosts on the loopback of a network namespace that has no route out.

`ray.cluster_utils.AutoscalingCluster` is not used, since it stops every Ray on the machine.
"""

import json
import pickle
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

import raymine
from raymine.cluster.session import LOOPBACK
from tests.cluster.test_cluster import Host
from tests.islands.cases import need_namespaces, pile_case, serial_plan
from tests.marks import longest, slow

HEAD, HEAD_ID = "127.0.0.1:6379", "f" * 51 + "00000"
CONFIG = {
    "cluster_name": "test",
    "max_workers": 2,
    "idle_timeout_minutes": 0.03,
    "provider": {
        "type": "external",  # the type `fake_multinode` needs a file that Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "gcs_address": HEAD,
        "head_node_id": HEAD_ID,
        "launch_multiple": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    },
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{f"{stage}_commands": [] for stage in ("setup", "head_setup", "worker_setup")},
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "TPU": 0, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 2,
        },
    },
}

# What the drivers below begin with. They pause the autoscaler, so that hosts come only when the test is ready for them.
PRELUDE = f"""
import contextlib, os, pickle, signal, subprocess, sys, psutil, ray, raymine
from ray.autoscaler.v2.sdk import get_cluster_status
from raymine.cluster.capacity import count_cpus
from raymine.cluster.pool import open_pool
from tests.islands.cases import decisions, eventually, searched
HEAD, autoscaler = "{HEAD}", psutil.Process(int(sys.argv[1]))
def count_demand():
    demands = get_cluster_status(HEAD).resource_demands
    kinds = *demands.ray_task_actor_demand, *demands.cluster_constraint_demand
    return sum(each.count * each.bundle["CPU"] for kind in kinds for each in kind.bundles_by_count)
"""

pytestmark = slow


def list_names(process):
    """The last parts of the paths on its command line. A process that has ended has none."""
    return [Path(word).name for word in process.as_dict(["cmdline"])["cmdline"] or ()]


@pytest.fixture(scope="module")
def run_driver():
    need_namespaces()
    with ExitStack() as stack:
        host = Host(1, stack)
        host.ip("link delete dev link")
        host.address = "127.0.0.1"
        host.environment |= LOOPBACK
        (config := host.folder / "autoscaling.json").write_text(json.dumps(CONFIG))
        drivers = host.environment
        host.environment = drivers | {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
        host.environment |= {"RAY_enable_autoscaler_v2": "1"}
        host.environment |= {"RAY_CLOUD_INSTANCE_ID": HEAD_ID, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID}
        options = ["--num-cpus", 0, "--include-dashboard=false", "--temp-dir", host.folder]
        host.start("--head", *options, "--autoscaling-config", config)
        host.environment = drivers
        logs = host.folder / "session_latest" / "logs"
        stack.callback(lambda: print(*(path.read_text()[-5000:] for path in logs.glob("monitor.*"))))
        children = psutil.Process(host.ray.pid).children()
        (autoscaler,) = (each for each in children if "monitor.py" in list_names(each))

        def run(script, *arguments):
            line = sys.executable, "-c", PRELUDE + script, autoscaler.pid, *arguments
            with host.popen(*line, stdout=subprocess.PIPE) as driver:
                try:
                    out = driver.communicate(timeout=300)[0]
                finally:
                    driver.kill()
                    autoscaler.resume()
            assert driver.returncode == 0
            return pickle.loads(out)

        yield run


ENDINGS = """
autoscaler.suspend()
ray.init(HEAD, log_to_driver=False)  # this link outlasts the pools, so its end cannot be what withdraws their demand
asked = []
for workers, end in ((None, lambda: None), (3, lambda: 1 / 0), (2, lambda: signal.raise_signal(signal.SIGINT))):
    with contextlib.suppress(ZeroDivisionError, KeyboardInterrupt), open_pool(workers) as pool:
        asked.append(eventually(lambda: count_demand() >= pool.workers and count_demand(), 30))
        end()
    eventually(lambda: count_demand() == 0, 30)
hold = f"from raymine.cluster.pool import open_pool\\nwith open_pool(5, '{HEAD}'): input()"
with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE) as other, open_pool(2):
    asked.append(eventually(lambda: count_demand() >= 7 and count_demand(), 60))
    other.kill()
    asked.append(eventually(lambda: count_demand() < 7 and count_demand(), 60))
eventually(lambda: count_demand() == 0, 30)
pickle.dump(asked, sys.stdout.buffer)
"""


def test_jobs_demands_add_up_and_each_ends_with_its_job_however_that_ends(run_driver):
    assert run_driver(ENDINGS) == [4, 3, 2, 7, 2]


FROM_ZERO = """
from raymine.cluster.executor import ActorSlot
autoscaler.suspend()
cpus, busy = [], set()
with open_pool(2, HEAD) as pool:
    actors = [slot for slot in pool._queue.slots if isinstance(slot, ActorSlot)]
    def listen(progress):
        if progress.phase == "searching" and progress.done >= 0.3 and not cpus:
            cpus.append(count_cpus().total)
            autoscaler.resume()
            eventually(lambda: all(slot.is_ready for slot in actors))
            cpus.append(count_cpus().total)
        busy.update(slot for slot in actors if slot.task)
    result = searched(raymine.load(sys.argv[2]), pool, listen, rounds=10)
ray.init(HEAD, log_to_driver=False)
eventually(lambda: count_cpus().total == 0, 60)
pickle.dump((cpus, len(busy), decisions(result.plan), result.notes), sys.stdout.buffer)
"""


def test_a_search_starts_without_workers_uses_those_that_come_and_lets_them_go(run_driver, tmp_path):
    path = pile_case(tmp_path)
    expected = serial_plan(raymine.load(path), 2, 10)
    assert run_driver(FROM_ZERO, path) == ([0, 2], 2, expected, ())


WRONG_BUILD = """
from raymine.cluster import executor
executor.build_id, executor.PARAMETERS = lambda: "version 0.0.7", executor.PARAMETERS._replace(most_wrong_hosts=1)
with open_pool(1, HEAD) as pool:
    eventually(lambda: not pool._queue.slots[0].is_alive(), 60)
    eventually(lambda: (count_demand(), count_cpus().total) == (0, 0), 60)
    pickle.dump((list(pool.map(pow, 2, [3])), pool.notes), sys.stdout.buffer)
"""


@longest
def test_hosts_with_another_build_are_not_asked_for_without_end(run_driver):
    results, (left_out, alone) = run_driver(WRONG_BUILD)
    assert results == [8]
    assert "was left out" in left_out
    assert "gave no worker" in alone


BUSY = """
ray.init(HEAD, log_to_driver=False)
with open_pool(1, HEAD) as first:
    eventually(lambda: first._queue.has_had_actor and count_cpus() == (1, 0))
    with open_pool(1, HEAD) as second:
        eventually(lambda: second._queue.has_had_actor)
        pickle.dump((count_cpus().total, second.notes), sys.stdout.buffer)
"""


@longest
def test_a_busy_cluster_grows_for_another_job(run_driver):
    assert run_driver(BUSY) == (2, [])

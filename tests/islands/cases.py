"""A problem for islands, the plan that they must reach without Ray, and ways to look at processes."""

import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

from raymine.cluster.executor import DriverSlot, TaskQueue
from raymine.cluster.pool import WorkerPool
from raymine.islands import time_slices
from raymine.methods import choose
from raymine.model.progress import Monitor
from raymine.solver import Options, optimise
from tests.marks import NO_NAMESPACES
from tests.methods.cases import pit_blocks
from tests.search.small import mine, small_case


def pile_case(folder, price=12):
    """Too large to be solved to the optimum, so that every round leaves its mark on the plan."""
    pit = mine(
        attributes={"tonnes": "t", "metal": "t * g"},
        materials={"rock": {"to": ["mill", "pile", "dump"], "clusters": 5, "by": ["g"]}},
        cash="-1.5 * tonnes",
        targets={"fleet": {"of": "tonnes", "max": 420}},
    )
    nodes = {
        "mill": {"cash": f"{price} * metal - 6 * tonnes", "capacity": {"tonnes": 150}, "overflow": "pile"},
        "pile": {"stockpile": {"to": ["mill"]}, "cash": "-0.5 * tonnes"},
        "dump": {},
    }
    return small_case(folder, pit_blocks(1, (5, 8, 9)), nodes, pit, periods=8, discount_rate=0.15)


@contextmanager
def without_ray(islands):
    """A pool whose every call is run by the driver."""
    queue = TaskQueue(driver_always_works=True)
    DriverSlot(queue).start()
    try:
        yield WorkerPool(islands, 1, queue)
    finally:
        queue.close()


def patch_time_slices(monkeypatch, **values):
    monkeypatch.setattr(time_slices, "PARAMETERS", time_slices.PARAMETERS._replace(**values))


def searched(problem, pool, listener=None, method="auto", **options):
    return optimise(problem, Options(search=choose(method, {}), **options), Monitor(listener), pool)


def decisions(plan):
    return [np.asarray(each).tolist() for each in (plan.period, plan.destination, plan.policy, plan.shares)]


def serial_plan(problem, islands, rounds):
    with without_ray(islands) as pool:
        return decisions(searched(problem, pool, rounds=rounds).plan)


def eventually(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def worker_process(ancestor=None, title="ray::Worker.serve_call"):
    """A descendant that is an actor, by default in a call, or None."""
    for process in psutil.Process(ancestor).children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()).startswith(title):
                return process
    return None


def are_gone(processes):
    def is_alive(process):
        with suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return not any(map(is_alive, processes))


def need_namespaces():
    try:
        done = subprocess.run(["unshare", "--net", "ip", "link", "set", "lo", "up"], capture_output=True, text=True)
    except OSError as error:
        pytest.skip(f"network {NO_NAMESPACES}: {error}")
    if done.returncode:
        pytest.skip(f"network {NO_NAMESPACES}: {done.stderr.strip()}")

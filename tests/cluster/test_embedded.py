"""Faults on a real embedded Ray."""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

import raymine
import raymine.run
from raymine.analysis import evaluate
from raymine.cluster.pool import open_pool
from raymine.islands.parallel_evaluation import make_farm
from raymine.methods import annealing
from raymine.methods.auto import Auto
from tests.cli.test_process import RAYMINE, allow_interrupts
from tests.islands.cases import (
    are_gone,
    decisions,
    eventually,
    need_namespaces,
    patch_time_slices,
    pile_case,
    searched,
    serial_plan,
    worker_process,
)
from tests.marks import slow
from tests.search.small import bench, mine, small_case

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return raymine.load(pile_case(tmp_path_factory.mktemp("case")))


@pytest.fixture(scope="class")
def pool():
    """The driver and one actor. Afterwards no process is left and the environment is as it was."""
    before, others = dict(os.environ), psutil.Process().children(recursive=True)
    with open_pool(2) as pool:
        eventually(lambda: pool.slots == 2)
        yield pool
        own = [process for process in psutil.Process().children(recursive=True) if process not in others]
    assert len(own) > 3
    assert are_gone(own)
    assert not [name for name, _ in os.environ.items() ^ before.items() if not name.startswith(("PYTEST", "KMP"))]


class Saboteur:
    """Signals the actor once, in the middle of a task. It holds up the run until the actor is ready for one."""

    def __init__(self, pool, number):
        self.pool, self.number, self.victim, self.moves = pool, number, None, 0
        self.thread = threading.Thread(target=self.strike, daemon=True)

    def __call__(self, progress):
        if progress.phase == "searching" and not self.thread.ident:
            eventually(lambda: self.pool.slots == 2)
            self.process = eventually(lambda: worker_process(title="ray::Worker"))
            self.thread.start()
        if not self.victim:
            self.moves = progress.moves

    def strike(self):
        actor, victim = self.pool._queue.slots[-1], self.process
        while not self.victim:
            eventually(lambda: actor.task)
            victim.suspend()
            threading.Event().wait(0.1)
            if actor.task:
                victim.send_signal(self.number)
                self.victim = victim
            else:
                victim.resume()


@slow
def test_a_ray_that_hangs_as_it_starts_is_noted_and_ended(monkeypatch):
    monkeypatch.setattr("raymine.cluster.session.START_SECONDS", 0.5)
    monkeypatch.setattr("raymine.cluster.session._END_SECONDS", 0.5)
    others = psutil.Process().children()
    with open_pool(2) as pool:
        (head,) = (process for process in psutil.Process().children() if process not in others)
        head.suspend()
        assert list(pool.map(max, 1, [0, 2])) == [1, 2]
        assert "Ray had not started after 0.5 s" in eventually(lambda: pool.notes)[0]
    assert are_gone([head])


def describe(shared, item):
    threading.Event().wait(0.05)
    if item < 0:
        raise raymine.InputError("no such item")
    return os.getpid(), shared.flags.writeable, shared.flags.owndata, shared[item]


class TestInProcess:
    def test_calls_are_spread_and_the_data_is_shared_unchanged(self, pool):
        results = list(pool.map(describe, np.arange(1e5), range(30)))
        assert [result[-1] for result in results] == list(range(30))
        assert {result[1:3] for result in results if result[0] != os.getpid()} == {(True, False)}
        for _ in range(2):
            with pytest.raises(raymine.InputError, match="no such item"):
                list(pool.map(describe, np.arange(1e5), [-1, -1]))

    @slow
    def test_a_farmed_valuation_equals_the_serial_one(self, pool, tmp_path, monkeypatch):
        grades = np.random.default_rng(0).lognormal(size=(110, 12)).round(2).tolist()
        nodes = {
            "pile": {"stockpile": {"to": ["mill"], "reclaim": "per_scenario", "lag": 0}},
            "mill": {"cash": "9 * metal", "targets": {"feed": {"of": "metal", "max": 40, "penalty": 20}}},
        }
        path = small_case(tmp_path, bench(*grades), nodes, mine("pile", holdout=40), periods=5, discount_rate=0.1)
        problem = raymine.load(path)
        plan = raymine.solve(problem, rounds=0).plan
        plan.scenario_shares.clear()
        farm, pieces = make_farm(pool, pool.keep(problem)), []
        counting = farm._replace(spread=lambda work, parts: pieces.append(len(parts)) or farm.spread(work, parts))
        serial = evaluate.evaluate_plan(problem, plan, "", counting)
        assert pieces == []  # small work is not farmed
        monkeypatch.setattr(evaluate, "_LEAST_FARMED", 0)
        eventually(lambda: pool.slots == 2)
        farmed = evaluate.evaluate_plan(problem, plan, "", counting)
        assert pieces == [3, 2, 2, 2]
        assert farmed.summary() == serial.summary()
        for own, theirs in ((farmed, serial), (farmed.holdout, serial.holdout)):
            np.testing.assert_equal(own.profiles, theirs.profiles)
            np.testing.assert_equal(vars(own.detail), vars(theirs.detail))

    @pytest.mark.parametrize("teams", [False, True], ids=["apart", "team"])
    @slow
    def test_a_killed_workers_round_is_run_again(self, teams, pool, problem, monkeypatch):
        patch_time_slices(monkeypatch, least_team_decisions=0 if teams else 10**9)
        saboteur = Saboteur(pool, signal.SIGKILL)
        result = searched(problem, pool, saboteur, rounds=6)
        assert are_gone([saboteur.victim])
        assert any("A worker was lost" in note for note in result.notes)
        assert decisions(result.plan) == serial_plan(problem, 2, 6)

    @pytest.mark.parametrize("teams", [False, True], ids=["apart", "team"])
    @slow
    def test_the_others_do_not_wait_for_an_island_that_has_stalled(self, teams, pool, problem, monkeypatch):
        monkeypatch.setattr(Auto, "is_short_of_time", lambda *_: teams)
        if teams:
            monkeypatch.setattr(annealing, "count_longest_cycle", lambda context: np.inf)
        searched(problem, pool, lambda _: eventually(lambda: pool.slots == 2), rounds=0)  # loads the kernels
        saboteur = Saboteur(pool, signal.SIGSTOP)
        try:
            result = searched(problem, pool, saboteur, seconds=6)
            assert saboteur.victim.status() == psutil.STATUS_STOPPED
        finally:
            saboteur.victim.resume()
        assert result.feasible
        assert result.history[-1].moves > 2 * saboteur.moves


def running(path, out, *options):
    """A solve on two islands, once its actor is at work and a few rounds are saved."""
    line = [*RAYMINE, "solve", path, "--out", out, "--islands", "2", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    child = subprocess.Popen(line, preexec_fn=allow_interrupts, start_new_session=True, **pipes)
    try:
        eventually(lambda: child.poll() is not None or (worker_process(child.pid) and list(out.glob("*/island-1-*"))))
        assert child.poll() is None, child.stderr.read()
        return child, psutil.Process(child.pid).children(recursive=True)
    except BaseException:
        child.kill()
        raise


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
@slow
def test_an_interrupt_writes_the_best_plan_and_leaves_nothing(number, tmp_path):
    path, out = pile_case(tmp_path), tmp_path / "run"
    child, processes = running(path, out, "--time", "60")
    os.killpg(child.pid, number)  # as a terminal does
    _, errors = child.communicate(timeout=120)
    assert child.returncode == 130
    assert errors.splitlines()[-1] == "Interrupted: this is the best plan so far."
    *progress, walls, _ = errors.splitlines()
    assert all(re.match(r" *[\d.]+ s  ", line) for line in progress), errors
    assert walls.startswith("Warning: The cones of blocks mined in pit leave the model's sides"), errors
    assert are_gone(processes)
    assert raymine.evaluate(path, out).objective > 0


@slow
def test_a_killed_driver_leaves_nothing_and_resumes_from_its_last_round(tmp_path):
    path, out = pile_case(tmp_path), tmp_path / "run"
    child, processes = running(path, out, "--rounds", "1000000")
    folder = Path(next(each for each in processes if "raymine.cluster.head" in each.cmdline()).cwd())
    child.kill()
    child.communicate()
    eventually(lambda: are_gone(processes))
    assert not folder.exists()
    begun = max(int(file.name.split("-")[3]) for file in out.glob("checkpoint/island-*"))
    progress = []
    resumed = raymine.run.solve_job(
        raymine.run.Monitor(progress.append), path, raymine.run.Job(rounds=begun + 1, out=out, resume=True)
    )
    assert next(each.done for each in progress if each.phase == "searching") >= (begun - 1) / (begun + 1)
    assert decisions(resumed.plan) == serial_plan(raymine.load(path), 2, begun + 1)


SOLVE_AND_LIST = """
import pickle, sys, psutil, ray, raymine  # a caller may have imported Ray already
from raymine.cluster.pool import open_pool
from tests.islands.cases import eventually, searched
with open_pool(3) as pool:
    searched(raymine.load(sys.argv[1]), pool, lambda _: eventually(lambda: pool.slots > 1), rounds=2)
    bound = [each.laddr.ip for each in psutil.net_connections() if each.status in ("LISTEN", "NONE")]
pickle.dump((bound, pool.notes), sys.stdout.buffer)
"""


@slow
def test_an_embedded_run_neither_listens_nor_connects_beyond_loopback(tmp_path):
    need_namespaces()
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    trace, home = tmp_path / "trace", tmp_path / "home"
    home.mkdir()
    watch = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto,sendmsg,sendmmsg", "-o", trace]
    line = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *watch]
    line += [sys.executable, "-c", SOLVE_AND_LIST, pile_case(tmp_path)]
    environment = {**os.environ, "HOME": str(home), "RAYMINE_CACHE": str(raymine.jit.cache_folder())}
    done = subprocess.run(line, capture_output=True, cwd=ROOT, env=environment, timeout=600)
    assert done.returncode == 0, done.stderr.decode()
    bound, notes = pickle.loads(done.stdout)
    loopback, calls = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}, trace.read_text()
    tried = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', calls))
    assert len(bound) >= 4
    assert set(bound) <= loopback
    assert tried
    assert tried <= loopback
    assert "htons(53)" not in calls  # no name is looked up
    assert (notes, list(home.iterdir())) == ([], [])


IN_A_SESSION = """
import contextlib, os, sys, psutil, raymine.run
from raymine.cluster import session
from tests.islands.cases import decisions, serial_plan
with contextlib.closing(session.EmbeddedRay(2)) as head:
    os.environ.update(session.QUIET | head.settings)
    import ray
    ray.init(head.await_address())
    heads = psutil.Process().children()
    seen = []
    monitor = raymine.run.Monitor(lambda now: now.phase == "valuing" and seen.extend(psutil.Process().children()))
    result = raymine.run.solve_job(monitor, sys.argv[1], raymine.run.Job(rounds=2))
    assert set(seen) == set(heads), "it started a Ray of its own"
    assert (result.islands, result.notes) == (2, result.warnings), result.notes
    assert decisions(result.plan) == serial_plan(raymine.load(sys.argv[1]), 2, 2)
    assert ray.get(ray.remote(num_cpus=2)(lambda: "still here").remote(), timeout=60) == "still here"
    ray.shutdown()
"""


@slow
def test_a_callers_session_is_used_and_left_running_with_its_cores_free(tmp_path):
    line = [sys.executable, "-c", IN_A_SESSION, pile_case(tmp_path)]
    done = subprocess.run(line, capture_output=True, text=True, cwd=ROOT, timeout=600)
    assert done.returncode == 0, done.stderr

"""A planner's work on Windows, with real processes, consoles and file locks, in folders with Cyrillic names."""

import ctypes
import hashlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import raymine
from raymine.cli.main import main
from raymine.cluster.pool import open_pool
from raymine.examples import write_example
from raymine.jit import cache_folder
from raymine.model.fingerprint import file_hashes
from raymine.model.progress import Monitor
from raymine.platforms import end_with_descendants
from raymine.run import Job, options_for
from raymine.solver import optimise
from tests.marks import longest
from tests.mlflow_store import eventually

RAYMINE = [sys.executable, "-m", "raymine"]
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
PROBLEM = "карьер/problem.yaml"
SAMPLES = Path(__file__).parents[1] / "stored" / "samples" / "0.1.0"


@pytest.fixture(scope="module", autouse=True)
def home(tmp_path_factory):
    """The current folder and the user's data folder. Only the compiled kernels are kept outside it."""
    folder = tmp_path_factory.mktemp("w") / "Иван Петров"
    write_example("copper-gold", folder / "карьер", "small")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("RAYMINE_CACHE", str(cache_folder()))
        patch.setenv("WIN_PD_OVERRIDE_LOCAL_APPDATA", str(folder))
        for name in ("RAYMINE_NO_TRACKING", "RAYMINE_CORES", "PYTHONUTF8", "PYTHONIOENCODING"):
            patch.delenv(name, raising=False)
        yield folder


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a command in this process, since under Wine a new one takes seconds to import the engine."""

    def run_command(line, *more, status=0):
        monkeypatch.setattr(sys, "argv", ["raymine", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run_command


@contextmanager
def in_console(line):
    """A command in a console of its own, as a planner would start it."""
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # children inherit a request to ignore Ctrl-C
    with subprocess.Popen([*RAYMINE, *line.split()], creationflags=subprocess.CREATE_NO_WINDOW, **PIPES) as child:
        try:
            yield child
        finally:
            end_with_descendants(child)


def list_survivors(processes):
    """Those that do not end. Wine starts its desktop as a child of whichever process first needs one."""
    own = []
    for process in processes:
        with suppress(psutil.Error):
            own += [process] * ("/desktop" not in process.cmdline())
    return [process.cmdline() for process in psutil.wait_procs(own, timeout=30)[1]]


def press_ctrl_c(child):
    """Returns the command's output, once it and all that it started have ended."""
    helpers = psutil.Process(child.pid).children(recursive=True)
    line = [sys.executable, Path(__file__).with_name("console.py"), str(child.pid)]
    subprocess.run(line, check=True, creationflags=subprocess.CREATE_NO_WINDOW, **PIPES)
    out, err = child.communicate(timeout=120)
    assert not list_survivors(helpers)
    assert "Traceback" not in err
    return out, err


def has_actor(child):
    """Whether a process of Ray's, below this one, has become a worker."""
    with suppress(psutil.Error):
        lines = [process.cmdline() for process in psutil.Process(child.pid).children(recursive=True)]
        return any(word.endswith("default_worker.py") for line in lines for word in line[1:3])
    return False


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_bytes())


def tracked(name):
    """The status and the objective of each run of this name in the default store."""
    question = """SELECT status, value FROM runs JOIN latest_metrics USING (run_uuid)
        WHERE name = ? AND key = 'objective' ORDER BY start_time"""
    with closing(sqlite3.connect("raymine/raymine/mlflow.db")) as store:
        return store.execute(question, [name]).fetchall()


@pytest.fixture(scope="module")
def solved():
    """The first run, which compiles the kernels and makes the store."""
    done = subprocess.run([*RAYMINE, "solve", PROBLEM, "--out", "план", "--rounds", "1", "--islands", "1"], **PIPES)
    assert done.returncode == 0, done.stderr
    return done


def test_the_main_job_is_written_and_tracked(solved):
    summary = summary_of("план")
    assert (summary["feasible"], summary["objective"] > 1e8) == (True, True)
    assert "Written to  план" in solved.stdout
    assert "Warning" not in solved.stderr
    assert solved.stdout.endswith("raymine ui\n")
    assert tracked("план") == [("FINISHED", summary["objective"])]
    (copy,) = Path("raymine/raymine/artifacts").glob("*/artifacts/schedule.csv")
    assert copy.read_bytes() == Path("план/schedule.csv").read_bytes()
    assert raymine.evaluate(PROBLEM, "план").objective == pytest.approx(summary["objective"])


def test_an_actor_on_ray_searches_the_second_island(solved):
    problem, begun = raymine.load(PROBLEM), {}

    def await_actor(progress):
        if progress.phase == "searching" and not begun:
            eventually(lambda: pool.slots == 2 or pool.notes)
            begun["slot"] = slot = pool._queue.slots[-1]
            carry_out, begun["tasks"] = slot._run_task, []
            slot._run_task = lambda task: (carry_out(task), begun["tasks"].append(task))

    others = set(Path(tempfile.gettempdir()).glob("rm-*/head.log"))
    with open_pool(2) as pool:
        result = optimise(problem, options_for(problem, Job(rounds=1)), Monitor(await_actor), pool)
        ray = psutil.Process().children(recursive=True)
    assert (result.islands, result.feasible, pool.notes) == (2, True, [])
    assert any(task.exception() is None for task in begun["tasks"])
    assert not list_survivors(ray)
    assert set(Path(tempfile.gettempdir()).glob("rm-*/head.log")) <= others


def test_ctrl_c_keeps_the_plan_and_spares_the_helpers_and_the_run_is_resumed(solved, run):
    with in_console(f"solve {PROBLEM} --out долгий --time 3600 --islands 2") as child:
        assert any("searching" in line for line in child.stderr)
        eventually(lambda: tracked("долгий") and has_actor(child))
        _, err = press_ctrl_c(child)
    stopped = summary_of("долгий")
    assert (child.returncode, stopped["interrupted"], stopped["feasible"]) == (130, True, True)
    assert ("best plan so far" in err, "Warning" in err) == (True, False)
    assert not [note for note in stopped["notes"] if "worker" in note or "Ray" in note]
    assert tracked("долгий") == [("KILLED", stopped["objective"])]

    run(f"solve {PROBLEM} --out долгий --resume --time", stopped["seconds"] + 2)
    resumed = summary_of("долгий")
    assert (resumed["interrupted"], resumed["islands"], resumed["seconds"] > stopped["seconds"]) == (False, 2, True)
    assert tracked("долгий") == [("FINISHED", resumed["objective"])]


def test_a_plan_is_written_beside_one_that_is_open(solved, run):
    shutil.copytree("план", "открыт")
    before = {path.name: path.read_bytes() for path in Path("открыт").glob("*.*")}
    with Path("открыт/report.xlsx").open("rb"), Path("открыт/schedule.csv").open("rb"):
        done = run(f"solve {PROBLEM} --out открыт --rounds 0 --islands 1 --seed 5", status=2)
    assert r"are in открыт\new-1. Close `schedule.csv`, `report.xlsx`" in done.err
    assert {path.name: path.read_bytes() for path in Path("открыт").glob("*.*")} == before
    new = summary_of("открыт/new-1")
    assert (new["seed"], raymine.evaluate(PROBLEM, "открыт/new-1").objective) == (5, pytest.approx(new["objective"]))
    assert tracked("открыт") == [("FINISHED", new["objective"])]


def test_a_plan_is_exported_beside_a_drawing_that_is_open(solved, run):
    run(f"export план --problem {PROBLEM} --to план.omf")
    assert Path("план.omf").stat().st_size > 10_000
    Path("план.dxf").write_text("old")
    with Path("план.dxf").open("rb"):
        assert "план-new-1.dxf" in run(f"export план --problem {PROBLEM} --to план.dxf", status=2).err
    assert Path("план.dxf").read_text() == "old"
    assert b"period_1" in Path("план-new-1.dxf").read_bytes()


@longest
def test_the_page_shows_the_default_store_until_ctrl_c(solved):
    with in_console("ui --no-browser") as child:
        address = child.stdout.readline().split()[-1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{address}/api/2.0/mlflow/experiments/search?max_results=9") as answer:
            assert raymine.load(PROBLEM).name in [each["name"] for each in json.load(answer)["experiments"]]
        press_ctrl_c(child)
    assert child.returncode == 0


def test_a_simulation_gives_the_grades_that_it_gave_on_linux(run):
    run("simulate --out модель --workers 1 --no-tracking", SAMPLES / "simulation" / "simulation.yaml")
    made, stored = (
        [float(cell) for row in (folder / "blocks.csv").read_text().splitlines()[1:] for cell in row.split(",")]
        for folder in (Path("модель"), SAMPLES / "simulation" / "out")
    )
    assert made == pytest.approx(stored, rel=1e-4)


def test_a_file_on_another_drive_is_named_by_its_whole_path(home, run):
    blocks = SAMPLES / "complex" / "blocks.csv"
    if blocks.drive == home.drive:
        pytest.skip("the checkout is on the drive of the temporary folder")
    run("init --out начало.yaml", blocks)
    assert blocks.as_posix() in Path("начало.yaml").read_text(encoding="utf-8")
    text = (SAMPLES / "complex" / "problem.yaml").read_text().replace("blocks.csv", json.dumps(blocks.as_posix()))
    Path("далеко.yaml").write_text(text)
    shutil.copy(blocks.with_name("fx.csv"), home)
    hashes = file_hashes(raymine.load("далеко.yaml").files)
    assert hashes[blocks.as_posix()] == hashlib.sha256(blocks.read_bytes()).hexdigest()


@pytest.mark.skipif("RAYMINE_TEST_SERVER" not in os.environ, reason="RAYMINE_TEST_SERVER names no server on Linux")
def test_the_client_has_a_server_on_linux_value_its_plan(solved, run):
    server = f"--server {os.environ['RAYMINE_TEST_SERVER']}"
    job = run(f"submit {PROBLEM} --evaluate план {server}").out.strip()
    run(f"jobs watch {job} {server}")
    run(f"jobs fetch {job} --out сервер {server}")
    assert summary_of("сервер")["objective"] == pytest.approx(summary_of("план")["objective"])


def test_the_server_says_that_it_needs_linux(run):
    assert "does not run on Windows" in run("serve", status=2).err

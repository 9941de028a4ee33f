"""Tracking in SQLite stores."""

import hashlib
import json
import logging
import os
import shlex
import shutil
import subprocess
import sys

import psutil
import pytest

import raymine
from raymine import run as jobs
from raymine import tracking
from raymine.formats.runs.run_folder import FILES
from raymine.model.progress import Monitor
from raymine.tracking.runs import make_legal_key
from raymine.tracking.stores import find_store
from tests.marks import slow
from tests.mlflow_store import client, eventually, runs_of
from tests.stored.write import RELEASES, SAMPLES


def solve(problem, uri, **options):
    return raymine.solve(problem, **{"rounds": 1, "islands": 1, "tracking_uri": uri, **options})


def test_a_solve_logs_its_inputs_figures_and_files(problem, store, tmp_path, request):
    result = solve(problem, store, seed=7, out=tmp_path / "run")
    (run,) = runs_of(store, request.node.name)
    parameters, metrics = run.data.params, run.data.metrics
    assert (run.info.status, run.info.run_name) == ("FINISHED", "run")
    expected = {"method": "auto", "seed": "7", "islands": "1", "rounds": "1", "version": raymine.__version__}
    expected |= {"discount_rate": "0.1", "parameter.price": "{1: 2, 2: 3}", "limit.mill.feed.min": "25"}
    expected["input.blocks.csv"] = hashlib.sha256((tmp_path / "blocks.csv").read_bytes()).hexdigest()
    assert parameters.items() >= expected.items()
    assert [metrics[f"npv.{name}"] for name in ("mean", "p10", "p50", "p90")] == list(result.npv)
    assert metrics["objective"] == metrics["island.1.objective"] == result.objective
    assert metrics["holdout.objective"] == result.holdout.objective != result.objective
    assert metrics["deviation.mill.feed.under"] == result.deviations["mill.feed"]["under"] > 0
    assert metrics[make_legal_key("deviation.mill.Cu%.over")] == result.deviations["mill.Cu%"]["over"]
    fetched = tracking.fetch_run(run.info.run_id, store)
    written = {name: (tmp_path / "run" / name).read_bytes() for name in FILES if (tmp_path / "run" / name).exists()}
    assert {file.name: file.read_bytes() for file in fetched.iterdir()} == written


def by_period(store, run, key):
    points = client(store).get_metric_history(run.info.run_id, make_legal_key(f"period.{key}"))
    return sorted((point.step, point.value) for point in points)


@pytest.mark.parametrize("is_live", [True, False])
def test_chances_and_series_are_logged_by_period_and_once(is_live, problem, store, command, tmp_path, request):
    result = solve(problem, store, tracking=is_live, out=tmp_path / "run")
    for _ in range(2 - is_live):
        assert command(f"track run --tracking-uri {store.replace(' ', '%20')}").status == 0
    (run,) = runs_of(store, request.node.name)
    for prefix, figures in (("", result), ("holdout.", result.holdout)):
        risk = figures.detail.risks["mill.feed"]
        assert run.data.metrics[f"{prefix}chance.mill.feed"] == risk.ever > 0
        assert by_period(store, run, f"{prefix}chance.mill.feed") == list(enumerate(risk.chance, 1))
    for location, quantity in (("complex", "cash"), ("complex", "npv"), ("mill", "tonnes"), ("mill", "target.Cu%")):
        for name, column in (("mean", 0), ("p10", 1), ("p90", 3)):
            expected = list(enumerate(result.profiles[location, quantity][:, column], 1))
            assert by_period(store, run, f"{location}.{quantity}.{name}") == expected
    assert run.data.params["island.1.method"] == result.by_island[0].method
    assert run.data.metrics["island.1.records"] == result.by_island[0].records


def test_periods_do_not_count_as_seconds_in_a_run_that_goes_on(store, request):
    with tracking.open_run(request.node.name, "one", {}, uri=store) as first:
        first.log({"best": 1}, 0)
        first.log_by_period({"cash": [5.0] * 30}, at=1.0)
    with tracking.open_run(request.node.name, "one", {}, uri=store, key=first.key) as again:
        again.log({"best": 2}, 3)
    assert [point.step for point in client(store).get_metric_history(first.id, "best")] == [0, 3]


@pytest.mark.parametrize("uri", ["databricks", "databricks://profile", "databricks-uc"])
def test_databricks_is_refused_before_any_process_could_reach_it(uri, problem, command, caplog, monkeypatch):
    monkeypatch.setattr(tracking.pipe, "WriterPipe", lambda *arguments: pytest.fail("a writer was started"))
    assert command(f"solve {problem} --out run --rounds 0 --tracking-uri {uri}").status == 0
    assert "Databricks is not supported" in caplog.text
    for line in ("track run", "ui"):
        status, _, err = command(f"{line} --tracking-uri {uri}")
        assert (status, "Databricks is not supported" in err) == (2, True)


def test_runs_of_a_problem_share_an_experiment_and_keys(problem, store, request):
    solve(problem, store)
    solve(raymine.load(problem), store, seed=1)
    first, second = runs_of(store, request.node.name)
    assert (first.data.params.keys(), first.data.metrics.keys()) == (
        second.data.params.keys(),
        second.data.metrics.keys(),
    )
    client(store).delete_experiment(first.info.experiment_id)
    solve(problem, store)
    assert len(runs_of(store, f"{request.node.name} (2)")) == 1


def test_a_run_is_filed_under_the_given_experiment_and_labels(problem, store, command, monkeypatch, tmp_path, request):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    monkeypatch.delenv("RAYMINE_NO_TRACKING", raising=False)
    name, labels = f"{request.node.name}-board", "--label site=north=2 --label raymine.key=mine --label Cu%=high"
    options = f"--rounds 1 --experiment {name} {labels}"
    assert command(f"solve {problem} --out run --islands 1 --no-tracking {options}")[0] == 0
    assert command("track run")[0] == 0
    solve(problem, store, rounds=2, out=tmp_path / "run", resume=True, labels={"stage": 2})
    (run,) = runs_of(store, name)
    tags = {"site": "north=2", "label.raymine.key": "mine", make_legal_key("Cu%"): "high"}
    assert run.data.tags.items() >= (tags | {"stage": "2"}).items()
    assert run.data.metrics["island.1.adopted"] == 0

    study = f"study sweep {problem} --vary price=2,3 --out study --workers 1"
    assert command(f"{study} {options}")[0] == 0
    assert [each.data.tags.items() >= tags.items() for each in runs_of(store, name)] == [True] * 4
    assert not runs_of(store, request.node.name)


@pytest.mark.parametrize("option", ["--label site", "--label =north", "--label a=1 --label a=2", "--experiment="])
def test_a_label_or_an_experiment_without_a_name_is_refused(option, problem, command):
    for job in ("solve", "simulate"):
        status, _, error = command(f"{job} {problem} --out run {option}")
        assert (status, option[2:7] in error) == (2, True)


def test_a_run_ends_as_it_did(problem, store, request):
    def fail(progress):
        if progress.phase == "searching":
            raise MemoryError

    job = jobs.Job(rounds=1, islands=1, tracking_uri=store)
    with pytest.raises(MemoryError):
        jobs.solve_job(Monitor(fail), problem, job)
    monitor = Monitor(lambda progress: progress.phase == "searching" and monitor.interrupt.set())
    result = jobs.solve_job(monitor, problem, job)
    failed, stopped = runs_of(store, request.node.name)
    assert (failed.info.status, stopped.info.status) == ("FAILED", "KILLED")
    assert (stopped.info.run_id, stopped.data.metrics["objective"]) == (monitor.mlflow_run, result.objective)


def test_a_key_opened_again_goes_on_in_the_same_run(store, request):
    with tracking.open_run(request.node.name, "one", {"time": 5}, uri=store) as first:
        for step in range(3):
            first.log({"best": 10 + step, "none": None, "nan": float("nan")}, step)
    with tracking.open_run(request.node.name, "one", {"time": 9}, uri=store, key=first.key) as again:
        again.log({"best": 11}, 1)
        again.log({"best": 7})
        with again.nested("inner", {}) as inner:
            inner.log({"best": 1})
    outer, nested = runs_of(store, request.node.name)
    assert (outer.data.metrics, outer.data.params["time"], outer.data.tags["resumed.time"]) == ({"best": 7}, "5", "9")
    assert [point.value for point in client(store).get_metric_history(first.id, "best")] == [10, 11, 12, 7]
    assert nested.data.tags["mlflow.parentRunId"] == outer.info.run_id == again.id


def test_any_name_becomes_a_key_of_its_own(store, request):
    names = ["Cu%", "Cu$", "Cu_", "a/../b", "/a", "a//b", "a/", "..", "x" * 300, "x" * 301, "né 铜", "a'\n\udc80"]
    with tracking.open_run(request.node.name, "\udc80", dict.fromkeys(names, "\udc80" * 7000), uri=store) as run:
        run.log({name: number for number, name in enumerate(names)})
    assert sorted(runs_of(store, request.node.name)[0].data.metrics.values()) == list(range(len(names)))


def test_a_finished_folder_is_logged_later_and_only_once(problem, store, command, monkeypatch, tmp_path, request):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    result = solve(problem, store, tracking=False, out=tmp_path / "run")
    assert not runs_of(store, request.node.name)
    for _ in range(2):
        status, out, _ = command("track run")
        (run,) = runs_of(store, request.node.name)
        assert (status, run.info.status, run.data.metrics["objective"]) == (0, "FINISHED", result.objective)
        assert run.info.run_id in out
    assert "input.blocks.csv" in run.data.params
    assert "schedule.csv" in [file.path for file in client(store).list_artifacts(run.info.run_id)]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_folder_is_logged(release, store, command, tmp_path):
    folder = shutil.copytree(SAMPLES / release / "complex" / "run", tmp_path / "run")
    assert command(f"track run --tracking-uri {store.replace(' ', '%20')}").status == 0
    run = runs_of(store, "stored-complex")[-1]
    assert run.data.tags["raymine.key"] == json.loads((folder / "tracking.json").read_text())["key"]
    assert run.data.metrics["objective"] == json.loads((folder / "summary.json").read_text())["objective"]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("summary.json", "[]", "not the summary of a run"),
        ("summary.json", '{"format": 99}', "Upgrade"),
        ("tracking.json", '{"format": 2}', "Upgrade"),
        ("tracking.json", "{", "Remove it"),
    ],
)
def test_a_damaged_folder_is_refused(problem, command, tmp_path, name, text, words):
    solve(problem, None, out=tmp_path / "run")
    (tmp_path / "run" / name).write_text(text)
    status, _, err = command(f"track run --tracking-uri sqlite:///{tmp_path}/none.db")
    assert (status, name in err, words in err) == (2, True, True)


def test_an_unknown_run_cannot_be_fetched(store, tmp_path):
    with pytest.raises(raymine.InputError, match="no MLflow store"):
        tracking.fetch_run("0" * 32, f"sqlite:///{tmp_path}/none.db")
    with tracking.open_run("fetching", "empty", {}, uri=store) as run:
        pass
    with pytest.raises(raymine.InputError, match="has no files"):
        tracking.fetch_run(run.id, store)
    with pytest.raises(raymine.InputError, match="not found"):
        tracking.fetch_run("0" * 32, store)


def test_a_callers_own_run_and_settings_are_left_alone(problem, store, monkeypatch, request):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    monkeypatch.delenv("RAYMINE_NO_TRACKING")
    with mlflow.start_run() as own:
        before = dict(os.environ), logging.root.handlers[:]
        solve(problem, None)
        assert (dict(os.environ), logging.root.handlers) == before
        assert mlflow.active_run().info.run_id == own.info.run_id
        assert client(store).get_run(own.info.run_id).data.metrics == {}
    assert [run.info.status for run in runs_of(store, request.node.name)] == ["FINISHED"]


@slow
def test_a_store_that_comes_back_gets_all_that_it_missed_and_telemetry_is_off(store, tmp_path, caplog, monkeypatch):
    with tracking.open_run("back", "makes the store", {}, uri=store):
        pass
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    folder, uri = tmp_path / "away", f"sqlite:///{tmp_path}/away/runs.db"
    folder.write_text("a file is in the way")
    with tracking.open_run("back", "patient", {"early": 1}, uri=uri) as run:
        run.log({"best": 1}, 0)
        eventually(lambda: caplog.records)
        (writer,) = [child for child in psutil.Process().children() if str(folder / "runs.db") in child.cmdline()]
        assert writer.environ()["MLFLOW_DISABLE_TELEMETRY"] == "true"
        monkeypatch.undo()
        (tmp_path / "ready").mkdir()
        shutil.copy(find_store(store).file, tmp_path / "ready" / "runs.db")
        folder.unlink()
        (tmp_path / "ready").rename(folder)
        run.log({"best": 2}, 1)
    assert [record.name for record in caplog.records].count("raymine") == 1
    assert [point.value for point in client(uri).get_metric_history(run.id, "best")] == [1, 2]
    assert client(uri).get_run(run.id).info.status == "FINISHED"


def test_a_password_is_never_shown():
    store = find_store("https://ann:se@cret@localhost:5000/")
    assert store.page("1", "abc") == "https://ann:***@localhost:5000/#/experiments/1/runs/abc"


@pytest.mark.skipif(sys.platform != "linux", reason="the data folder is moved by XDG_DATA_HOME")
@slow
def test_a_killed_run_says_so_and_is_resumed_in_the_default_store(problem, store, command, monkeypatch, request):
    with tracking.open_run("default", "makes the store", {}, uri=store):
        pass
    home = problem.parent / "my data"
    (home / "raymine").mkdir(parents=True)
    shutil.copy(find_store(store).file, home / "raymine" / "mlflow.db")  # spares a migration
    monkeypatch.setenv("XDG_DATA_HOME", str(home))
    monkeypatch.delenv("RAYMINE_NO_TRACKING")
    uri, line = f"sqlite:///{home}/raymine/mlflow.db", f"solve {problem} --out run --islands 1 --method annealing"
    with subprocess.Popen([sys.executable, "-m", "raymine", *line.split(), "--time", "3600"]) as child:
        try:
            eventually(lambda: any("objective" in run.data.metrics for run in runs_of(uri, request.node.name)))
            eventually((problem.parent / "run" / "checkpoint" / "manifest.json").exists)
        finally:
            child.kill()
    eventually(lambda: runs_of(uri, request.node.name)[0].info.status == "KILLED")

    status, out, _ = command(f"{line} --resume --time 0")
    (run,) = runs_of(uri, request.node.name)
    summary = json.loads((problem.parent / "run" / "summary.json").read_text())
    assert (status, run.info.status, run.data.metrics["objective"]) == (0, "FINISHED", summary["objective"])
    assert shlex.split(out.splitlines()[-1])[-2:] == ["raymine", "ui"]
    assert run.info.artifact_uri.startswith(str(home))
    assert not (problem.parent / "mlruns").exists()

"""What any release has stored, this one opens."""

import csv
import json
import os
import re
import shutil

import pytest

import raymine
from raymine.service.v1.job_pb2 import Failure, Job
from tests.marks import slow
from tests.service.servers import Server
from tests.stored.write import RELEASES, SAMPLES, SWEEP

CASES = ["complex", "railway"]


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    """A copy of a release's samples, in the folder from which commands run."""
    return shutil.copytree(SAMPLES / request.param, tmp_path, dirs_exist_ok=True)


def entries(tree, path=()):
    """Each value of a JSON document that is no object, by its keys."""
    if not isinstance(tree, dict):
        return {path: tree}
    return {key: leaf for name, part in tree.items() for key, leaf in entries(part, (*path, name)).items()}


def read(path):
    return entries(json.loads(path.read_text()))


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def columns(path):
    return set(path.read_text().partition("\n")[0].split(","))


def test_this_release_has_samples():
    assert raymine.__version__ in RELEASES, "Run: python -m tests.stored.write"


@pytest.mark.parametrize("case", CASES)
def test_a_run_folder_gives_its_figures_and_its_files_again(stored, case, command):
    assert command(f"evaluate {case}/problem.yaml --plan {case}/run --out again").status == 0
    old, new = stored / case / "run", stored / "again"
    before, after = read(old / "summary.json"), read(new / "summary.json")
    figures = [key for key in before if {"objective", "npv", "penalty", "deviations", "scenarios"} & set(key)]
    assert [after[key] for key in figures] == pytest.approx([before[key] for key in figures], rel=1e-9, abs=1e-9)
    assert {key for key in before if key[0] != "settings"} <= after.keys()
    for table in old.glob("*.csv"):
        assert columns(table) <= columns(new / table.name)
    assert [row["period"] for row in rows(new / "schedule.csv")] == [
        row["period"] for row in rows(old / "schedule.csv")
    ]
    assert "plotly.js" in (new / "report.html").read_text(encoding="utf-8")

    assert command(f"compare {case}/run again").status == 0
    one, other = (json.loads((folder / "inputs.json").read_text()) for folder in (old, new))
    assert one["parts"].items() <= other["parts"].items(), "`compare` would say that the inputs differ"
    assert one["paths"] == other["paths"]


@pytest.mark.parametrize("case", CASES)
def test_a_checkpoint_is_resumed(stored, case):
    before = json.loads((stored / case / "run" / "summary.json").read_text())
    result = raymine.solve(stored / case / "problem.yaml", out=stored / case / "run", resume=True)
    assert result.feasible
    assert result.objective >= before["objective"] - 1e-9 * abs(before["objective"])


def test_a_study_is_run_again_in_its_folder(stored, command):
    folder = stored / "complex" / "study"
    keys, header = read(folder / "study.json").keys(), columns(folder / "study.csv")
    assert command(f"study sweep complex/problem.yaml --vary {SWEEP} --rounds 0 --out complex/study").status == 0
    assert keys <= read(folder / "study.json").keys()
    assert header <= columns(folder / "study.csv")


def test_a_simulation_is_run_again_in_its_folder(stored):
    folder = stored / "simulation" / "out"
    keys, before = read(folder / "simulation.json").keys(), rows(folder / "blocks.csv")
    after = rows(raymine.simulate(folder.with_name("simulation.yaml"), out=folder))
    assert keys <= read(folder / "simulation.json").keys()
    assert before[0].keys() <= after[0].keys()
    assert [[row[axis] for axis in "xyz"] for row in after] == [[row[axis] for axis in "xyz"] for row in before]


@pytest.mark.skipif(os.name != "posix", reason="the server needs Linux or macOS")
@slow
def test_a_server_lists_and_fetches_its_old_jobs_and_finishes_the_one_that_was_stopped(stored):
    (path,) = (each for each in stored.glob("state/outputs/*/summary.json") if read(each)["interrupted",])
    reached = read(path)["objective",]
    with Server(stored) as server:
        stopped, failed, done = server.client.list()
        assert (failed.state, failed.failure.reason) == (Job.FAILED, Failure.BAD_INPUT)
        assert list(server.client.list(labels={"site": "north"})) == [done]
        assert list(server.client.watch(done.job_id))[-1].job == done
        again = server.client.submit(
            stored / "complex" / "problem.yaml", rounds=1, labels=done.spec.labels, request_id="first"
        )
        assert again.job_id == done.job_id
        server.client.fetch(done.job_id, stored / "fetched")
        valued = raymine.evaluate(stored / "complex" / "problem.yaml", stored / "fetched")
        assert valued.objective == pytest.approx(done.result.plan.figures.objective)
        stopped = server.client.wait(stopped.job_id)
        assert (stopped.state, stopped.attempts) == (Job.SUCCEEDED, 2)
        assert stopped.result.plan.figures.objective >= reached - 1e-9 * abs(reached)


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("complex/problem.yaml", "check complex/problem.yaml"),
        ("complex/run/summary.json", "evaluate complex/problem.yaml --plan complex/run --out again"),
        ("complex/run/inputs.json", "compare complex/run railway/run"),
        ("complex/run/tracking.json", "track complex/run --tracking-uri sqlite:///none.db"),
        ("complex/run/checkpoint/manifest.json", "solve complex/problem.yaml --out complex/run --resume"),
        ("simulation/simulation.yaml", "simulate simulation/simulation.yaml --out again"),
    ],
)
def test_a_later_format_asks_for_an_upgrade(stored, file, line, command):
    text, count = re.subn(r'(format"?: ?)\d+', r"\g<1>99", (stored / file).read_text())
    (stored / file).write_text(text)
    status, _, message = command(line)
    assert (count, status, "Upgrade" in message) == (1, 2, True), message

"""Studies that are cut short, and go on from their finished solves."""

import json
import threading

import pytest

from raymine.cluster.executor import DriverSlot
from raymine.run import Job
from raymine.studies import Question, run_study
from raymine.studies.checkpoint import StudyCheckpoint
from tests.islands.cases import without_ray
from tests.search.small import bench, mine, small_case

SWEEP = Question("sweep", vary="price=1,2,3")


@pytest.fixture
def path(tmp_path):
    blocks = bench([4, 0, 1], [2, 1, 3], [3, 3, 0], [0, 5, 2], [1, 1, 4])
    pit = mine(holdout=2, materials={"rock": {"to": ["mill", "dump"], "clusters": 2, "by": ["g"]}})
    nodes = {"mill": {"cash": "price * metal - tonnes"}, "dump": {}}
    return small_case(tmp_path, blocks, nodes, pit, parameters={"price": 1}, initial_capital=5, periods=2)


def attempt(question, path, out, most=None):
    """Whether each solve was restored. The study is interrupted after `most` of them."""
    restored = []

    def say(solved):
        restored.append(solved.is_restored)
        if len(restored) == most:
            raise KeyboardInterrupt

    try:
        run_study(question, path, out, Job(rounds=0), 1, say, checkpoint=StudyCheckpoint(out))
    except KeyboardInterrupt:
        assert not (out / "study.json").exists()
    return restored


@pytest.mark.parametrize(
    "question",
    [*map(Question, ("stochastic", "information", "conventional", "sensitivity", "realisations", "frontier")), SWEEP],
    ids=lambda question: question.kind,
)
def test_a_resumed_study_has_the_findings_of_an_unbroken_one(question, path, tmp_path):
    whole, out = tmp_path / "whole", tmp_path / "resumed"
    run_study(question, path, whole, Job(rounds=0), 1)
    count = len(json.loads((whole / "study.json").read_text())["solves"])
    assert not (whole / "checkpoint").exists()
    assert attempt(question, path, out, most=1) == [False]
    assert attempt(question, path, out, most=count) == [True] + [False] * (count - 1)
    assert attempt(question, path, out) == [True] * count
    for name in ("study.json", "study.csv", "study.html"):
        assert (out / name).read_bytes() == (whole / name).read_bytes()


@pytest.mark.parametrize("name", ["checkpoint/value-3.zip", "runs/value-3/tracking.json"])
def test_a_solve_whose_file_is_damaged_is_made_again(path, tmp_path, name):
    attempt(SWEEP, path, out := tmp_path / "study", most=3)
    (out / name).write_bytes((out / name).read_bytes()[:100])
    assert attempt(SWEEP, path, out) == [True, True, False]


def test_the_solves_of_another_build_are_made_again(path, tmp_path, monkeypatch):
    attempt(SWEEP, path, out := tmp_path / "study", most=2)
    monkeypatch.setattr("raymine.studies.checkpoint.build_id", lambda: "version 0.0.7")
    assert attempt(SWEEP, path, out) == [False] * 3


def test_the_number_of_workers_and_the_mlflow_run_are_kept(path, tmp_path):
    first = StudyCheckpoint(out := tmp_path / "study")
    attempt(SWEEP, path, out, most=1)
    assert (first.workers, StudyCheckpoint(out).workers, StudyCheckpoint(out).run_key) == (None, 1, first.run_key)


def test_a_result_is_there_to_be_saved_while_an_earlier_call_still_runs():
    released = threading.Event()
    with without_ray(2) as pool:
        DriverSlot(pool._queue).start()
        results = pool.map_unordered(lambda event, item: item or event.wait(60), released, [None, "quick"])
        assert next(results) == (1, "quick")
        released.set()
        assert list(results) == [(0, True)]

"""Which time budgets fit into a server's limit."""

import pytest

import raymine
from raymine.run import Job
from raymine.service.durations import check_study_time, list_budgets
from raymine.studies import Question, run_study
from tests.search.small import bench, mine, small_case


@pytest.fixture
def path(tmp_path):
    blocks, nodes = bench([4, 0], [2, 1], [3, 3], [0, 5], [1, 1]), {"mill": {"cash": "price * metal - tonnes"}}
    return small_case(tmp_path, blocks, nodes, mine(holdout=2), parameters={"price": 1})


@pytest.mark.parametrize(
    "question",
    [
        Question("stochastic"),
        Question("information"),
        Question("realisations", repeats=2),
        Question("sweep", vary="price=1,2,3"),
    ],
    ids=lambda question: question.kind,
)
def test_a_study_has_a_budget_for_each_solve_that_it_makes(path, question, tmp_path):
    solves = []
    run_study(question, path, tmp_path / "study", Job(rounds=0), 1, solves.append)
    assert list_budgets(question, raymine.load(path), Job(time=7)) == [7] * len(solves)


@pytest.mark.parametrize(
    ("vary", "workers", "seconds"),
    [
        ("seed=1,2,3", 1, 30),
        ("seed=1,2,3", 2, 20),
        ("seed=1,2,3", None, 10),
        ("price=1,2,3", None, 20),
        ("time=1,50", 2, 50),
    ],
)
def test_a_study_is_refused_only_above_the_time_that_its_workers_need(path, vary, workers, seconds):
    study = Question("sweep", vary=vary), raymine.load(path)
    check_study_time(*study, Job(time=10), workers, seconds)
    with pytest.raises(raymine.InputError, match=f"would take {seconds} s, but this server ends a job after"):
        check_study_time(*study, Job(time=10), workers, seconds - 1)

"""What the report adds to the valuation, against the plain one, on random flowsheets and plans."""

import csv

import numpy as np
import pytest

import raymine
from raymine.report.files import run_files
from raymine.report.flows import flows_of
from raymine.report.subject import Subject
from raymine.valuation.misses import list_misses
from tests import oracle
from tests.cases import random_case, random_plan
from tests.marks import slow
from tests.oracle.reading import in_period
from tests.oracle.valuation import targets_of


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-5, nan_ok=True)


def check_chances(problem, expected, detail):
    for location, spec in problem.locations.items():
        for name, target in targets_of(spec).items():
            if "per" not in target:
                values = expected.flows[location, target["of"] if name.startswith("capacity.") else f"target.{name}"]
                missed = np.zeros(values.shape, bool)
                for key, sign in (("min", -1), ("max", 1)):
                    bounds = np.array([[in_period(target.get(key, np.inf), at)] for at in problem.periods])
                    missed |= sign * (values - bounds) > 1e-9 * np.abs(bounds).clip(min=1)
                risk = detail.risks[f"{location}.{name}"]
                assert risk.chance == close(missed.mean(axis=1)), name
                assert risk.ever == close(missed.any(axis=0).mean()), name
    assert sum(risk.cost for risk in detail.risks.values()) + detail.shape_cost == close(expected.penalty)


def check_misses(problem, flowsheet, expected, figures):
    """A ratio's miss, times the feed of the periods and scenarios that miss it, is its deviation."""
    misses = list_misses(flowsheet, figures)
    missed = {
        (name, side) for name, sides in expected.deviations.items() for side, size in sides.items() if size > 1e-6
    }
    assert {(miss.name, miss.side) for miss in misses} >= {key for key in missed if key[0] in flowsheet.targets}
    for location, spec in problem.locations.items():
        for name, target in targets_of(spec).items():
            for miss in (own for own in misses if own.name == f"{location}.{name}" and own.worst is not None):
                key, sign = ("max", 1) if miss.side == "over" else ("min", -1)
                bounds = np.array([[in_period(target[key], at)] for at in problem.periods])
                per = tuple(target["per"].split(".", 1)) if location == "complex" else (location, target["per"])
                feed = expected.flows[per]
                beyond = np.where(feed > 1e-9, sign * (expected.flows[location, f"target.{name}"] - bounds), 0)
                is_missed = beyond > 1e-9
                assert miss.size == pytest.approx(np.average(beyond[is_missed], weights=feed[is_missed]))
                assert (miss.worst, miss.scenarios) == pytest.approx((beyond.max(), is_missed.any(axis=0).sum()))


def check_grades(problem, expected, detail):
    for node in set(problem.nodes) - set(problem.piles):
        masses = expected.flows[node, problem.attributes[problem.mass]]
        for mass, metal, four in zip(masses, expected.flows[node, "cu_t"], detail.ratios[node, "cu_t"], strict=True):
            grades = metal[mass > 1e-9] / mass[mass > 1e-9]
            known = [grades.mean(), *np.percentile(grades, [10, 50, 90])] if len(grades) else [np.nan] * 4
            assert four == pytest.approx(known, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(20))
@slow
def test_scenarios_chances_grades_and_flows_equal_the_oracle(seed, tmp_path):
    path = random_case(seed, tmp_path)
    plan, loaded, problem = random_plan(seed, path, tmp_path / "plan"), raymine.load(path), oracle.read_problem(path)
    expected, result = oracle.value(path, plan), raymine.evaluate(loaded, plan)
    files = run_files(loaded, result)
    assert f"<title>random-{seed}: " in files["report.html"][:1000]
    rows = list(csv.DictReader(files["scenarios.csv"].splitlines()))
    for is_held, figures, known in (("0", result, expected), ("1", result.holdout, expected.holdout)):
        if known:
            own = [row for row in rows if row["holdout"] == is_held]
            assert [float(row["npv"]) for row in own] == close(known.npv)
            assert [float(row["objective"]) for row in own] == close(known.npv - known.penalties)
            check_chances(problem, known, figures.detail)
            check_grades(problem, known, figures.detail)
            check_misses(problem, loaded.flowsheet, known, figures)
    flows = flows_of(Subject(loaded, result))
    for node in problem.nodes:
        arriving = sum((flow.mass for flow in flows if flow.to == node), np.zeros(len(problem.periods)))
        assert arriving == close(expected.flows[node, problem.attributes[problem.mass]].mean(axis=1)), node

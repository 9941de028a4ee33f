"""A headline says what it rests on, and a miss is given in the units of its limit."""

import json

import pytest

import raymine
from raymine.analysis import evaluate as risk
from tests.browser import card, opened, shown_figures, traces
from tests.marks import slow
from tests.report.flattered import evaluate_schedule, missed_grade, overfed_mill
from tests.report.test_cases import tile, words
from tests.search.small import bench, mine, small_case

OVERFED = "mill.throughput is over its maximum in 1 of 2 scenarios, by 5 tonnes on average over all 2."


def read_caveats(run):
    return [note for note in json.loads((run / "summary.json").read_text())["notes"] if note.startswith("Take care")]


@pytest.mark.parametrize(
    ("penalty", "label", "opening"),
    [
        (3, "Held-out NPV", "The NPV leaves out 15 of penalties (10.0 % of it)"),
        (0.01, "Held-out NPV", "The NPV counts material for which there is no room"),
        (None, "Held-out NPV, not feasible", "The plan breaks hard limits, at no cost in these figures"),
    ],
)
def test_a_held_out_npv_that_counts_feed_beyond_capacity_says_so(command, tmp_path, penalty, label, opening):
    problem, caveat = overfed_mill(tmp_path, penalty), f"{opening}: {OVERFED}"
    run = evaluate_schedule(tmp_path, problem, 1, 1)
    shown = tile(run / "report.html", label)
    assert (shown.split()[0], shown.endswith(caveat)) == ("150", True), shown
    assert tile(run / "report.html", "Mean NPV") == "100 P10 100, P50 100, P90 100 over 2 scenarios."
    assert read_caveats(run) == [f"Take care on held-out scenarios. {caveat}"]
    assert caveat in command(f"evaluate {problem} --plan run --out again").out


def test_a_plan_within_its_limits_has_no_caveat(tmp_path):
    run = evaluate_schedule(tmp_path, overfed_mill(tmp_path), 1, 0)
    assert (read_caveats(run), "caveat" in words(run / "report.html")) == ([], False)


@pytest.mark.parametrize(("penalty", "count"), [(0.019, 0), (0.021, 1)])
def test_penalties_are_large_from_two_percent_of_the_npv(tmp_path, penalty, count):
    nodes = {"mill": {"cash": "metal", "targets": {"output": {"of": "metal", "min": 20, "penalty": penalty}}}}
    assert len(read_caveats(evaluate_schedule(tmp_path, small_case(tmp_path, bench([1]), nodes), 1))) == count


def test_the_tile_has_the_gravest_cause_and_the_page_the_others(tmp_path):
    targets = {
        "small": {"of": "metal", "min": 30, "penalty": 1},
        "big": {"of": "tonnes", "min": 15, "penalty": 6},
        "firm": {"of": "metal", "max": 15},
    }
    problem = small_case(tmp_path, bench([1], [2]), {"mill": {"cash": "metal", "targets": targets}})
    page = evaluate_schedule(tmp_path, problem, 1) / "report.html"
    assert tile(page, "Mean NPV, not feasible").endswith(
        "mill.firm is over its maximum in 1 of 2 scenarios, by 2.5 metal on average over all 2."
    )
    assert (
        "The NPV leaves out 45 of penalties (300.0 % of it): "
        "mill.big is short of its minimum in 2 of 2 scenarios, by 5 tonnes on average, which costs 30; "
        "mill.small is short of its minimum in 2 of 2 scenarios, by 15 metal on average, which costs 15."
    ) in tile(page, "What these figures rest on")


def test_a_broken_slope_is_a_caveat(tmp_path):
    blocks = {"x": [0, 0], "y": [0, 0], "z": [0, 1], "g_1": [1, 1]}
    run = evaluate_schedule(tmp_path, small_case(tmp_path, blocks, {"mill": {"cash": "metal"}}, mine()), 1, 0)
    assert "at no cost in these figures: a slope is broken" in tile(run / "report.html", "NPV, not feasible")


@slow
def test_grades_are_missed_by_grades_on_searched_and_held_out_scenarios(browser, tmp_path):
    run = evaluate_schedule(tmp_path, missed_grade(tmp_path), 1, 2, 2)
    summary = json.loads((run / "summary.json").read_text())
    assert summary["deviations"]["mill.grade"]["over"] == 15
    assert summary["notes"][0] == (
        "A grade or ratio is missed: mill.grade is over its maximum in 1 of 2 scenarios, "
        "by 1 metal / tonnes on average where it is missed and 2 at worst."
    )
    with opened(browser, run / "report.html") as page:
        shown, table = shown_figures(page), card(page, "What could go wrong")
        assert table.locator("td").all_inner_texts()[:7] == [
            *("mill.grade", "metal / tonnes", "50\xa0%", "50\xa0% in period 1", "0", "1", "2")
        ]
        assert "how far it lies beyond its limit where it is missed" in table.inner_text()
        assert (shown["holdout.miss.mill.grade.over"], shown["holdout.chance.mill.grade"]) == (0.25, 1)
        assert traces(page, "Chance of missing each target")[None]["z"] == [[0.5, 0.5]]
        assert traces(page, "Chance of missing each target, held out")[None]["z"] == [[0, 1]]
        assert "Over 2 searched scenarios." in card(page, "Chance of missing each target").inner_text()


def test_a_grades_miss_is_the_same_when_the_periods_are_valued_in_pieces(tmp_path, monkeypatch):
    problem = raymine.load(missed_grade(tmp_path))
    whole = raymine.evaluate(problem, evaluate_schedule(tmp_path, problem, 1, 2, 2))
    monkeypatch.setattr(risk, "_LEAST_FARMED", 0)
    farm = risk.Farm(lambda work, pieces: [work(problem, piece) for piece in pieces], workers=2)
    assert risk.evaluate_plan(problem, whole.plan, "", farm).notes == whole.notes[:2] != ()

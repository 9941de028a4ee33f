"""`raymine compare` on plans of a few blocks, whose differences are plain arithmetic."""

import json
import re
import shutil

import numpy as np
import pytest
from scipy import stats

import raymine
from raymine.tracking.record import track_folder
from tests.browser import card, opened, print_sheets, read_sheets, shown_figures, traces
from tests.cases import write_table
from tests.marks import slow
from tests.report.flattered import evaluate_schedule, missed_grade, overfed_mill
from tests.search.small import bench, mine, small_case

# By realisation: a base block, one that is surely worth about 10, and one that is a toss-up.
GRADES = np.array([[5, 1.1, 3], [50, 0.9, -2], [20, 1.2, 1], [90, 0.8, -1.5], [30, 1.3, 2], [70, 1.2, -1]])


@pytest.fixture
def plan(tmp_path):
    def write(name, *periods, grades=GRADES, price=1, most=100, holdout=2, **attributes):
        nodes = {"mill": {"cash": "price * metal", "targets": {"feed": {"of": "tonnes", "max": most}}}}
        pit = mine(holdout=holdout)
        pit["attributes"] |= attributes
        folder = tmp_path / "inputs" / name
        problem = small_case(folder, bench(*grades), nodes, pit, periods=2, parameters={"price": price}, name="case")
        write_table(folder / "schedule.csv", {"block": range(len(periods)), "period": periods})
        raymine.evaluate(problem, folder, out=tmp_path / name)
        return tmp_path / name

    return write


def rows(text, start):
    return [re.split(r"\s{2,}", line) for line in text.splitlines() if line.startswith(start)]


def test_a_steady_gain_is_told_from_noise(command, plan, browser, tmp_path):
    plan("base", 1), plan("sure", 1, 2), plan("<b>lucky", 1, 0, 2)
    status, out, _ = command("compare base sure <b>lucky")
    assert status == 0
    assert rows(out, "NPV mean") == [["NPV mean", "412.5", "422.5", "413.8"]]
    assert rows(out, "sure")[2] == [
        "sure",
        "searched",
        "Objective",
        "higher",
        "+10",
        "+2.42 %",
        "+7.095 to +12.91",
        "4 of 4",
    ]
    assert {row[3] for row in rows(out, "<b>lucky")} == {"within noise"}
    assert "sure has the same inputs as base." in out
    with opened(browser, tmp_path / "compare.html") as page:
        shown = shown_figures(page)
        for key, gains in (("sure.npv", GRADES[:4, 1]), ("<b>lucky.holdout.objective", GRADES[4:, 2])):
            expected = stats.ttest_1samp(10 * gains, 0).confidence_interval()
            assert (shown[f"{key}.low"], shown[f"{key}.high"]) == pytest.approx(expected)
        assert shown["sure.npv.p10"] == json.loads((tmp_path / "sure" / "summary.json").read_text())["npv"]["p10"]
        lines = traces(page, "Cumulative NPV")
        assert (lines["base"]["y"], lines["sure"]["y"]) == ([350, 350], [350, 360.5])
        assert card(page, "Cumulative NPV").locator(".legendtext").all_text_contents() == ["base", "sure", "<b>lucky"]
        assert traces(page, "mill.feed")["Maximum"]["y"] == [100, 100]
        card(page, "mill").locator("select").select_option("metal")
        assert traces(page, "mill")["sure"]["y"] == [350, 10]


def test_the_verdict_tells_a_real_lead_from_noise_on_held_out_scenarios(command, plan):
    grades = np.vstack([GRADES[:4], [[30, 1.2, 2], [70, 1.21, -1]]])
    for name, periods in (("base", [1]), ("sure", [1, 2]), ("lucky", [1, 0, 2])):
        plan(name, *periods, grades=grades)
    assert (
        "On 2 held-out scenarios: sure has the highest objective, and its lead of 12.05 over base "
        "(95\xa0% interval +11.41 to +12.69) is a real difference."
    ) in command("compare base sure").out
    out = command("compare base sure lucky").out
    assert re.search(r"its lead of 7.05 over lucky \(.*\) is within noise. Clearly lower: base.", out)


@slow
def test_gains_are_drawn_for_searched_and_held_out_scenarios_and_printed(command, plan, browser, tmp_path):
    plan("base", 1), plan("sure", 1, 2)
    command("compare base sure")
    with opened(browser, tmp_path / "compare.html") as page:
        assert traces(page, "The gain, scenario by scenario")["sure"]["x"] == [8, 9, 11, 12]
        assert traces(page, "The gain, scenario by scenario, held out")["sure"]["x"] == [12, 13]
        assert traces(page, "How NPV is spread, held out")["base"]["x"] == [300, 700]
        text = read_sheets(*print_sheets(page))
    assert text.count("Profiles are of the searched scenarios only.") == 3
    assert text.count("Scenarios that gain less") == 2
    assert text.index("The verdict") < text.index("Side by side")


@pytest.mark.parametrize("has_notes", [True, False], ids=["noted", "as release 0.1.0 wrote it"])
def test_a_gain_that_rests_on_penalties_says_so(command, tmp_path, has_notes):
    for name, periods in (("careful", [1, 0]), ("greedy", [1, 1])):
        run = evaluate_schedule(tmp_path / name, overfed_mill(tmp_path), *periods)
        summary = json.loads((run / "summary.json").read_text())
        (run / "summary.json").write_text(json.dumps(summary | ({} if has_notes else {"notes": []})))
    out = command("compare careful/run greedy/run").out
    assert "Take care with the figures of greedy/run." in out
    (caveat,) = [line for line in out.splitlines() if "The NPV leaves out" in line]
    assert caveat.startswith("  greedy/run, held out. The NPV leaves out 15 of penalties (10.0 % of it)")
    assert ("in 1 of 2 scenarios" in caveat, "mill.throughput" in caveat) == (True, True)
    assert rows(out, "Held out: mill") == [["Held out: mill.throughput over, in tonnes", "0", "5"]]


def test_a_grades_deviation_has_its_unit_and_the_grades_own_miss_beside_it(command, tmp_path):
    evaluate_schedule(tmp_path, missed_grade(tmp_path), 1, 2, 2)
    out = command("compare run run").out
    assert rows(out, "mill.grade") == [["mill.grade over, in metal", "15", "15"]]
    assert "run. mill.grade is over its maximum in 1 of 2 scenarios, by 1 metal / tonnes" in out


def test_changed_values_are_named_and_the_same_realisations_still_pair(command, plan):
    plan("base", 1), plan("dear", 1, price={1: 2, 2: 3}, most=5), plan("richer", 1, metal="20 * g")
    out = command("compare base dear richer").out
    assert "In dear, these parts differ: parameters, flowsheet." in out
    assert "In dear, parameters.price is (2 from period 1; 3 from period 2), not 1." in out
    assert "In dear, mill.feed.max is 5, not 100." in out
    assert "dear breaks a slope or a hard limit" in out
    assert "In richer, these parts differ: block values." in out
    assert rows(out, "dear")[3][4] == rows(out, "richer")[3][4] == "+412.5"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"grades": GRADES[::-1]}, "blocks.csv has other content"),
        ({"holdout": 1}, "5 scenarios and 1 held out, not 4 and 2"),
    ],
)
def test_other_scenarios_give_no_paired_difference(command, plan, change, said):
    plan("base", 1), plan("other", 1, **change)
    out = command("compare base other").out
    assert said in out
    assert "Paired differences" not in out
    assert "there is no paired difference" in out


def test_one_scenario_gives_a_difference_with_no_interval(command, plan):
    plan("a/run", 1, grades=GRADES[:1], holdout=0), plan("b/run", 1, 1, grades=GRADES[:1], holdout=0)
    out = command("compare a/run b/run a/run").out
    assert rows(out, "b/run")[0][3:] == ["higher in the one scenario", "+11", "+22.00 %", "1 of 1"]
    assert rows(out, "a/run (3)")[0][3] == "the same"


def test_a_folder_without_the_records_is_still_set_beside_others(command, plan):
    plan("base", 1)
    for name in ("inputs.json", "scenarios.csv"):
        (plan("old", 1, 1) / name).unlink()
        status, out, _ = command("compare base old")
        assert (status, rows(out, "NPV mean")[0][1:]) == (0, ["412.5", "422.5"])
        assert "old lacks inputs.json or scenarios.csv" in out


def test_two_mines_pair_by_realisation_whatever_the_order_of_the_columns(command, tmp_path):
    mines = {"north": mine(realisations=6), "south": mine(realisations=6)}
    problem = small_case(tmp_path, bench(*GRADES), {"mill": {"cash": "metal"}}, mines=mines)
    for name, block in (("base", 0), ("more", 1)):
        write_table(tmp_path / "schedule.csv", f"mine,block,period\nsouth,0,1\nnorth,1,{block}\n")
        raymine.evaluate(problem, tmp_path / "schedule.csv", out=tmp_path / name)
    path = tmp_path / "more" / "scenarios.csv"
    path.write_text("\n".join(",".join(line.split(",")[::-1]) for line in path.read_text().splitlines()))
    low, high = stats.ttest_1samp(10 * GRADES[:, 1], 0).confidence_interval()
    assert rows(command("compare base more").out, "more")[0][-2:] == [f"{low:+.4g} to {high:+.4g}", "36 of 36"]


def test_rows_may_be_sorted_in_a_spreadsheet(command, plan):
    plan("base", 1), plan("sure", 1, 2)
    before = command("compare base sure").out
    for name in ("scenarios.csv", "profiles.csv"):
        header, *lines = (path := plan("sure", 1, 2) / name).read_text().splitlines()
        path.write_text("\r\n".join([header, *lines[::-1]]), "utf-8-sig")
        assert rows(command("compare base sure").out, "sure") == rows(before, "sure")


@pytest.mark.parametrize(
    ("name", "edit", "said"),
    [
        ("summary.json", lambda text: text[:50], "summary.json: this is not as raymine writes it"),
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade raymine"),
        ("summary.json", lambda text: text.replace("evaluate", "pit"), "ultimate pit"),
        ("inputs.json", lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade raymine"),
        ("scenarios.csv", lambda text: text.replace("500.0", "1.0", 1), "not those of summary.json"),
        ("scenarios.csv", lambda text: text.replace("500.0", ""), "scenarios.csv:3: `npv` is blank"),
        ("profiles.csv", lambda text: text[: text.rindex("\n", 0, -1)], "one row for each period"),
    ],
)
def test_a_damaged_run_is_refused(command, plan, tmp_path, name, edit, said):
    path = plan("base", 1) / name
    path.write_text(edit(path.read_text()))
    status, _, err = command("compare base base")
    assert (status, said in err, (tmp_path / "compare.html").exists()) == (2, True, False), err


def test_a_file_that_was_saved_again_in_a_legacy_code_page_is_refused(command, tmp_path):
    problem = small_case(tmp_path, bench(*GRADES), {"mill": {"cash": "metal"}}, mines={"карьер": mine(realisations=6)})
    write_table(tmp_path / "schedule.csv", "block,period\n0,1\n")
    raymine.evaluate(problem, tmp_path / "schedule.csv", out=tmp_path / "base")
    for name in ("scenarios.csv", "profiles.csv"):
        path = shutil.copytree(tmp_path / "base", tmp_path / "saved", dirs_exist_ok=True) / name
        path.write_text(path.read_text("utf-8"), "cp1251")
        status, _, err = command("compare base saved")
        assert (status, f"{name}: it was saved again in a legacy code page" in err) == (2, True), err


def test_the_page_goes_where_it_is_told_and_replaces_only_a_comparison(command, plan, tmp_path):
    report = (plan("base", 1) / "report.html").read_bytes()
    assert "nowhere: there is no such folder" in command("compare base nowhere").err
    assert "would be lost" in command("compare base --out base/report.html").err
    assert "cannot be written" in command("compare base --out base/summary.json").err
    assert (tmp_path / "base" / "report.html").read_bytes() == report
    for out in ("pages", "pages", "pages/other.html"):
        assert command(f"compare base --out {out}").status == 0
    assert sorted(path.name for path in (tmp_path / "pages").iterdir()) == ["compare.html", "other.html"]


@slow
def test_an_mlflow_run_stands_for_its_folder(command, plan, tmp_path):
    store = f"sqlite:///{tmp_path / 'runs.db'}"
    plan("base", 1)
    run = track_folder(plan("sure", 1, 2), store).id
    expected = [row[1:] for row in rows(command("compare base sure").out, "sure")]
    shutil.rmtree(tmp_path / "sure")
    assert (
        [row[1:] for row in rows(command(f"compare base {run} --tracking-uri {store}").out, run[:8])] == expected != []
    )

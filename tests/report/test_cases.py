"""Reports of small problems whose answers are plain arithmetic, and of awkward ones."""

import base64
import html
import re
import zlib

import numpy as np
import pytest

import raymine
from raymine.report import schedule
from raymine.report.subject import Subject
from tests.browser import card, opened, shown_figures, traces
from tests.cases import random_case, random_plan, write_table
from tests.marks import slow
from tests.search.small import bench, mine, periods_in, small_case

ODD = "</script><b>Cu&Au</b> %{x} é"
CPIT = """
    NAME: tiny
    TYPE: CPIT
    NBLOCKS: 2
    NPERIODS: 2
    NRESOURCE_SIDE_CONSTRAINTS: 1
    DISCOUNT_RATE: 0.25
    OBJECTIVE_FUNCTION:
    0 -1
    1 10
    RESOURCE_CONSTRAINT_LIMITS:
    0 0 L 1
    0 1 L 1
    RESOURCE_CONSTRAINT_COEFFICIENTS:
    0 0 1
    1 0 1
    EOF
"""


def report(folder, problem, *periods):
    write_table(folder / "plan" / "schedule.csv", {"block": range(len(periods)), "period": periods})
    raymine.evaluate(problem, folder / "plan", out=folder / "run")
    return folder / "run" / "report.html"


def words(path):
    """A page's text, without its scripts."""
    main = re.sub(r"<script.*?</script>", "", path.read_text("utf-8").partition("</main>")[0].partition("<main>")[2])
    return " ".join(html.unescape(re.sub(r"</?data[^>]*>|<wbr>", "", main).replace("<", " <")).split())


def tile(path, label):
    return re.sub(r"(\s*<[^>]*>\s*)+", " ", re.search(f"<h3>{label} </h3>(.*?)</div>", words(path))[1]).strip()


@pytest.fixture
def risky(tmp_path):
    """The mill gets 10, 20, 30 or 40 of metal in period 1, and 0 in period 2. The last realisation is held out."""
    targets = {
        "metal": {"of": "metal", "min": {1: 25, 2: 0}, "penalty": 3},
        "cheap": {"of": "metal", "max": 5, "penalty": 0.01},
        "safe": {"of": "tonnes", "max": 40},
    }
    nodes = {"mill": {"cash": "metal", "targets": targets, "capacity": {"tonnes": 10}}}
    return small_case(tmp_path, bench([1, 0], [2, 0], [3, 0], [4, 0]), nodes, mine(holdout=1), periods=2)


def test_the_costliest_target_is_most_at_risk(risky, tmp_path):
    page = report(tmp_path, risky, 1, 2)
    assert tile(page, "Most at risk") == (
        "mill.metal Missed in 67 % of scenarios (0 % held out), by 26.7 % overall, at a cost of 20. Next: mill.cheap."
    )
    assert tile(page, "Held-out NPV") == "40 One scenario, so no range. Objective 39.65."
    assert "No realisation of pit is held out" not in words(page)


def test_a_small_pad_that_is_always_full_is_not_the_bottleneck(tmp_path):
    nodes = {
        "pad": {"cash": "0.5 * metal", "capacity": {"tonnes": 1}, "overflow": "mill"},
        "mill": {"cash": "metal", "capacity": {"tonnes": 19}},
    }
    page = report(tmp_path, small_case(tmp_path, bench([1, 1, 1]), nodes, mine("pad"), periods=2), 1, 1, 2)
    expected = "mill.capacity.tonnes At least 95 % full in 1 of 2 periods. Next: pad.capacity.tonnes, in 2."
    assert tile(page, "Bottleneck") == expected


def test_of_a_nodes_maxima_the_one_that_is_most_often_full_is_the_bottleneck(risky, tmp_path):
    expected = "mill.capacity.tonnes At least 95 % full in 2 of 2 periods. Next: mill.cheap, in 1."
    assert tile(report(tmp_path, risky, 1, 2), "Bottleneck") == expected


def test_a_broken_hard_limit_comes_first(risky, tmp_path):
    page = report(tmp_path, risky, 1, 1)
    assert tile(page, "Most at risk").startswith("mill.capacity.tonnes Missed in 100 %")
    assert tile(page, "Mean NPV, not feasible").startswith("20 P10 12, P50 20, P90 28")
    assert "In period 1, mill.capacity.tonnes is over its maximum of 10 by 10" in words(page)


def test_foresight_and_untested_plans_are_named(tmp_path):
    nodes = {"pile": {"stockpile": {"to": ["mill"], "reclaim": "per_scenario"}}, "mill": {"cash": "metal"}}
    text = words(report(tmp_path, small_case(tmp_path, bench([1], [2]), nodes, mine("pile"), periods=2), 1))
    assert "Per-scenario decisions: what leaves pile" in text
    assert "No realisation of pit is held out" in text


def test_a_buyer_of_plain_tonnes_is_no_dump(tmp_path):
    nodes = {"port": {"cash": "2 * tonnes"}}
    assert "Sources of port" in words(report(tmp_path, small_case(tmp_path, bench([1]), nodes, mine("port")), 1))


def test_a_fault_in_the_page_costs_no_plan(risky, tmp_path, monkeypatch):
    monkeypatch.setattr("raymine.report.files.run_page", lambda problem, result: 1 / 0)
    with pytest.warns(RuntimeWarning, match="written without report"):
        page = report(tmp_path, risky, 1, 2)
    assert (page.exists(), periods_in(page.parent)) == (False, [1, 2])


def test_odd_names_stay_text_in_an_empty_and_infeasible_plan(browser, tmp_path):
    nodes = {ODD: {"cash": "metal", "targets": {ODD: {"of": "tonnes", "min": 5}}}}
    problem = small_case(tmp_path, bench([1, 2]), nodes, mine(ODD), name=ODD)
    with opened(browser, report(tmp_path, problem, 0, 0)) as page:
        assert page.title().startswith(ODD)
        assert page.locator(".tile strong").nth(3).inner_text() == f"{ODD}.{ODD}"
        assert card(page, "Chance of missing each target").locator("g.ytick").text_content() == f"{ODD}.{ODD}"
        assert page.locator("b").count() == 0
        assert "Nothing is mined in pit." in page.inner_text("main")
        assert shown_figures(page)[f"deviations.{ODD}.{ODD}.under"] == 5


def test_minelib_without_coordinates(browser, tmp_path):
    write_table(tmp_path / "tiny.cpit", CPIT)
    write_table(tmp_path / "tiny.prec", "0 0\n1 1 0\n")
    with opened(browser, report(tmp_path, tmp_path / "tiny.cpit", 1, 2)) as page:
        assert shown_figures(page)["npv.mean"] == -1 + 10 / 1.25
        assert traces(page, "Mined")["Mined"]["y"] == [1, 1]
        assert traces(page, "pit.resource_0")["Maximum, hard"]["y"] == [1, 1]
        assert "have no coordinates" in page.inner_text("main")


@slow
def test_each_mine_of_a_tangled_complex_can_be_chosen(browser, tmp_path):
    path = random_case(0, tmp_path)
    raymine.evaluate(path, random_plan(0, path, tmp_path / "plan"), out=tmp_path / "run")
    with opened(browser, tmp_path / "run" / "report.html") as page:
        view = card(page, "the pit").locator(".plot")
        before = view.evaluate("plot => plot.data[0].x")
        card(page, "the pit").locator("select").select_option(index=1)
        page.wait_for_function("([plot, x]) => `${plot.data[0].x}` != x", arg=[view.element_handle(), before])


def test_a_huge_grid_is_thinned_to_every_nth_column(tmp_path, monkeypatch):
    x, y = np.indices((6, 4)).reshape(2, -1)
    blocks = {"x": x + 100, "y": y, "z": x * 0, "g_1": x}
    problem = raymine.load(small_case(tmp_path, blocks, {"mill": {"cash": "metal"}}, periods=6))
    write_table(tmp_path / "plan" / "schedule.csv", {"block": range(24), "period": x + 1})
    monkeypatch.setattr(schedule, "MOST_COLUMNS", 10)
    (grid,) = schedule.schedule_section(Subject(problem, raymine.evaluate(problem, tmp_path / "plan"))).parts[0].data
    assert (grid["step"], grid["count"], grid["origin"], grid["size"]) == (2, [3, 2, 1], [100, 0, 0], [2, 2, 1])
    assert np.frombuffer(zlib.decompress(base64.b64decode(grid["cells"])), "<u2").tolist() == [1, 3, 5] * 2

"""What Chromium puts on paper."""

import re

import numpy as np
import pytest

import raymine
from raymine.report.charts import Chart, chart, figure, line
from raymine.report.page import Section, Table, render
from tests.browser import card, opened, print_sheets, read_sheets, traces
from tests.cases import write_table
from tests.marks import slow
from tests.search.small import mine, small_case

MINES = ("north", "<b>middle", "south")

# The page draws its first chart and never comes to the next, as if it were printed the moment that it has loaded.
STALLED = "window.setTimeout = ((own) => (call, delay) => delay === undefined ? 0 : own(call, delay))(setTimeout);"

pytestmark = slow


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Three mines of two benches. Each loses its top bench in period 1, and its number's block below in period 2."""
    folder = tmp_path_factory.mktemp("print")
    blocks = {"x": [0, 1, 2] * 2, "y": [0] * 6, "z": [0, 0, 0, 1, 1, 1], "g_1": [1] * 6}
    nodes, mines = {"mill": {"cash": "metal"}}, dict.fromkeys(MINES, mine())
    problem = small_case(folder, blocks, nodes, mines=mines, periods=2)
    periods = [period for number in range(3) for period in (*2 * np.eye(3, dtype=int)[number], 1, 1, 1)]
    write_table(folder / "schedule.csv", {"mine": np.repeat(MINES, 6), "block": [*range(6)] * 3, "period": periods})
    raymine.evaluate(problem, folder / "schedule.csv", out=folder / "run")
    return folder / "run" / "report.html"


def check_report(page):
    sheets = print_sheets(page)
    text = read_sheets(*sheets)
    assert "not drawn yet" not in text
    assert re.search(r"Every route .* north mill 40 <b>middle mill 40 south mill 40", text)
    assert re.search(r"The figures by period .* 2 30 30 30 120 120 120", text)
    assert text.count("tonnes per period") == 5  # the axes of three mines, of the mill and of its sources
    for name in MINES:
        (flowsheet,) = [
            flowsheet for flowsheet in sheets if f"{name}: the final pit from above" in read_sheets(flowsheet)
        ]
        own = read_sheets(flowsheet)
        assert all(f"{name}: {view}" in own for view in ("bench", "section along x", "section along y"))
        assert (own.count("unmined"), len(flowsheet.images) >= 4) == (4, True)
    return text


def test_a_report_printed_before_it_is_drawn_is_whole(browser, report):
    with opened(browser, report, script=STALLED, waits=False) as page:
        assert page.locator(".card:not(.paper-only) > .plot:empty").count() > 5
        check_report(page)


def test_a_drawn_report_prints_every_mine_and_the_slice_that_was_picked(browser, report):
    with opened(browser, report) as page:
        card(page, "benches").locator("input").fill("0")
        text = check_report(page)
        assert (text.count("north: benches Level 0"), "Drag to turn" in text) == (1, False)
        assert page.locator("details[open], .paper-only:visible").count() == 0
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert traces(page, "south: the final pit from above")[None]["z"] == [[1, 1, 2]]
        assert traces(page, "north: section along x")[None]["z"] == [[2, 0, 0], [1, 1, 1]]


@pytest.mark.parametrize("width", [500, 1800])
def test_long_and_wide_tables_and_charts_fit_the_paper_from_any_window(browser, tmp_path, width):
    cells = [[f"r{row}c{column}x" for column in range(24)] for row in range(45)]
    parts = [
        Table("Wide", [f"head{column}" for column in range(24)], cells, folded=True),
        chart("Plain", [line([1, 2], [1, 2], "a")], "across", "up"),
        Chart("Several", {name: figure([line([1], [1], "a")], "x", f"axis of {name}") for name in ("one", "two")}),
    ]
    (tmp_path / "page.html").write_text(render("Title", "", [Section("All", parts)]), "utf-8")
    measure = "() => [...document.querySelectorAll('.plot')].map(each => each.querySelector('svg').clientWidth)"
    with opened(browser, tmp_path / "page.html", width) as page:
        page.select_option("select", "two")
        page.evaluate(f"addEventListener('beforeprint', () => window.printed = ({measure})())")
        before, text = page.evaluate(measure), read_sheets(*print_sheets(page))
        assert set(re.findall(r"r\d+c\d+x", text)) == {cell for row in cells for cell in row}
        assert text.count("r7c0x") > 1 == text.count("r7c23x")
        assert all(words in text for words in ("Several two", "axis of two", "One of 2 views"))
        assert page.evaluate("printed") == [599, 599]
        assert page.locator("table").count() == 1
        page.wait_for_function(f"before => `${{({measure})()}}` == before", arg=before)

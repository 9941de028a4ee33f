"""report.xlsx, as another library reads it."""

import json

import openpyxl
import pytest

import raymine
from tests.browser import opened
from tests.search.small import bench, mine, small_case

HOSTILE = "=HYPERLINK(1)"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbook")
    materials = {"ore": {"to": ["mill", "dump"], "clusters": 3, "by": ["g"]}}
    pit = mine(materials=materials, cash={"mining": "-tonnes"}, targets={"fleet": {"of": "tonnes", "max": 30}})
    mill = {"cash": {"revenue": "10 * metal", "milling": "-3 * tonnes"}, "capacity": {"tonnes": "10 + 10 * line"}}
    keys = {"investments": {"line": {"cost": 20, "lead": 1}}, "life": {"fixed_cost": 30, "closure_cost": 5}}
    keys |= {"initial_capital": 150, "tax": {"rate": 0.3, "depreciation": 2}, "periods": 5, "discount_rate": 0.1}
    keys |= {"name": HOSTILE, "units": {"currency": "=1+1", "tonnes": "t", "metal": "kg"}}
    blocks = bench([2, 2, 1, 2, 1.5], [3, 2, 1.2, 1, 1.5])
    raymine.solve(small_case(folder, blocks, {"mill": mill, "dump": {}}, pit, **keys), rounds=3, out=folder / "run")
    return folder / "run"


def sheet(run, name):
    rows = list(openpyxl.load_workbook(run / "report.xlsx")[name].rows)
    assert all(cell.data_type != "f" for row in rows for cell in row)
    return [[cell.value for cell in row] for row in rows]


def test_the_totals_equal_the_summary(run):
    summary, rows = json.loads((run / "summary.json").read_text()), sheet(run, "Life of mine")
    lines = {row[1]: [cell or 0.0 for cell in row[4:]] for row in rows if row[3] == "mean"}
    parts = [row[4] for row in rows if row[3] == "mean" and row[0] == "Cash"]
    assert sum(parts) == pytest.approx(lines["Cash flow"][0]) == sum(lines["Cash flow"][1:])
    npv = sum(value / 1.1**period for period, value in enumerate(lines["Cash flow"][1:]))
    figures = {row[0]: row[2] for row in sheet(run, "Summary")}
    assert figures["NPV, mean"] == pytest.approx(summary["npv"]["mean"]) == npv
    assert figures["IRR, P50"] == pytest.approx(summary["irr"]["p50"])
    assert figures["Payback, P90"] == pytest.approx(summary["payback"]["p90"])


def test_users_text_is_never_a_formula(run):
    assert sheet(run, "Summary")[0][0] == HOSTILE
    assert "=1+1" in [row[2] for row in sheet(run, "Life of mine")]


def test_the_page_states_the_decisions_and_has_the_table(run, browser):
    with opened(browser, run / "report.html") as page:
        text = page.inner_text("body")
    assert all(words in text for words in ("line", "Life of mine", "Strip ratio", "IRR", "Close the complex"))
